"""The exchange algorithm (Murray, Ghahramani and MacKay 2006) with a finite auxiliary run.

A block proposes θ', draws `aux` at θ' starting from the data, and accepts with
C(θ', aux) - C(θ, aux). Local parameters are accepted group by group from one batch of
draws. Sites that no intractable site depends on need no draw and are moved by BlackJAX's NUTS.

Global blocks also lean towards the posterior's centre, by a step that is reversible for a t law
fitted in warm-up. That takes the posterior's own share out of the variance of the log ratio.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import nuts
from blackjax.mcmc.proposal import safe_energy_diff
from jax import Array, lax
from jax.tree_util import Partial

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import Autocorrelation
from jaxnet.infer.adaptation.curvature import Metric
from jaxnet.infer.adaptation.defaults import EXCHANGE, WARMUP
from jaxnet.infer.adaptation.warmup import adapted
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.mcmc.auxiliary import AuxiliaryTuner
from jaxnet.infer.mcmc.missing import Restarting, imputing
from jaxnet.infer.runtime.chains import Back, Jump, Sampler, Settings
from jaxnet.infer.target import Aux, Target, by_group, total
from jaxnet.types import ByGroup, Key, Position, Tensor


class ExchangeTuning(NamedTuple):
    layout: Layout
    directions: Array  # [blocks, width, size]: a proposal adds a normal multiple of each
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


class ExchangeState(NamedTuple):
    position: Position


class ExchangeInfo(NamedTuple):
    diverging: Array
    accept_prob: Array  # the mean over all moves
    block_accept: Array  # [blocks, groups]
    nuts_accept: Array


def init(target: Target, tuning: ExchangeTuning, key: Key, position: Position) -> ExchangeState:
    """A chain at `position`."""
    return ExchangeState(position)


def decide(
    target: Target,
    layout: Layout,
    key: Key,
    points: tuple[tuple[Array, Aux], tuple[Array, Aux]],
    grouped: Array | bool,
    correction: Array | float = 0.0,
) -> tuple[Array, Array, Array]:
    """Choose between a position and a proposal, each with the `aux` drawn at the proposal.

    Returns the new position, and each group's acceptance and its probability.
    """
    groups = len(layout.local)
    before, after = (target.terms(*point) for point in points)
    changes = [new - old for new, old in zip(after, before, strict=True)]
    log_ratio = jnp.where(grouped, by_group(changes, groups), total(changes)) + correction
    chance = jnp.exp(jnp.minimum(safe_energy_diff(log_ratio, 0.0), 0))
    uniform = jax.random.uniform(key, (groups,))
    accept = jnp.where(grouped, uniform, uniform[0]) < chance
    moves = jnp.full(target.size, accept[0]).at[layout.local].set(accept[:, None])
    return jnp.where(moves, points[1][0], points[0][0]), accept, chance


def jumped(
    target: Target, tuning: Restarting, move: Jump, key: Key, position: Position
) -> tuple[Position, ByGroup, Aux]:
    """Try a move between modes, which each group accepts by the exchange rule.

    Returns the new position, which groups accepted, and the `aux` drawn at the proposal.
    """
    key, proposal, back, aux = target.run(_proposed, (tuning.layout, Partial(move)), key, position)
    if target.intractable:
        key, aux, *_ = target.run(Target.simulated, tuning.restart_sweeps, key, proposal, aux)
    return *target.run(_judged, tuning.layout, key, position, proposal, back, aux), aux


def _proposed(
    target: Target, common: tuple[Layout, Jump], key: Key, position: Position
) -> tuple[Key, Position, Back, Aux]:
    (layout, move), (jump_key, key), target = common, jax.random.split(key), target.remembering()
    raw, back = move(jump_key, target.unflatten(position), target.values(position))
    proposal = target.flatten(raw)
    if len(layout.local) > 1:
        proposal = proposal.at[layout.shared].set(position[layout.shared])
    return key, proposal, back, target.observed(position)


def _judged(
    target: Target, layout: Layout, key: Key, position: Array, proposal: Array, back: Back, aux: Aux
) -> tuple[Position, ByGroup]:
    target = target.remembering()
    before, correction = back(aux, (target.sites(proposal), target.sites(position)))
    return decide(target, layout, key, ((position, before), (proposal, aux)), True, correction)[:2]


def jump(
    target: Target, tuning: Restarting, move: Jump, key: Key, state: ExchangeState
) -> ExchangeState:
    return ExchangeState(jumped(target, tuning, move, key, state.position)[0])


def _leaning(duals: Array, offset: Array, spread: Array, noise: Array) -> tuple[Array, Array]:
    """A move along the directions, and its log Hastings ratio. `noise` is standard normal."""
    used, place = duals.any(1), duals @ offset
    spread, degrees = jnp.minimum(spread, 1), EXCHANGE.degrees + used.sum()
    white, rest = noise[: len(duals)] * used, noise[len(duals) :]
    chi_squared = jnp.where(jnp.arange(len(rest)) < degrees, rest**2, 0).sum()
    scale = jnp.sqrt((EXCHANGE.degrees + place @ place) / chi_squared)
    moved = jnp.sqrt(1 - spread**2) * place + spread * scale * white
    ratio = (EXCHANGE.degrees + moved @ moved) / (EXCHANGE.degrees + place @ place)
    return moved - place, degrees / 2 * jnp.log(ratio)


def step(
    target: Target, tuning: ExchangeTuning, key: Key, state: ExchangeState
) -> tuple[ExchangeState, ExchangeInfo]:
    """Update every block once, and then the free parameters."""
    return target.run(_updated, tuning, key, state)


def _updated(
    target: Target, tuning: ExchangeTuning, key: Key, state: ExchangeState
) -> tuple[ExchangeState, ExchangeInfo]:
    block_key, free_key = jax.random.split(key)
    layout, position = tuning.layout, state.position

    def update(position: Position, block: tuple[Array, ...]) -> tuple[Array, Array]:
        key, directions, grouped, spread, duals = block
        noise_key, mix_key, aux_key, accept_key = jax.random.split(key, 4)
        short = jax.random.uniform(mix_key) < EXCHANGE.short_share
        noise = jax.random.normal(noise_key, (len(spread), 2 * len(directions) + EXCHANGE.degrees))
        leaning, correction = _leaning(duals, position - tuning.centre, spread[0], noise[0])
        spread = spread * jnp.where(short, EXCHANGE.short_scale, 1)
        noise = spread[:, None] * noise[:, : len(directions)]
        leans = duals.any() & ~short
        local = jnp.einsum("gb,bgl->gl", noise, directions[:, layout.local])
        shift = jnp.where(leans, leaning, noise[0]) @ directions
        proposal = position + jnp.where(grouped, shift.at[layout.local].set(local), shift)
        known = target.remembering()
        aux = known.advance(aux_key, proposal, known.observed(position), tuning.sweeps)
        points = (position, aux), (proposal, aux)
        correction = jnp.where(leans, correction, 0)
        if (work := known.drift(position, proposal, aux)) is not None:
            correction += jnp.where(grouped, by_group([work], len(layout.local)), work.sum())
        position, _, chance = decide(known, layout, accept_key, points, grouped, correction)
        return position, chance

    chances, nuts_accept, diverging = tuning.spread, jnp.ones(()), jnp.zeros((), bool)
    if len(tuning.directions):
        keys = jax.random.split(block_key, len(tuning.directions))
        blocks = keys, tuning.directions, tuning.grouped, tuning.spread, tuning.duals
        position, chances = lax.scan(update, position, blocks)
    if tuning.free.size:
        position, nuts_accept, diverging = whitened_nuts(
            target.tractable_log_density, *tuning[-3:], free_key, position
        )
    overall = chances.mean() if chances.size else nuts_accept
    return ExchangeState(position), ExchangeInfo(diverging, overall, chances, nuts_accept)


def whitened_nuts(
    density: Callable[[Array], Array],
    free: Layout,
    scale: Arrowhead,
    step_size: Tensor,
    key: Key,
    position: Position,
) -> tuple[Array, Array, Array]:
    """One step in the `free` parameters: the position, acceptance rate and whether it diverged."""

    def moved(white: Array) -> Array:
        parts = white[: free.shared.size], white[free.shared.size :].reshape(free.local.shape)
        return position + free.join(*scale.push(*parts), len(position))

    def log_density(white: Array) -> Array:
        return density(moved(white))

    origin = jnp.zeros(free.size)
    state, info = nuts.build_kernel()(
        key, nuts.init(origin, log_density), log_density, step_size, origin + 1, WARMUP.nuts_depth
    )
    return moved(state.position), info.acceptance_rate, info.is_divergent


def adapted_nuts(step_size: Tensor, accept: Array, updates: int) -> np.ndarray:
    """The step size of `whitened_nuts` after a stride with these acceptance rates."""
    return adapted(step_size, np.asarray(accept).mean() - WARMUP.nuts_accept, updates)


class ExchangeTuner(AuxiliaryTuner[ExchangeTuning, ExchangeInfo]):
    """Tunes the proposals' directions and scales, and the step size of NUTS."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.coupled = target.coupled()
        # Ten steps of NUTS can take minutes, and a call costs little beside one.
        self.sampler = imputing(target, Sampler(init, step, jump, in_parts=not self.coupled.any()))
        self.name = "exchange" if self.coupled.any() else "nuts"
        self.windows = EXCHANGE.windows if self.coupled.any() else EXCHANGE.nuts_windows
        self.last: ExchangeTuning | None = None

    def best_sweeps(self, measured: Autocorrelation) -> int:
        """Leave an autocorrelation of 0.03, which widens the slowest direction by half as much."""
        wanted = math.ceil(WARMUP.memories * measured.slowest)
        return int(np.clip(wanted, EXCHANGE.least_sweeps, WARMUP.most_sweeps))

    def too_short(self, measured: Autocorrelation) -> bool:
        return self.sweeps < EXCHANGE.least_memories * measured.slowest

    def rebuild(self, sweeps: int, draws: np.ndarray | None) -> ExchangeTuning:
        metric, layout = self.metric, self.metric.layout
        shared, local = self.coupled[layout.shared], self.coupled[layout.local[0]]
        parts = _shared_directions(metric, shared, draws), _local_directions(metric, local)
        blocks = [
            (block, grouped)
            for grouped, part in enumerate(parts)
            if len(part)
            for block in np.array_split(part, math.ceil(len(part) / EXCHANGE.block))
        ]
        width = max((len(block) for block, _ in blocks), default=0)
        directions = np.zeros((len(blocks), width, metric.layout.size))
        for padded, (block, _) in zip(directions, blocks, strict=True):
            padded[: len(block)] = block
        grouped, sizes = np.array([x for _, x in blocks], bool), directions.any(-1).sum(-1)
        duals, centre = np.zeros_like(directions), np.zeros(metric.layout.size)
        if draws is not None and shared.any():
            places, rows = layout.shared[shared], np.zeros_like(parts[0])
            rows[:, places] = np.linalg.inv(parts[0][:, places]).T
            duals[directions.any(-1) & ~grouped[:, None]], centre = rows, draws.mean((0, 1))
        free = Layout(layout.shared[~shared], layout.local[:, ~local])
        scale = arrowhead.whitener(metric.precision.select(~shared, ~local))
        spread: Tensor = np.outer(EXCHANGE.spread / np.sqrt(sizes), np.ones(len(layout.local)))
        step_size: Tensor = np.array(max(free.size, 1) ** WARMUP.nuts_step_power)
        if self.last is not None:
            spread, step_size = self.last.spread, self.last.step_size
        rest = directions, grouped, spread, centre, duals, np.int32(sweeps), free, scale, step_size
        return ExchangeTuning(layout, *jax.device_put(rest))

    def adapt(self, tuning: ExchangeTuning, info: ExchangeInfo, updates: int) -> ExchangeTuning:
        """Move each scale towards its best acceptance rate."""
        sizes = np.asarray(tuning.directions).any(-1).sum(-1)[:, None]
        best = EXCHANGE.accept + EXCHANGE.accept_bonus / np.maximum(sizes, 1)
        spread = adapted(tuning.spread, np.mean(info.block_accept, (0, 1)) - best, updates)
        most = np.where(np.asarray(tuning.duals).any((1, 2)), EXCHANGE.most_leaning_spread, np.inf)
        self.last = tuning._replace(
            spread=jax.device_put(np.minimum(spread, most[:, None])),
            step_size=jax.device_put(adapted_nuts(tuning.step_size, info.nuts_accept, updates)),
        )
        return self.last

    def settings(self, tuning: ExchangeTuning) -> Settings:
        nuts = {} if self.coupled.any() else {"step_size": round(float(tuning.step_size), 3)}
        return super().settings(tuning) | nuts

    def refined(self, tuning: ExchangeTuning) -> ExchangeTuning:
        return tuning._replace(sweeps=2 * tuning.sweeps) if self.coupled.any() else tuning


