"""Moment equations E[statistics] = observed, over independent periods that share parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnet.infer.moments.defaults import RANK_TOLERANCE


class Batch(NamedTuple):
    """Simulations at one parameter value. A period has q statistics, and p ≤ q parameters."""

    statistics: np.ndarray  # [simulations, periods, q]
    scores: np.ndarray  # [simulations, periods, p]
    choices: np.ndarray  # [periods, p]: the mean number of choices that each parameter bears on
    slopes: np.ndarray  # [periods, q, p]: an unbiased estimate of the statistics' derivatives
    times: np.ndarray  # [simulations, periods]


def covariance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The covariance [periods, a, b] of [simulations, periods, a] and [simulations, periods, b]."""
    left, right = (np.moveaxis(x - x.mean(0), 0, 1) for x in (left, right))
    return left.mT @ right / (left.shape[1] - 1)


def score_slopes(
    statistics: np.ndarray, scores: np.ndarray, known: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """The score-function derivative (Schweinberger and Snijders 2007).

    `known` is a direction [p] and a far better estimate [periods, q] of the derivative along it.
    """
    slopes = covariance(statistics, scores)
    if known is None:
        return slopes
    direction, along = known
    noise = scores.var(0) * direction
    share = noise / np.maximum(noise @ direction, 1e-30)[:, None]
    return slopes + (along - slopes @ direction)[..., None] * share[:, None]


class Equations(NamedTuple):
    """The observed side of the equations. Parameter k has statistic k. Any others follow those."""

    observed: np.ndarray  # [periods, q]
    places: np.ndarray  # [periods, q]: of a period's statistics and parameters among all
    names: Sequence[str]  # of the parameters

    def total(self, local: np.ndarray) -> np.ndarray:
        """Sum [..., periods, q or p] into [..., all statistics or all parameters]."""
        places = self.places[:, : local.shape[-1]]
        found = np.zeros((places.max() + 1, *local.shape[:-2]))
        np.add.at(found, places, np.moveaxis(local, (-2, -1), (0, 1)))
        return np.moveaxis(found, 0, -1)

    def matrix(self, local: np.ndarray) -> np.ndarray:
        """Sum one matrix a period into one over all statistics or parameters."""
        rows, columns = (self.places[:, :size] for size in local.shape[1:])
        found = np.zeros((rows.max() + 1, columns.max() + 1))
        np.add.at(found, (rows[:, :, None], columns[:, None]), local)
        return found


class Summary(NamedTuple):
    """The moments of batches that were simulated at the same or at nearby parameter values."""

    size: int  # the number of simulations
    deviation: np.ndarray  # the mean statistics less the observed
    spread: np.ndarray  # the statistics' covariance Σ
    slopes: np.ndarray  # D
    information: np.ndarray  # the scores' covariance
    choices: np.ndarray

    @classmethod
    def of(cls, equations: Equations, batches: Sequence[Batch]) -> Summary:
        def mean(values: list[np.ndarray]) -> np.ndarray:
            return np.mean(values, 0)

        return cls(
            sum(len(batch.times) for batch in batches),
            equations.total(mean([b.statistics.mean(0) for b in batches]) - equations.observed),
            equations.matrix(mean([covariance(b.statistics, b.statistics) for b in batches])),
            equations.matrix(mean([b.slopes for b in batches])),
            equations.matrix(mean([covariance(b.scores, b.scores) for b in batches])),
            equations.total(mean([b.choices for b in batches])),
        )

    def reduced(self, weights: np.ndarray, free: np.ndarray) -> Summary:
        """The summary of the `free` parameters, each with its row of `weights` as its statistic."""
        return Summary(
            self.size,
            weights @ self.deviation,
            weights @ self.spread @ weights.T,
            weights @ self.slopes[:, free],
            self.information[np.ix_(free, free)],
            self.choices[free],
        )

    @property
    def ratio(self) -> float:
        """The largest t-ratio of any combination of the statistics."""
        return float(np.sqrt(max(self.deviation @ inverse(self.spread) @ self.deviation, 0)))

    @property
    def estimates_covariance(self) -> np.ndarray:
        """The estimates' covariance D⁻¹ Σ D⁻¹'. The summary must be reduced."""
        back = np.linalg.inv(self.slopes)
        return back @ self.spread @ back.T


def standardised(spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations, with 1 in place of 0, and the correlations."""
    sd = np.sqrt(np.diag(spread))
    sd = np.where(sd > 0, sd, 1)
    return sd, spread / np.outer(sd, sd)


def inverse(spread: np.ndarray) -> np.ndarray:
    """A generalised inverse of a covariance matrix that does not depend on units."""
    sd, correlation = standardised(spread)
    return np.linalg.pinv(correlation, RANK_TOLERANCE, hermitian=True) / np.outer(sd, sd)
