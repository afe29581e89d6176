"""Underdamped Langevin dynamics on noisy gradients: one auxiliary draw moves every parameter.

With S S' the inverse mass, step h, friction g, a = exp(-gh) and k = h (1 + a) / 2:

    θ ← θ + h/2 · S p
    aux ← a few sweeps at θ, from the last aux
    p ← a p + k (S' ∇C(θ, aux) - h S'MS p) + noise,    Cov(noise) = (1 - a²) I - k² S'(F + 2M)S
    θ ← θ + h/2 · S p

F is the covariance of the gradient's noise and M the sum of its autocovariances. An auxiliary
chain with memory lags behind θ, which acts as negative friction, and its noise adds up over steps.
The terms in M cancel both to first order, and the mass H + 3M keeps the second order small. So one
slow direction of the network slows only that direction of θ.

F changes as node-level parameters move, and a scale that hundreds of them share is biased by a few
percent of heat. So each of them has a thermostat, which adds friction while it runs hot.

Recording θ after the second half step makes the chain exact for a normal posterior when M is zero.
There is no accept step, so otherwise it is approximate. BlackJAX's stochastic gradient diffusions
take none of these matrices, so the update is written here.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import MAX_SWEEPS, Autocorrelation
from jaxnet.infer.adaptation.curvature import GRADIENT_LIMIT, Metric
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.target import Aux, Target

_MASS = 3.0
_BOUNDED_FORCE = 4.0
_CALM = 4.0  # whitened gradients below this are ordinary
_THERMOSTAT = 0.05  # how fast the friction follows the heat
_GRADIENT_COST = 2  # in sweeps
#: Each person's trait adds an error, of the order of the step's square, to the score of the global
#: parameters. In their sds, the sum grows with the root of the number of people. So this step
#: serves so many people, and it shrinks with the fourth root of more.
_TRAIT_STEP, _TRAIT_PEOPLE = 0.35, 120
#: Traits move away from an auxiliary network's clusters for as long as those last, which breaks
#: them up and inflates the terms that close triangles. So a run lasts this many memories, up to a
#: length beyond which the model is close to degeneracy anyway.
_TRAIT_MEMORIES, _MOST_TRAIT_SWEEPS = 1.25, 16


class Tuning(NamedTuple):
    layout: Layout
    scale: Arrowhead  # S
    noise: Arrowhead  # its transpose times white noise has the covariance above
    drag: tuple[Any, Any]  # S'MS over global parameters, and over each group's own
    watch: Any  # turns the global force into the gradient whitened by H alone
    step_size: Any
    sweeps: Any
    restart_sweeps: Any  # for a jump between modes, whose auxiliary run starts at the data
    clip: Any  # bounds the force while a chain is still finding the posterior, and else infinite
    friction: Any = 1.0  # as format 1 had it


class State(NamedTuple):
    position: Array
    momentum: tuple[Array, Array]
    aux: Aux
    anchor: Array  # the last position with an ordinary gradient
    friction: Array  # that the thermostat adds to each of the groups' own parameters


class Info(NamedTuple):
    diverging: Array
    temperature: Array  # the momentum's mean square over global parameters, which should be 1
    own_temperature: Array  # the same over groups' own, as it would be with no thermostat


def _normal(key: Array, layout: Layout) -> tuple[Array, Array]:
    noise = jax.random.normal(key, (layout.shared.size + layout.own.size,))
    return layout.split(noise)


def init(target: Target, tuning: Tuning, key: Array, position: Array) -> State:
    """A chain at `position`, with its auxiliary chain at the data."""
    momentum, friction = _normal(key, tuning.layout), jnp.zeros(tuning.layout.own.shape)
    return State(position, momentum, target.observed(position), position, friction)


def step(target: Target, tuning: Tuning, key: Array, state: State) -> tuple[State, Info]:
    """One step. One that diverges goes back to the anchor, and its auxiliary chain to the data."""
    aux_key, noise_key = jax.random.split(key)
    layout, h = tuning.layout, tuning.step_size

    def drift(position: Array, momentum: tuple[Array, Array]) -> Array:
        return position + h / 2 * layout.join(*tuning.scale.push(*momentum), target.size)

    middle = drift(state.position, state.momentum)
    aux = target.advance(aux_key, middle, state.aux, tuning.sweeps)
    shared, own = tuning.scale.pull(*layout.split(target.gradient(middle, aux)))
    surprise = abs(tuning.watch @ shared).max(initial=0)
    in_phase = surprise < GRADIENT_LIMIT
    # Among thousands of node-level parameters, some have much more curvature than their average.
    tame = in_phase & (abs(own) < 2 * GRADIENT_LIMIT).all()
    # Undoing twice could trap a chain for good, so then a bounded force pushes it out.
    limit = jnp.where(tame, tuning.clip, _BOUNDED_FORCE)
    force = shared.clip(-limit, limit), own.clip(-limit, limit)
    white, decay = _normal(noise_key, layout), jnp.exp(-h * tuning.friction)
    drag = [(m @ p[..., None])[..., 0] for m, p in zip(tuning.drag, state.momentum, strict=True)]
    damping = jnp.exp(-h / 2 * state.friction)
    momentum = jax.tree.map(
        lambda p, f, d, noise: decay * p + h * (1 + decay) / 2 * (f - h * d) + noise,
        (state.momentum[0], damping * state.momentum[1]),
        *(force, tuple(drag), tuning.noise.pull(*white)),
    )
    momentum = momentum[0], damping * momentum[1]
    # The step's size warms the momentum, and the added friction cools it, without moving θ's law.
    heats = [
        p**2 * (1 - h**2 / 4) / (1 - 1.4 * h * jnp.einsum("...ii->...i", m))
        for p, m in zip(momentum, tuning.drag, strict=True)
    ]
    gain = _THERMOSTAT * h * layout.node_level * jnp.isinf(tuning.clip)
    friction = (state.friction + gain * (heats[1] - 1)).clip(-tuning.friction / 2, 3)
    pressed = jnp.isfinite(tuning.clip) | (state.position == state.anchor).all()
    go = tame | pressed & jnp.isfinite(shared).all() & jnp.isfinite(own).all()
    aux = jax.tree.map(functools.partial(jnp.where, in_phase & go), aux, target.observed(middle))
    # A change of phase builds up over several steps, and all of them should be undone.
    calm = jnp.isfinite(tuning.clip) | tame & (surprise < _CALM)
    anchor = jnp.where(calm, middle, state.anchor)
    moved = State(drift(middle, momentum), momentum, aux, anchor, friction)
    undone = State(state.anchor, white, aux, state.anchor, state.friction)
    state = jax.tree.map(functools.partial(jnp.where, go), moved, undone)
    heats[1] += state.friction
    means = [jnp.where(go, heat.mean(), 1) for heat in heats if heat.size]
    return state, Info(~tame, means[0], means[-1])


def _gains(step_size: float, friction: float) -> tuple[float, float]:
    """1 - a², and k² over that."""
    decay = math.exp(-step_size * friction)
    return 1 - decay**2, (step_size * (1 + decay) / 2) ** 2 / (1 - decay**2)


def _noise(layout: Layout, total: Arrowhead, step_size: float, friction: float) -> Arrowhead:
    """`Tuning.noise`, given the whitened F + 2M."""
    renewed, gain = _gains(step_size, friction)
    share = arrowhead.positive(arrowhead.identity(layout).plus(total.scaled(-gain)), 0.1)
    return arrowhead.inverse(arrowhead.whitener(share.scaled(renewed)))


def refined(tuning: Tuning) -> Tuning:
    """With half the step and twice the sweeps, which leaves at most half of the error.

    Most of the error falls with the step's square.
    """
    old: Any = jax.tree.map(lambda x: np.asarray(x, float), tuning)
    one, (renewed, gain) = arrowhead.identity(tuning.layout), _gains(old.step_size, old.friction)
    total = one.plus(arrowhead.congruence(one, old.noise).scaled(-1 / renewed)).scaled(1 / gain)
    # For one rate of decay r, M = F r / (1 - r), and with r² in its place that is M² / (F + 2M).
    shared, own = (
        m @ np.linalg.solve(arrowhead.rectified(block - 2 * m, 1e-3) + 2 * m, m)
        for m, block in zip(old.drag, (total.shared, total.own), strict=True)
    )
    total = total.plus(Arrowhead(shared - old.drag[0], one.cross, own - old.drag[1]).scaled(2))
    return tuning._replace(
        noise=_noise(tuning.layout, total, old.step_size / 2, old.friction),
        drag=(shared, own),
        step_size=np.float64(old.step_size / 2),
        sweeps=np.int32(2 * old.sweeps),
        restart_sweeps=np.int32(2 * old.restart_sweeps),
    )


class Tuner:
    """Warm-up's view of this sampler."""

    name = "langevin"
    windows = (60, 100, 140)
    init, step = staticmethod(init), staticmethod(step)

    def __init__(
        self, target: Target, step_size: float = 0.25, least_friction: float = 1, traits: int = 0
    ) -> None:
        """The error grows with the step's square, and the default allows for a mild funnel.

        With less friction, a parameter that nodes' own must follow mixes faster, but errors in F
        weigh more. That is safe only in coordinates where it does not feel their heat.

        `traits` counts the people who have a latent trait on which their ties depend.
        """
        self._last_step = _TRAIT_STEP * (_TRAIT_PEOPLE / traits) ** 0.25 if traits else math.inf
        self._windows_done = 0
        self.step_size, self._least_friction, self._own_limit = step_size, least_friction, 1.08

    def sweeps(self, metric: Metric, memory: Autocorrelation) -> int:
        """The shortest run whose cost per effective draw is near the least; more with traits."""
        fisher = arrowhead.congruence(metric.fisher, metric.scale).own
        fisher, width = fisher.mean(0), max(metric.layout.own.shape[1], 1)

        def cost(sweeps: int) -> float:
            shared, own = memory.lagged(metric, fisher, sweeps)
            slowing = max(np.trace(shared) / max(len(shared), 1), np.trace(own) / width)
            return (sweeps + _GRADIENT_COST) * (1 + _MASS * slowing)

        costs = {sweeps: cost(sweeps) for sweeps in range(max(memory.spacing // 2, 2), MAX_SWEEPS)}
        cheapest = min(sweeps for sweeps in costs if costs[sweeps] < 1.05 * min(costs.values()))
        if math.isinf(self._last_step):
            return cheapest
        needed = math.ceil(_TRAIT_MEMORIES * memory.slowest)
        return max(cheapest, min(needed, _MOST_TRAIT_SWEEPS))

    def too_short(self, memory: Autocorrelation, sweeps: int) -> bool:
        """Whether the memory is too long to have been measured, and so to be corrected for."""
        return memory.slowest > max(20 * memory.spacing, sweeps / 2)

    def rebuild(
        self, metric: Metric, memory: Autocorrelation | None, sweeps: int, draws: np.ndarray | None
    ) -> Tuning:
        """The tuning for a new metric; `draws` are the last window's, None before the first."""
        self._windows_done += draws is not None
        if self._windows_done >= len(self.windows) - 1:  # until then, long steps settle sooner
            self.step_size = min(self.step_size, self._last_step)
        self._own_limit = 1.03 if metric.layout.node_level else 1.08
        one, fisher = (
            arrowhead.identity(metric.layout),
            arrowhead.congruence(metric.fisher, metric.scale),
        )
        lagged = one.scaled(0)
        if memory is not None:
            shared, own = memory.lagged(metric, arrowhead.rectified(fisher.own, 0), sweeps)
            lagged = Arrowhead(shared, one.cross, own)
        heavier = arrowhead.whitener(one.plus(lagged.scaled(_MASS)))
        drag, total = (
            arrowhead.congruence(m, heavier) for m in (lagged, fisher.plus(lagged.scaled(2)))
        )

        least = self._least_friction if metric.layout.node_level else 1
        friction = np.clip(1.4 * self.step_size, least, 1)
        return Tuning(
            metric.layout,
            arrowhead.product(metric.scale, heavier),
            _noise(metric.layout, total, self.step_size, friction),
            (drag.shared, drag.own),
            np.linalg.inv(heavier.shared).T,
            np.float64(self.step_size),
            np.int32(sweeps),
            np.int32(np.clip(3.5 * memory.own_time, sweeps, 8 * sweeps) if memory else 0),
            np.float64(_BOUNDED_FORCE if draws is None else np.inf),
            np.float64(friction),
        )

    def adapt(self, tuning: Tuning, info: Info) -> Tuning:
        """Within a window nothing changes."""
        return tuning

    def review(self, info: Info) -> bool:
        """Shrink the step after a window that diverged or ran hot. Returns whether it did."""
        heats = np.array([info.temperature, info.own_temperature])
        chains = heats[..., heats.shape[-1] // 3 :].mean(-1)
        hot = chains.mean(1) > np.array([1.08, self._own_limit]) + 2 * chains.std(1) / math.sqrt(
            chains.shape[1]
        )
        poor = np.mean(info.diverging) > 0.005 or hot.any()
        if poor and self.step_size > 0.1:
            self.step_size *= 0.7
            return True
        return False