def _shared_directions(metric: Metric, coupled: np.ndarray, draws: np.ndarray | None) -> np.ndarray:
    """[coupled, size]: moves with these parameters' covariance, which all others follow."""
    rows = metric.scale.shared[coupled]
    basis, triangle = np.linalg.qr(rows.T)
    directions = np.array([metric.step(x) for x in basis.T]).reshape(-1, metric.layout.size)
    if draws is None or not 0 < len(rows) <= EXCHANGE.block:
        return directions
    # The curvature holds at one point. The draws also know about skew, once enough of them differ.
    values = draws[..., metric.layout.shared[coupled]].reshape(-1, len(rows))
    seen = np.atleast_2d(np.cov(np.linalg.solve(triangle.T, values.T)))
    distinct = len(np.unique(values[:, 0]))
    weight = distinct / (distinct + EXCHANGE.draws_per_entry * len(rows) ** 2)
    return np.linalg.cholesky(weight * seen + (1 - weight) * np.eye(len(rows))).T @ directions


def _local_directions(metric: Metric, coupled: np.ndarray) -> np.ndarray:
    """[coupled, size]: moves of local parameters with all others held fixed."""
    nothing = np.zeros(len(metric.layout.shared), bool)
    scale = arrowhead.whitener(metric.precision.select(nothing, coupled)).local
    directions = np.zeros((coupled.sum(), metric.layout.size))
    directions[:, metric.layout.local[:, coupled]] = scale.transpose(2, 0, 1)
    return directions
