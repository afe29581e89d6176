"""Recognise a degenerate model early, and find the term that makes it so.

Values that run away at one position prove nothing, as a sound posterior may lie close to another
phase. A model is plainly degenerate if no position that the chains found gives values like the
data: a statistic either runs away or stays far short of the observed one.
"""

import copy
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxnet.distributions.intractable import Growth, Suspect
from jaxnet.infer.adaptation.curvature import GradientSampler, Metric
from jaxnet.infer.adaptation.defaults import CURVATURE, DEGENERACY
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Aux, Imputations, Target
from jaxnet.types import Position

_OPENING = "The model is degenerate"


class Finding(NamedTuple):
    """The term that runs away, and what became of the simulated networks."""

    suspect: Suspect
    runs: int
    runaways: int
    short: bool  # whether the other runs stayed far short of the observed statistic

    @property
    def plain(self) -> bool:
        """Whether there is no use in sampling."""
        return self.short or self.runaways > DEGENERACY.most_runaways * self.runs

    @property
    def message(self) -> str:
        """The warning for a plainly degenerate model."""
        if not self.short:
            seen = f"in {self.runaways} of {self.runs} simulated networks it grew far beyond"
        else:
            seen = "in simulated networks it either explodes or stays far short of"
        return (
            f"{_OPENING}, as the term {self.suspect.term} runs away: {seen} its observed value. "
            f"Warm-up stopped early, and the estimates are not a posterior. {self.suspect.advice}"
        )


def is_degenerate(doubts: list[str]) -> bool:
    """Whether warm-up stopped at a plainly degenerate model."""
    return any(doubt.startswith(_OPENING) for doubt in doubts)


class Examiner:
    """Looks for degeneracy. It has random numbers of its own, so that looking changes no draw."""

    def __init__(self, target: Target, sampler: GradientSampler) -> None:
        self._target, self._sampler = target, copy.copy(sampler)
        self._sampler.rng = sampler.rng.spawn(1)[0]
        self._growth = Program(self._totals)

    def _totals(
        self, imputations: Imputations, position: Position, aux: Aux
    ) -> dict[tuple[str, Suspect], Growth]:
        return {
            (name, suspect): Growth(*(jnp.where(site.mask, x, 0).sum() for x in growth))
            for name, site in self._target.imputed(imputations).sites(position).items()
            for suspect, growth in site.law.growth(site.observed, aux[name]).items()
        }

    def suspects(self, position: np.ndarray) -> list[tuple[str, Suspect]]:
        """The terms that the distributions say can run away, each with its site."""
        aux = self._sampler.observed(position)
        return list(jax.eval_shape(self._totals, self._target.imputations, position, aux))

    def examine(self, metric: Metric, draws: np.ndarray, start: np.ndarray) -> Finding | None:
        """Simulate at some of the chains' `draws` [chains, steps, size]. None if nothing runs away.

        The chains keep out of the other phase, so runs at the pseudo-posterior's `start` show it.
        """
        if not (suspects := self.suspects(start)):
            return None
        pool, runs = draws.reshape(-1, len(start)), DEGENERACY.positions * CURVATURE.chains
        chosen = pool[np.linspace(0, len(pool) - 1, runs).astype(int)]
        positions = np.concatenate([chosen, np.tile(start, (CURVATURE.chains, 1))])
        # With a scale of zero no gradient looks wild, so no chain is sent back to the data.
        free = metric._replace(scale=metric.scale.scaled(0))
        ends = self._sampler.gradients(free, positions, DEGENERACY.draws, DEGENERACY.sweeps)[1]
        points = zip(positions, ends, strict=True)
        found = self._growth.map((self._target.imputations, *point) for point in points)
        table = np.array([[one[suspect] for suspect in suspects] for one in found], float)
        return judge([suspect for _, suspect in suspects], Growth(*table.transpose(2, 0, 1)), runs)


def judge(suspects: list[Suspect], growth: Growth, runs: int) -> Finding | None:
    """Judge arrays [networks, suspects], of which the first `runs` are at the chains' draws."""
    observed, excess, gain, stopped = map(np.asarray, growth)
    limit = np.maximum((DEGENERACY.runaway - 1) * observed, DEGENERACY.least_excess)
    # Other statistics grow along with the one that drives them, but add less to the potential.
    away = ((excess > limit) | (stopped > 0)) & (gain > 0)
    if not away.any():
        return None
    gone, driver = away.any(1), int(np.where(away, gain, 0).sum(0).argmax())
    calm = excess[:runs, driver][~gone[:runs]]
    least = DEGENERACY.short_share * np.nan_to_num(observed[0, driver], posinf=0)
    below = len(calm) >= (1 - DEGENERACY.most_runaways) * runs and calm.max() < 0
    short = below and -calm.mean() > max(DEGENERACY.short_sds * calm.std(ddof=1), least)
    return Finding(suspects[driver], runs, int(gone[:runs].sum()), bool(short))
