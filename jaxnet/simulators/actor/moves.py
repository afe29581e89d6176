"""Which move the chain over paths tries next, and the odds of proposing its reverse."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import ALTER, CHOICE, EGO, SIGN, TIME, VALUE, VARIABLE, Unobserved
from jaxnet.effects.rules import MinistepConfig
from jaxnet.simulators.actor.replay import Model
from jaxnet.terms.indexing import take

INSERT, DELETE, SHIFT, FILL, CLEAR = range(5)
# A deletion mostly ends before any walk along the path, so it is tried far more often.
_SHARES = (0.25, 0.68, 0.07)
_SLACK = 0.25  # in log odds, for what the other steps may gain from a deletion


def same_cell(rules: MinistepConfig, step: Array, variable: Array, i: Array, j: Array) -> Array:
    same = (step[EGO] == i) & (step[ALTER] == j)
    same |= follows(rules, variable, "forcing") & (step[EGO] == j) & (step[ALTER] == i)
    return same & (step[VARIABLE] == variable) & (step[SIGN] != 0)


def follows(rules: MinistepConfig, variable: Array, *kinds: str) -> Array:
    """Whether the variable with this number follows one of these rules."""
    found = (variable == k for k, one in enumerate(rules.variables) if one.rule in kinds)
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


def pair_odds(
    rules: MinistepConfig, model: Model, plan: MoveDraw, length: Array, first: Array
) -> Array:
    """The log odds of proposing to delete a pair from `length` steps against inserting it."""
    ways = len(rules.variables) * model.data.size * (1 + follows(rules, plan.variable, "forcing"))
    odds = _SHARES[1] / _SHARES[0] * ways * plan.wait / length
    return jnp.log(odds) + (plan.late - plan.early) / plan.wait - first[CHOICE]


def ceiling(odds: Array, first: Array, second: Array) -> Array:
    """A bound on a deletion's log acceptance from its two steps alone (delayed acceptance).

    The insertion's ratio is lowered by as much, which keeps the balance.
    """
    return jnp.minimum(_SLACK - odds - first[VALUE] - second[VALUE], 0)


def propose(
    rules: MinistepConfig, model: Model, gaps: Unobserved, steps: Array, length: Array, u: Array
) -> tuple[MoveDraw, Array]:
    """Also returns whether the move is possible so far."""
    share = gaps.count / (6 * gaps.effort)
    rest = (u[0] - share) / (1 - share)
    usual = jnp.where(rest < _SHARES[0], INSERT, jnp.where(rest < 1 - _SHARES[2], DELETE, SHIFT))
    kind = jnp.where(u[0] < share, jnp.where(2 * u[0] < share, FILL, CLEAR), usual)
    picked = jnp.minimum(u[1] * length, jnp.maximum(length - 1, 0)).astype(int)
    step, gap = (
        take(steps, picked),
        take(gaps.cells, jnp.minimum(u[1] * gaps.count, len(gaps.cells) - 1).astype(int)),
    )
    fresh = (u[1] * len(rules.variables)).astype(int), (u[2] * model.data.size).astype(int), 0
    variable, i, j = (
        jnp.where(
            kind == INSERT, new, jnp.where(kind >= FILL, gap[k], step[VARIABLE + k].astype(int))
        )
        for k, new in enumerate(fresh)
    )
    at_start = (kind >= FILL) & (gap[3] == 0)

    def look(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k, found = carry
        return k + 1, jnp.where(same_cell(rules, take(steps, k), variable, i, j), k, found)

    def goes_on(carry: tuple[Array, Array]) -> Array:
        return searches & (carry[0] < length) & ((carry[1] < 0) | (kind == CLEAR) & ~at_start)

    searches = (kind == CLEAR) | (kind == DELETE) & (step[SIGN] != 0)
    found = lax.while_loop(
        goes_on, look, (jnp.where(kind == DELETE, picked + 1, 0), 0 * length - 1)
    )[1]
    other = take(steps, jnp.maximum(found, 0))
    wait = jnp.clip(2 * jnp.exp(-take(model.theta, jnp.maximum(variable, 0))), 0.05, 0.5)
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
        INSERT: (two < 1) & take(model.active, i),
        DELETE: (found >= 0) & (other[SIGN] == -step[SIGN]),
        SHIFT: (step[SIGN] != 0) & (two > 0) & (two < 1),
        FILL: one > 0,
        CLEAR: found >= 0,
    }
    none = len(steps)
    first = jnp.where(
        kind == CLEAR, found, jnp.where((kind == DELETE) | (kind == SHIFT), picked, none)
    )
    second = jnp.where(kind == DELETE, found, none)
    plan = MoveDraw(
        kind,
        variable,
        i,
        j,
        jnp.minimum(one, two),
        jnp.maximum(one, two),
        first,
        second,
        at_start,
        wait,
    )
    odds = pair_odds(rules, model, plan, length, step)
    possible[DELETE] &= jnp.log(u[7]) < ceiling(odds, step, other)
    return plan, functools.reduce(jnp.logical_or, [(kind == k) & ok for k, ok in possible.items()])
