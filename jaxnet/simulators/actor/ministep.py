"""One actor's choice in an actor-oriented model, and the score of that choice.

A score is Σ_options pull · change, where `pull` is the derivative of the ministep's log probability
with respect to each option's objective. Scores are summed as vectors over options, which keeps
reductions out of the loop.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.ego import Ties, World
from jaxnet.effects.evaluate import RSIENA_MUTUAL, Dependent, View
from jaxnet.effects.periods import MinistepConfig, Observed
from jaxnet.terms.dyad import bit
from jaxnet.terms.indexing import cell, flipped, put, take
from jaxnet.types import Tensor

MAX_OBJECTIVE = 70.0  #: objectives are clipped here, so that their `exp` can be summed in 32 bits
_ROWS = 8  # of `Weights`: a draw searches an eighth of the options, and then one column


class Weights(NamedTuple):
    """Weights in eight rows, so that a draw searches a short vector of sums and one column."""

    cells: Array
    columns: Array
    total: Array

    @classmethod
    def of(cls, weights: Array) -> Weights:
        cells = jnp.concatenate([weights, jnp.zeros(-len(weights) % _ROWS)]).reshape(_ROWS, -1)
        columns = jnp.asarray(sum(cells[row] for row in range(_ROWS)))
        total = lax.fori_loop(0, len(columns), lambda k, x: x + take(columns, k), jnp.zeros(()))
        return cls(cells, columns, total)

    def draw(self, uniform: Array) -> Array:
        column, left = _search(self.columns, uniform * self.total)
        return _search(take(self.cells, column, 1), left)[0] * len(self.columns) + column


def _search(weights: Array, target: Array) -> tuple[Array, Array]:
    """Where the running sum passes `target`, or the last positive weight, and what is left."""

    def advance(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, left, chosen, before = state
        weight = take(weights, k)
        chosen, before = jnp.where(weight > 0, k, chosen), jnp.where(weight > 0, left, before)
        return k + 1, left - weight, chosen, before

    start = jnp.zeros((), int), target, jnp.zeros((), int), target
    return lax.while_loop(lambda s: (s[0] < len(weights)) & (s[1] >= 0), advance, start)[2:]


class Move(NamedTuple):
    """What a ministep changes."""

    i: Array
    j: Array  # the alter, or i again for a behaviour
    sign: Array  # of the change, which is 0 if there is none
    returned: Array  # whether j names i
    distance: Array  # the change in the variable's distance from its start

    @classmethod
    def none(cls) -> Move:
        return cls(*[jnp.zeros((), int)] * 2, *[jnp.zeros(())] * 3)


#: A move, and the score of each of the variable's effects but the rate effects.
Step = tuple[Move, tuple[Array, ...]]


class Setting(NamedTuple):
    """All that a choice in one variable depends on, but for the actor and the coefficients."""

    config: MinistepConfig
    variable: Dependent
    data: Observed
    world: World
    active: Tensor  # [actors]: who is in the network at this time


def objective(variable: Dependent, coef: Array, changes: Sequence[Array], like: Array) -> Array:
    """Sum the effects' `changes`, weighted by `coef`, in the shape of `like`."""
    parts = (coef[k] * x for (k, _), x in zip(variable.numbered(False), changes, strict=True))
    return jnp.clip(sum(parts, jnp.zeros_like(like)), -MAX_OBJECTIVE, MAX_OBJECTIVE)


def tie_changes(setting: Setting, i: Array) -> list[Array]:
    """Each effect's part in the objective of toggling each of i's ties."""
    config, variable, _, world, _ = setting
    view = View(world, config.variables, variable, i)
    out = view.egos[variable.name].out
    signs = {"eval": 1 - 2 * out, "endow": -out, "creation": 1 - out}
    return [signs[e.form] * view.row(e).change for _, e in variable.numbered(False)]


def permitted(setting: Setting, i: Array) -> Array:
    """Mark each tie of i that a ministep may toggle."""
    config, variable, data, world, active = setting
    ties, directed = world.networks[variable.name], variable.rule == "directed"
    add = data.up & (take(ties.out_degrees, i) < take(data.high, i))
    add, drop = add if directed else add & (ties.out_degrees < data.high), data.down
    for kind, first, second in config.relations:
        if variable.name in (first, second):
            other = world.networks[second if variable.name == first else first]
            for cells in (other.rows,) if directed else (other.rows, other.columns):
                tied = take(cells, i) != 0
                if kind == "higher":
                    add, drop = (
                        (add, drop & ~tied) if variable.name == first else (add & tied, drop)
                    )
                else:
                    add, drop = (add & ~tied, drop) if kind == "disjoint" else (add, drop & tied)
    return take(data.free, i) & active & jnp.where(take(ties.rows, i) != 0, drop, add)


def _agreement(rule: str, tied: Array, objectives: tuple[Array, Array]) -> Array:
    """The probability of a toggle between two actors, from what it is worth to each."""
    first, second = jax.nn.sigmoid(objectives[0]), jax.nn.sigmoid(objectives[1])
    if rule == RSIENA_MUTUAL:
        rule, second = "pairwise mutual", jnp.minimum(second, 1 - second)
    return {
        "confirmation": jnp.where(tied, 1, second),
        "pairwise forcing": first,
        "pairwise mutual": jnp.where(tied, first + second - first * second, first * second),
        "pairwise joint": jax.nn.sigmoid(objectives[0] + objectives[1]),
    }[rule]


