"""Underdamped Langevin dynamics on noisy gradients: one auxiliary draw moves every parameter.

With S S' the inverse mass, step h, a = exp(-h) and k = h (1 + a) / 2:

    θ ← θ + h/2 · S p
    aux ← a few sweeps at θ, from the last aux
    p ← a p + k (S' ∇C(θ, aux) - h S'MS p) + noise,    Cov(noise) = (1 - a²) I - k² S'(F + 2M)S
    θ ← θ + h/2 · S p

F is the covariance of the gradient's noise and M the sum of its autocovariances. An auxiliary
chain with memory lags behind θ, which acts as negative friction, and its noise adds up over steps.
The terms in M cancel both to first order, and the mass H + 3M keeps the second order small. So one
slow direction of the network slows only that direction of θ.

Recording θ after the second half step makes the chain exact for a normal posterior when M is zero.
There is no accept step, so otherwise it is approximate. BlackJAX's stochastic gradient diffusions
take none of these matrices, so the update is written here.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.infer import arrow
from jaxnet.infer.arrow import Arrow, Layout
from jaxnet.infer.calibrate import MAX_SWEEPS, Memory
from jaxnet.infer.curvature import GRADIENT_LIMIT, Metric
from jaxnet.infer.target import Aux, Target

_MASS = 3.0
_GRADIENT_COST = 2  # in sweeps


class Tuning(NamedTuple):
    layout: Layout
    scale: Arrow  # S
    noise: Arrow  # its transpose times white noise has the covariance above
    drag: tuple[Any, Any]  # S'MS over global parameters, and over each group's own
    watch: Any  # turns the global force into the gradient whitened by H alone
    step_size: Any
    sweeps: Any
    clip: Any  # bounds the gradient of groups' own parameters while they are far from typical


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
    drag = [(m @ p[..., None])[..., 0] for m, p in zip(tuning.drag, state.momentum, strict=True)]
    momentum = jax.tree.map(
        lambda p, f, d, noise: decay * p + h * (1 + decay) / 2 * (f - h * d) + noise,
        *(state.momentum, force, tuple(drag), tuning.noise.pull(*white)),
    )
    # Among thousands of node-level parameters, some have much more curvature than their average.
    tame = (abs(tuning.watch @ shared) < GRADIENT_LIMIT).all()
    tame &= (abs(force[1]) < 2 * GRADIENT_LIMIT).all()
    moved = State(drift(middle, momentum), momentum, aux, middle)
    undone = State(state.anchor, white, target.observed(middle), state.anchor)
    state = jax.tree.map(lambda new, old: jnp.where(tame, new, old), moved, undone)
    part = 0 if layout.shared.size else 1
    # The step's size warms the momentum, and the added friction cools it, without moving θ's law.
    expected = (1 - 1.4 * h * jnp.einsum("...ii->...i", tuning.drag[part]).mean()) / (1 - h**2 / 4)
    return state, Info(~tame, (state.momentum[part] ** 2).mean() / expected)


class Tuner:
    """Warm-up's view of this sampler."""

    name = "langevin"
    windows = (60, 100, 140)
    init, step = staticmethod(init), staticmethod(step)

    def __init__(self, target: Target) -> None:
        self.step_size = 0.5

    def sweeps(self, metric: Metric, memory: Memory) -> int:
        """The longest run whose cost per effective draw is near the least."""

        def cost(sweeps: int) -> float:
            shared, own = memory.lagged(metric, sweeps)
            slowing = max(np.trace(shared) / max(len(shared), 1), own)
            return (sweeps + _GRADIENT_COST) * (1 + _MASS * slowing)

        costs = {sweeps: cost(sweeps) for sweeps in range(max(memory.spacing // 2, 2), MAX_SWEEPS)}
        return max(sweeps for sweeps in costs if costs[sweeps] < 1.05 * min(costs.values()))

    def too_short(self, memory: Memory, sweeps: int) -> bool:
        """Whether the memory is too long to have been measured, and so to be corrected for."""
        return memory.slowest > 20 * memory.spacing

    def rebuild(
        self, metric: Metric, memory: Memory | None, sweeps: int, draws: np.ndarray | None
    ) -> Tuning:
        """The tuning for a new metric; `draws` are the last window's, None before the first."""
        one, fisher = arrow.identity(metric.layout), arrow.congruence(metric.fisher, metric.scale)
        shared, own = (0 * one.shared, 0.0) if memory is None else memory.lagged(metric, sweeps)
        lagged = Arrow(shared, one.cross, own * arrow.rectified(fisher.own, 0))
        heavier = arrow.whitener(one.plus(lagged.scaled(_MASS)))
        drag, total = (arrow.congruence(m, heavier) for m in (lagged, fisher.plus(lagged.scaled(2))))

        decay = math.exp(-self.step_size)
        gain = (self.step_size * (1 + decay) / 2) ** 2 / (1 - decay**2)
        share = arrow.positive(one.plus(total.scaled(-gain)), 0.1)
        return Tuning(
            metric.layout,
            arrow.product(metric.scale, heavier),
            arrow.inverse(arrow.whitener(share.scaled(1 - decay**2))),
            (drag.shared, drag.own),
            np.linalg.inv(heavier.shared).T,
            np.float64(self.step_size),
            np.int32(sweeps),
            np.float64(4.0 if draws is None else np.inf),
        )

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
