"""Recognise a degenerate model early, and find the term that makes it so.

Values that run away at one position prove nothing, as a sound posterior may lie close to another
phase. A model is plainly degenerate if no position that the chains found gives values like the
data: a statistic either runs away or stays far short of the observed one.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.distributions.intractable import Growth, Suspect
from jaxnet.infer.adaptation.curvature import GradientSampler, Metric
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Aux, Imputations, Target

_POSITIONS = 4  # for each of a survey's chains
_DRAWS, _SWEEPS = 10, 10  # a run is their product long
_RUNAWAY = 3.0  # times the observed statistic, which a sound model's networks stay below
_LEAST_EXCESS = 100.0  # a small count can triple by chance
_MOST_RUNAWAYS = 0.75  # their share of the runs
# The other runs fall short if by this many of their standard deviations, and by this share.
_SHORT_SDS, _SHORT_SHARE = 4.0, 1 / 3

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
        return self.short or self.runaways > _MOST_RUNAWAYS * self.runs

    @property
    def message(self) -> str:
        """For a plainly degenerate model."""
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
    """Reuses the survey's program with random numbers of its own, so it changes no draw."""

    def __init__(self, target: Target, survey: GradientSampler) -> None:
        self._target, self._survey = target, copy.copy(survey)
        self._survey.rng = survey.rng.spawn(1)[0]
        self._growth = Program(self._totals)

    def _totals(
        self, fills: Imputations, position: Array, aux: Aux
    ) -> dict[tuple[str, Suspect], Growth]:
        return {
            (name, suspect): Growth(*(jnp.where(site.mask, x, 0).sum() for x in growth))
            for name, site in self._target.given_fills(fills).sites(position).items()
            for suspect, growth in site.law.growth(site.observed, aux[name]).items()
        }

    def examine(self, metric: Metric, draws: np.ndarray, start: np.ndarray) -> Finding | None:
        """Simulate at some of the chains' `draws` [chains, steps, size]. None if nothing runs away.

        The chains keep out of the other phase, so runs at the pseudo-posterior's `start` show it.
        """
        survey, fills = self._survey, self._target.fills
        suspects = list(jax.eval_shape(self._totals, fills, start, survey.observed(start)))
        if not suspects:
            return None
        pool, runs = draws.reshape(-1, len(start)), _POSITIONS * survey.chains
        chosen = pool[np.linspace(0, len(pool) - 1, runs).astype(int)]
        positions = np.concatenate([chosen, np.tile(start, (survey.chains, 1))])
        # With a scale of zero no gradient looks wild, so no chain is sent back to the data.
        free = metric._replace(scale=metric.scale.scaled(0))
        ends = survey.gradients(free, positions, _DRAWS, _SWEEPS)[1]
        found = self._growth.map((fills, *end) for end in zip(positions, ends, strict=True))
        table = np.array([[one[suspect] for suspect in suspects] for one in found], float)
        return judge([suspect for _, suspect in suspects], Growth(*table.transpose(2, 0, 1)), runs)


def judge(suspects: list[Suspect], growth: Growth, runs: int) -> Finding | None:
    """From arrays [networks, suspects], of which the first `runs` are at the chains' draws."""
    limit = np.maximum((_RUNAWAY - 1) * growth.observed, _LEAST_EXCESS)
    # Other statistics grow along with the one that drives them, but add less to the potential.
    away = ((growth.excess > limit) | (growth.stopped > 0)) & (growth.gain > 0)
    if not away.any():
        return None
    gone = away.any(1)
    driver = int(np.where(away, growth.gain, 0).sum(0).argmax())
    calm = growth.excess[:runs, driver][~gone[:runs]]
    least = _SHORT_SHARE * np.nan_to_num(growth.observed[0, driver], posinf=0)
    enough = len(calm) >= (1 - _MOST_RUNAWAYS) * runs
    short = enough and calm.max() < 0 and -calm.mean() > max(_SHORT_SDS * calm.std(ddof=1), least)
    return Finding(suspects[driver], runs, int(gone[:runs].sum()), bool(short))
