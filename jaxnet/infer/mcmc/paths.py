"""Data augmentation, for sites whose likelihood sums over hidden paths.

A step updates the paths given the parameters, and then all parameters given the paths with NUTS.
Both leave the joint posterior invariant, so the sampler is exact however short the update is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.errors import InputError
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.curvature import Metric, hessian, like_keys, new_keys
from jaxnet.infer.adaptation.start import pseudo_start
from jaxnet.infer.adaptation.warmup import WarmupResult
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.mcmc.exchange import whitened_nuts
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import STRIDE, Chains, stack
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Aux, Target, total

_WINDOWS = (40, 80, 160)
_MOST_WIDENINGS = 8
_UPDATE_COST = 0.5  # of the parameters' update, in sweeps


class Tuning(NamedTuple):
    layout: Layout
    scale: Arrowhead
    step_size: Any
    sweeps: Any


class State(NamedTuple):
    position: Array
    aux: Aux


class Info(NamedTuple):
    diverging: Array
    accept_prob: Array
    overflow: Array  # whether a path has outgrown its padding


def init(target: Target, tuning: Tuning, key: Array, position: Array) -> State:
    """A chain at `position`, with the shortest paths."""
    return State(position, target.observed(position))


def step(target: Target, tuning: Tuning, key: Array, state: State) -> tuple[State, Info]:
    """Paths, then parameters."""
    path_key, key = jax.random.split(key)
    aux = target.advance(path_key, state.position, state.aux, tuning.sweeps)
    found = target.completed(state.position, aux)
    position, accept, diverging = whitened_nuts(
        lambda x: total(target.terms(x, found)), *tuning[:3], key, state.position
    )
    overflow = jnp.any(jnp.stack([path.overflow.any() for path in aux.values()]))
    return State(position, aux), Info(diverging | overflow, accept, overflow)


def widen(attempts: int, paths: Any) -> Any:
    """A tree of paths with more room, unless they seem to grow without end."""
    if attempts >= _MOST_WIDENINGS:
        raise InputError(
            "The paths between two waves grow without bound, because a rate runs away: the waves "
            "may be too unlike to say how fast things change. Give the rates a tighter prior, or "
            "fix them."
        )
    is_path = lambda leaf: hasattr(leaf, "widened")  # noqa: E731
    return jax.device_put(
        jax.tree.map(lambda x: x.widened() if is_path(x) else x, paths, is_leaf=is_path)
    )


class GrowingChains(Chains):
    """Repeats a run with more padding if a path outgrew it."""

    widenings = 0

    def grow(self, batches: list[tuple[Array, Any]]) -> None:
        self.batches, self.widenings = widen(self.widenings, batches), self.widenings + 1

    def run(self, tuning: Any, steps: int) -> tuple[np.ndarray, Any]:
        while True:
            before, found = self.batches, super().run(tuning, steps)
            if not found[1].overflow.any():
                return found
            self.grow(before)

    def states(self) -> list[State]:
        """One for each chain."""
        return [
            jax.tree.map(lambda leaf, k=k: leaf[k], state)
            for keys, state in self.batches
            for k in range(len(keys))
        ]


def correlation_time(series: np.ndarray) -> float:
    """The longest integrated one of [chains, draws, ...], in draws."""
    columns = series.reshape(*series.shape[:2], -1).transpose(2, 0, 1)
    centred = (x - x.mean(1, keepdims=True) for x in columns if np.ptp(x, axis=1).all())
    return max((x.size / float(az.ess(x, method="mean")) for x in centred), default=1.0)


def sweeps_between(memory: float) -> int:
    """The number with the least cost for each effective draw, for a correlation time in sweeps."""
    return max(round(math.sqrt(_UPDATE_COST * memory)), 1)


class Tuner:
    """This sampler's pure functions, and its warm-up."""

    name = "paths"
    init, step = staticmethod(init), staticmethod(step)

    def __init__(self, target: Target) -> None:
        def gradient(position: Array, aux: Aux) -> Array:
            return target.gradient(position, target.completed(position, aux))

        def probe(key: Array, position: Array, aux: Aux) -> tuple[Aux, Array]:
            aux = target.advance(key, position, aux, jnp.ones((), int))
            return aux, gradient(position, aux)

        def product(position: Array, aux: Aux, direction: Array) -> Array:
            return jax.jvp(lambda x: gradient(x, aux), (position,), (direction,))[1]

        self.target, self._probe, self._product = target, Program(probe), Program(product)

    def _metric(self, metric: Metric, states: list[State]) -> Metric:
        def at(state: State) -> Arrowhead:
            calls = lambda vs: np.array(self._product.map((*state, v) for v in vs), float)  # noqa: E731
            return hessian(metric, calls)

        found = zip(*map(at, states[:4]), strict=True)
        mean = arrowhead.positive(Arrowhead(*(np.nan_to_num(np.mean(x, 0)) for x in found)), 0.05)
        return Metric.of(metric.layout, arrowhead.congruence(mean, arrowhead.inverse(metric.scale)))

    def _memory(self, metric: Metric, states: list[State], rng: np.random.Generator) -> float:
        """Of the global parameters' gradient, in sweeps."""
        states, series = (states * 2)[:2], []
        for _ in range(100):
            found = self._probe.map((new_keys(rng, 1)[0], *state) for state in states)
            states = [
                State(state.position, aux) for state, (aux, _) in zip(states, found, strict=True)
            ]
            series.append([gradient for _, gradient in found])
        return correlation_time(metric.whiten(np.array(series).swapaxes(0, 1))[0])

    def warm_up(
        self,
        count: int,
        rng: np.random.Generator,
        *,
        sweeps: int | None = None,
        deadline: float = math.inf,
        report: Callable[[str], None] = lambda stage: None,
    ) -> WarmupResult:
        """As `warmup.warm_up`."""
        report("starting point")
        target = self.target
        centre, metric = pseudo_start(target, np.asarray(Program(target.start)(), float), rng)
        chains, settings = GrowingChains(target, self, rng), dict[str, Any](sampler=self.name)  # type: ignore[arg-type]
        tuning = Tuning(
            metric.layout, metric.scale, np.float64(target.size**-0.25), np.int32(sweeps or 3)
        )
        positions = np.stack([centre + metric.noise(rng) for _ in range(count)])
        chains.prepare(tuning, positions)
        chains.start(tuning, positions)
        self._product.prepare(*chains.states()[0], centre)
        self._probe.prepare(like_keys(1)[0], *chains.states()[0])
        for window, length in enumerate(_WINDOWS):
            report(f"window {window + 1}")
            records = []
            for number in range(1, length // STRIDE + 1):
                records.append(chains.run(tuning, STRIDE))
                gain = 2 / number**0.6 * (records[-1][1].accept_prob.mean() - 0.87)
                tuning = tuning._replace(step_size=tuning.step_size * np.exp(np.float64(gain)))
                if devices.past(deadline):
                    break
            if window < len(_WINDOWS) - 1:
                metric = self._metric(metric, chains.states())
                tuning = tuning._replace(scale=metric.scale)
            if window == 1:
                settings["memory_sweeps"] = round(self._memory(metric, chains.states(), rng), 1)
                tuning = tuning._replace(
                    sweeps=np.int32(sweeps or sweeps_between(settings["memory_sweeps"]))
                )
        positions = stack(records, 1)[0].astype(float)
        settings |= {"sweeps": int(tuning.sweeps), "step_size": round(float(tuning.step_size), 3)}
        return WarmupResult(tuning, chains, positions[:, positions.shape[1] // 2 :], settings, [])
