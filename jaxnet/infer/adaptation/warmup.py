"""The one warm-up of all samplers: a start, and then windows of sampling that tune the sampler.

Within a window the step sizes adapt. Between windows the metric and the length of the auxiliary
run are measured again. A `Tuner` says how each is done for its sampler.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jaxnet.infer.adaptation.curvature import Hessian, Metric, node_level
from jaxnet.infer.adaptation.defaults import CHAINS, WARMUP
from jaxnet.infer.runtime.chains import STRIDE, Chains, Info, Jump, Sampler, Settings, Tuning, stack
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Target
from jaxnet.types import Tensor


class Setup(NamedTuple):
    """What a warm-up was asked for."""

    chains: int
    rng: np.random.Generator
    sweeps: int | None  # the user's auxiliary run, which is then only checked
    report: Callable[[str], None] = lambda stage: None  # takes the name of each stage as it begins


class Tuner(ABC, Generic[Tuning, Info]):
    """A sampler for one target, and all that warm-up and the drivers need to know about it.

    Attributes:
        name: the sampler's name in a fit's settings.
        windows: the steps of each window. Any repeats are like the last.
        sampler: the pure functions.
        approximate: whether the sampler has a temperature in place of an accept step.
        local_dispersion: how far apart the chains' local parameters start, in standard deviations.
        centre: the point around which the chains start, which `begin` finds.
        metric: the curvature as it was last measured, first by `begin`.
        latest: the `Target.record`s of warm-up's last stride, for a fit that runs out of time.
    """

    name: str
    windows: tuple[int, ...]
    sampler: Sampler[Tuning, Any, Info]
    approximate = False
    local_dispersion = 1.0
    centre: np.ndarray
    metric: Metric
    latest: np.ndarray | None = None

    def __init__(self, target: Target) -> None:
        self.target, self.hessian = target, Hessian(target)

    def new_chains(self, rng: np.random.Generator, jump: Jump | None) -> Chains[Tuning, Info]:
        return Chains(self.target, self.sampler, rng, jump)

    @abstractmethod
    def begin(self, setup: Setup, chains: Chains[Tuning, Info], start: np.ndarray) -> Tuning:
        """Find the `centre` and the `metric`, and return the first window's tuning."""

    def adapt(self, tuning: Tuning, info: Info, updates: int) -> Tuning:
        """The tuning after a window's stride number `updates`, counted from 1."""
        return tuning

    def hopeless(self, window: int, draws: np.ndarray) -> bool:
        """Whether a window's draws show that there is no use in sampling."""
        return False

    def review(self, info: Info) -> bool:
        """Whether a window went so badly that the sampler needs another."""
        return False

    @abstractmethod
    def retune(self, window: int, tuning: Tuning, draws: np.ndarray) -> Tuning:
        """The next window's tuning, from this one's `draws` [chains, steps, size]."""

    @abstractmethod
    def settings(self, tuning: Tuning) -> Settings:
        """What warm-up chose, for the user to read."""

    def doubts(self) -> list[str]:
        """Why the posterior may be wrong."""
        return []

    def refined(self, tuning: Tuning) -> Tuning:
        """A tuning with at most half of this one's error, against which to verify a fit."""
        return tuning

    def standalone(self) -> Sampler[Tuning, Any, Info]:
        """The sampler for a loop that is not ours, such as NumPyro's, once warm-up has ended."""
        return self.sampler


class WarmupResult(NamedTuple, Generic[Tuning, Info]):
    """The result of warm-up."""

    tuning: Tuning
    chains: Chains[Tuning, Info]  # where warm-up left them
    draws: np.ndarray  # [chains, steps, size]: the later half of the last window
    settings: Settings
    doubts: list[str]


def warm_up(
    tuner: Tuner[Tuning, Info], setup: Setup, jump: Jump | None = None
) -> WarmupResult[Tuning, Info]:
    """Tune a sampler, and leave its chains in the posterior.

    A plainly degenerate model warns at once, and ends warm-up with that as its only doubt.
    """
    target, last = tuner.target, len(tuner.windows) - 1
    # Threaded BLAS on small matrices fights with the chains' threads.
    with threadpool_limits(1, "blas"):
        setup.report("starting point")
        chains = tuner.new_chains(setup.rng, jump)
        tuning = tuner.begin(setup, chains, np.asarray(Program(target.start)(), float))
        noise = [tuner.metric.noise(setup.rng, tuner.local_dispersion) for _ in range(setup.chains)]
        chains.start(tuning, tuner.centre + np.stack(noise))

        for window in range(WARMUP.most_windows):
            setup.report(f"window {window + 1}")
            length, records = tuner.windows[min(window, last)], []
            if node_level(tuner.metric.layout):  # they may take long to settle into an order
                length <<= max(window - last, 0)
            for updates in range(1, math.ceil(length / STRIDE) + 1):
                records.append(chains.run(tuning, STRIDE))
                tuning = tuner.adapt(tuning, records[-1][1], updates)
                tuner.latest = records[-1][0]
            positions, info = stack(records, 1)
            draws = positions[:, positions.shape[1] // 2 :, : target.size].astype(float)
            if tuner.hopeless(window, draws):
                break
            again = window > 0 and tuner.review(info)
            if window == WARMUP.most_windows - 1 or (window >= last and not again):
                break
            tuning = tuner.retune(window, tuning, draws)

    settings: Settings = {"sampler": tuner.name, **tuner.settings(tuning)}
    if chains.jumps:
        chains.interval = jump_interval(positions[..., tuner.metric.layout.local])
        settings["jump_interval"] = chains.interval
    return WarmupResult(tuning, chains, draws, settings, tuner.doubts())


def adapted(scale: Tensor, excess: np.ndarray | float, updates: int) -> np.ndarray:
    """A proposal's scale after a Robbins-Monro step on the `excess` of its acceptance rate."""
    scale, gain = np.asarray(scale), WARMUP.gain / updates**WARMUP.gain_decay
    return scale * np.exp(np.asarray(gain * excess, np.result_type(scale, excess)))


def jump_interval(local: np.ndarray) -> int:
    """The steps between jumps, from local values [chains, steps, ...] with one jump a stride.

    A jump costs several steps, so it should come often only where it adds to the distance that
    the steps between two jumps cover anyway.
    """
    local = local / np.maximum(local.std((0, 1)), 1e-30)  # some are in the data's units
    lag = STRIDE - 1
    squares = ((local[:, lag:] - local[:, :-lag]) ** 2).mean((0, *range(2, local.ndim)))
    between = np.arange(len(squares)) % STRIDE == 0
    if between.all():
        return STRIDE
    renewal = squares[~between].mean() - squares[between].mean()
    return CHAINS.often if renewal > CHAINS.renewal else CHAINS.seldom
