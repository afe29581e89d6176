"""The tuning that the user is spared: a start, a metric, the auxiliary run and the step sizes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jaxnet.infer import arrow, calibrate
from jaxnet.infer.chains import STRIDE, Chains, Jump, Tuner, stack
from jaxnet.infer.curvature import Metric, Survey, fisher, hessian, scatter
from jaxnet.infer.programs import Program
from jaxnet.infer.start import pseudo_start, simulated_start
from jaxnet.infer.target import Target

_SNAPSHOTS = 4  # positions a chain at which a window's curvature is measured
_HESSIAN_BUDGET = 1_200  # Hessian-vector products a window
_MOST_WINDOWS = 6

DEGENERACY = (
    "The model is close to degeneracy: {share:.0%} of the networks simulated from it fell into "
    "another phase, such as a nearly full graph or one hub. Replace triangle and star terms by "
    "gwesp and gwdegree, or set max_degree."
)


class Warm(NamedTuple):
    """The result of warm-up."""

    tuning: Any
    chains: Chains  # where warm-up left them
    draws: np.ndarray  # [chains, steps, size]: the later half of the last window
    settings: dict[str, Any]
    doubts: list[str]


def warm_up(
    target: Target,
    tuner: Tuner,
    count: int,
    rng: np.random.Generator,
    *,
    sweeps: int | None = None,
    jump: Jump | None = None,
    report: Callable[[str], None] = lambda stage: None,
) -> Warm:
    """Tune a sampler with `count` chains. Given `sweeps`, the auxiliary run is only checked."""
    # Threaded BLAS on small matrices fights with the chains' threads.
    with threadpool_limits(1, "blas"):
        return _WarmUp(target, tuner, count, rng, sweeps, report).run(jump)


class _WarmUp:
    def __init__(
        self,
        target: Target,
        tuner: Tuner,
        count: int,
        rng: np.random.Generator,
        sweeps: int | None,
        report: Callable[[str], None],
    ) -> None:
        self.target, self.tuner, self.count, self.rng = target, tuner, count, rng
        self.survey, self.report, self.given = Survey(target, count, rng), report, sweeps
        self.time, self.strays = 2.0, 0.0
        report("starting point")
        start = np.asarray(Program(target.start)(), float)
        self.survey.observed(start)  # checks the data
        self.centre, self.metric = pseudo_start(target, start, rng)

    @property
    def sweeps(self) -> int:
        if not self.target.intractable:
            return 0
        return self.given or calibrate.sweeps_for(self.time, self.tuner.correlation)

    def calibrate(self, positions: np.ndarray) -> None:
        if self.target.intractable:
            self.report("auxiliary run")
            self.time = calibrate.relaxation_time(self.survey, self.metric, positions, self.time)

    def measure(self, positions: np.ndarray, floor: float) -> None:
        """Replace the metric by the mean curvature at these positions."""
        self.report("curvature")
        metric, noise, aux = self.metric, None, [{}] * len(positions)
        width = len(metric.layout.shared) + metric.layout.own.shape[1]
        if self.target.intractable:
            count = math.ceil(np.clip(8 * width, 400, 800) / len(positions))
            spacing = calibrate.sweeps_for(self.time, 0.2)
            gradients, aux = self.survey.gradients(metric, positions, count + 2, spacing)
            self.strays = 1 - scatter(metric, gradients)[2].mean()
            noise = fisher(metric, gradients[:, 2:])
            if noise is None:
                return
        chosen = self.rng.permutation(len(positions))[: max(_HESSIAN_BUDGET // width, 4)]
        if len(np.unique(positions, axis=0)) == 1:
            chosen = chosen[:2]
        found = [hessian(metric, self.survey.products(positions[at], aux[at])) for at in chosen]
        found = [one for one in found if all(np.isfinite(part).all() for part in one)]
        if found:
            mean = arrow.Arrow(*(np.mean(parts, 0) for parts in zip(*found, strict=True)))
            self.metric = metric.updated(mean if noise is None else mean.plus(noise), noise, floor)

    def run(self, jump: Jump | None) -> Warm:
        tuner, chains = self.tuner, Chains(self.target, self.tuner, self.rng, jump)
        if self.target.intractable:
            self.report("Newton steps")
            self.centre = simulated_start(self.survey, self.metric, self.centre)
            centres = np.tile(self.centre, (self.count, 1))
            self.measure(centres, 0.25)
            self.calibrate(centres)
        tuning = tuner.rebuild(self.metric, self.sweeps, None)
        chains.start(tuning, np.stack([self.dispersed() for _ in range(self.count)]))

        for window in range(_MOST_WINDOWS):
            self.report(f"window {window + 1}")
            records = []
            for _ in range(tuner.windows[min(window, 2)] // STRIDE):
                records.append(chains.run(tuning, STRIDE))
                tuning = tuner.adapt(tuning, records[-1][1])
            positions, info = stack(records, 1)
            draws = positions[:, positions.shape[1] // 2 :].astype(float)
            again = window > 0 and tuner.review(info)
            if window == _MOST_WINDOWS - 1 or (window >= 2 and not again):
                break
            snapshots = draws[:, np.linspace(0, draws.shape[1] - 1, _SNAPSHOTS).astype(int)]
            if window == 1:
                self.calibrate(snapshots[:, -1])
            self.measure(snapshots.reshape(-1, self.target.size), 0.15)
            tuning = tuner.rebuild(self.metric, self.sweeps, draws)

        settings: dict[str, Any] = {"sampler": tuner.name}
        if self.target.intractable:
            settings |= {"sweeps": self.sweeps, "relaxation_sweeps": round(self.time, 2)}
        if tuner.name != "exchange":
            settings["step_size"] = round(float(tuning.step_size), 3)
        return Warm(tuning, chains, draws, settings, self.doubts())

    def dispersed(self) -> np.ndarray:
        """A start about one posterior standard deviation out in each global direction."""
        shared, own = (self.rng.normal(size=places.shape) for places in self.metric.layout)
        return self.centre + self.metric.step(shared, own / 2)

    def doubts(self) -> list[str]:
        found = []
        if self.strays > 0.02:
            found.append(DEGENERACY.format(share=self.strays))
        if self.target.intractable and math.exp(-self.sweeps / self.time) > 0.15:
            found.append(
                f"The auxiliary run of {self.sweeps} sweeps is too short for this model, whose "
                f"networks take about {self.time:.0f} sweeps to lose most of their memory, so the "
                "posterior may be biased. Raise sweeps, or look for near degeneracy."
            )
        return found
