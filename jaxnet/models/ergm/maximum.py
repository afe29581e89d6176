"""Maximum pseudo-likelihood and Monte Carlo maximum likelihood."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxnet.distributions.changes import Table, change_table
from jaxnet.infer.augment import correlation_time
from jaxnet.models.ergm.simulator import Gaps, Simulator
from jaxnet.terms.design import Design

_ESS = 500  # at the estimate, which makes its error 0.045 standard errors
_FEWEST, _MOST = 256, 16_384  # draws at one point
_MOST_STEPS, _MOST_SWEEPS = 60, 128


class Estimate(NamedTuple):
    coef: np.ndarray
    covariance: np.ndarray
    error: float = 0.0  # the Monte Carlo error, in standard errors
    distance: float = 0.0  # of the last simulations' mean from the data, in their sds


def log_pseudo_likelihood(table: Table, coef: np.ndarray) -> float:
    odds = table.changes @ coef + table.offset
    return float(table.weights @ special.log_expit((2 * table.ties - 1) * odds))


def pseudo_maximum(table: Table) -> Estimate:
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


def _newton(gaps: Gaps, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """From these draws, at coefficients `shift` away: the score and the inverse information.

    Also the Monte Carlo variance, in standard errors, of an estimate from independent draws.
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
    covariance = vectors / (1 - lost.clip(0, 0.95)) @ vectors.T
    noise = np.diag(covariance @ (whole + spreads[1]) @ covariance) / np.diag(covariance)
    return means[1] - means[0], covariance, squares * noise.max()


def maximum(
    simulator: Simulator, table: Table, deadline: float, report: Callable[[str], None]
) -> Estimate:
    """Newton steps in a trust region, which retreat from where the simulations collapse."""
    coef, draws, radius = pseudo_maximum(table).coef, float(_FEWEST), 2.0
    safe, best = independent_maximum(simulator.design), None
    for number in range(_MOST_STEPS):
        report(f"Newton step {number + 1}")
        gaps = simulator.at(coef, draws)
        score, covariance, variance = _newton(gaps, 0 * coef)
        step, memory = covariance @ score, correlation_time(gaps.slopes)
        distance, error = math.sqrt(step @ score), math.sqrt(memory * variance)
        noise = math.sqrt(len(coef)) * error
        # The likelihood is concave, so a slope back towards the last point shows an overshoot.
        along = gaps.slopes @ (coef - safe)
        if along.mean() > max(3 * along.std(), 3):
            coef, radius = (coef + safe) / 2, max(radius / 2, 0.25)
            best = best or Estimate(coef, covariance, math.inf, distance)
        else:
            onward = np.mean(along) < -along.std() and best is not None
            safe, best = coef, Estimate(coef, covariance, error, distance)
            if distance < 0.3 + noise and draws > _FEWEST:
                shift = step
                for _ in range(5):
                    score, covariance, variance = _newton(gaps, shift)
                    shift = shift + covariance @ score
                best = Estimate(coef + shift, covariance, math.sqrt(memory * variance), distance)
                if best.error < _ESS**-0.5 or draws == _MOST:
                    break
                coef = best.coef
            else:
                # A large network's estimate may be dozens of standard errors from the start.
                radius *= 2 if onward and distance > 2 * radius >= 4 else 1
                coef = coef + step / max(distance / radius, 1)
            if distance < 1 + noise:
                draws = min(max(1.3 * _ESS * error**2 * draws, 2 * _FEWEST), 8 * draws, _MOST)
            if memory > 3 and distance < 4 and simulator.sweeps < _MOST_SWEEPS:
                simulator.sweeps *= 2
                draws = max(0.6 * draws, 2 * _FEWEST) if draws > _FEWEST else draws
        if time.monotonic() > deadline:
            break
    assert best is not None
    return best
