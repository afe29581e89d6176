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

import functools
import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import Autocorrelation
from jaxnet.infer.adaptation.curvature import node_level
from jaxnet.infer.adaptation.defaults import CONVERGENCE, CURVATURE, LANGEVIN, WARMUP
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.mcmc.auxiliary import AuxiliaryTuner
from jaxnet.infer.mcmc.exchange import jumped
from jaxnet.infer.mcmc.missing import imputing
from jaxnet.infer.runtime.chains import Jump, Sampler, Settings
from jaxnet.infer.target import Aux, Simulation, Target
from jaxnet.types import Key, Position, Scalar


class LangevinOptions(NamedTuple):
    """What a model can tell the sampler about itself.

    Attributes:
        step_size: the first one, which warm-up may shorten.
        least_friction: with less friction, a parameter that node-level ones must follow mixes
            faster, but errors in F weigh more. That is safe only in coordinates where it does not
            feel their heat.
        traits: the number of people who have a latent trait on which their ties depend.
    """

    step_size: float = LANGEVIN.step_size
    least_friction: float = 1
    traits: int = 0


class LangevinTuning(NamedTuple):
    layout: Layout
    scale: Arrowhead  # S
    noise: Arrowhead  # its transpose times white noise has the covariance above
    drag: tuple[np.ndarray, np.ndarray]  # S'MS over the global parameters, and over the local ones
    watch: np.ndarray  # turns the global force into the gradient whitened by H alone
    step_size: Scalar
    sweeps: Scalar
    restart_sweeps: Scalar  # for a jump between modes, whose auxiliary run starts at the data
    clip: Scalar  # bounds the force while a chain is still finding the posterior, and else infinite
    friction: Scalar | float = 1.0  # files of format 1 do not hold it


class LangevinState(NamedTuple):
    position: Position
    momentum: tuple[Array, Array]
    aux: Aux
    anchor: Array  # the last position with an ordinary gradient
    friction: Array  # that the thermostat adds to each of the local parameters


class LangevinInfo(NamedTuple):
    diverging: Array
    temperature: Array  # the momentum's mean square over global parameters, which should be 1
    local_temperature: Array  # the same over local ones, as it would be with no thermostat


def _normal(key: Key, layout: Layout) -> tuple[Array, Array]:
    return layout.split(jax.random.normal(key, (layout.size,)))


def init(target: Target, tuning: LangevinTuning, key: Key, position: Position) -> LangevinState:
    """A chain at `position`, with its auxiliary chain at the data."""
    momentum, friction = _normal(key, tuning.layout), jnp.zeros(tuning.layout.local.shape)
    return LangevinState(position, momentum, target.observed(position), position, friction)


def step(
    target: Target, tuning: LangevinTuning, key: Key, state: LangevinState
) -> tuple[LangevinState, LangevinInfo]:
    """One step. One that diverges goes back to the anchor, and its auxiliary chain to the data."""
    middle = target.run(_halfway, tuning, state.position, state.momentum)
    found = target.run(Target.simulated, tuning.sweeps, key, middle, state.aux)
    return target.run(_kicked, tuning, state._replace(aux={}), middle, found)


def _halfway(
    target: Target, tuning: LangevinTuning, position: Position, momentum: tuple[Array, Array]
) -> Position:
    push = tuning.layout.join(*tuning.scale.push(*momentum), target.size)
    return position + tuning.step_size / 2 * push


