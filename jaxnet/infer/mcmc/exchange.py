"""The exchange algorithm (Murray, Ghahramani and MacKay 2006) with a finite auxiliary run.

A block proposes θ', draws `aux` at θ' starting from the data, and accepts with
C(θ', aux) - C(θ, aux). Groups' own parameters are accepted group by group from one batch of
draws. Sites that no intractable site depends on need no draw and are moved by BlackJAX's NUTS.

Global blocks also lean towards the posterior's centre, by a step that is reversible for a t law
fitted in warm-up. That takes the posterior's own share out of the variance of the log ratio.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import nuts
from blackjax.mcmc.proposal import safe_energy_diff
from jax import Array, lax

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import MAX_SWEEPS, Autocorrelation
from jaxnet.infer.adaptation.curvature import Metric
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.target import Aux, Target, by_group, total

_BLOCK = 10  # a random walk in more dimensions hardly moves
_DEGREES = 8  # of that t law


class Tuning(NamedTuple):
    layout: Layout
    directions: Array  # [blocks, _BLOCK, size]: a proposal adds a normal multiple of each
    grouped: Array  # [blocks]: whether a block is accepted group by group
    spread: Array  # [blocks, groups]
    centre: Array
    duals: Array  # as `directions`: they give the distance from the centre along each, or are zero
    sweeps: Array
    free: Layout  # the parameters that NUTS moves
    free_scale: Arrowhead
    step_size: Array

    @property
    def restart_sweeps(self) -> Array:
        return self.sweeps


class State(NamedTuple):
    position: Array


class Info(NamedTuple):
    diverging: Array
    accept_prob: Array  # the mean over all moves
    block_accept: Array  # [blocks, groups]
    nuts_accept: Array


def init(target: Target, tuning: Tuning, key: Array, position: Array) -> State:
    """A chain at `position`."""
    return State(position)


def decide(
    target: Target,
    layout: Layout,
    key: Array,
    points: tuple[tuple[Array, Aux], tuple[Array, Aux]],
    grouped: Array | bool,
    correction: Array | float = 0.0,
) -> tuple[Array, Array, Array]:
    """Choose between a position and a proposal, each with the `aux` drawn at the proposal.

    Returns the new position, and each group's acceptance and its probability.
    """
    groups = len(layout.own)
    before, after = (target.terms(*point) for point in points)
    changes = [new - old for new, old in zip(after, before, strict=True)]
    log_ratio = jnp.where(grouped, by_group(changes, groups), total(changes)) + correction
    chance = jnp.exp(jnp.minimum(safe_energy_diff(log_ratio, 0.0), 0))
    uniform = jax.random.uniform(key, (groups,))
    accept = jnp.where(grouped, uniform, uniform[0]) < chance
    moves = jnp.full(target.size, accept[0]).at[layout.own].set(accept[:, None])
    return jnp.where(moves, points[1][0], points[0][0]), accept, chance


def _leaning(duals: Array, offset: Array, spread: Array, noise: Array) -> tuple[Array, Array]:
    """A move along the directions, and its log Hastings ratio. `noise` is standard normal."""
    used, place = duals.any(1), duals @ offset
    spread, degrees = jnp.minimum(spread, 1), _DEGREES + used.sum()
    white, rest = noise[: len(duals)] * used, noise[len(duals) :]
    chi_squared = jnp.where(jnp.arange(len(rest)) < degrees, rest**2, 0).sum()
    scale = jnp.sqrt((_DEGREES + place @ place) / chi_squared)
    moved = jnp.sqrt(1 - spread**2) * place + spread * scale * white
    ratio = (_DEGREES + moved @ moved) / (_DEGREES + place @ place)
    return moved - place, degrees / 2 * jnp.log(ratio)


def step(target: Target, tuning: Tuning, key: Array, state: State) -> tuple[State, Info]:
    """Update every block once, and then the free parameters."""
    block_key, free_key = jax.random.split(key)
    layout, position = tuning.layout, state.position

    def update(position: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
        key, directions, grouped, spread, duals = block
        noise_key, mix_key, aux_key, accept_key = jax.random.split(key, 4)
        # Some short proposals keep a chain moving where the posterior is narrower than average.
        short = jax.random.uniform(mix_key) < 0.1
        noise = jax.random.normal(noise_key, (len(spread), 2 * len(directions) + _DEGREES))
        leaning, correction = _leaning(duals, position - tuning.centre, spread[0], noise[0])
        noise = (spread * jnp.where(short, 0.25, 1))[:, None] * noise[:, : len(directions)]
        leans = duals.any() & ~short
        own = jnp.einsum("gb,bgl->gl", noise, directions[:, layout.own])
        shift = jnp.where(leans, leaning, noise[0]) @ directions
        proposal = position + jnp.where(grouped, shift.at[layout.own].set(own), shift)
        aux = target.advance(aux_key, proposal, target.observed(position), tuning.sweeps)
        points = (position, aux), (proposal, aux)
        correction = jnp.where(leans, correction, 0)
        if (work := target.drift(position, proposal, aux)) is not None:
            correction += jnp.where(grouped, by_group([work], len(layout.own)), work.sum())
        position, _, chance = decide(target, layout, accept_key, points, grouped, correction)
        return position, chance

    chances, nuts_accept, diverging = tuning.spread, jnp.ones(()), jnp.zeros((), bool)
    if len(tuning.directions):
        keys = jax.random.split(block_key, len(tuning.directions))
        blocks = keys, tuning.directions, tuning.grouped, tuning.spread, tuning.duals
        position, chances = lax.scan(update, position, blocks)
    if tuning.free.shared.size + tuning.free.own.size:
        position, nuts_accept, diverging = whitened_nuts(
            target.tractable_log_density, *tuning[-3:], free_key, position
        )
    overall = chances.mean() if chances.size else nuts_accept
    return State(position), Info(diverging, overall, chances, nuts_accept)


def whitened_nuts(
    density: Callable[[Array], Array],
    free: Layout,
    scale: Arrowhead,
    step_size: Array,
    key: Array,
    position: Array,
) -> tuple[Array, Array, Array]:
    """One step in the `free` parameters: the position, acceptance rate and whether it diverged."""

    def moved(white: Array) -> Array:
        parts = white[: free.shared.size], white[free.shared.size :].reshape(free.own.shape)
        return position + free.join(*scale.push(*parts), len(position))

    def log_density(white: Array) -> Array:
        return density(moved(white))

    origin = jnp.zeros(free.shared.size + free.own.size)
    state, info = nuts.build_kernel()(
        key, nuts.init(origin, log_density), log_density, step_size, origin + 1, 8
    )
    return moved(state.position), info.acceptance_rate, info.is_divergent


class Tuner:
    """Warm-up's view of this sampler."""

    init, step = staticmethod(init), staticmethod(step)

    def __init__(self, target: Target) -> None:
        self.coupled = target.coupled()
        self.name = "exchange" if self.coupled.any() else "nuts"
        self.windows = (100, 150, 250) if self.coupled.any() else (50, 60, 100)
        self.last: Tuning | None = None
        self.updates = 0

    def sweeps(self, metric: Metric, memory: Autocorrelation) -> int:
        """Leave an autocorrelation of 0.03, which widens the slowest direction by half as much."""
        return int(np.clip(math.ceil(3.5 * memory.slowest), 3, MAX_SWEEPS))

    def too_short(self, memory: Autocorrelation, sweeps: int) -> bool:
        return sweeps < 2 * memory.slowest

    def rebuild(
        self, metric: Metric, memory: Autocorrelation | None, sweeps: int, draws: np.ndarray | None
    ) -> Tuning:
        """The tuning for a new metric; `draws` are the last window's, None before the first."""
        layout = metric.layout
        shared, own = self.coupled[layout.shared], self.coupled[layout.own[0]]
        parts = _shared_directions(metric, shared, draws), _own_directions(metric, own)
        blocks = [
            (block, grouped)
            for grouped, part in enumerate(parts)
            if len(part)
            for block in np.array_split(part, math.ceil(len(part) / _BLOCK))
        ]
        width = max((len(block) for block, _ in blocks), default=0)
        directions = np.zeros((len(blocks), width, metric.size))
        for padded, (block, _) in zip(directions, blocks, strict=True):
            padded[: len(block)] = block
        grouped, sizes = np.array([x for _, x in blocks], bool), directions.any(-1).sum(-1)
        duals, centre = np.zeros_like(directions), np.zeros(metric.size)
        if draws is not None and shared.any():
            places, rows = layout.shared[shared], np.zeros_like(parts[0])
            rows[:, places] = np.linalg.inv(parts[0][:, places]).T
            duals[directions.any(-1) & ~grouped[:, None]], centre = rows, draws.mean((0, 1))
        spread = np.outer(1.7 / np.sqrt(sizes), np.ones(len(layout.own)))
        free = Layout(layout.shared[~shared], layout.own[:, ~own])
        step_size = max(free.shared.size + free.own.size, 1) ** -0.25
        self.updates, last = 0, self.last
        return Tuning(
            layout,
            *jax.device_put(
                (
                    directions,
                    grouped,
                    spread if last is None else last.spread,
                    centre,
                    duals,
                    np.int32(sweeps),
                    free,
                    arrowhead.whitener(metric.precision.select(~shared, ~own)),
                    np.float64(step_size) if last is None else last.step_size,
                )
            ),
        )

    def adapt(self, tuning: Tuning, info: Info) -> Tuning:
        """Move each scale towards its best acceptance rate, by steps that shrink."""
        self.updates += 1
        gain = 2 / self.updates**0.6
        sizes = np.asarray(tuning.directions).any(-1).sum(-1)[:, None]
        blocks = np.mean(info.block_accept, (0, 1)) - (0.25 + 0.2 / np.maximum(sizes, 1))
        most = np.where(np.asarray(tuning.duals).any((1, 2)), 1.5, np.inf)[:, None]
        self.last = tuning._replace(
            spread=jax.device_put(
                np.minimum(np.asarray(tuning.spread) * np.exp(gain * blocks), most)
            ),
            step_size=jax.device_put(
                np.asarray(tuning.step_size) * np.exp(gain * (np.mean(info.nuts_accept) - 0.87))
            ),
        )
        return self.last

    def review(self, info: Info) -> bool:
        """A window never needs repeating, as `adapt` has done the work."""
        return False


