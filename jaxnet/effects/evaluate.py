"""An effect's value for one actor, with its arguments looked up and its factors multiplied."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnet.effects.base import Argument, Effect, Factor, Row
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
    """The world as actor i sees it, who is about to change the variable `of`."""

    def __init__(
        self, world: World, variables: tuple[Dependent, ...], of: Dependent, i: Array
    ) -> None:
        self.world, self.of, self.i = world, of, i
        self.egos = {
            one.name: Ego(world, one.name, i, one.rule == "directed")
            for one in variables
            if one.is_network
        }

    def _call(self, factor: Factor, first: Ego | Variable | None) -> Any:
        """Call an effect's function: only that of a network effect may return a `Row`."""

        def found(key: str, value: Argument) -> Ego | Variable | Array | float | None:
            if key == "network" and value is None:
                return self.egos[self.of.name if self.of.is_network else next(iter(self.egos))]
            if not isinstance(value, str):
                return value
            if value in self.world.dyads:
                return take(self.world.dyads[value], self.i)
            return self.egos.get(value) or Variable.of(self.world, value, self.i)

        try:
            arguments = {key: found(key, value) for key, value in factor.arguments}
            return factor.definition.function(first, **arguments)
        except InputError as error:
            raise InputError(f"Cannot use {factor.label}: {error}") from None

    def _shaped(self, effect: Effect, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        if jnp.shape(value) not in ((), shape):
            raise InputError(
                f"The effect {effect.label} must give one number or the shape {shape}, not "
                f"{jnp.shape(value)}."
            )
        return jnp.broadcast_to(jnp.asarray(value, float), shape)

    def row(self, effect: Effect) -> Row:
        """A network effect's row. `tie` is always set, and `actor` where it is the statistic."""
        ego, changes, ties, actors, constant = self.egos[self.of.name], [], [], [], []
        for factor in effect.factors:
            row = self._call(factor, ego)
            change, tie, actor = row if isinstance(row, Row) else (row, None, None)
            changes.append(self._shaped(effect, change, ego.out.shape))
            ties.append(self._shaped(effect, change if tie is None else tie, ego.out.shape))
            if actor is not None:
                actors.append(actor)
            if factor.definition.interaction == "ego":
                constant.append(changes[-1][0])
        whole = len(actors) == 1 and len(constant) == len(changes) - 1
        actor = jnp.asarray(1.0 * math.prod(actors + constant)) if whole else None
        return Row(jnp.asarray(math.prod(changes)), jnp.asarray(math.prod(ties)), actor)

    def behavior(self, effect: Effect, steps: Array) -> Array:
        """A behaviour effect's statistic for ego after each of `steps`."""
        z = Variable.of(self.world, self.of.name, self.i)
        z = z._replace(own=z.own + steps)
        values = [self._shaped(effect, self._call(f, z), steps.shape) for f in effect.factors]
        slopes = all(factor.definition.interaction == "slope" for factor in effect.factors)
        return jnp.asarray(math.prod(values)) * (z.own if slopes else 1)

    def rates(self, effect: Effect) -> Array:
        """A rate effect's term for every actor."""
        z = None if self.of.is_network else Variable.of(self.world, self.of.name, self.i)
        shape = next(iter(self.egos.values())).out.shape
        return self._shaped(effect, self._call(effect.factors[0], z), shape)
