"""Solve moment equations by stochastic approximation, in three phases (Snijders 2001).

1. Newton steps within a trust region, each on a batch of simulations.
2. Robbins-Monro steps with double averaging, less the noise that the scores explain.
3. Simulations at the estimate, for its convergence ratio and standard errors.

Phases 2 and 3 are repeated until the ratio is small.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxnet.errors import InputError, listing
from jaxnet.infer.moments.defaults import AIM, ATTEMPTS, GAIN, PHASE1, PHASE2, PHASE3, RUNAWAY
from jaxnet.infer.moments.equations import Batch, Equations, Summary, inverse, standardised


class Problem(Protocol):
    """A model that can simulate the statistics of its moment equations."""

    equations: Equations

    def simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        """At least `count` new simulations."""

    def check(self, theta: np.ndarray, batches: list[Batch], free: np.ndarray) -> None:
        """Raise `InputError` if these simulations show that there is no estimate."""


class Solution(NamedTuple):
    """An estimate, with the simulations that give its standard errors."""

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
    return vectors / np.sqrt(np.maximum(values, GAIN.floor)) @ vectors.T / sd


def gain_matrix(summary: Summary) -> np.ndarray:
    """A stable D⁻¹ from few simulations.

    Between whitened statistics and whitened scores, D is nearly diagonal and each entry has the
    variance 1 / count. So the other entries are shrunk by the share of them that is noise.
    """
    slopes, spread, information = map(
        np.diag, (summary.slopes, summary.spread, summary.information)
    )
    clear = slopes**2 * summary.size > GAIN.sign_errors**2 * spread * information
    signs = np.where(clear & (slopes < 0), -1, 1)
    left, right = _root(summary.spread * np.outer(signs, signs)) * signs, _root(summary.information)
    white = left @ summary.slopes @ right.T
    diagonal = np.diag(white)
    rest = white - np.diag(diagonal)
    noise = rest.size / summary.size
    rest *= max(1 - GAIN.shrinkage * noise / max((rest**2).sum(), 1e-30), 0)
    floor = min(GAIN.slope_errors / summary.size**0.5, GAIN.most_floor)
    u, sizes, v = np.linalg.svd(rest + np.diag(np.maximum(diagonal, floor)))
    gain = right.T @ (v.T / np.maximum(sizes, floor) @ u.T) @ left
    varies = (spread > 0) & (information > 0)
    return gain * np.outer(varies, varies)


class Solver:
    """Solves for the `free` parameters. `simulations`, if given, fixes the length of phase 3.

    No phase is prolonged or repeated after `deadline`, which is on the clock of `time.monotonic`.
    """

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

    @property
    def _late(self) -> bool:
        return time.monotonic() > self.deadline

    def _simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        if (away := abs(theta[self.free]) * self.units > RUNAWAY).any():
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
        """Shorten a step to `radius` for all parameters together, and twice that for any one."""
        per_choice = step / np.sqrt(np.maximum(summary.choices, 1))
        alone = abs(per_choice) * np.sqrt(np.diag(summary.information))
        step = step * np.minimum(1, 2 * radius / np.maximum(alone, 1e-30))
        together = step @ summary.information @ step / max(summary.choices.max(), 1)
        return step * min(1, radius / math.sqrt(max(together, 1e-30)))

    def phase1(self, theta: np.ndarray) -> tuple[np.ndarray, Summary]:
        """Come near the solution. Also returns the last simulations' summary."""
        count = max(PHASE2.simulations, PHASE1.simulations_per_parameter * len(self.free))
        radius = PHASE1.radius
        last: tuple[np.ndarray, Summary] | None = None
        for _ in range(PHASE1.rounds):
            batches = self._simulate(theta, count, 1)
            now = self._summary(batches)
            if last is not None and not self._late:
                scale = standardised(np.maximum(now.spread, last[1].spread))[0]
                new, old = (np.linalg.norm(x.deviation / scale) for x in (now, last[1]))
                if not new < PHASE1.worse * old + 1:
                    theta, radius = (theta + last[0]) / 2, max(radius / 2, PHASE1.least_radius)
                    continue
            units = np.sqrt(np.diag(now.information) / np.maximum(now.choices, 1))
            self.units = np.maximum(self.units, units)
            step = self._limited(-gain_matrix(now) @ now.deviation, now, radius)
            last, radius = (theta, now), min(PHASE1.radius_growth * radius, PHASE1.radius)
            if now.ratio < 1 + PHASE1.ratio_errors * math.sqrt(len(step) / now.size) or self._late:
                break
            theta = self._moved(theta, PHASE1.damping * step)
        assert last is not None
        return self._moved(last[0], step / 2), last[1]

    def phase2(self, theta: np.ndarray, known: Summary, length: int) -> np.ndarray:
        """Run two subphases, of which the first also gives the second a better derivative."""
        first = max(length // PHASE2.first_divisor, PHASE2.least_first)
        for steps, gain in ((first, PHASE2.first_gain), (length, PHASE2.gain)):
            matrix, thetas, batches, total = gain_matrix(known), [], [], np.zeros(len(self.free))
            explained = np.diag(known.slopes) / np.maximum(np.diag(known.information), 1e-30)
            for _ in range(steps):
                new = self._simulate(theta, PHASE2.simulations, 2)
                statistics = np.mean([batch.statistics.mean(0) for batch in new], 0)
                scores = self.equations.total(np.mean([batch.scores.mean(0) for batch in new], 0))
                deviation = self.equations.total(statistics - self.equations.observed)
                total += self.weights @ deviation - explained * scores[self.free]
                thetas.append(theta)
                batches += new
                step = self._limited(-gain * matrix @ total, known, PHASE2.radius)
                theta = self._moved(np.mean(thetas, 0), step)
                if self._late:
                    break
            pooled = self._summary(batches)
            known = pooled if pooled.size > known.size / PHASE2.renewal_divisor else known
            step = self._limited(-gain_matrix(known) @ total / len(thetas), known, PHASE2.radius)
            theta = self._moved(np.mean(thetas, 0), step)
        return theta

    def _error(self, batches: list[Batch]) -> float:
        """The largest relative Monte Carlo error of a standard error, by the jackknife."""
        folds = min(PHASE3.folds, len(batches))
        parts = [self._summary(batches[k::folds]) for k in range(folds)]
        spread, slopes = np.array([x.spread for x in parts]), np.array([x.slopes for x in parts])
        others = [(x.sum(0) - x) / (folds - 1) for x in (spread, slopes)]
        back = np.linalg.inv(others[1])
        logs = np.log(np.einsum("kii->ki", back @ others[0] @ back.mT)) / 2
        return float(np.sqrt((folds - 1) * logs.var(0)).max())

    def phase3(self, theta: np.ndarray) -> tuple[list[Batch], Summary, float]:
        """Simulate at `theta` for the given length, or until the standard errors are precise."""
        count = self.simulations or max(PHASE3.least, PHASE3.per_parameter * len(self.free))
        batches = self._simulate(theta, count, 3)
        while True:
            self.problem.check(theta, batches, self.free)
            summary, error = self._summary(batches), self._error(batches)
            growth = min((error / PHASE3.precision) ** 2, PHASE3.most_growth)
            wanted = min(summary.size * growth, PHASE3.most) - summary.size
            enough = wanted < summary.size / PHASE3.least_divisor
            if self.simulations or self._late or summary.ratio > AIM or enough:
                return batches, summary, error
            batches += self._simulate(theta, int(wanted), 3)

    def _converge(self, theta: np.ndarray, known: Summary) -> Solution:
        length = max(PHASE2.least_steps, math.ceil(PHASE2.steps_per_parameter * len(self.free)))
        for attempt in range(ATTEMPTS):
            if attempt in PHASE3.newton_attempts and known.ratio < PHASE3.newton_ratio:
                theta = self._moved(theta, -gain_matrix(known) @ known.deviation)
            else:
                theta = self.phase2(theta, known, length * min(1 + attempt, PHASE2.most_stretch))
            batches, known, error = self.phase3(theta)
            floor = PHASE3.ratio_errors * math.sqrt(len(self.free) / known.size)
            if known.ratio < max(AIM, floor) or self._late:
                break
        summary = Summary.of(self.equations, batches)
        return Solution(theta, self.free, self.weights, batches, summary, error, self.spent)

    def solve(self, theta: np.ndarray, generalised: bool) -> Solution:
        """Solve from `theta`. If `generalised`, go on with all statistics, weighted by D'Σ⁻¹."""
        theta, known = self.phase1(theta)
        solution = self._converge(theta, known)
        if not generalised:
            return solution
        summary = solution.summary
        used = np.append(self.free, np.arange(len(theta), self.weights.shape[1]))
        slopes, spread = summary.slopes[np.ix_(used, self.free)], summary.spread[np.ix_(used, used)]
        self.weights = np.zeros_like(self.weights)
        self.weights[:, used] = slopes.T @ inverse(spread)
        return self._converge(solution.theta, summary.reduced(self.weights, self.free))
