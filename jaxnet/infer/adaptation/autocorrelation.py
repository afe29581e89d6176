"""How long the auxiliary chain remembers. Ignoring that biases a posterior without any sign."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxnet.infer.adaptation.curvature import GradientSampler, Metric, scatter

MAX_SWEEPS = 256
_DRAWS = 200
_MAX_SPACING = 12


class Autocorrelation(NamedTuple):
    """The gradient's autocovariance, as components that each decay exponentially.

    After s sweeps, the global part is Σ_j exp(-s / times[j]) · loadings[:, j] loadings[:, j]'.
    """

    loadings: np.ndarray  # [global parameters, components], not whitened
    times: np.ndarray  # in sweeps
    own_directions: np.ndarray  # among a group's own parameters, whitened and alike in all groups
    own_times: np.ndarray
    spacing: int  # the sweeps between the draws that this was measured on

    @property
    def own_time(self) -> float:
        return float(self.own_times.max(initial=0))

    @property
    def slowest(self) -> float:
        return max(float(self.times.max(initial=0)), self.own_time)

    def lagged(self, metric: Metric, own_fisher: np.ndarray, sweeps: int) -> tuple[np.ndarray, ...]:
        """The whitened sum over all lags of draws `sweeps` apart: its global and own blocks."""
        shared, own = (
            1 / np.expm1(np.minimum(sweeps / t, 50)) for t in (self.times, self.own_times)
        )
        loadings = metric.scale.shared.T @ self.loadings
        root = self.own_directions * np.sqrt(own) @ self.own_directions.T
        return loadings * shared @ loadings.T, root @ own_fisher @ root


def measure(
    survey: GradientSampler, metric: Metric, positions: np.ndarray, spacing: int
) -> Autocorrelation:
    """From one auxiliary chain at each position, with `spacing` sweeps between draws.

    Gradients are whitened by the whole posterior, so directions about which the network says
    little do not count.
    """
    gradients, _ = survey.gradients(metric, positions, _DRAWS + 10, spacing)
    shared, own, _ = scatter(metric, gradients[:, 10:])
    directions, times = _components(shared[:, :, None])
    sizes = np.sqrt(((shared @ directions) ** 2).mean((0, 1)))
    loadings = np.linalg.solve(metric.scale.shared.T, directions * sizes)
    if metric.layout.node_level:  # too many to tell apart, and much alike
        pooled = _decay_time(own.reshape(*own.shape[:2], -1))
        own_directions, own_times = np.eye(own.shape[-1]), np.full(own.shape[-1], pooled)
    else:
        own_directions, own_times = _components(own)
    return Autocorrelation(loadings, spacing * times, own_directions, spacing * own_times, spacing)


def _components(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes of the lagged covariance of [chains, draws, copies, size], and their decay times."""
    lagged = np.tensordot(series[:, 1:], series[:, :-1], ((0, 1, 2), (0, 1, 2)))
    directions = np.linalg.eigh(lagged + lagged.T)[1]
    return directions, np.array([_decay_time(series @ axis) for axis in directions.T])


def better_spacing(memory: Autocorrelation) -> int:
    """One at which the slowest component decays within a few draws."""
    return int(np.clip(math.ceil(memory.slowest / 3), 1, _MAX_SPACING))


def _decay_time(series: np.ndarray) -> float:
    """In draws, of the AR(1) with the autocorrelation time of centred [chains, draws, copies]."""
    draws, variance = series.shape[1], (series**2).mean() if series.size else 0
    time, lag = 1.0, 0
    for lag in range(1, draws // 3) if variance > 1e-3 else []:
        correlation = (series[:, lag:] * series[:, :-lag]).mean() / variance
        if correlation <= 0 or lag > 2 * time:
            break
        time += 2 * correlation
    time /= 1 - min(2 * lag / draws, 0.5)  # centring each chain hides this much of it
    return -1 / math.log(max((time - 1) / (time + 1), 0.01))
