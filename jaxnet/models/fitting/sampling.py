"""The driver for posteriors: it fits a ready model, and extends and verifies that fit."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.errors import ConvergenceWarning, InputError, listing, warn
from jaxnet.infer.adaptation.defaults import CHAINS, CONVERGENCE
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import Settings
from jaxnet.models.fitting.checkpoint import Checkpoint, begun_with
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.posterior_model import PosteriorModel
from jaxnet.models.fitting.progress import working
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.results import posterior
from jaxnet.results.posterior import MAX_R_HAT, MIN_ESS, Draws, mean_error, unsettled
from jaxnet.results.posterior_fit import PosteriorFit

INTERRUPTED = "The fit was interrupted, and has the draws so far. Go on with fit.extend()."


class ReadyModel(PosteriorModel):
    """The base of each family's model, through which a fit is extended and verified."""

    def extended(self, earlier: PosteriorFit, **keywords: object) -> PosteriorFit:
        """See `PosteriorFit.extend`."""
        options = Options.of(chains=earlier.settings["chains"], **keywords)
        now = earlier._standing
        assert now is not None
        if now.tuning is None:
            begun: Settings = {x: now.settings.get(x) for x in ("seed", "sampler", "sweeps")}
            options = dataclasses.replace(options, **begun)
            return _sample(self, options, Checkpoint(options, self.recipe, self.priors), {})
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
        return _sample(self, options, checkpoint, {"standing": now, "draws": earlier._draws})

    def verified(self, fit: PosteriorFit, **keywords: object) -> pd.DataFrame:
        """See `PosteriorFit.verify`."""
        chains, seed = fit.settings["chains"], fit.settings["seed"] + 1
        options, now = Options.of(chains=chains, seed=seed, **keywords), fit._standing
        assert now is not None
        if now.tuning is None:
            raise InputError("This fit's warm-up did not finish. Extend it before verifying it.")
        options = dataclasses.replace(options, max_draws=max(options.max_draws, 2 * now.steps))
        deadline = options.deadline
        with working(options.progress, deadline) as bar, devices.using(options.devices):
            if options.sampler == "exchange" and now.settings["sampler"] == "langevin":
                saved = self.in_coordinates(now.coordinates)
                run = PosteriorRun.warmed(saved, options, bar.stage)
            else:
                run = PosteriorRun.resumed(self, now._replace(steps=0, thinning=1), {})
                run.state = run.state._replace(tuning=run.tuner.refined(now.tuning))
            if run.state.tuning is None:
                raise InputError("The exchange sampler did not warm up in time. Raise max_minutes.")
            while run.state.steps < CONVERGENCE.settling:
                run.advance()
            run.blocks = []
            run.state = run.state._replace(
                steps=0, goal=CONVERGENCE.first_check, diverged=0.0, heat=0.0
            )
            draws, _ = run.until_converged(options, deadline, bar, lambda: None)
        for fault in run.faults():
            warn(f"In the run that verifies the fit: {fault}", ConvergenceWarning)

        table = _compared(self, fit._draws, draws)
        judged = self.judged(fit._draws, table)
        limit = CONVERGENCE.tolerance + CONVERGENCE.tolerance_errors * judged["mc_error"]
        if len(beyond := judged[judged["shift"].abs() > limit]):
            names = [f"{label} by {shift:+.2f} sd" for label, shift in beyond["shift"].items()]
            warn(
                f"A more exact sampler moves {listing(names, 4)}. Report its estimates, which are "
                "the column 'verified', or fit again with more sweeps.",
                ConvergenceWarning,
            )
        return table


def fit(ready: ReadyModel, options: Options) -> PosteriorFit:
    """Warm up, sample until the summary has converged or the budget ends, and warn of doubts."""
    if earlier := begun_with(options):
        ready = ready.as_begun(*earlier)
    checkpoint = Checkpoint(options, ready.recipe, ready.priors)
    for note in ready.notes:
        warn(note)
    return _sample(ready, options, checkpoint, checkpoint.contents)


