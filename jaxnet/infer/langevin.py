"""Underdamped Langevin dynamics on noisy gradients: one auxiliary draw moves every parameter.

With S S' the inverse curvature, step h, a = exp(-h) and k = h (1 + a) / 2:

    θ ← θ + h/2 · S p
    aux ← a few sweeps at θ, from the last aux
    p ← a p + k S' ∇C(θ, aux) + noise,     Cov(noise) = (1 - a²) I - k² S' F S
    θ ← θ + h/2 · S p

Recording θ after the second half step makes the chain exact for a normal posterior at any stable
h. There is no accept step, so for other posteriors it is approximate. BlackJAX's stochastic
gradient diffusions take neither a matrix S nor a matrix F, so the update is written here.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.infer import arrow
from jaxnet.infer.arrow import Arrow, Layout
from jaxnet.infer.curvature import GRADIENT_LIMIT, Metric
from jaxnet.infer.target import Aux, Target


class Tuning(NamedTuple):
    layout: Layout
    scale: Arrow  # S
    noise: Arrow  # its transpose times white noise has the covariance above
    step_size: Array
    sweeps: Array
    clip: Array  # bounds the gradient of groups' own parameters while they are far from typical


class State(NamedTuple):
    position: Array
    momentum: tuple[Array, Array]
    aux: Aux
    anchor: Array  # the last position with a tame gradient


class Info(NamedTuple):
    diverging: Array
    temperature: Array  # the momentum's mean square over global parameters, which should be 1


def _normal(key: Array, layout: Layout) -> tuple[Array, Array]:
    noise = jax.random.normal(key, (layout.shared.size + layout.own.size,))
    return layout.split(noise)


def init(target: Target, tuning: Tuning, key: Array, position: Array) -> State:
    """A chain at `position`, with its auxiliary chain at the data."""
    return State(position, _normal(key, tuning.layout), target.observed(position), position)


def step(target: Target, tuning: Tuning, key: Array, state: State) -> tuple[State, Info]:
    """One step. One that diverges is undone, and its auxiliary chain goes back to the data."""
    aux_key, noise_key = jax.random.split(key)
    layout, h = tuning.layout, tuning.step_size

    def drift(position: Array, momentum: tuple[Array, Array]) -> Array:
        return position + h / 2 * layout.join(*tuning.scale.push(*momentum), target.size)

    middle = drift(state.position, state.momentum)
    aux = target.advance(aux_key, middle, state.aux, tuning.sweeps)
    shared, own = tuning.scale.pull(*layout.split(target.gradient(middle, aux)))
    force = shared, own.clip(-tuning.clip, tuning.clip)
    white, decay = _normal(noise_key, layout), jnp.exp(-h)
    momentum = jax.tree.map(
        lambda p, f, noise: decay * p + h * (1 + decay) / 2 * f + noise,
        *(state.momentum, force, tuning.noise.pull(*white)),
    )
    # Among thousands of node-level parameters, some have much more curvature than their average.
    tame = (abs(force[0]) < GRADIENT_LIMIT).all() & (abs(force[1]) < 2 * GRADIENT_LIMIT).all()
    moved = State(drift(middle, momentum), momentum, aux, middle)
    undone = State(state.anchor, white, target.observed(middle), state.anchor)
    state = jax.tree.map(lambda new, old: jnp.where(tame, new, old), moved, undone)
    watched = state.momentum[0 if layout.shared.size else 1]
    return state, Info(~tame, (watched**2).mean() * (1 - h**2 / 4))


class Tuner:
    """Warm-up's view of this sampler."""

    name = "langevin"
    windows = (60, 100, 140)
    #: The autocorrelation ρ left between auxiliary draws heats the slowest direction by about 2hρ.
    correlation = 0.06
    init, step = staticmethod(init), staticmethod(step)

    def __init__(self, target: Target) -> None:
        self.step_size = 0.5

    def rebuild(self, metric: Metric, sweeps: int, draws: np.ndarray | None) -> Tuning:
        """The tuning for a new metric; `draws` are the last window's, None before the first."""
        decay = math.exp(-self.step_size)
        gain = (self.step_size * (1 + decay) / 2) ** 2 / (1 - decay**2)
        fisher = arrow.congruence(metric.fisher, metric.scale)
        share = arrow.positive(arrow.identity(metric.layout).plus(fisher.scaled(-gain)), 0.1)
        noise = arrow.inverse(arrow.whitener(share.scaled(1 - decay**2)))
        clip = 4.0 if draws is None else np.inf
        values = np.float64(self.step_size), np.int32(sweeps), np.float64(clip)
        return Tuning(metric.layout, metric.scale, noise, *jax.device_put(values))

    def adapt(self, tuning: Tuning, info: Info) -> Tuning:
        """Within a window nothing changes."""
        return tuning

    def review(self, info: Info) -> bool:
        """Shrink the step after a window that diverged or ran hot. Returns whether it did."""
        late = np.asarray(info.temperature)[:, info.temperature.shape[1] // 3 :]
        error = late.mean(1).std() / math.sqrt(len(late))
        poor = np.mean(info.diverging) > 0.005 or late.mean() > 1.1 + 2 * error
        if poor and self.step_size > 0.1:
            self.step_size *= 0.7
            return True
        return False
