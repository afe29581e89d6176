"""Which move the chain over paths tries next, and the odds of proposing its reverse."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import ALTER, CHOICE, EGO, SIGN, TIME, VALUE, VARIABLE
from jaxnet.effects.periods import MinistepConfig, Unobserved
from jaxnet.simulators.actor.replay import Model
from jaxnet.terms.indexing import take

INSERT, DELETE, SHIFT, FILL, CLEAR = range(5)
# A deletion mostly ends before any replay of the path, so it is tried far more often.
_SHARES = {INSERT: 0.25, DELETE: 0.68, SHIFT: 0.07}
# FILL and CLEAR come in proportion to the missing values among the changes, but this much less.
_MISSING_RARER = 6
# An inserted pair lies about so many of its actor's ministeps apart, as a pair that is far apart
# costs a long replay. The range is in periods, and keeps extreme rates from setting the distance.
_WAIT_STEPS, _WAIT_RANGE = 2, (0.05, 0.5)
_SLACK = 0.25  # in log odds, for what the other steps may gain from a deletion


def same_cell(config: MinistepConfig, step: Array, variable: Array, i: Array, j: Array) -> Array:
    """Whether `step` changes this tie, or this actor's behaviour."""
    same = (step[EGO] == i) & (step[ALTER] == j)
    same |= follows(config, variable, "forcing") & (step[EGO] == j) & (step[ALTER] == i)
    return same & (step[VARIABLE] == variable) & (step[SIGN] != 0)


def follows(config: MinistepConfig, variable: Array, *kinds: str) -> Array:
    """Whether the variable with this number has one of these kinds of `Dependent.rule`."""
    found = (variable == k for k, one in enumerate(config.variables) if one.rule in kinds)
    return functools.reduce(jnp.logical_or, found, jnp.zeros((), bool))


class MoveDraw(NamedTuple):
    """A move, as far as it can be drawn without the state."""

    kind: Array
    variable: Array
    i: Array
    j: Array
    early: Array  # the state changes from this time
    late: Array  # until this one
    first: Array  # the step that is removed
    second: Array  # and its partner
    at_start: Array  # whether the missing value is the period's first
    wait: Array  # the mean time between two steps that are inserted


def pair_odds(model: Model, move: MoveDraw, length: Array, first: Array) -> Array:
    """The log odds of proposing to delete a pair from `length` steps against inserting it."""
    config = model.config
    ways = len(config.variables) * model.data.size * (1 + follows(config, move.variable, "forcing"))
    odds = _SHARES[DELETE] / _SHARES[INSERT] * ways * move.wait / length
    return jnp.log(odds) + (move.late - move.early) / move.wait - first[CHOICE]


def ceiling(odds: Array, first: Array, second: Array) -> Array:
    """A bound on a deletion's log acceptance from its two steps alone (delayed acceptance).

    The insertion's ratio is lowered by as much, which keeps the balance.
    """
    return jnp.minimum(_SLACK - odds - first[VALUE] - second[VALUE], 0)


def propose(
    model: Model, missing: Unobserved, steps: Array, length: Array, u: Array
) -> tuple[MoveDraw, Array]:
    """Draw a move from the uniform numbers `u`, and say whether it is possible so far."""
    config, share = model.config, missing.count / (_MISSING_RARER * missing.effort)
    rest = (u[0] - share) / (1 - share)
    other_kind = jnp.where(rest < 1 - _SHARES[SHIFT], DELETE, SHIFT)
    usual = jnp.where(rest < _SHARES[INSERT], INSERT, other_kind)
    kind = jnp.where(u[0] < share, jnp.where(2 * u[0] < share, FILL, CLEAR), usual)
    picked = jnp.minimum(u[1] * length, jnp.maximum(length - 1, 0)).astype(int)
    step = take(steps, picked)
    place = jnp.minimum(u[1] * missing.count, len(missing.cells) - 1).astype(int)
    cell = take(missing.cells, place)
    fresh = (u[1] * len(config.variables)).astype(int), (u[2] * model.data.size).astype(int)

    def chosen(k: int, new: Array | int) -> Array:
        old = jnp.where(kind >= FILL, cell[k], step[VARIABLE + k].astype(int))
        return jnp.where(kind == INSERT, new, old)

    variable, i, j = chosen(0, fresh[0]), chosen(1, fresh[1]), chosen(2, 0)
    at_start = (kind >= FILL) & (cell[3] == 0)

    def look(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k, found = carry
        return k + 1, jnp.where(same_cell(config, take(steps, k), variable, i, j), k, found)

    def goes_on(carry: tuple[Array, Array]) -> Array:
        return searches & (carry[0] < length) & ((carry[1] < 0) | (kind == CLEAR) & ~at_start)

    searches = (kind == CLEAR) | (kind == DELETE) & (step[SIGN] != 0)
    start = jnp.where(kind == DELETE, picked + 1, 0), 0 * length - 1
    found = lax.while_loop(goes_on, look, start)[1]
    other = take(steps, jnp.maximum(found, 0))
    interval = jnp.exp(-take(model.theta, jnp.maximum(variable, 0)))
    wait = jnp.clip(_WAIT_STEPS * interval, *_WAIT_RANGE)
    edge = jnp.where(at_start, 0.0, 1.0)
    times = {
        INSERT: (u[3], u[3] - wait * jnp.log1p(-u[4])),
        DELETE: (step[TIME], other[TIME]),
        SHIFT: (step[TIME], step[TIME] + u[3] - 0.5),
        FILL: (u[3], edge),
        CLEAR: (other[TIME], edge),
    }
    one, two = (sum(jnp.where(kind == k, pair[n], 0) for k, pair in times.items()) for n in (0, 1))
    possible = {
        INSERT: (two < 1) & take(model.data.active, i),
        DELETE: (found >= 0) & (other[SIGN] == -step[SIGN]),
        SHIFT: (step[SIGN] != 0) & (two > 0) & (two < 1),
        FILL: one > 0,
        CLEAR: found >= 0,
    }
    none = len(steps)
    removes = (kind == DELETE) | (kind == SHIFT)
    first = jnp.where(kind == CLEAR, found, jnp.where(removes, picked, none))
    second = jnp.where(kind == DELETE, found, none)
    early, late = jnp.minimum(one, two), jnp.maximum(one, two)
    move = MoveDraw(kind, variable, i, j, early, late, first, second, at_start, wait)
    odds = pair_odds(model, move, length, step)
    possible[DELETE] &= jnp.log(u[7]) < ceiling(odds, step, other)
    return move, functools.reduce(jnp.logical_or, [(kind == k) & ok for k, ok in possible.items()])
