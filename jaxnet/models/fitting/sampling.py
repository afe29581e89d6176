"""Run a ready model until it has converged, and make its `Fit`."""

from __future__ import annotations

import dataclasses
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import pandas as pd
import xarray as xr

from jaxnet.data.network import Network
from jaxnet.errors import ConvergenceWarning, listing, warn
from jaxnet.infer.adaptation.degeneracy import is_degenerate
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import Jump
from jaxnet.models.fitting.checkpoint import Checkpoint, begun_with
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.progress import Bar, working
from jaxnet.models.fitting.run import BLOCK, PosteriorRun
from jaxnet.results import sensitivity
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import (
    MAX_R_HAT,
    MIN_ESS,
    Draws,
    Labels,
    inference_data,
    unsettled,
    with_draws,
)
from jaxnet.results.recipe import Recipe

INTERRUPTED = "The fit was interrupted, and has the draws so far. Go on with fit.extend()."


class ReadyModel(ABC):
    """A NumPyro model with what is needed to sample, label and simulate it."""

    title: str
    recipe: Recipe
    labels: Labels
    priors: Mapping[str, Any]
    notes: list[str]  # what the user should know before sampling starts
    start: Mapping[str, Any]
    design: Any = None  # of the ties
    outcomes: tuple[str, ...] = ()
    sampler = "langevin"
    step_size = 0.35  # Langevin's first
    least_friction = 1.0
    traits = 0  # the people with a latent trait, for whom Langevin shortens its step
    settings: Mapping[str, Any] = MappingProxyType({})  # its own, to stand beside the sampler's
    jump: Jump | None = None
    result: type[Fit] = Fit

    @abstractmethod
    def model(self) -> None:
        """The NumPyro model."""

    @abstractmethod
    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        """One data set for each of the parameter `values`, which are [data sets, ...]."""

    def in_coordinates(self, version: int) -> ReadyModel:
        """The same model, in the coordinates of chains that were saved with this version."""
        return self

    def as_begun(self, recipe: Recipe, priors: Mapping[str, Any]) -> ReadyModel:
        """The model that the same call gave in the release that wrote a checkpoint of these."""
        return self

    def align(self, draws: Draws) -> Draws:
        """Undo the model's symmetries, so that draws and chains can be compared."""
        return draws

    def review(self, draws: Draws) -> list[Warning]:
        """What this family has to say about finished draws."""
        return []

    def prior_remarks(self, draws: Draws) -> list[Warning]:
        """Which parameters follow their priors, for a family whose `review` should say so."""
        logs = sensitivity.log_priors(self.priors, draws)
        table = sensitivity.sensitivity(self.labels.rows(draws), logs)
        return list(map(UserWarning, sensitivity.remarks(table)))

    def extra_groups(self, draws: Draws, tractable: bool) -> dict[str, xr.Dataset]:
        """ArviZ groups beside the posterior and the sampler's statistics."""
        return {}

    def extended(self, earlier: Fit, **keywords: Any) -> Fit:
        """See `Fit.extend`."""
        options = Options.of(chains=earlier.settings["chains"], **keywords)
        now = earlier._standing
        assert now is not None
        # Steps past a fixed number of draws were dropped.
        steps = min(now.steps, earlier._draws["diverging"].shape[1] * now.thinning)
        share, goal = steps / now.steps, steps + BLOCK
        now = now._replace(
            steps=steps, goal=goal, diverged=share * now.diverged, heat=share * now.heat
        )
        options = dataclasses.replace(
            options,
            draws=None if options.draws is None else steps + options.draws,
            max_draws=steps + options.max_draws,
        )
        checkpoint = Checkpoint(options, self.recipe, self.priors)
        return _sample(
            options, checkpoint, lambda *_: PosteriorRun.resumed(self, now, earlier._draws)
        )

    def verified(self, fit: Fit, **keywords: Any) -> pd.DataFrame:
        """See `Fit.verify`."""
        from jaxnet.models.fitting.verification import verify

        return verify(fit, self, **keywords)


def fit(ready: ReadyModel, options: Options) -> Fit:
    """Warm up, sample until the summary has converged or the budget ends, and warn of doubts."""
    if earlier := begun_with(options):
        ready = ready.as_begun(*earlier)
    checkpoint = Checkpoint(options, ready.recipe, ready.priors)
    for note in ready.notes:
        warn(note)

    def begin(deadline: float, bar: Bar) -> PosteriorRun:
        if checkpoint.contents:
            return PosteriorRun.resumed(ready, **checkpoint.contents)
        return PosteriorRun.warmed(
            ready, options, deadline, lambda stage: bar.stage(f"warm-up: {stage}")
        )

    return _sample(options, checkpoint, begin)


