"""The sampler's own error in a finished fit, measured against a more exact run."""

from __future__ import annotations

import dataclasses
import math
import time

import numpy as np
import pandas as pd

from jaxnet.errors import ConvergenceWarning, listing, warn
from jaxnet.infer.adaptation.defaults import CONVERGENCE
from jaxnet.infer.runtime import devices
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.posterior_model import PosteriorModel
from jaxnet.models.fitting.progress import working
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.results.posterior import Draws, mean_error
from jaxnet.results.posterior_fit import PosteriorFit


def verify(fit: PosteriorFit, ready: PosteriorModel, options: Options) -> pd.DataFrame:
    """See `PosteriorFit.verify`."""
    now = fit._standing
    assert now is not None
    options = dataclasses.replace(options, max_draws=max(options.max_draws, 2 * now.steps))
    deadline = time.monotonic() + 60 * options.max_minutes if options.draws is None else math.inf
    with working(options.progress, deadline) as bar, devices.using(options.devices):
        if options.sampler == "exchange" and now.settings["sampler"] == "langevin":
            saved = ready.in_coordinates(now.coordinates)
            run = PosteriorRun.warmed(saved, options, deadline, bar.stage)
        else:
            run = PosteriorRun.resumed(ready, now._replace(steps=0, thinning=1), {})
            run.state = run.state._replace(tuning=run.tuner.refined(now.tuning))
        while run.state.steps < CONVERGENCE.settling:
            run.advance()
        run.blocks = []
        run.state = run.state._replace(
            steps=0, goal=CONVERGENCE.first_check, diverged=0.0, heat=0.0
        )
        draws, _ = run.until_converged(options, deadline, bar, lambda: None)
    for fault in run.faults():
        warn(f"In the run that verifies the fit: {fault}", ConvergenceWarning)

    table = _compared(ready, fit._draws, draws)
    limit = CONVERGENCE.tolerance + CONVERGENCE.tolerance_errors * table["mc_error"]
    if len(beyond := table[table["shift"].abs() > limit]):
        names = [f"{label} by {shift:+.2f} sd" for label, shift in beyond["shift"].items()]
        warn(
            f"A more exact sampler moves {listing(names, 4)}. Report its estimates, which are the "
            "column 'verified', or fit again with more sweeps.",
            ConvergenceWarning,
        )
    return table


def _compared(ready: PosteriorModel, first: Draws, second: Draws) -> pd.DataFrame:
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
