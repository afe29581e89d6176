"""What is fixed when the simulator of ministeps is compiled."""

from __future__ import annotations

from dataclasses import dataclass

from jaxnet.effects.base import Effect
from jaxnet.effects.evaluate import Dependent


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
