"""Maximum pseudo-likelihood and Monte Carlo maximum likelihood."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxnet.distributions.changes import ChangeStatistics, change_table
from jaxnet.infer.mcmc.paths import correlation_time
from jaxnet.models.ergm.simulator import Crowded, Deviations, Simulator
from jaxnet.terms.design import Design

_ESS = 400  # at the estimate, which makes its error 0.05 standard errors
_MOST = 16_384  # draws at one point
NEAR = 0.4  #: in sds, how far the draws' mean may be from the data for them to be reweighted
_MOST_STEPS, _MOST_SWEEPS = 60, 128


class Estimate(NamedTuple):
    coef: np.ndarray
    covariance: np.ndarray
    error: float = 0.0  # the Monte Carlo error, in standard errors
    distance: float = 0.0  # of the last simulations' mean from the data, in their sds
    memory: float = 0.0  # their correlation time, in draws


def log_pseudo_likelihood(table: ChangeStatistics, coef: np.ndarray) -> float:
    odds = table.changes @ coef + table.offset
    return float(table.weights @ special.log_expit((2 * table.ties - 1) * odds))


def pseudo_maximum(table: ChangeStatistics) -> Estimate:
    """By Newton's method, with steps that are halved until they gain."""
    x = table.changes
    coef, information = np.zeros(x.shape[1]), np.zeros((0, 0))
    for _ in range(100 * bool(len(coef))):
        chance = special.expit(x @ coef + table.offset)
        information = x.T * (table.weights * np.maximum(chance * (1 - chance), 1e-12)) @ x
        score = (table.weights * (table.ties - chance)) @ x
        step, before = np.linalg.solve(information, score), log_pseudo_likelihood(table, coef)
        if step @ score < 1e-10:
            break
        while log_pseudo_likelihood(table, coef + step) < before:
            step /= 2
        coef += step
    return Estimate(coef, np.linalg.inv(information))


def independent_maximum(design: Design) -> np.ndarray:
    """The estimate with the structural coefficients held at zero."""
    coef = pseudo_maximum(change_table(design.independent())).coef
    return np.append(coef, np.zeros(len(design.structural)))[np.argsort(design.order)]


def _newton(
    gaps: Deviations, shift: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """From these draws, at coefficients `shift` away: the score and the inverse information.

    Also the Monte Carlo variance, in standard errors, of an estimate from independent draws. No
    more than the share `most` of the information counts as lost with the missing ties.
    """
    means, spreads, squares = [], [], 0.0
    for draws in (x.reshape(-1, len(shift)) for x in gaps):
        weights = special.softmax(draws @ shift)
        means.append(weights @ draws)
        spreads.append((draws - means[-1]).T * weights @ (draws - means[-1]))
        squares = max(squares, weights @ weights)
    # The ridge keeps a statistic that is stuck from looking settled.
    whole = spreads[0] + np.diag(1e-6 * np.diag(spreads[0]) + 1e-9)
    lost, vectors = linalg.eigh(spreads[1], whole)
    covariance = vectors / (1 - lost.clip(0, most)) @ vectors.T
    noise = np.diag(covariance @ (whole + spreads[1]) @ covariance) / np.diag(covariance)
    return means[1] - means[0], covariance, squares * noise.max()


def _estimate(gaps: Deviations, coef: np.ndarray, steps: int) -> Estimate:
    """After so many Newton steps on these draws at `coef`."""
    most = 0.95 if steps == 1 else 0.998  # a search needs steps that noise cannot blow up
    memory, shift = correlation_time(gaps.slopes), 0 * coef
    score, covariance, variance = _newton(gaps, shift, most)
    distance = math.sqrt(score @ covariance @ score)
    for _ in range(steps - 1):
        shift = shift + covariance @ score
        score, covariance, variance = _newton(gaps, shift, most)
    shift = shift + covariance @ score
    return Estimate(coef + shift, covariance, math.sqrt(memory * variance), distance, memory)


def maximum(
    simulator: Simulator, table: ChangeStatistics, deadline: float, report: Callable[[str], None]
) -> Estimate:
    """Newton steps in a trust region, which retreat from where the simulations collapse.

    Near the estimate, draws at one point pile up until they are enough.
    """
    coef, draws, radius = pseudo_maximum(table).coef, 1.0, 2.0
    safe, best, kept = independent_maximum(simulator.design), None, None
    for number in range(_MOST_STEPS):
        report(f"Newton step {number + 1}")
        try:
            gaps = simulator.at(coef, draws)
        except Crowded:
            if best is None and number > _MOST_STEPS / 6:
                raise
            coef, radius, kept = (coef + safe) / 2, max(radius / 2, 0.25), None
            continue
        if kept is not None:
            gaps = Deviations._make(np.concatenate(x, 1) for x in zip(kept, gaps, strict=True))
        found, count, kept = _estimate(gaps, coef, 1), gaps.free[..., 0].size, None
        noise = math.sqrt(len(coef)) * found.error
        # The likelihood is concave, so a slope back towards the last point shows an overshoot.
        along = gaps.slopes @ (coef - safe)
        if along.mean() > max(3 * along.std(), 3):
            best = best or found._replace(coef=coef, error=math.inf)
            coef, radius = (coef + safe) / 2, max(radius / 2, 0.25)
        elif found.distance < NEAR + noise and draws > 1:
            best = _estimate(gaps, coef, 5)
            if best.error < _ESS**-0.5 or count >= _MOST:
                break
            kept, draws = gaps, count * min(max(1.05 * _ESS * best.error**2 - 1, 0.1), 3)
        else:
            # A large network's estimate may be dozens of standard errors from the start.
            onward = best is not None and along.mean() < -along.std()
            radius *= 2 if onward and found.distance > 2 * radius >= 4 else 1
            safe, best = coef, found._replace(coef=coef)
            coef = coef + (found.coef - coef) / max(found.distance / radius, 1)
            if found.distance < 1.5 + noise:
                draws = min(max(0.4 * _ESS * found.error**2 * count, count), 8 * count, _MOST)
            if found.memory > 4 and found.distance < 4 and simulator.sweeps < _MOST_SWEEPS:
                simulator.sweeps, draws = 2 * simulator.sweeps, max(0.6 * draws, min(draws, 2))
        if time.monotonic() > deadline:
            break
    assert best is not None
    return best
