"""What `fit_saom` returns, by method."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import jax
import numpy as np
import numpyro
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from jaxnet.data.panel import Panel
from jaxnet.distributions import SAOM
from jaxnet.effects.connect import require_likelihood, shortest
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError, whole_number
from jaxnet.models.saom import paths, simulate
from jaxnet.models.saom.likelihood import Likelihood
from jaxnet.results.fit import Fit
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.point_fit import MomentFit, PointFit
from jaxnet.results.posterior_fit import PosteriorFit
from jaxnet.results.recipe import Recipe

TITLE = "Stochastic actor-oriented model"
_PATH_SWEEPS = 200  # in which a path forgets the shortest one, from which it starts


@dataclass(frozen=True)
class ActorModel:
    """The family of a fit with point estimates."""

    recipe: Recipe
    parameters: Parameters
    values: np.ndarray  # in the order of the summary
    title: str = TITLE
    labels: None = None

    @property
    def law(self) -> SAOM:
        return simulate.law_at(self.parameters, self.values)

    def model(self) -> None:
        numpyro.sample("waves", self.law)


class ActorFit(Fit):
    """What the fits of an actor-oriented model share, whatever their method."""

    def _laws(self, count: int, seed: int) -> list[SAOM]:
        if isinstance(self._built, ActorModel):
            return [self._built.law] * count
        return self._built.laws(self._thinned(count, seed))

    def simulate(self, n: int = 1, *, seed: int = 0) -> list[Panel]:
        """Draw panels from the fitted model, each from the observed first wave.

        Args:
            n: the number of panels. In a Bayesian fit, each has its own posterior draw.
            seed: fixes the draws.

        Returns:
            `n` panels with the actors and the waves of the data.
        """
        return simulate.panels(self.network, self._laws(whole_number("n", n), seed), seed)

    def gof(  # type: ignore[override]
        self, n: int = 500, *, period: Hashable = None, network: str | None = None, seed: int = 0
    ) -> GoodnessOfFit:
        """Compare degrees, distances, triads and behaviours at the periods' ends with simulations.

        What is missing at either end of a period is left out.

        Args:
            n: the number of simulations.
            period: the wave that starts one period. By default, all periods are added up.
            network: the name of one of several networks. By default, the first.
            seed: fixes the simulations.

        Returns:
            The tables, the tests and their plot.

        Raises:
            InputError: if there is no such period or network.
        """
        laws = self._laws(whole_number("n", n, 2), seed)
        return simulate.goodness_of_fit(laws, period, network, seed)

    def paths(self, *, seed: int = 0) -> pd.DataFrame:
        """Draw the ministeps that led from each wave to the next, given the waves.

        Args:
            seed: fixes the draw.

        Returns:
            One row a step: its `group` if there are groups, the `wave` that starts its period, its
            `time` from 0 to 1, the `variable`, `ego`, `alter`, the `change`, and `log_choice`, the
            log probability of that choice. Rows at the time 0 set missing starting values.

        Raises:
            InputError: for a model whose likelihood is not supported, as with `method="ml"`.
        """
        (law,) = self._laws(1, seed)
        require_likelihood(law.design)
        key, path = jax.random.key(whole_number("seed", seed, 0)), shortest(law.design)
        while (drawn := jax.device_get(law.step(key, path, _PATH_SWEEPS))).overflow.any():
            path = path.widened()
        return paths.to_table(self.network, law.design, drawn)


class BayesianActorFit(ActorFit, PosteriorFit):
    """An actor-oriented model that was fitted by `method="bayes"`."""

    _kind = "saom posterior"


class MomentActorFit(ActorFit, MomentFit):
    """An actor-oriented model that was fitted by `method="mom"` or `"gmom"`."""

    _kind = "saom moments"

    @property
    def targets(self) -> pd.Series:
        """Each parameter's observed statistic."""
        names = list(self._equations.names)
        return pd.Series(self._equations.total(self._equations.observed)[: len(names)], names)


class LikelihoodActorFit(ActorFit, PointFit):
    """An actor-oriented model that was fitted by `method="ml"`."""

    _kind = "saom likelihood"

    def _theta(self, names: list[str]) -> np.ndarray:
        """The estimates as values of these parameters, with 0 for those that this fit lacks."""
        return self._summary["estimate"].reindex(names, fill_value=0).to_numpy(float, copy=True)

    def lr_test(self, smaller: LikelihoodActorFit, *, seed: int = 0) -> pd.Series:
        """Test this model against a smaller one by their likelihood ratio.

        The ratio comes from integrating the score between the two estimates.

        Args:
            smaller: a fit of the same panel by `method="ml"`, with fewer or fixed effects.
            seed: fixes the simulations.

        Returns:
            `chi_squared`, its `df` and `p_value`, and its Monte Carlo error `mc_error`.

        Raises:
            InputError: if `smaller` has another method or other data, or is not nested in this fit.
        """
        parameters = self._built.parameters
        if not isinstance(smaller, LikelihoodActorFit):
            raise InputError("lr_test needs another fit by method='ml'.")
        designs = [fit._built.parameters.design for fit in (self, smaller)]
        mine, theirs = (jax.tree.flatten((x.data.variables, x.data.joins)) for x in designs)
        rules = [[v.rule for v in x.rules.variables] for x in designs]
        alike = str(mine[1]) == str(theirs[1]) and rules[0] == rules[1]
        if not (alike and all(map(np.array_equal, mine[0], theirs[0]))):
            raise InputError("lr_test needs two fits of the same data, with the same model types.")
        free, other = (set(fit._summary.index[fit._summary["sd"] > 0]) for fit in (self, smaller))
        ends = [fit._theta(parameters.names) for fit in (smaller, self)]
        held = ~self._summary.index.isin(free)
        nested = other < free and set(smaller._summary.index) <= set(parameters.names)
        if not (nested and np.allclose(ends[0][held], ends[1][held])):
            raise InputError("lr_test needs a smaller model whose parameters are all in this one.")
        for theta in ends:
            rates = theta[parameters.rates]
            theta[parameters.rates] = np.log(rates, np.full(rates.shape, NEVER), where=rates > 0)
        path = shortest(parameters.design)
        likelihood = Likelihood(parameters, path, whole_number("seed", seed, 0))
        likelihood.sweeps = self.settings["sweeps"]
        with threadpool_limits(1, "blas"):
            value, error = likelihood.log_ratio(*ends)
        df = len(free - other)
        found = {"chi_squared": 2 * value, "df": df, "p_value": stats.chi2.sf(2 * value, df)}
        return pd.Series(found | {"mc_error": 2 * error})
