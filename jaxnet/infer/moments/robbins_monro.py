"""Solve moment equations by stochastic approximation, in three phases (Snijders 2001).

1. Newton steps within a trust region, each on a batch of simulations.
2. Robbins-Monro steps with double averaging, less the noise that the scores explain.
3. Simulations at the estimate, for its convergence ratio and standard errors.

Phases 2 and 3 are repeated until the ratio is small.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxnet.errors import InputError, listing
from jaxnet.infer.moments.equations import Batch, Equations, Summary, inverse, standardised

MAX_RATIO = 0.25
_AIM = 0.22
_ROUNDS, _ATTEMPTS = 60, 6
_STEP = 50  # simulations for a step of phase 2
_RADIUS = 0.5  # how far a step of phase 1 may move the log odds of a typical choice
_RUNAWAY = 20.0  # the same for a parameter as a whole
_PRECISION, _MOST = 0.04, 12_000  # the relative error of a standard error, and the cost of that
_FOLDS = 20


class Problem(Protocol):
    equations: Equations

    def simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        """At least `count` new simulations."""

    def check(self, theta: np.ndarray, batches: list[Batch], free: np.ndarray) -> None:
        """Raise `InputError` if these simulations show that there is no estimate."""


class Solution(NamedTuple):
    theta: np.ndarray
    free: np.ndarray
    weights: np.ndarray  # [free, statistics]: the combinations that are matched
    batches: list[Batch]  # of phase 3
    summary: Summary  # of those, not reduced
    error: float  # the largest relative Monte Carlo error of a standard error
    simulations: int  # in all phases


def runaway(names: list[str], reason: str) -> InputError:
    """The error for parameters that have no finite estimate."""
    return InputError(
        f"The parameter(s) {listing(names)} ran away: {reason}. These data may have no finite "
        "estimate for this model. Remove the effect, or hold it with fixed= and use its score test."
    )


def _root(spread: np.ndarray) -> np.ndarray:
    """R with R Σ R' = I that mixes the variables as little as possible."""
    sd, correlation = standardised(spread)
    values, vectors = np.linalg.eigh(correlation)
    return vectors / np.sqrt(np.maximum(values, 1e-4)) @ vectors.T / sd


def gain_matrix(summary: Summary) -> np.ndarray:
    """A stable D⁻¹ from few simulations.

    Between whitened statistics and whitened scores, D is nearly diagonal and each entry has the
    variance 1 / count. So the other entries are shrunk by the share of them that is noise.
    """
    signs = np.where(np.diag(summary.slopes) < 0, -1, 1)
    signs = np.where(
        np.diag(summary.slopes) ** 2 * summary.size
        > 9 * np.diag(summary.spread) * np.diag(summary.information),
        signs,
        1,
    )
    left, right = _root(summary.spread * np.outer(signs, signs)) * signs, _root(summary.information)
    white = left @ summary.slopes @ right.T
    diagonal = np.diag(white)
    rest = white - np.diag(diagonal)
    noise = rest.size / summary.size
    rest *= max(1 - 1.2 * noise / max((rest**2).sum(), 1e-30), 0)
    u, sizes, v = np.linalg.svd(
        rest + np.diag(np.maximum(diagonal, min(2 / summary.size**0.5, 0.25)))
    )
    gain = right.T @ (v.T / np.maximum(sizes, min(2 / summary.size**0.5, 0.25)) @ u.T) @ left
    varies = (np.diag(summary.spread) > 0) & (np.diag(summary.information) > 0)
    return gain * np.outer(varies, varies)


