"""What `fit_ergm` returns, by method."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpyro.distributions as dist
import pandas as pd

from jaxnet.errors import InputError, whole_number
from jaxnet.models.ergm import likelihood
from jaxnet.models.ergm.simulator import Crowded, Simulator
from jaxnet.models.fitting.progress import working
from jaxnet.models.simulation import parameter_values
from jaxnet.results.fit import Fit
from jaxnet.results.point_fit import PointFit

_MOST_FOR_ROWS = 250  # nodes, for which the row sweep can stand in for the sparse one


class _Ergm(Fit):
    """What all methods share."""

    _family: Any

    def _simulated(self, seed: int, work: Callable[[Simulator], Any]) -> Any:
        if "group_sd" in self._draws:
            raise InputError("This needs coefficients that the groups share, and these vary.")
        design, seed = self._family.design, whole_number("seed", seed, 0)
        sweeps = min(max(math.ceil(self.settings.get("memory_sweeps", 4)), 2), 32)
        try:
            return work(Simulator(design, seed, sweeps))
        except Crowded:
            if design.shape[-1] > _MOST_FOR_ROWS:
                raise
        return work(Simulator(design.densified, seed, sweeps))

    def log_likelihood(self, coef: Any = None, *, seed: int = 0) -> pd.Series:
        """At the estimate or at `coef`: its value, Monte Carlo error, AIC, and BIC over dyads."""
        names = self._family.design.names
        coef = self._summary["estimate"][: len(names)] if coef is None else coef
        coef = parameter_values({"coef": coef}, {"coef": (len(names),)})["coef"]
        with working(False, math.inf):
            value, error = self._simulated(seed, lambda x: likelihood.log_likelihood(x, coef))
        penalties = {"aic": 2, "bic": math.log(self._family.dyads)}
        criteria = {name: len(coef) * each - 2 * value for name, each in penalties.items()}
        return pd.Series({"estimate": value, "mc_error": error} | criteria)


@dataclass(frozen=True, eq=False, repr=False)
class PointErgmFit(_Ergm, PointFit):
    """By `method="mle"` or `"mple"`."""

    _kind = "ergm estimates"
    evidence = PointFit._no_draws


@dataclass(frozen=True, eq=False, repr=False)
class BayesianErgmFit(_Ergm):
    """By `method="bayes"`."""

    _kind = "ergm posterior"

    def evidence(self, *, seed: int = 0) -> pd.Series:
        """The log marginal likelihood, for Bayes factors, and its Monte Carlo error."""
        law = prior = self._priors_in_full()["link"]
        while isinstance(law, dist.Independent | dist.ExpandedDistribution):
            law = law.base_dist
        if isinstance(law, dist.ImproperUniform | dist.MaskedDistribution):
            raise InputError("The evidence needs a proper prior.")
        with working(None, math.inf) as bar:
            draws = self._draws["link"]
            found = self._simulated(
                seed, lambda x: likelihood.log_evidence(x, draws, prior, bar.stage)
            )
        return pd.Series(found, ["estimate", "mc_error"])