def _sample(
    options: Options, checkpoint: Checkpoint, begin: Callable[[float, Bar], PosteriorRun]
) -> Fit:
    began = time.monotonic()
    deadline = began + 60 * options.max_minutes if options.draws is None else math.inf
    with working(options.progress, deadline) as bar, devices.using(options.devices):
        run = begin(deadline, bar)
        earlier = run.standing.settings.get("seconds", 0)

        def keep() -> None:
            seconds = {"seconds": round(earlier + time.monotonic() - began, 1)}
            run.standing = run.standing._replace(settings=run.standing.settings | seconds)
            checkpoint.write({"standing": run.standing, "draws": run.draws()})

        try:
            keep()
            draws, summary = until_converged(run, options, deadline, bar, checkpoint, keep)
            faults = _shortfall(summary, run.standing.steps, options, deadline)
        except KeyboardInterrupt:
            if not run.blocks:
                raise
            draws, summary = run.summarised(options.draws or options.max_draws)
            faults = [INTERRUPTED]
        keep()
    return conclude(run, draws, summary, faults)


def until_converged(
    run: PosteriorRun,
    options: Options,
    deadline: float,
    bar: Bar,
    file: Checkpoint,
    keep: Callable[[], None],
) -> tuple[Draws, pd.DataFrame]:
    """The aligned draws and their summary. `keep` is called whenever the `file` is due."""
    most = options.draws or options.max_draws
    needed, remark = options.draws or min(run.standing.goal, most), ""
    while True:
        late = False
        while run.standing.steps < (options.draws or min(run.standing.goal, most)) and not late:
            bar.count(run.standing.steps, needed, remark)
            run.advance()
            if file.due:
                keep()
            late = devices.past(deadline)
        (draws, summary), steps = run.summarised(most), run.standing.steps
        # More draws mend neither a stuck chain nor an approximate sampler that is failing.
        failing = is_degenerate(run.standing.doubts) or (
            "temperature" in draws and (run.standing.doubts or draws["diverging"].mean() > 0.02)
        )
        if unsettled(summary).empty or steps >= most or late or failing or not summary["ess"].any():
            return draws, summary
        short = max(MIN_ESS / max(summary["ess"].min(), 1), 1.08)
        goal = BLOCK * math.ceil(steps * min(short, 1.5) / BLOCK)
        run.standing = run.standing._replace(goal=goal)
        needed = min(max(round(steps * short), goal), most)
        remark = f"ESS {summary['ess'].min():.0f}, R-hat {summary['r_hat'].max():.3f}"


def conclude(run: PosteriorRun, draws: Draws, summary: pd.DataFrame, faults: list[str]) -> Fit:
    """The fit, with `faults` beside the run's own."""
    ready, faults = run.ready, [*run.faults(), *faults]
    remarks = [*map(ConvergenceWarning, faults), *ready.review(draws)]
    for remark in remarks:
        warn(str(remark), type(remark))
    statistics = {name: (("chain", "draw"), draws[name]) for name in run.statistics}
    groups = {
        "posterior": ready.labels.dataset(draws),
        "sample_stats": with_draws(statistics, {}),
        **ready.extra_groups(draws, not run.target.intractable),
    }
    settings = run.standing.settings | {"steps": run.standing.steps, **ready.settings}
    groups["posterior"].attrs.update(settings, inference_library="jaxnet")
    idata, messages = inference_data(groups), [*ready.notes, *map(str, remarks)]
    fields = not faults, idata, ready.priors, settings, messages, ready, draws, summary
    return ready.result(*fields, _standing=run.standing)


def _shortfall(summary: pd.DataFrame, steps: int, options: Options, deadline: float) -> list[str]:
    worst = unsettled(summary)
    if worst.empty:
        return []
    if not summary["ess"].any():
        return ["The sampler never moved, so these are starting values and not a posterior."]
    names = [f"{at} (ESS {row.ess:.0f}, R-hat {row.r_hat:.3f})" for at, row in worst.iterrows()]
    short = f"{len(worst)} parameter(s) did not reach an ESS of {MIN_ESS} and an R-hat below "
    short += f"{MAX_R_HAT}: {listing(names, 4)}."
    if options.draws is not None:
        budget = f"draws={options.draws}"
    elif steps >= options.max_draws:
        budget = f"max_draws={options.max_draws}"
    elif time.monotonic() > deadline:
        budget = f"max_minutes={options.max_minutes}"
    else:
        return [f"Sampling stopped early, as more draws would not mend that; {short}"]
    return [
        f"Within {budget}, {short} Raise that budget, or go on with fit.extend(). If R-hat stays "
        "high, the data say little about these parameters: give them tighter priors or simplify "
        "the model."
    ]