def _kicked(
    target: Target, tuning: LangevinTuning, state: LangevinState, middle: Array, found: Simulation
) -> tuple[LangevinState, LangevinInfo]:
    """The rest of a step, from the gradient at its `middle`."""
    layout, h = tuning.layout, tuning.step_size
    shared, local = tuning.scale.pull(*layout.split(found.gradient))
    surprise = abs(tuning.watch @ shared).max(initial=0)
    in_phase = surprise < CURVATURE.gradient_limit
    # Among thousands of node-level parameters, some have much more curvature than their average.
    tame = in_phase & (abs(local) < CURVATURE.stray_limit).all()
    # Undoing twice could trap a chain for good, so then a bounded force pushes it out.
    limit = jnp.where(tame, tuning.clip, LANGEVIN.bounded_force)
    force = shared.clip(-limit, limit), local.clip(-limit, limit)
    white, decay = _normal(found.key, layout), jnp.exp(-h * tuning.friction)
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
        p**2 * (1 - h**2 / 4) / (1 - LANGEVIN.drag_cooling * h * jnp.einsum("...ii->...i", m))
        for p, m in zip(momentum, tuning.drag, strict=True)
    ]
    gain = LANGEVIN.thermostat * h * node_level(layout) * jnp.isinf(tuning.clip)
    friction = state.friction + gain * (heats[1] - 1)
    friction = friction.clip(-tuning.friction / 2, LANGEVIN.most_friction)
    pressed = jnp.isfinite(tuning.clip) | (state.position == state.anchor).all()
    go = tame | pressed & jnp.isfinite(shared).all() & jnp.isfinite(local).all()
    aux = jax.tree.map(functools.partial(jnp.where, in_phase & go), found.aux, found.observed)
    # A change of phase builds up over several steps, and all of them should be undone.
    calm = jnp.isfinite(tuning.clip) | tame & (surprise < LANGEVIN.calm)
    anchor = jnp.where(calm, middle, state.anchor)
    moved = LangevinState(
        _halfway(target, tuning, middle, momentum), momentum, {}, anchor, friction
    )
    undone = LangevinState(state.anchor, white, {}, state.anchor, state.friction)
    state = jax.tree.map(functools.partial(jnp.where, go), moved, undone)._replace(aux=aux)
    heats[1] += state.friction
    means = [jnp.where(go, heat.mean(), 1) for heat in heats if heat.size]
    return state, LangevinInfo(~tame, means[0], means[-1])


def jump(
    target: Target, tuning: LangevinTuning, move: Jump, key: Key, state: LangevinState
) -> LangevinState:
    """Try a move between modes. A group that accepts takes the auxiliary network drawn there."""
    position, accept, aux = jumped(target, tuning, move, key, state.position)
    return state._replace(position=position, aux=target.run(_taken, (), accept, aux, state.aux))


def _taken(target: Target, nothing: tuple[()], accept: Array, new: Aux, old: Aux) -> Aux:
    def follow(new: Array, old: Array) -> Array:
        return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return jax.tree.map(follow, new, old)


def _gains(step_size: float, friction: float) -> tuple[float, float]:
    """1 - a², and k² over that."""
    decay = math.exp(-step_size * friction)
    return 1 - decay**2, (step_size * (1 + decay) / 2) ** 2 / (1 - decay**2)


def _noise(layout: Layout, total: Arrowhead, step_size: float, friction: float) -> Arrowhead:
    """`LangevinTuning.noise`, given the whitened F + 2M."""
    renewed, gain = _gains(step_size, friction)
    share = arrowhead.identity(layout).plus(total.scaled(-gain))
    share = arrowhead.positive(share, LANGEVIN.noise_floor)
    return arrowhead.inverse(arrowhead.whitener(share.scaled(renewed)))


def _scalar(value: float, dtype: type = float) -> Scalar:
    """A number that stays on the host, and in float64, until a program takes it."""
    return cast(Scalar, np.dtype(dtype).type(value))


