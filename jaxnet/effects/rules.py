"""What is fixed when the ministep kernel is compiled."""

from __future__ import annotations

from dataclasses import dataclass

from jaxnet.effects.base import Effect
from jaxnet.effects.evaluate import Dependent


@dataclass(frozen=True)
class MinistepConfig:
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
        return not (self.state_dependent or self.capped) and all(
            f.definition.local for f in factors
        )

    @property
    def mixed(self) -> list[tuple[Dependent, Effect]]:
        """The effects with a contemporaneous statistic: those of one variable on another."""
        names = {one.name for one in self.variables}

        def is_mixed(variable: Dependent, effect: Effect) -> bool:
            keys = {key for factor in effect.factors for key, _ in factor.arguments}
            others = set(effect.names) & names - {variable.name}
            return (
                effect.kind != "rate"
                and effect.form == "eval"
                and (bool(others) or "network" in keys)
            )

        pairs = [(one, effect) for one in self.variables for effect in one.effects]
        return [pair for pair in pairs if self.contemporaneous and is_mixed(*pair)]