def _shared_directions(metric: Metric, coupled: np.ndarray, draws: np.ndarray | None) -> np.ndarray:
    """[coupled, size]: moves with these parameters' covariance, which all others follow."""
    rows = metric.scale.shared[coupled]
    basis, triangle = np.linalg.qr(rows.T)
    directions = np.array([metric.step(column) for column in basis.T]).reshape(-1, metric.size)
    if draws is None or not 0 < len(rows) <= _BLOCK:
        return directions
    # The curvature is local. The draws also know about skew, once enough of them differ.
    values = draws[..., metric.layout.shared[coupled]].reshape(-1, len(rows))
    seen = np.atleast_2d(np.cov(np.linalg.solve(triangle.T, values.T)))
    distinct = len(np.unique(values[:, 0]))
    weight = distinct / (distinct + 10 * len(rows) ** 2)
    return np.linalg.cholesky(weight * seen + (1 - weight) * np.eye(len(rows))).T @ directions


def _own_directions(metric: Metric, coupled: np.ndarray) -> np.ndarray:
    """[coupled, size]: moves of groups' own parameters with all others held fixed."""
    nothing = np.zeros(len(metric.layout.shared), bool)
    scale = arrowhead.whitener(metric.precision.select(nothing, coupled)).own
    directions = np.zeros((coupled.sum(), metric.size))
    directions[:, metric.layout.own[:, coupled]] = scale.transpose(2, 0, 1)
    return directions
