"""The convergence checks of Geweke, Raftery and Lewis, and Heidelberger and Welch.

Each takes one chain of one parameter, and follows the conventions of R's coda.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from jaxnet.errors import InputError

__all__ = ["geweke", "heidelberger_welch", "raftery_lewis"]


def _chain(draws: ArrayLike) -> np.ndarray:
    values = np.asarray(draws, float)
    if values.ndim != 1 or len(values) < 20 or not np.isfinite(values).all():
        raise InputError("A convergence check needs one chain of at least 20 finite draws.")
    return values


def _long_run_variance(values: np.ndarray) -> float:
    """The spectral density at zero, from a Yule-Walker autoregression whose order AIC picks."""
    size, centred = len(values), values - values.mean()
    if not np.ptp(values):
        return 0.0
    longest = min(size - 2, int(10 * math.log10(size)))
    moments = np.array([centred[lag:] @ centred[: size - lag] for lag in range(longest + 1)]) / size
    weights, variance = np.zeros(0), moments[0]
    best = size * math.log(variance), weights, variance
    for order in range(1, longest + 1):  # Levinson-Durbin
        partial = (moments[order] - weights @ moments[order - 1 : 0 : -1]) / variance
        weights = np.append(weights - partial * weights[::-1], partial)
        variance *= 1 - partial**2
        if (aic := size * math.log(variance) + 2 * order) < best[0]:
            best = aic, weights, variance
    _, weights, variance = best
    return float(variance * size / (size - len(weights) - 1) / (1 - weights.sum()) ** 2)


def geweke(draws: ArrayLike, first: float = 0.1, last: float = 0.5) -> float:
    """Compare the means of a chain's start and end (Geweke 1992).

    Args:
        draws: one chain of one parameter.
        first: the fraction of the chain that is its start.
        last: the fraction that is its end.

    Returns:
        The z score of the difference, or NaN if neither part varies.

    Raises:
        InputError: unless there are at least 20 draws, all finite, and the fractions are positive
            and sum to at most 1.
    """
    values = _chain(draws)
    if not (first > 0 and last > 0 and first + last <= 1):
        raise InputError("first and last must be positive fractions that sum to at most 1.")
    span = len(values) - 1
    early, late = values[: math.ceil(1 + first * span)], values[math.floor(span - last * span) :]
    variance = sum(_long_run_variance(part) / len(part) for part in (early, late))
    return float((early.mean() - late.mean()) / math.sqrt(variance)) if variance else math.nan


class RafteryLewis(NamedTuple):
    """Run lengths. All but `minimum` are NaN if the chain is shorter than that, or never mixes.

    Attributes:
        burn_in: the draws to discard.
        total: the draws needed, burn-in included.
        minimum: the draws needed if they were independent.
        dependence: `total` over `minimum`.
    """

    burn_in: float
    total: float
    minimum: int
    dependence: float


def raftery_lewis(
    draws: ArrayLike, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> RafteryLewis:
    """Estimate how many draws a posterior quantile needs (Raftery and Lewis 1992).

    Args:
        draws: one chain of one parameter.
        quantile: the level of the quantile.
        accuracy: how far the estimated quantile's true level may be from that.
        probability: how sure that should be.

    Returns:
        The run lengths.

    Raises:
        InputError: unless there are at least 20 draws, all finite, and the other arguments lie
            between 0 and 1.
    """
    values = _chain(draws)
    if not all(0 < value < 1 for value in (quantile, accuracy, probability)):
        raise InputError("quantile, accuracy and probability must lie between 0 and 1.")
    precision = (stats.norm.ppf((1 + probability) / 2) / accuracy) ** 2
    minimum = math.ceil(quantile * (1 - quantile) * precision)
    unknown = RafteryLewis(math.nan, math.nan, minimum, math.nan)
    if len(values) < minimum:
        return unknown
    low = (values <= np.quantile(values, quantile)).astype(int)
    thin = next((k for k in range(1, len(low) // 10) if _is_first_order(low[::k])), None)
    if thin is None:
        return unknown
    kept = low[::thin]
    moves = np.bincount(2 * kept[:-1] + kept[1:], minlength=4).reshape(2, 2)
    if not (moves[0, 1] and moves[1, 0]):
        return unknown
    enter, leave = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()
    both, memory = enter + leave, max(abs(1 - enter - leave), 1e-12)
    burn_in = thin * math.ceil(math.log(1e-3 * both / max(enter, leave)) / math.log(memory))
    total = burn_in + thin * math.ceil((2 - both) * enter * leave / both**3 * precision)
    return RafteryLewis(burn_in, total, minimum, total / minimum)


def _is_first_order(states: np.ndarray) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one."""
    triples = 4 * states[:-2] + 2 * states[1:-1] + states[2:]
    seen = np.bincount(triples, minlength=8).reshape(2, 2, 2)
    middle = np.maximum(seen.sum((0, 2), keepdims=True), 1)
    expected = seen.sum(2, keepdims=True) * seen.sum(0, keepdims=True) / middle
    return bool(2 * special.rel_entr(seen, expected).sum() < 2 * math.log(len(triples)))


