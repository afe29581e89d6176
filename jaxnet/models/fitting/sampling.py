"""The driver for posteriors: it samples a ready model until it has converged, and makes the fit."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxnet.errors import ConvergenceWarning, listing, warn
from jaxnet.infer.adaptation.defaults import CHAINS, CONVERGENCE
from jaxnet.infer.runtime import devices
from jaxnet.infer.target import Imputations
from jaxnet.models.fitting.checkpoint import Checkpoint, begun_with
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.posterior_model import PosteriorModel
from jaxnet.models.fitting.progress import Bar, working
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.models.fitting.verification import verify
from jaxnet.models.observed_ties import MISSING, listed_missing
from jaxnet.results.posterior import (
    MAX_R_HAT,
    MIN_ESS,
    Draws,
    inference_data,
    unsettled,
    with_draws,
)
from jaxnet.results.posterior_fit import PosteriorFit

INTERRUPTED = "The fit was interrupted, and has the draws so far. Go on with fit.extend()."


class ReadyModel(PosteriorModel):
    """The base of each family's model, through which a fit is extended and verified."""

    design: Any = None  # the `Design` of the ties, in a family where some may be missing

    def kept_imputations(self, imputations: Imputations) -> dict[str, Array]:
        if not imputations:
            return {}
        (drawn,) = imputations.values()
        return {MISSING: jnp.asarray(drawn.values)[np.nonzero(listed_missing(self.design))]}

    def imputation_faults(self, draws: Draws) -> list[str]:
        drawn, group = draws[MISSING], np.nonzero(listed_missing(self.design))[0]
        moves = np.bincount(group, (drawn[:, 1:] != drawn[:, :-1]).sum((0, 1)))
        least = 1 + CONVERGENCE.moves_per_tie * np.bincount(group, drawn.mean((0, 1)))
        stuck = ((moves < least) & (np.bincount(group) > CONVERGENCE.least_missing)).sum()
        return [
            f"The draws of the missing ties hardly moved in {stuck} group(s), so the intervals may "
            "be too narrow. Raise draws."
        ] * bool(stuck)

    def extended(self, earlier: PosteriorFit, **keywords: object) -> PosteriorFit:
        """See `PosteriorFit.extend`."""
        options = Options.of(chains=earlier.settings["chains"], **keywords)
        now = earlier._standing
        assert now is not None
        # Steps past a fixed number of draws were dropped.
        steps = min(now.steps, earlier._draws["diverging"].shape[1] * now.thinning)
        share, goal = steps / now.steps, steps + CHAINS.block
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

    def verified(self, fit: PosteriorFit, **keywords: object) -> pd.DataFrame:
        """See `PosteriorFit.verify`."""
        chains, seed = fit.settings["chains"], fit.settings["seed"] + 1
        return verify(fit, self, Options.of(chains=chains, seed=seed, **keywords))


def fit(ready: ReadyModel, options: Options) -> PosteriorFit:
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
) -> PosteriorFit:
    began = time.monotonic()
    deadline = began + 60 * options.max_minutes if options.draws is None else math.inf
    with working(options.progress, deadline) as bar, devices.using(options.devices):
        run = begin(deadline, bar)
        earlier = run.state.settings.get("seconds", 0)

        def keep() -> None:
            seconds = {"seconds": round(earlier + time.monotonic() - began, 1)}
            run.state = run.state._replace(settings=run.state.settings | seconds)
            checkpoint.write({"standing": run.state, "draws": run.draws()})

        try:
            keep()
            draws, summary = run.until_converged(
                options, deadline, bar, lambda: keep() if checkpoint.due else None
            )
            faults = _shortfall(summary, run.state.steps, options, deadline)
        except KeyboardInterrupt:
            if not run.blocks:
                raise
            draws, summary = run.summarised(options.draws or options.max_draws)
            faults = [INTERRUPTED]
        keep()
    return conclude(run, draws, summary, faults)


def conclude(
    run: PosteriorRun, draws: Draws, summary: pd.DataFrame, faults: list[str]
) -> PosteriorFit:
    """Make the fit, and warn of these `faults`, the run's own and the family's remarks."""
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
    settings = run.state.settings | {"steps": run.state.steps, **ready.settings}
    groups["posterior"].attrs.update(settings, inference_library="jaxnet")
    idata, messages = inference_data(groups), [*ready.notes, *map(str, remarks)]
    fields = not faults, idata, ready.priors, settings, messages, ready, draws, summary
    return ready.result(*fields, _standing=run.state)


def _shortfall(summary: pd.DataFrame, steps: int, options: Options, deadline: float) -> list[str]:
    """A message on the parameters that have not converged, and why sampling stopped anyway."""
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
