"""The tuning that the user is spared: a start, a metric, the auxiliary run and the step sizes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxnet import limits
from jaxnet.errors import ConvergenceWarning, warn
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation import autocorrelation
from jaxnet.infer.adaptation.curvature import (
    GradientSampler,
    fisher,
    new_keys,
    own_hessian,
    scatter,
    shared_hessian,
)
from jaxnet.infer.adaptation.degeneracy import Examiner, Finding
from jaxnet.infer.adaptation.start import pseudo_start, simulated_start
from jaxnet.infer.mcmc import missing
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import STRIDE, Chains, Jump, Tuner, jump_interval, stack
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Aux, Target

_SURVEYS = 4  # auxiliary chains that run side by side
_SNAPSHOTS = 4  # positions for each of them at which a window's curvature is measured
_FIRST_SWEEPS = 24
_HESSIAN_BUDGET = 800  # Hessian-vector products a window, for groups' own parameters
_MOST_WINDOWS = 6
_IMPUTATIONS = 30
_MOST_STRAYS = 0.02  # the share of a survey's networks that may fall into another phase

DEGENERACY = (
    "The model is close to degeneracy: {share:.0%} of the networks simulated from it fell into "
    "another phase, such as a nearly full graph or one hub. {advice}"
)
_ADVICE = (
    "Replace triangle and star terms by gwesp and gwdegree, and popularity by gwidegree, or set "
    "max_degree."
)


class WarmupResult(NamedTuple):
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
    deadline: float = math.inf,
    report: Callable[[str], None] = lambda stage: None,
) -> WarmupResult:
    """Tune a sampler with `count` chains. Given `sweeps`, the auxiliary run is only checked.

    No window goes on past `deadline`, which is on the clock of `time.monotonic`. A plainly
    degenerate model warns at once, and ends warm-up with that as its only doubt.
    """
    # Threaded BLAS on small matrices fights with the chains' threads.
    with threadpool_limits(1, "blas"):
        return _WarmUp(target, tuner, count, rng, sweeps, jump, report).run(count, deadline)


class _WarmUp:
    def __init__(
        self,
        target: Target,
        tuner: Tuner,
        count: int,
        rng: np.random.Generator,
        sweeps: int | None,
        jump: Jump | None,
        report: Callable[[str], None],
    ) -> None:
        self.target, self.tuner, self.rng = target, tuner, rng
        self.survey, self.report, self.given = (
            GradientSampler(target, _SURVEYS, rng),
            report,
            sweeps,
        )
        self.memory: autocorrelation.Autocorrelation | None = None
        self.sweeps, self.strays = 0, 0.0
        self.settled = True  # whether simulated networks were last seen to stay near the data
        self.examiner = Examiner(target, self.survey)
        self.finding: Finding | None = None
        report("starting point")
        start = np.asarray(Program(target.start)(), float)
        aux = jax.eval_shape(target.observed, start)  # checks the data
        limits.require_chains(sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(aux)), count)
        self.chains = Chains(target, tuner, rng, jump)
        self.survey.prepare_products(start, aux)
        self._impute = Program(
            lambda fills, *arguments: missing.impute(target.given_fills(fills), *arguments)
        )
        self.centre, self.metric = pseudo_start(target, start, rng)
        self.pseudo_centre = self.centre
        if target.intractable:
            report("Newton steps")
            self.survey.prepare_gradients(self.metric, start, aux)
            self.chains.prepare(
                tuner.rebuild(self.metric, None, 1, None), np.tile(start, (count, 1))
            )
            self.impute(self.centre)
            self.centre, self.settled = simulated_start(self.survey, self.metric, self.centre)
            self.impute(self.centre)
            centres = np.tile(self.centre, (_SURVEYS, 1))
            self.measure(centres, 0.25)
            self.calibrate(centres, 2, thorough=False)

    def impute(self, position: np.ndarray) -> None:
        """Surveys and chains start from one draw of the missing ties."""
        for key in new_keys(self.rng, _IMPUTATIONS) if self.target.fills else ():
            found = self._impute(self.target.fills, key, position, np.int32(8))
            self.target.fills = jax.device_get(found)

    def calibrate(self, positions: np.ndarray, spacing: int, thorough: bool) -> None:
        self.report("auxiliary run")
        self.memory = autocorrelation.measure(self.survey, self.metric, positions, spacing)
        if thorough and autocorrelation.better_spacing(self.memory) > 2 * spacing:
            return self.calibrate(positions, autocorrelation.better_spacing(self.memory), thorough)
        self.sweeps = self.given or self.tuner.sweeps(self.metric, self.memory)

    def measure(self, positions: np.ndarray, floor: float) -> None:
        """Replace the metric by the mean curvature at these positions."""
        self.report("curvature")
        metric, noise = self.metric, None
        aux: list[Aux] = [{}] * len(positions)
        width = len(metric.layout.shared) + metric.layout.own.shape[1]
        if self.target.intractable:
            count = math.ceil(np.clip(8 * width, 400, 800) / len(positions)) + 2
            spacing = 4 if self.memory is None else int(np.clip(self.memory.slowest * 1.5, 2, 8))
            gradients, aux = self.survey.gradients(metric, positions, count, spacing)
            self.strays = 1 - scatter(metric, gradients)[2].mean()
            noise = fisher(metric, gradients[:, 2:])
            if noise is None:
                return
        distinct = self.rng.permutation(np.unique(positions, axis=0, return_index=True)[1])
        products = [self.survey.products(positions[at], aux[at]) for at in distinct]
        found = [(one, *shared_hessian(metric, one)) for one in products]
        found = [one for one in found if all(np.isfinite(part).all() for part in one[1:])]
        if found:
            products, shared, cross = map(list, zip(*found, strict=True))
            own = [own_hessian(metric, one) for one in products[: max(_HESSIAN_BUDGET // width, 1)]]
            mean = arrowhead.Arrowhead(
                *(np.nan_to_num(np.mean(part, 0)) for part in (shared, cross, own))
            )
            self.metric = metric.updated(mean if noise is None else mean.plus(noise), noise, floor)

    def run(self, count: int, deadline: float) -> WarmupResult:
        tuner, chains = self.tuner, self.chains
        # The first window only has to find the posterior, where the memory may be much shorter.
        self.sweeps = self.given or min(self.sweeps, _FIRST_SWEEPS)
        tuning = tuner.rebuild(self.metric, self.memory, self.sweeps, None)
        chains.start(tuning, np.stack([self.dispersed() for _ in range(count)]))

        for window in range(_MOST_WINDOWS):
            self.report(f"window {window + 1}")
            records: list[Any] = []
            length = tuner.windows[min(window, 2)]
            if self.metric.layout.node_level:  # they may take long to settle into an order
                length <<= max(window - 2, 0)
            while len(records) * STRIDE < length:
                records.append(chains.run(tuning, STRIDE))
                tuning = tuner.adapt(tuning, records[-1][1])
                if late := devices.past(deadline):
                    break
            positions, info = stack(records, 1)
            draws = positions[:, positions.shape[1] // 2 :, : self.target.size].astype(float)
            # After settled Newton steps, the first survey's strays may only mean a step too far.
            suspicious = not self.settled or (window > 0 and self.strays > _MOST_STRAYS)
            if suspicious and not late and self.degenerate(draws):
                break
            again = window > 0 and not late and tuner.review(info)
            if late or window == _MOST_WINDOWS - 1 or (window >= 2 and not again):
                break
            pool = draws.swapaxes(0, 1).reshape(-1, self.target.size)
            snapshots = pool[self.rng.choice(len(pool), _SURVEYS * _SNAPSHOTS, replace=False)]
            self.impute(snapshots[0])
            if self.memory is not None and window == 1:
                spacing = autocorrelation.better_spacing(self.memory)
                self.calibrate(snapshots[:_SURVEYS], spacing, thorough=True)
            self.measure(snapshots, 0.15)
            tuning = tuner.rebuild(self.metric, self.memory, self.sweeps, draws)

        settings: dict[str, Any] = {"sampler": tuner.name}
        if self.memory is not None:
            settings |= {"sweeps": self.sweeps, "memory_sweeps": round(self.memory.slowest, 1)}
        if tuner.name != "exchange":
            settings["step_size"] = round(float(tuning.step_size), 3)
        if chains.jumps:
            chains.interval = jump_interval(positions[..., self.metric.layout.own])
            settings["jump_interval"] = chains.interval
        return WarmupResult(tuning, chains, draws, settings, self.doubts())

    def degenerate(self, draws: np.ndarray) -> bool:
        """Look for a term that runs away at a window's draws, and warn if it plainly does."""
        self.report("degeneracy")
        found = self.examiner.examine(self.metric, draws, self.pseudo_centre)
        self.finding = found or self.finding
        if found is None or not found.plain:
            self.settled = found is None or not found.runaways
            return False
        warn(found.message, ConvergenceWarning)
        return True

    def dispersed(self) -> np.ndarray:
        """A start about one posterior standard deviation out in each global direction."""
        shared, own = (self.rng.normal(size=places.shape) for places in self.metric.layout)
        return self.centre + self.metric.step(shared, own / 2)

    def doubts(self) -> list[str]:
        if self.finding is not None and self.finding.plain:
            return [self.finding.message]
        found = []
        if self.strays > _MOST_STRAYS:
            advice = _ADVICE if self.finding is None else self.finding.suspect.advice
            found.append(DEGENERACY.format(share=self.strays, advice=advice))
        if self.memory is not None and self.tuner.too_short(self.memory, self.sweeps):
            found.append(
                f"Networks simulated from this model keep their memory for about "
                f"{self.memory.slowest:.0f} sweeps, too long for an auxiliary run of "
                f"{self.sweeps}, so the posterior may be biased. The model may be close to "
                "degeneracy, as when the ties form cliques or hubs: try gwesp in place of "
                "triangles, and gwdegree or gwidegree in place of stars and popularity, or raise "
                "sweeps."
            )
        return found