class HeidelbergerWelch(NamedTuple):
    """The tests' results. `start`, `mean` and `halfwidth` are NaN if the chain is not stationary.

    Attributes:
        stationary: whether the chain passed, after at most 40% of it was discarded.
        start: how many draws were discarded.
        p_value: that of the last test of stationarity.
        precise: whether `halfwidth` is small beside `mean`.
        mean: the mean of the draws that were kept.
        halfwidth: half the width of a 95% interval for that mean.
    """

    stationary: bool
    start: float
    p_value: float
    precise: bool
    mean: float
    halfwidth: float


def heidelberger_welch(
    draws: ArrayLike, tolerance: float = 0.1, level: float = 0.05
) -> HeidelbergerWelch:
    """Test a chain for stationarity, and then for precision (Heidelberger and Welch 1983).

    A tenth of the draws at a time is discarded, until the rest passes or only half would be left.

    Args:
        draws: one chain of one parameter.
        tolerance: the largest half-width that counts as precise, as a share of the mean.
        level: the significance level of the test of stationarity.

    Returns:
        The results of both tests.

    Raises:
        InputError: unless there are at least 20 draws, all finite.
    """
    values, p_value = _chain(draws), math.nan
    size = len(values)
    variance = _long_run_variance(values[math.ceil(size / 2) - 1 :])
    for start in [-(-tenth * size // 10) for tenth in range(5)] if variance else []:
        kept = values[start:]
        bridge = np.cumsum(kept - kept.mean())
        p_value = 1 - _cramer_von_mises((bridge**2).mean() / (len(kept) * variance))
        if p_value > level:
            mean, halfwidth = kept.mean(), 1.96 * math.sqrt(_long_run_variance(kept) / len(kept))
            precise = bool(halfwidth <= tolerance * abs(mean))
            return HeidelbergerWelch(True, start, p_value, precise, float(mean), halfwidth)
    return HeidelbergerWelch(False, math.nan, p_value, False, math.nan, math.nan)


def _cramer_von_mises(statistic: float) -> float:
    """The limiting distribution function (Anderson and Darling 1952).

    The series needs more terms as the statistic grows; cut short, it passes drifting chains.
    """
    if statistic > 10:
        return 1.0
    k = np.arange(20)
    argument = (4 * k + 1) ** 2 / (16 * statistic)
    weights = special.gamma(k + 0.5) / special.gamma(k + 1) * np.sqrt(4 * k + 1)
    series = weights * np.exp(-argument) * special.kv(0.25, argument)
    return min(float(series.sum() / (math.pi**1.5 * math.sqrt(statistic))), 1.0)