def _sample(
    ready: ReadyModel, options: Options, checkpoint: Checkpoint, saved: dict[str, Any]
) -> PosteriorFit:
    """Sample with new chains, or with those `saved` as in a checkpoint's contents."""
    began, deadline = options.began, options.deadline
    with working(options.progress, deadline) as bar, devices.using(options.devices):
        if saved:
            run = PosteriorRun.resumed(ready, **saved)
        else:
            run = PosteriorRun.warmed(ready, options, lambda stage: bar.stage(f"warm-up: {stage}"))
        earlier = run.state.settings.get("seconds", 0)

        def keep() -> None:
            seconds = {"seconds": round(earlier + time.monotonic() - began, 1)}
            run.state = run.state._replace(settings=run.state.settings | seconds)
            if run.state.tuning is not None:  # otherwise the same call must warm up again
                checkpoint.write({"standing": run.state, "draws": run.draws()})

        try:
            keep()
            draws, summary = run.until_converged(
                options, deadline, bar, lambda: keep() if checkpoint.due else None
            )
            faults = _shortfall(ready.judged(draws, summary), run, options)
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
    reviewed = [] if run.state.tuning is None else ready.review(draws)
    remarks = [*map(ConvergenceWarning, faults), *reviewed]
    for remark in remarks:
        warn(str(remark), type(remark))
    statistics = {name: (("chain", "draw"), draws[name]) for name in run.statistics}
    groups = {
        "posterior": ready.labels.dataset(draws),
        "sample_stats": posterior.with_draws(statistics, {}),
        **ready.extra_groups(draws, not run.target.intractable),
    }
    settings = run.state.settings | {"steps": run.state.steps, **ready.settings}
    groups["posterior"].attrs.update(settings, inference_library="jaxnet")
    idata, messages = posterior.inference_data(groups), [*ready.notes, *map(str, remarks)]
    fields = not faults, idata, ready.priors, settings, messages, ready, draws, summary
    return ready.result(*fields, _standing=run.state)


def _compared(ready: ReadyModel, first: Draws, second: Draws) -> pd.DataFrame:
    """The table of `PosteriorFit.verify`, from the fit's draws and the more exact ones."""
    # Aligned together, so that both runs give a latent trait the same sign.
    sites, length = ready.labels.dims, first["diverging"].shape[1]
    joined = ready.align({x: np.concatenate([first[x], second[x]], 1) for x in sites})
    table = {}
    for label, chains in ready.rows(joined).items():
        before, after = np.split(chains.astype(float), [length], 1)
        sd = before.std(ddof=1) or np.nan
        table[label] = {
            "estimate": before.mean(),
            "verified": after.mean(),
            "shift": (after.mean() - before.mean()) / sd,
            "mc_error": math.hypot(mean_error(before), mean_error(after)) / sd,
            "sd_ratio": after.std(ddof=1) / sd,
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("parameter")


def _shortfall(summary: pd.DataFrame, run: PosteriorRun, options: Options) -> list[str]:
    """A message on the parameters that have not converged, and why sampling stopped anyway."""
    worst = unsettled(summary)
    if worst.empty or run.state.tuning is None:
        return []
    if not summary["ess"].any():
        return ["The sampler never moved, so these are starting values and not a posterior."]
    names = [f"{at} (ESS {row.ess:.0f}, R-hat {row.r_hat:.3f})" for at, row in worst.iterrows()]
    short = f"{len(worst)} parameter(s) did not reach an ESS of {MIN_ESS} and an R-hat below "
    short += f"{MAX_R_HAT}: {listing(names, 4)}."
    if options.draws is not None:
        budget = f"draws={options.draws}"
    elif run.state.steps >= options.max_draws:
        budget = f"max_draws={options.max_draws}"
    elif time.monotonic() > run.deadline:
        budget = f"max_minutes={options.max_minutes}"
    else:
        return [f"Sampling stopped early, as more draws would not mend that; {short}"]
    return [
        f"Within {budget}, {short} Raise that budget, or go on with fit.extend(). If R-hat stays "
        "high, the data say little about these parameters: give them tighter priors or simplify "
        "the model."
    ]
