"""An ERGM's point estimates as a fit."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxnet.errors import ConvergenceWarning, InputError, listing, warn, whole_number
from jaxnet.models.ergm.likelihood import Simulator, pseudo_maximum
from jaxnet.models.identification import at_extremes
from jaxnet.models.sampling import Options
from jaxnet.results.moments import PointFit, point_summary


@dataclass(frozen=True, eq=False, repr=False)
class PointErgmFit(PointFit):
    """By `method="mle"` or `"mple"`."""

    _family: Any

    def log_likelihood(self, *, seed: int = 0) -> pd.Series:
        """At the estimate, with its Monte Carlo error, the AIC and the BIC over dyads."""
        design, coef = self._family.design, self._summary["estimate"].to_numpy()
        simulator = Simulator(design, self.network.adjacency, whole_number("seed", seed, 0))
        simulator.sweeps = self.settings.get("sweeps", 4)
        with threadpool_limits(1, "blas"):
            value, error = simulator.log_likelihood(coef)
        penalties = {"aic": 2, "bic": math.log(design.over_dyads(design.allowed).sum())}
        criteria = {name: len(coef) * each - 2 * value for name, each in penalties.items()}
        return pd.Series({"estimate": value, "mc_error": error} | criteria)


def estimate(model: Any, method: str, options: Options) -> PointErgmFit:
    began, design, ties = time.monotonic(), model.design, model.net.adjacency
    if extreme := at_extremes(design, ties):
        raise InputError(
            f"No single tie added or removed takes the observed {listing(extreme)} any further, "
            "so there may be no finite estimate. Remove those terms, or use method='bayes'."
        )
    exact, notes, faults = not (design.structural or design.capped), [], []
    settings: dict[str, Any] = {"method": method}
    with threadpool_limits(1, "blas"):
        if exact or method == "mple":
            found = pseudo_maximum(design, ties)
        else:
            simulator = Simulator(design, ties, options.seed)
            found = simulator.maximum(began + 60 * options.max_minutes)
            settings |= {"sweeps": simulator.sweeps, "mc_error": round(found.error, 3)}
    if method == "mple" and not exact:
        notes.append("These ties depend on each other, so the standard errors are unreliable.")
        warn(notes[0])
    if not (found.distance < 0.3 + math.sqrt(len(found.coef)) * found.error and found.error < 0.1):
        faults.append(
            f"The simulated statistics are {found.distance:.1f} sds from the observed ones, and "
            f"the estimates have a Monte Carlo error of {found.error:.2f} standard errors. The "
            "model may be close to degeneracy: try gwesp and gwdegree in place of triangles and "
            "stars, method='bayes', or a larger max_minutes."
        )
        warn(faults[0], ConvergenceWarning)
    settings |= {"seed": options.seed, "seconds": round(time.monotonic() - began, 1)}
    return PointErgmFit(
        converged=not faults,
        settings=settings,
        warnings=[*notes, *faults],
        _family=model,
        _draws={"link": found.coef[np.newaxis, np.newaxis]},
        **point_summary(design.names, found.coef, found.covariance),
    )
