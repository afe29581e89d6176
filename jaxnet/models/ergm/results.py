"""What `fit_ergm` returns, by method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxnet.errors import InputError, whole_number
from jaxnet.models.ergm import likelihood
from jaxnet.models.ergm.simulator import Simulator
from jaxnet.models.progress import working
from jaxnet.models.simulation import parameter_values
from jaxnet.results.fit import Fit
from jaxnet.results.moments import PointFit


class _Ergm(Fit):
    """What all methods share."""

    _family: Any

    def _simulator(self, seed: int) -> Simulator:
        if "group_sd" in self._draws:
            raise InputError("This needs coefficients that the groups share, and these vary.")
        sweeps = math.ceil(self.settings.get("memory_sweeps", self.settings.get("sweeps", 4)))
        return Simulator(
            self._family.design, whole_number("seed", seed, 0), min(max(sweeps, 2), 32)
        )

    def log_likelihood(self, coef: Any = None, *, seed: int = 0) -> pd.Series:
        """At the estimate or at `coef`: its value, Monte Carlo error, AIC, and BIC over dyads."""
        simulator, names = self._simulator(seed), self._family.design.names
        coef = self._summary["estimate"] if coef is None else coef
        coef = parameter_values({"coef": coef}, {"coef": (len(names),)})["coef"]
        with working(False, math.inf):
            value, error = likelihood.log_likelihood(simulator, coef)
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
        simulator, prior = self._simulator(seed), self._priors_in_full()["link"]
        if type(getattr(prior, "base_dist", prior)).__name__ == "ImproperUniform":
            raise InputError("The evidence needs a proper prior.")
        with working(None, math.inf) as bar:
            found = likelihood.log_evidence(simulator, self._draws["link"], prior, bar.stage)
        return pd.Series(found, ["estimate", "mc_error"])
