"""Data augmentation, for sites whose likelihood sums over hidden paths.

A step updates the paths given the parameters, and then all parameters given the paths with NUTS.
Both leave the joint posterior invariant, so the sampler is exact however short the update is.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.errors import ConvergenceWarning, InputError, warn
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import correlation_time
from jaxnet.infer.adaptation.curvature import hessian
from jaxnet.infer.adaptation.defaults import PATHS, WARMUP
from jaxnet.infer.adaptation.start import Pseudo, pseudo_start
from jaxnet.infer.adaptation.warmup import Setup, Tuner
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.mcmc.exchange import adapted_nuts, whitened_nuts
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import Batch, Chains, Jump, Sampler, Settings, stack
from jaxnet.infer.runtime.devices import Tree
from jaxnet.infer.runtime.programs import in_waves, new_keys
from jaxnet.infer.target import Aux, Target, total
from jaxnet.types import Key, Position, Tensor


class PathsTuning(NamedTuple):
    layout: Layout
    scale: Arrowhead
    step_size: Tensor
    sweeps: Tensor


class PathsState(NamedTuple):
    position: Position
    aux: Aux


class PathsInfo(NamedTuple):
    diverging: Array
    accept_prob: Array
    overflow: Array  # whether a path has outgrown its padding


def init(target: Target, tuning: PathsTuning, key: Key, position: Position) -> PathsState:
    """A chain at `position`, with the shortest paths."""
    return PathsState(position, target.observed(position))


def step(
    target: Target, tuning: PathsTuning, key: Key, state: PathsState
) -> tuple[PathsState, PathsInfo]:
    """Update the paths, and then the parameters."""
    key, aux = target.run(_advanced, tuning.sweeps, key, *state)
    position, info = target.run(_moved, tuning, key, state.position, aux)
    return PathsState(position, aux), info


def _advanced(
    target: Target, sweeps: Tensor, key: Key, position: Position, aux: Aux
) -> tuple[Key, Aux]:
    path_key, key = jax.random.split(key)
    return key, target.advance(path_key, position, aux, jnp.asarray(sweeps))


def _moved(
    target: Target, tuning: PathsTuning, key: Key, position: Position, aux: Aux
) -> tuple[Position, PathsInfo]:
    found = target.completed(position, aux)
    position, accept, diverging = whitened_nuts(
        lambda x: total(target.terms(x, found)), *tuning[:3], key, position
    )
    overflow = jnp.any(jnp.stack([path.overflow.any() for path in aux.values()]))
    return position, PathsInfo(diverging | overflow, accept, overflow)


def widen(attempts: int, paths: Tree) -> Tree:
    """A tree of paths with more room, unless they seem to grow without end."""
    if attempts >= PATHS.most_widenings:
        raise InputError(
            "The paths between two waves grow without bound, because a rate runs away: the waves "
            "may be too unlike to say how fast things change. Give the rates a tighter prior, or "
            "fix them."
        )
    is_path = lambda leaf: hasattr(leaf, "widened")  # noqa: E731
    return jax.device_put(
        jax.tree.map(lambda x: x.widened() if is_path(x) else x, paths, is_leaf=is_path)
    )


class GrowingChains(Chains[PathsTuning, PathsInfo]):
    """Repeats a run with more padding if a path outgrew it."""

    widenings = 0

    def run(
        self, tuning: PathsTuning, steps: int, deadline: float = math.inf
    ) -> tuple[np.ndarray, PathsInfo]:
        while True:
            before, found = self.batches, super().run(tuning, steps, deadline)
            if not found[1].overflow.any():
                return found
            self.batches, self.widenings = widen(self.widenings, before), self.widenings + 1


def sweeps_between(time: float) -> int:
    """The sweeps with the least cost for each effective draw, for a correlation time in sweeps."""
    return max(round(math.sqrt(PATHS.update_cost * time)), 1)


def _each(pool: PathsState) -> list[PathsState]:
    """The state of each chain."""
    return [jax.tree.map(lambda x, k=k: x[k], pool) for k in range(len(pool.position))]


class PathsTuner(Tuner[PathsTuning, PathsInfo]):
    """Measures the metric and the autocorrelation on the chains' own paths."""

    name, windows, sampler = "paths", PATHS.windows, Sampler(init, step, in_parts=True)

    def new_chains(self, rng: np.random.Generator, jump: Jump | None) -> GrowingChains:
        return GrowingChains(self.target, self.sampler, rng)

    def begin(
        self, setup: Setup, chains: Chains[PathsTuning, PathsInfo], start: np.ndarray
    ) -> PathsTuning:
        target, self._setup, self._chains = self.target, setup, chains
        self._measured: Settings = {}
        self.centre, self.metric = pseudo_start(target, Pseudo(target), start, setup.rng)
        step_size = np.array(target.size**WARMUP.nuts_step_power)
        sweeps = np.array(setup.sweeps or PATHS.first_sweeps, np.int32)
        tuning = PathsTuning(self.metric.layout, self.metric.scale, step_size, sweeps)
        chains.prepare(tuning, np.tile(start, (setup.chains, 1)))
        self.hessian.prepare(start, jax.eval_shape(target.observed, start))
        return tuning

    def adapt(self, tuning: PathsTuning, info: PathsInfo, updates: int) -> PathsTuning:
        return tuning._replace(step_size=adapted_nuts(tuning.step_size, info.accept_prob, updates))

    def retune(self, window: int, tuning: PathsTuning, draws: np.ndarray) -> PathsTuning:
        states = _each(self._chains.taken()[1])
        found = [hessian(self.metric, self.hessian.at(*x)) for x in states[: PATHS.hessian_chains]]
        mean = arrowhead.mean(zip(*found, strict=True))
        self.metric = self.metric.updated(mean, None, PATHS.floor)
        if window == WARMUP.calibration_window:
            time = self._measured["memory_sweeps"] = round(self._correlation_time(), 1)
            sweeps = self._setup.sweeps or sweeps_between(time)
            tuning = tuning._replace(sweeps=np.array(sweeps, np.int32))
        return tuning._replace(scale=self.metric.scale)

    def _correlation_time(self) -> float:
        """The correlation time of the global parameters' gradient, in sweeps."""
        one, parts = jax.device_put(np.int32(1)), self._chains.parts

        def swept(batch: Batch) -> Batch:
            key, aux = parts.run(_advanced, one, batch[0], *batch[1])
            return key, PathsState(batch[1].position, aux)

        states = [state for _, state in self._chains.batches]
        batches, series = [(new_keys(self._setup.rng, len(x.position)), x) for x in states], []
        for _ in range(PATHS.probe_sweeps):
            batches = in_waves(swept, batches)
            pool = stack([state for _, state in devices.gathered(batches)], 0)
            series.append(self.hessian.gradients(_each(pool)[: PATHS.probe_chains]))
        return correlation_time(self.metric.whiten(np.array(series).swapaxes(0, 1))[0])

    def settings(self, tuning: PathsTuning) -> Settings:
        step_size = round(float(tuning.step_size), 3)
        return self._measured | {"sweeps": int(tuning.sweeps), "step_size": step_size}

    def standalone(self) -> Sampler[PathsTuning, PathsState, PathsInfo]:
        """Chains start from warm-up's paths with room to spare, and warn if they outgrow it."""
        pool = self._chains.taken()[1].aux
        while any(PATHS.spare_room * x.length.max() > x.steps.shape[-2] for x in pool.values()):
            pool = jax.device_get(widen(0, pool))
        count = self._setup.chains

        def start(target: Target, tuning: PathsTuning, key: Key, position: Position) -> PathsState:
            chain = jax.random.randint(key, (), 0, count)
            return PathsState(position, jax.tree.map(lambda x: jnp.asarray(x)[chain], pool))

        return Sampler(start, _watched_step)


def _watched_step(
    target: Target, tuning: PathsTuning, key: Key, state: PathsState
) -> tuple[PathsState, PathsInfo]:
    state, info = step(target, tuning, key, state)
    # Unlike `cond`, a loop of no pass spares the call to the host under `vmap` too.
    passes = info.overflow.astype(int)
    jax.lax.fori_loop(0, passes, lambda *_: jax.debug.callback(_warn_of_overflow), None)
    return state, info


def _warn_of_overflow() -> None:
    warn(
        "A path outgrew its room, so the posterior of the rates is cut off. Give them a prior "
        "with a lighter tail, or use fit_saom, which adds room as it goes.",
        ConvergenceWarning,
    )
