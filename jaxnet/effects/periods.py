"""A panel as the simulators know it: arrays by period, a static part, and the design of both."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxnet.effects.base import Effect
from jaxnet.effects.ego import Scale
from jaxnet.effects.evaluate import Dependent
from jaxnet.types import Tensor


class Observed(NamedTuple):
    """A dependent variable in a period. Cells are [actors, actors] or [actors]."""

    start: Tensor  # with missing values filled in
    end: Tensor
    known: Tensor  # whether it is observed at the start
    seen: Tensor  # whether it is observed at both ends
    final: Tensor  # whether it is observed at the end, and not structural then
    free: Tensor  # whether a ministep may change it
    counted: Tensor  # whether its changes count: seen, and structural at neither end
    up: Tensor  # whether steps up are allowed
    down: Tensor
    low: Tensor  # a behaviour's range; for a network, zero and each actor's cap
    high: Tensor


class Period(NamedTuple):
    """The data of one period, or with a first axis those of all periods."""

    variables: Mapping[str, Observed]
    covariates: Mapping[str, Tensor]  # centred, with NaN if missing
    dyads: Mapping[str, Tensor]
    scales: Mapping[str, Scale]
    balance: Mapping[str, Tensor]
    joins: Tensor  # [actors]: the time within the period, which is infinite on padding
    leaves: Tensor
    size: Tensor

    @property
    def active(self) -> Tensor:
        """Who is in the network at the start of the period."""
        return (self.joins <= 0) & (self.leaves > 0)

    def filled(self) -> Period:
        """The period with missing covariates at their means, as simulations see it."""
        covariates, dyads = jax.tree.map(jnp.nan_to_num, (self.covariates, self.dyads))
        return self._replace(covariates=covariates, dyads=dyads)


class Unobserved(NamedTuple):
    """The values that are missing at the ends of each period, which a path sampler imputes."""

    cells: Tensor  # [most, 4]: the variable, ego, alter, and 1 if at the end or 0 if at the start
    count: Tensor  # type: ignore[assignment]  # it hides a method of tuples
    log_prior: Tensor  # [variables, levels + 2]: of a missing first value, from the lowest less one
    effort: Tensor  # how many changes there are to place, seen or not


@dataclass(frozen=True)
class MinistepConfig:
    """The static part of an actor-oriented model: its variables, effects and restrictions."""

    variables: tuple[Dependent, ...]  # networks first
    relations: tuple[tuple[str, str, str], ...]  # such as ("higher", a, b), where a >= b
    turnover: bool  # whether actors join or leave between waves
    masked: bool  # whether some tie variables are missing or structural
    capped: bool  # whether an undirected network has a cap, which both ends of a tie feel
    condition: str | None = None  # the variable whose distance ends a period, in place of time
    contemporaneous: bool = False  # whether the statistics of the generalised method are added
    #: For each class of groups of like size, its largest size and its periods. Empty if just one.
    classes: tuple[tuple[int, tuple[int, ...]], ...] = ()

    @property
    def state_dependent(self) -> bool:
        """Whether a rate depends on a dependent variable."""
        names = {one.name for one in self.variables}
        effects = [effect for one in self.variables for _, effect in one.numbered(True)]
        return any(e.factors[0].definition.name != "RateX" or names & set(e.names) for e in effects)

    @property
    def local(self) -> bool:
        """Whether a tie matters only to the choices of its ends and of those tied to them."""
        factors = [f for one in self.variables for _, e in one.numbered(False) for f in e.factors]
        near = all(factor.definition.local for factor in factors)
        return near and not (self.state_dependent or self.capped)

    @property
    def mixed(self) -> list[tuple[Dependent, Effect]]:
        """The effects with a contemporaneous statistic: those of one variable on another."""
        names = {one.name for one in self.variables}

        def is_mixed(variable: Dependent, effect: Effect) -> bool:
            keys = {key for factor in effect.factors for key, _ in factor.arguments}
            others = set(effect.names) & names - {variable.name}
            crosses = bool(others) or "network" in keys
            return crosses and effect.kind != "rate" and effect.form == "eval"

        pairs = [(one, effect) for one in self.variables for effect in one.effects]
        return [pair for pair in pairs if self.contemporaneous and is_mixed(*pair)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class ActorDesign:
    """Effects bound to a panel, for use in the `SAOM` distribution.

    Make one with `jaxnet.actor_design`. It is a pytree, so it can be an argument of a jitted
    function. Only `names`, `variables`, `periods` and `observed` are meant for users.

    Args:
        data: the panel's arrays, with a first axis of periods.
        rules: the dependent variables with their effects, and the model's restrictions.
        periods: each period's group and first wave.
        notes: what a fit should say about the data and the restrictions read from them.
        gaps: the missing values at the ends of each period.
    """

    data: Period
    rules: MinistepConfig = field(metadata={"static": True})
    periods: tuple[tuple[Hashable, Hashable], ...] = field(metadata={"static": True})
    notes: tuple[str, ...] = field(metadata={"static": True})
    gaps: Unobserved

    def value(self, ends: Mapping[str, Tensor]) -> Tensor:
        """Arrange the variables' states as a value of the `SAOM` distribution.

        Args:
            ends: each dependent variable's state at the end of each period, by name.

        Returns:
            `[periods, variables, actors, actors]`, with a behaviour on the diagonal.
        """
        diagonal = np.eye(self.data.joins.shape[1])[None] * (self.data.joins < np.inf)[:, None]
        parts = [
            ends[v] * 1.0 if v in self.data.balance else ends[v][:, None] * diagonal
            for v in self.variables
        ]
        return (np if isinstance(parts[0], np.ndarray) else jnp).stack(parts, 1)

    @property
    def observed(self) -> Tensor:
        """The panel's later waves, for `obs=`. What is missing stays missing whatever is here."""
        return self.value({name: x.end for name, x in self.data.variables.items()})

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the dependent variables, networks first."""
        return tuple(one.name for one in self.rules.variables)

    def prefix(self, variable: Dependent) -> str:
        """Give the start of the labels of a variable's parameters.

        Args:
            variable: one of `rules.variables`.

        Returns:
            Its name and a colon, or nothing if it is the only network.
        """
        alone = variable.is_network and len(self.data.balance) == 1
        return "" if alone else f"{variable.name}: "

    @property
    def names(self) -> tuple[str, ...]:
        """The label of each effect's coefficient."""
        return tuple(self.prefix(v) + e.label for v in self.rules.variables for e in v.effects)

    def __repr__(self) -> str:
        return f"<ActorDesign: {', '.join(self.names)}>"
