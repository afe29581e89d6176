"""How long the auxiliary chain remembers. Ignoring that biases a posterior without any sign."""

import math
from typing import NamedTuple

import arviz as az
import numpy as np

from jaxnet.infer.adaptation.curvature import GradientSampler, Metric, node_level, scatter
from jaxnet.infer.adaptation.defaults import AUTOCORRELATION


class Autocorrelation(NamedTuple):
    """The gradient's autocovariance, as components that each decay exponentially.

    After s sweeps, the global part is Σ_j exp(-s / times[j]) · loadings[:, j] loadings[:, j]'.
    """

    loadings: np.ndarray  # [global parameters, components], not whitened
    times: np.ndarray  # in sweeps
    local_directions: np.ndarray  # among local parameters, whitened and alike in all groups
    local_times: np.ndarray
    spacing: int  # the sweeps between the draws that this was measured on

    @property
    def local_time(self) -> float:
        return float(self.local_times.max(initial=0))

    @property
    def slowest(self) -> float:
        return max(float(self.times.max(initial=0)), self.local_time)

    @property
    def better_spacing(self) -> int:
        """A spacing at which the slowest component decays within a few draws."""
        wanted = math.ceil(self.slowest / AUTOCORRELATION.draws_per_memory)
        return int(np.clip(wanted, 1, AUTOCORRELATION.most_spacing))

    def lagged(self, metric: Metric, fisher: np.ndarray, sweeps: int) -> tuple[np.ndarray, ...]:
        """The whitened sum over all lags of draws `sweeps` apart: its global and local blocks.

        `fisher` is the whitened local block of F.
        """
        shared, local = (
            1 / np.expm1(np.minimum(sweeps / t, 50)) for t in (self.times, self.local_times)
        )
        loadings = metric.scale.shared.T @ self.loadings
        root = self.local_directions * np.sqrt(local) @ self.local_directions.T
        return loadings * shared @ loadings.T, root @ fisher @ root


def measure(
    sampler: GradientSampler, metric: Metric, positions: np.ndarray, spacing: int
) -> Autocorrelation:
    """Measure it on one auxiliary chain at each position, with `spacing` sweeps between draws.

    Gradients are whitened by the whole posterior, so directions about which the network says
    little do not count.
    """
    burn_in = AUTOCORRELATION.burn_in
    gradients, _ = sampler.gradients(metric, positions, AUTOCORRELATION.draws + burn_in, spacing)
    shared, local, _ = scatter(metric, gradients[:, burn_in:])
    directions, times = _components(shared[:, :, None])
    sizes = np.sqrt(((shared @ directions) ** 2).mean((0, 1)))
    loadings = np.linalg.solve(metric.scale.shared.T, directions * sizes)
    if node_level(metric.layout):  # too many to tell apart, and much alike
        pooled = _decay_time(local.reshape(*local.shape[:2], -1))
        axes, local_times = np.eye(local.shape[-1]), np.full(local.shape[-1], pooled)
    else:
        axes, local_times = _components(local)
    return Autocorrelation(loadings, spacing * times, axes, spacing * local_times, spacing)


def _components(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes of the lagged covariance of [chains, draws, copies, size], and their decay times."""
    lagged = np.tensordot(series[:, 1:], series[:, :-1], ((0, 1, 2), (0, 1, 2)))
    directions = np.linalg.eigh(lagged + lagged.T)[1]
    return directions, np.array([_decay_time(series @ axis) for axis in directions.T])


def correlation_time(series: np.ndarray) -> float:
    """The longest integrated autocorrelation time of [chains, draws, ...], in draws."""
    columns = series.reshape(*series.shape[:2], -1).transpose(2, 0, 1)
    centred = (x - x.mean(1, keepdims=True) for x in columns if np.ptp(x, axis=1).all())
    return max((x.size / float(az.ess(x, method="mean")) for x in centred), default=1.0)


def _decay_time(series: np.ndarray) -> float:
    """The decay time in draws of an AR(1) as correlated as centred [chains, draws, copies]."""
    draws, variance = series.shape[1], (series**2).mean() if series.size else 0
    time, lag, lags = 1.0, 0, range(1, draws // AUTOCORRELATION.lag_divisor)
    for lag in lags if variance > AUTOCORRELATION.least_variance else []:
        correlation = (series[:, lag:] * series[:, :-lag]).mean() / variance
        if correlation <= 0 or lag > AUTOCORRELATION.lag_window * time:
            break
        time += 2 * correlation
    time /= 1 - min(2 * lag / draws, AUTOCORRELATION.most_hidden)  # what centring has hidden
    return -1 / math.log(max((time - 1) / (time + 1), AUTOCORRELATION.least_correlation))