class LangevinTuner(AuxiliaryTuner[LangevinTuning, LangevinInfo]):
    """Builds the matrices of the update, and shortens the step until the chains run cool."""

    name, windows, approximate = "langevin", LANGEVIN.windows, True

    def __init__(self, target: Target, options: LangevinOptions) -> None:
        super().__init__(target)
        self.sampler = imputing(target, Sampler(init, step, jump, in_parts=True))
        self.step_size, self._options, self._windows_done = options.step_size, options, 0
        self.traits = options.traits > 0

    def best_sweeps(self, measured: Autocorrelation) -> int:
        """The shortest run whose cost per effective draw is near the least; more with traits."""
        fisher = arrowhead.congruence(self.metric.fisher, self.metric.scale).local.mean(0)

        def cost(sweeps: int) -> float:
            blocks = measured.lagged(self.metric, fisher, sweeps)
            slowing = max(np.trace(block) / max(len(block), 1) for block in blocks)
            return (sweeps + LANGEVIN.gradient_cost) * (1 + LANGEVIN.mass * slowing)

        least = max(measured.spacing // 2, LANGEVIN.least_sweeps)
        costs = {sweeps: cost(sweeps) for sweeps in range(least, WARMUP.most_sweeps)}
        cheapest = min(x for x in costs if costs[x] < LANGEVIN.cost_slack * min(costs.values()))
        needed = min(LANGEVIN.trait_memories * measured.slowest, LANGEVIN.most_trait_sweeps)
        return max(cheapest, math.ceil(needed)) if self._options.traits else cheapest

    def too_short(self, measured: Autocorrelation) -> bool:
        """Whether the memory is too long to have been measured, and so to be corrected for."""
        return measured.slowest > max(LANGEVIN.measurable * measured.spacing, self.sweeps / 2)

    def rebuild(self, sweeps: int, draws: np.ndarray | None) -> LangevinTuning:
        metric, layout, measured = self.metric, self.metric.layout, self.autocorrelation
        self._windows_done += draws is not None
        # Until the last window, long steps settle sooner.
        if self._options.traits and self._windows_done >= len(self.windows) - 1:
            longest = LANGEVIN.trait_step * (LANGEVIN.trait_people / self._options.traits) ** 0.25
            self.step_size = min(self.step_size, longest)
        one, fisher = arrowhead.identity(layout), arrowhead.congruence(metric.fisher, metric.scale)
        lagged, restart = one.scaled(0), 0.0
        if measured is not None:
            shared, local = measured.lagged(metric, arrowhead.rectified(fisher.local, 0), sweeps)
            lagged, time = Arrowhead(shared, one.cross, local), measured.local_time
            restart = np.clip(WARMUP.memories * time, sweeps, LANGEVIN.most_restart * sweeps)
        heavier = arrowhead.whitener(one.plus(lagged.scaled(LANGEVIN.mass)))
        drag = arrowhead.congruence(lagged, heavier)
        total = arrowhead.congruence(fisher.plus(lagged.scaled(2)), heavier)
        least = self._options.least_friction if node_level(layout) else 1
        friction = np.clip(LANGEVIN.friction_per_step * self.step_size, least, 1)
        return LangevinTuning(
            layout,
            arrowhead.product(metric.scale, heavier),
            _noise(layout, total, self.step_size, friction),
            (drag.shared, drag.local),
            np.linalg.inv(heavier.shared).T,
            _scalar(self.step_size),
            _scalar(sweeps, np.int32),
            _scalar(restart, np.int32),
            _scalar(LANGEVIN.bounded_force if draws is None else np.inf),
            _scalar(friction),
        )

    def review(self, info: LangevinInfo) -> bool:
        """Shrink the step after a window that diverged or ran hot. Returns whether it did."""
        heats = np.array([info.temperature, info.local_temperature])
        chains = heats[..., heats.shape[-1] // LANGEVIN.settling_divisor :].mean(-1)
        local = LANGEVIN.node_level_hot if node_level(self.metric.layout) else LANGEVIN.hot
        noise = LANGEVIN.hot_errors * chains.std(1) / math.sqrt(chains.shape[1])
        hot = chains.mean(1) > np.array([LANGEVIN.hot, local]) + noise
        poor = np.mean(info.diverging) > CONVERGENCE.most_diverging or hot.any()
        if again := bool(poor and self.step_size > LANGEVIN.least_step):
            self.step_size *= LANGEVIN.step_shrinkage
        return again

    def settings(self, tuning: LangevinTuning) -> Settings:
        return super().settings(tuning) | {"step_size": round(float(tuning.step_size), 3)}

    def refined(self, tuning: LangevinTuning) -> LangevinTuning:
        """Halve the step and double the sweeps. Most of the error falls with the step's square."""
        old = jax.tree.map(lambda x: np.asarray(x, float), tuning)
        one = arrowhead.identity(tuning.layout)
        renewed, gain = _gains(old.step_size, old.friction)
        total = one.plus(arrowhead.congruence(one, old.noise).scaled(-1 / renewed)).scaled(1 / gain)
        # For one rate of decay r, M = F r / (1 - r), which with r² in its place is M² / (F + 2M).
        shared, local = (
            m @ np.linalg.solve(arrowhead.rectified(x - 2 * m, LANGEVIN.fisher_floor) + 2 * m, m)
            for m, x in zip(old.drag, (total.shared, total.local), strict=True)
        )
        change = Arrowhead(shared - old.drag[0], one.cross, local - old.drag[1]).scaled(2)
        return tuning._replace(
            noise=_noise(tuning.layout, total.plus(change), old.step_size / 2, old.friction),
            drag=(shared, local),
            step_size=_scalar(old.step_size / 2),
            sweeps=_scalar(2 * old.sweeps, np.int32),
            restart_sweeps=_scalar(2 * old.restart_sweeps, np.int32),
        )
