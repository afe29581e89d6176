"""How long the auxiliary run must be. Too short a run biases a posterior without any sign."""

from __future__ import annotations

import math

import numpy as np

from jaxnet.infer.curvature import Metric, Survey, scatter

MAX_SWEEPS = 256
_DRAWS = 200


def relaxation_time(survey: Survey, metric: Metric, positions: np.ndarray, guess: float) -> float:
    """The sweeps in which the slowest autocorrelation of the gradient falls by a factor e."""
    spacing = max(round(guess / 2), 1)
    while True:
        gradients, _ = survey.gradients(metric, positions, _DRAWS + 10, spacing)
        correlation = slowest_correlation(*scatter(metric, gradients[:, 10:])[:2])
        if correlation < 0.8 or spacing >= MAX_SWEEPS / 8:
            return -spacing / math.log(min(max(correlation, 0.05), 0.99))
        spacing = min(4 * spacing, MAX_SWEEPS // 8)


def slowest_correlation(shared: np.ndarray, own: np.ndarray) -> float:
    """The lag-one correlation of an AR(1) that is as slow as the slowest part of centred chains.

    The parts are the global direction with the largest lagged covariance, and each parameter of a
    group pooled over groups. They are whitened by the whole posterior, so directions about which
    the network says little do not count.
    """
    parts = []
    if shared.shape[-1]:
        lagged = np.tensordot(shared[:, 1:], shared[:, :-1], ((0, 1), (0, 1)))
        parts.append(shared @ np.linalg.eigh(lagged + lagged.T)[1][:, -1:])
    if own.size:
        parts.append(own.reshape(*own.shape[:2], -1))
    return max(map(_equivalent_correlation, parts))


def _equivalent_correlation(series: np.ndarray) -> float:
    """From the integrated autocorrelation time of [chains, draws, replicates]."""
    draws, variance = series.shape[1], (series**2).mean()
    if variance == 0:
        return 0.0
    time = 1.0
    for lag in range(1, draws // 4):
        correlation = (series[:, lag:] * series[:, :-lag]).mean() / variance
        if correlation <= 0 or lag > 2 * time:
            break
        time += 2 * correlation
    time /= 1 - min(2 * lag / draws, 0.5)  # centring each chain hides this much of it
    return (time - 1) / (time + 1)


def sweeps_for(time: float, correlation: float) -> int:
    """The run that leaves this autocorrelation."""
    return int(np.clip(math.ceil(-time * math.log(correlation)), 2, MAX_SWEEPS))