class Solver:
    """`simulations` fixes the length of phase 3, and `deadline` ends the repetitions."""

    def __init__(
        self,
        problem: Problem,
        free: np.ndarray,
        simulations: int | None,
        deadline: float,
        report: Callable[[str], None],
    ) -> None:
        self.problem, self.free, self.equations = problem, free, problem.equations
        self.simulations, self.deadline, self.report = simulations, deadline, report
        self.names = np.array(self.equations.names)[free]
        self.weights = np.eye(self.equations.places.max() + 1)[free]
        self.spent, self.units = 0, np.zeros(len(free))

    def _simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        if (away := abs(theta[self.free]) * self.units > _RUNAWAY).any():
            raise runaway(self.names[away].tolist(), "its size grew without bound")
        self.report(f"phase {phase}")
        batches = self.problem.simulate(theta, count, phase)
        self.spent += sum(len(batch.times) for batch in batches)
        return batches

    def _summary(self, batches: list[Batch]) -> Summary:
        return Summary.of(self.equations, batches).reduced(self.weights, self.free)

    def _moved(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = theta.copy()
        moved[self.free] += step
        return moved

    @staticmethod
    def _limited(step: np.ndarray, summary: Summary, radius: float) -> np.ndarray:
        """Shortened so that neither one parameter nor all together move further than `radius`."""
        per_choice = step / np.sqrt(np.maximum(summary.choices, 1))
        alone = abs(per_choice) * np.sqrt(np.diag(summary.information))
        step = step * np.minimum(1, 2 * radius / np.maximum(alone, 1e-30))
        together = step @ summary.information @ step / max(summary.choices.max(), 1)
        return step * min(1, radius / math.sqrt(max(together, 1e-30)))

    def phase1(self, theta: np.ndarray) -> tuple[np.ndarray, Summary]:
        count, radius = max(_STEP, 7 * len(self.free)), _RADIUS
        last: tuple[np.ndarray, Summary] | None = None
        for _ in range(_ROUNDS):
            batches = self._simulate(theta, count, 1)
            now = self._summary(batches)
            if last is not None and time.monotonic() < self.deadline:
                scale = standardised(np.maximum(now.spread, last[1].spread))[0]
                new, old = (np.linalg.norm(x.deviation / scale) for x in (now, last[1]))
                if not new < 1.3 * old + 1:
                    theta, radius = (theta + last[0]) / 2, max(radius / 2, _RADIUS / 16)
                    continue
            self.units = np.maximum(
                self.units, np.sqrt(np.diag(now.information) / np.maximum(now.choices, 1))
            )
            step = self._limited(-gain_matrix(now) @ now.deviation, now, radius)
            last, radius = (theta, now), min(1.5 * radius, _RADIUS)
            if (
                now.ratio < 1 + 2 * math.sqrt(len(step) / now.size)
                or time.monotonic() > self.deadline
            ):
                break
            theta = self._moved(theta, 0.8 * step)
        assert last is not None
        return self._moved(last[0], step / 2), last[1]

    def phase2(self, theta: np.ndarray, known: Summary, length: int) -> np.ndarray:
        """Two subphases. The first also gives the second a better derivative."""
        for steps, gain in ((max(length // 3, 4), 0.5), (length, 0.25)):
            matrix, thetas, batches, total = gain_matrix(known), [], [], np.zeros(len(self.free))
            explained = np.diag(known.slopes) / np.maximum(np.diag(known.information), 1e-30)
            for _ in range(steps):
                new = self._simulate(theta, _STEP, 2)
                means = (
                    np.mean([x.mean(0) for x in part], 0)
                    for part in list(zip(*new, strict=True))[:2]
                )
                deviation = self.equations.total(next(means) - self.equations.observed)
                total += (
                    self.weights @ deviation
                    - explained * self.equations.total(next(means))[self.free]
                )
                thetas.append(theta)
                batches += new
                step = self._limited(-gain * matrix @ total, known, _RADIUS / 2)
                theta = self._moved(np.mean(thetas, 0), step)
                if time.monotonic() > self.deadline:
                    break
            pooled = self._summary(batches)
            known = pooled if pooled.size > known.size / 4 else known
            step = self._limited(-gain_matrix(known) @ total / len(thetas), known, _RADIUS / 2)
            theta = self._moved(np.mean(thetas, 0), step)
        return theta

    def _error(self, batches: list[Batch]) -> float:
        """By the jackknife."""
        folds = min(_FOLDS, len(batches))
        parts = [self._summary(batches[k::folds]) for k in range(folds)]
        spread, slopes = (
            np.array([getattr(x, name) for x in parts]) for name in ("spread", "slopes")
        )
        others = [(x.sum(0) - x) / (folds - 1) for x in (spread, slopes)]
        back = np.linalg.inv(others[1])
        logs = np.log(np.einsum("kii->ki", back @ others[0] @ back.mT)) / 2
        return float(np.sqrt((folds - 1) * logs.var(0)).max())

    def phase3(self, theta: np.ndarray) -> tuple[list[Batch], Summary, float]:
        """Unless its length is given, it goes on until the standard errors are precise."""
        count = self.simulations or max(1_000, 100 * len(self.free))
        batches = self._simulate(theta, count, 3)
        while True:
            self.problem.check(theta, batches, self.free)
            summary, error = self._summary(batches), self._error(batches)
            wanted = min(summary.size * min((error / _PRECISION) ** 2, 3), _MOST) - summary.size
            late = time.monotonic() > self.deadline
            if self.simulations or late or summary.ratio > _AIM or wanted < summary.size / 5:
                return batches, summary, error
            batches += self._simulate(theta, int(wanted), 3)

    def _converge(self, theta: np.ndarray, known: Summary) -> Solution:
        length = max(12, math.ceil(1.5 * len(self.free)))
        for attempt in range(_ATTEMPTS):
            if attempt in (1, 2) and known.ratio < 2 * _AIM:  # phase 3 was a long and precise step
                theta = self._moved(theta, -gain_matrix(known) @ known.deviation)
            else:
                theta = self.phase2(theta, known, length * min(1 + attempt, 3))
            batches, known, error = self.phase3(theta)
            floor = 1.5 * math.sqrt(len(self.free) / known.size)  # what too short a phase 3 allows
            if known.ratio < max(_AIM, floor) or time.monotonic() > self.deadline:
                break
        summary = Summary.of(self.equations, batches)
        return Solution(theta, self.free, self.weights, batches, summary, error, self.spent)

    def solve(self, theta: np.ndarray, generalised: bool) -> Solution:
        """If `generalised`, go on with the best combinations of all statistics, D'Σ⁻¹."""
        theta, known = self.phase1(theta)
        solution = self._converge(theta, known)
        if not generalised:
            return solution
        summary, used = (
            solution.summary,
            np.append(self.free, np.arange(len(theta), self.weights.shape[1])),
        )
        self.weights = np.zeros_like(self.weights)
        self.weights[:, used] = summary.slopes[np.ix_(used, self.free)].T @ inverse(
            summary.spread[np.ix_(used, used)]
        )
        return self._converge(solution.theta, summary.reduced(self.weights, self.free))