def toggle(ties: Ties, move: Move, directed: bool) -> Ties:
    """Apply a move to a network. Each array's update reads only itself, or XLA would copy all."""

    def add(vector: Array, k: Array, amount: Array) -> Array:
        return put(vector, take(vector, k) + amount, k)

    def one_way(back: Array, ties: Ties) -> Ties:
        i, j = jnp.where(back, move.j, move.i), jnp.where(back, move.i, move.j)
        mutual = move.sign * (move.returned if directed else back)
        return Ties(
            flipped(ties.rows, (i, j), 1),
            flipped(ties.columns, (j, i), 1),
            flipped(ties.out_sets, (i, j >> 5), bit(j)),
            flipped(ties.in_sets, (j, i >> 5), bit(i)),
            add(ties.out_degrees, i, move.sign),
            add(ties.in_degrees, j, move.sign),
            add(add(ties.mutual_degrees, i, mutual), j, mutual),
        )

    return lax.fori_loop(0, (move.sign != 0) * (1 if directed else 2), one_way, ties)


def network_step(
    setting: Setting, coef: Array, actors: tuple[Array, Array], uniforms: Array
) -> Step:
    """The first of `actors` chooses a tie to toggle, or the two meet and reconsider theirs."""
    _, variable, data, world, active = setting
    (i, j), ties, places = actors, world.networks[variable.name], jnp.arange(len(active))
    allowed = permitted(setting, i)
    changes = tie_changes(setting, i)
    worth = objective(variable, coef, changes, ties.in_degrees)
    pull = jnp.zeros_like(worth)
    if not variable.pairwise:
        weights = jnp.where(allowed, jnp.exp(worth), places == i)
        summed = Weights.of(weights)
        j = summed.draw(uniforms[0])
        pull = (places == j) - weights / summed.total
    happens, tied = take(allowed, j), cell(ties.rows, i, j) != 0
    theirs: Sequence[Array | float] = [0.0] * len(changes)
    if variable.rule not in ("directed", "forcing"):
        at_j = [take(change, i) for change in tie_changes(setting, j)]
        both = take(worth, j), objective(variable, coef, at_j, uniforms[1])
        chance, slopes = jax.value_and_grad(_agreement, 2)(variable.rule, tied, both)
        agreed = uniforms[1] < chance
        slopes = [jnp.where(happens, x / jnp.where(agreed, chance, chance - 1), 0) for x in slopes]
        pull, happens = pull + (places == j) * slopes[0], happens & agreed
        theirs = [(places == j) * slopes[1] * change for change in at_j]
    scores = (jnp.where(allowed, pull * x + y, 0) for x, y in zip(changes, theirs, strict=True))

    sign = jnp.where(happens, jnp.where(tied, -1.0, 1.0), 0)
    away = sign * cell(data.counted, i, j) * (1 - 2 * cell(data.start, i, j))
    away *= 1 if variable.rule == "directed" else 2
    return Move(i, j, sign, 1.0 * cell(ties.columns, i, j), away), tuple(scores)


def menu(setting: Setting, i: Array) -> tuple[list[Array], Array]:
    """Each effect's part in the objective of each of i's options, and how often each option counts.

    A network's options are the alters, with i for no change. A behaviour's are -1, 0 and 1.
    """
    config, variable, data, world, active = setting
    if variable.is_network:
        allowed = permitted(setting, i)
        changes = [jnp.where(allowed, x, 0) for x in tie_changes(setting, i)]
        return changes, 1.0 * (allowed | (jnp.arange(len(active)) == i))
    view, steps = View(world, config.variables, variable, i), jnp.arange(3.0) - 1
    counts = {"eval": steps != 0, "endow": steps < 0, "creation": steps > 0}
    values = [(view.behavior(e, steps), counts[e.form]) for _, e in variable.numbered(False)]
    new = take(world.behaviors[variable.name], i) + steps
    inside, ways = (new >= data.low) & (new <= data.high), jnp.where(steps < 0, data.down, data.up)
    # A step out of the range is absorbed: it counts as staying once more.
    absorbed = (variable.rule == "absorb") * (~inside & ways)
    allowed = jnp.where(steps == 0, 1.0 + absorbed[0] + absorbed[2], inside & ways)
    return [jnp.where(where, value - value[1], 0) for value, where in values], allowed


def behavior_step(setting: Setting, coef: Array, i: Array, uniform: Array) -> Step:
    """Actor i moves one step down or up, or stays."""
    _, variable, data, world, _ = setting
    changes, counts = menu(setting, i)
    weights = counts * jnp.exp(objective(variable, coef, changes, counts))
    total = weights[0] + weights[1] + weights[2]
    choice = _search(weights, uniform * total)[0]
    pull, sign = (jnp.arange(3) == choice) - weights / total, choice - 1.0
    gone = take(world.behaviors[variable.name], i) - take(data.start, i)
    away = take(data.counted, i) * (abs(gone + sign) - abs(gone))
    return Move(i, i, sign, 0 * sign, away), tuple(pull * change for change in changes)
