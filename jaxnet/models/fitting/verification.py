"""The sampler's own error in a finished fit, measured against a more exact run."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.errors import ConvergenceWarning, listing, warn
from jaxnet.infer.mcmc import langevin
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import SamplerState
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.checkpoint import Checkpoint
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.progress import working
from jaxnet.models.fitting.run import BLOCK, FIRST_CHECK, PosteriorRun
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import Draws, mean_error

#: The error that a default fit may have, in posterior sds.
TOLERANCE = 0.15
_ERRORS = 3  # Monte Carlo errors beyond it that are worth a warning, as there are many rows
_SETTLING = 2 * BLOCK  # steps in which the chains reach the more exact sampler's law


def verify(fit: Fit, ready: sampling.ReadyModel, **keywords: Any) -> pd.DataFrame:
    """See `Fit.verify`."""
    now = fit._standing
    assert now is not None
    options = Options.of(chains=fit.settings["chains"], seed=fit.settings["seed"] + 1, **keywords)
    options = dataclasses.replace(options, max_draws=max(options.max_draws, 2 * now.steps))
    deadline = time.monotonic() + 60 * options.max_minutes if options.draws is None else math.inf
    with working(options.progress, deadline) as bar, devices.using(options.devices):
        if options.sampler == "exchange" and now.settings["sampler"] == "langevin":
            run = PosteriorRun.warmed(
                ready.in_coordinates(now.coordinates), options, deadline, bar.stage
            )
        else:
            run = PosteriorRun.resumed(ready, _refined(now), {})
        while run.standing.steps < _SETTLING:
            run.advance()
        run.blocks = []
        run.standing = run.standing._replace(steps=0, goal=FIRST_CHECK, diverged=0.0, heat=0.0)
        nowhere = Checkpoint(options, ready.recipe, {})
        draws, _ = sampling.until_converged(run, options, deadline, bar, nowhere, lambda: None)
    for fault in run.faults():
        warn(f"In the run that verifies the fit: {fault}", ConvergenceWarning)

    table = _compared(ready, fit._draws, draws)
    beyond = table[table["shift"].abs() > TOLERANCE + _ERRORS * table["mc_error"]]
    if len(beyond):
        names = [f"{label} by {shift:+.2f} sd" for label, shift in beyond["shift"].items()]
        warn(
            f"A more exact sampler moves {listing(names, 4)}. Report its estimates, which are the "
            "column 'verified', or fit again with more sweeps.",
            ConvergenceWarning,
        )
    return table


def _refined(now: SamplerState) -> SamplerState:
    """With half the steps and twice the auxiliary run, for a sampler that has an error in them."""
    tuning = now.tuning
    if now.settings["sampler"] == "langevin":
        tuning = langevin.refined(tuning)
    elif now.settings["sampler"] == "exchange":
        tuning = tuning._replace(sweeps=2 * tuning.sweeps)
    return now._replace(tuning=tuning, steps=0, thinning=1)


def _compared(ready: sampling.ReadyModel, first: Draws, second: Draws) -> pd.DataFrame:
    # Aligned together, so that both runs give a latent trait the same sign.
    sites, length = ready.labels.dims, first["diverging"].shape[1]
    joined = ready.align({x: np.concatenate([first[x], second[x]], 1) for x in sites})
    table = {}
    for label, chains in ready.labels.rows(joined).items():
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
