"""An effect's value for one actor, with its arguments looked up and its factors multiplied."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import Effect, Factor, Row
from jaxnet.effects.ego import Ego, Variable, World
from jaxnet.errors import InputError
from jaxnet.terms.indexing import take


@dataclass(frozen=True)
class Dependent:
    """A dependent variable and its model."""

    name: str
    effects: tuple[Effect, ...]
    rule: str  # one of `NETWORK_RULES` or `BEHAVIOR_RULES`

    @property
    def is_network(self) -> bool:
        return self.rule not in BEHAVIOR_RULES

    @property
    def pairwise(self) -> bool:
        """Whether pairs meet, at the product of their rates, in place of one actor choosing."""
        return self.rule.startswith("pairwise")

    def numbered(self, rate: bool) -> list[tuple[int, Effect]]:
        """The rate effects, or the others, with their places."""
        return [(k, e) for k, e in enumerate(self.effects) if (e.kind == "rate") == rate]


#: RSiena 1.5's type 5 departs from the published model: the second actor never wants a toggle with
#: a probability above a half, but with sigmoid(-|objective|).
RSIENA_MUTUAL = "pairwise mutual as in rsiena"
#: In the order of RSiena's `modelType` and `behModelType`, which count from one.
NETWORK_RULES = (
    "directed",
    "forcing",
    "confirmation",
    "pairwise forcing",
    RSIENA_MUTUAL,
    "pairwise joint",
    "pairwise mutual",
)
BEHAVIOR_RULES = ("restrict", "absorb")


class View:
    """The world from actor i, who is about to change the variable `of`."""

    def __init__(
        self, world: World, variables: tuple[Dependent, ...], of: Dependent, i: Array
    ) -> None:
        self.world, self.of, self.i = world, of, i
        self.egos = {
            one.name: Ego(world, one.name, i, one.rule == "directed")
            for one in variables
            if one.is_network
        }

    def _call(self, factor: Factor, first: Any) -> Any:
        def found(key: str, value: Any) -> Any:
            if key == "network" and value is None:
                return self.egos[self.of.name if self.of.is_network else next(iter(self.egos))]
            if not isinstance(value, str):
                return value
            if value in self.world.dyads:
                return take(self.world.dyads[value], self.i)
            return self.egos.get(value) or Variable.of(self.world, value, self.i)

        try:
            return factor.definition.function(
                first, **{k: found(k, x) for k, x in factor.arguments}
            )
        except InputError as error:
            raise InputError(f"Cannot use {factor.label}: {error}") from None

    def _shaped(self, effect: Effect, value: Any, shape: tuple[int, ...]) -> Array:
        if jnp.shape(value) not in ((), shape):
            raise InputError(
                f"The effect {effect.label} must give one number or the shape {shape}, not "
                f"{jnp.shape(value)}."
            )
        return jnp.broadcast_to(jnp.asarray(value, float), shape)

    def row(self, effect: Effect) -> Row:
        """Of a network effect. `tie` is always set, and `actor` where it is the statistic."""
        ego, rows = self.egos[self.of.name], []
        for factor in effect.factors:
            row = self._call(factor, ego)
            row = row if isinstance(row, Row) else Row(row)
            tie = row.change if row.tie is None else row.tie
            change, tie = (self._shaped(effect, x, ego.out.shape) for x in (row.change, tie))
            rows.append(Row(change, tie, row.actor))
        change, tie = (jnp.asarray(math.prod(row[part] for row in rows)) for part in (0, 1))
        own = [row.actor for row in rows if row.actor is not None]
        constant = [
            row.change[0]
            for row, factor in zip(rows, effect.factors, strict=True)
            if factor.definition.interaction == "ego"
        ]
        whole = len(own) == 1 and len(constant) == len(rows) - 1
        return Row(change, tie, 1.0 * math.prod(own + constant) if whole else None)

    def behavior(self, effect: Effect, steps: Array) -> Array:
        """Of a behaviour effect: ego's statistic after each of `steps`."""
        z = Variable.of(self.world, self.of.name, self.i)
        z = z._replace(own=z.own + steps)
        values = [self._shaped(effect, self._call(f, z), steps.shape) for f in effect.factors]
        slopes = all(factor.definition.interaction == "slope" for factor in effect.factors)
        return jnp.asarray(math.prod(values)) * (z.own if slopes else 1)

    def rates(self, effect: Effect) -> Array:
        """Of a rate effect: everyone's term."""
        z = None if self.of.is_network else Variable.of(self.world, self.of.name, self.i)
        shape = next(iter(self.egos.values())).out.shape
        return self._shaped(effect, self._call(effect.factors[0], z), shape)
