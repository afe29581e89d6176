"""What `fit_ergm` returns, by method."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpyro.distributions as dist
import pandas as pd
from numpy.typing import ArrayLike

from jaxnet.errors import InputError, whole_number
from jaxnet.infer.sites import unwrapped
from jaxnet.models.ergm import likelihood
from jaxnet.models.ergm.simulator import Crowded, Simulator
from jaxnet.models.fitting.progress import working
from jaxnet.models.simulation import parameter_values
from jaxnet.results.compatibility import posterior_only
from jaxnet.results.fit import Fit
from jaxnet.results.point_fit import PointFit
from jaxnet.results.posterior_fit import PosteriorFit

_MOST_FOR_ROWS = 250  # nodes, for which the row sweep can stand in for the sparse one
_SWEEPS = 4  # between draws, if the fit did not measure how long its networks keep their memory
_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 32  # if it did: the bounds, and the upper one limits the cost


class ErgmFit(Fit):
    """What the fits of an ERGM share, whatever their method."""

    def _simulated(self, seed: int, work: Callable[[Simulator], tuple[float, float]]) -> pd.Series:
        """An estimate and its Monte Carlo error, from dense chains if sparse ones get crowded."""
        if "group_sd" in self._draws:
            raise InputError("This needs coefficients that the groups share, and these vary.")
        design, seed = self._built.design, whole_number("seed", seed, 0)
        memory = math.ceil(self.settings.get("memory_sweeps", _SWEEPS))
        sweeps, names = min(max(memory, _FEWEST_SWEEPS), _MOST_SWEEPS), ["estimate", "mc_error"]
        try:
            return pd.Series(work(Simulator(design, seed, sweeps)), names)
        except Crowded:
            if design.shape[-1] > _MOST_FOR_ROWS:
                raise
        return pd.Series(work(Simulator(design.densified, seed, sweeps)), names)

    def log_likelihood(self, coef: ArrayLike | None = None, *, seed: int = 0) -> pd.Series:
        """Compute the log likelihood, by path sampling where it has no closed form.

        Args:
            coef: the coefficients, in the order of the summary. By default, the estimates.
            seed: fixes the simulations.

        Returns:
            The `estimate`, its `mc_error`, the `aic`, and the `bic`, which counts dyads.

        Raises:
            InputError: if `coef` is invalid, if the coefficients vary by group, or if `max_degree`
                needs the term `edges` and the model lacks it.
        """
        count = len(self._built.design.names)
        coef = self._summary["estimate"][:count] if coef is None else coef
        at = parameter_values({"coef": coef}, {"coef": (count,)})["coef"]
        with working(False, math.inf):
            found = self._simulated(seed, lambda x: likelihood.log_likelihood(x, at))
        for name, penalty in {"aic": 2, "bic": math.log(self._built.dyads)}.items():
            found[name] = count * penalty - 2 * found["estimate"]
        return found


class PointErgmFit(ErgmFit, PointFit):
    """An ERGM that was fitted by `method="mle"` or `"mple"`."""

    _kind = "ergm estimates"


@posterior_only
class BayesianErgmFit(ErgmFit, PosteriorFit):
    """An ERGM that was fitted by `method="bayes"`."""

    _kind = "ergm posterior"

    def evidence(self, *, seed: int = 0) -> pd.Series:
        """Estimate the log marginal likelihood, whose differences are log Bayes factors.

        Args:
            seed: fixes the simulations.

        Returns:
            The `estimate` and its `mc_error`.

        Raises:
            InputError: if the prior is improper, the coefficients vary by group, or the draws are
                too few.
        """
        prior = self._priors_in_full()["link"]
        law = unwrapped(prior, dist.ExpandedDistribution)
        if isinstance(law, dist.ImproperUniform | dist.MaskedDistribution):
            raise InputError("The evidence needs a proper prior.")
        with working(None, math.inf) as bar:
            given = self._draws["link"], prior, bar.stage
            return self._simulated(seed, lambda x: likelihood.log_evidence(x, *given))
