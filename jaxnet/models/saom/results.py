"""What `fit_saom` returns, by method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import numpyro
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from jaxnet.distributions import SAOM
from jaxnet.effects.connect import require_likelihood, shortest
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError, whole_number
from jaxnet.models.saom import paths, simulate
from jaxnet.models.saom.likelihood import Likelihood
from jaxnet.results.fit import Fit
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.point_fit import MomentFit, PointFit
from jaxnet.results.recipe import Recipe

TITLE = "Stochastic actor-oriented model"
_PATH_SWEEPS = 200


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

    @property
    def model(self) -> Callable[[], None]:
        def model() -> None:
            numpyro.sample("waves", self.law)

        return model


class _Actors(Fit):
    """What all methods share."""

    _family: Any

    def _laws(self, count: int, seed: int) -> list[SAOM]:
        if isinstance(self._built, ActorModel):
            return [self._family.law] * count
        return self._family.laws(self._thinned(count, seed))

    def simulate(self, n: int = 1, *, seed: int = 0) -> list[Any]:
        """Draw `n` panels, each from the observed first wave."""
        return simulate.panels(self.network, self._laws(whole_number("n", n), seed), seed)

    def gof(  # type: ignore[override]
        self, n: int = 500, *, period: Any = None, network: str | None = None, seed: int = 0
    ) -> GoodnessOfFit:
        """Degrees, distances, triads and behaviours at the periods' ends against `n` simulations.

        `period` is the wave that starts one period; by default all are added up. `network` picks
        one of several. What is missing at either end of a period is left out.
        """
        return simulate.goodness_of_fit(
            self._laws(whole_number("n", n, 2), seed), period, network, seed
        )

    def paths(self, *, seed: int = 0) -> pd.DataFrame:
        """One draw of the ministeps that led from each wave to the next, with one row a step."""
        (law,) = self._laws(1, seed)
        require_likelihood(law.design)
        key, path = jax.random.key(whole_number("seed", seed, 0)), shortest(law.design)
        while (drawn := jax.device_get(law.step(key, path, _PATH_SWEEPS))).overflow.any():
            path = path.widened()
        return paths.to_table(self.network, law.design, drawn)


@dataclass(frozen=True, eq=False, repr=False)
class BayesianActorFit(_Actors):
    """By `method="bayes"`."""

    _kind = "saom posterior"


@dataclass(frozen=True, eq=False, repr=False)
class MomentActorFit(_Actors, MomentFit):
    """By `method="mom"` or `"gmom"`."""

    _kind = "saom moments"

    @property
    def targets(self) -> pd.Series:
        """Each parameter's observed statistic."""
        names = list(self._equations.names)
        return pd.Series(self._equations.total(self._equations.observed)[: len(names)], names)


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodActorFit(_Actors, PointFit):
    """By `method="ml"`."""

    _kind = "saom likelihood"

    def _theta(self, names: list[str]) -> np.ndarray:
        """The estimates as values of these parameters, with 0 for those that this fit lacks."""
        return self._summary["estimate"].reindex(names, fill_value=0).to_numpy(float, copy=True)

    def lr_test(self, smaller: Any, *, seed: int = 0) -> pd.Series:
        """The likelihood-ratio test against a fit of the same panel with fewer or fixed effects.

        The ratio comes from integrating the score, and has the Monte Carlo error `mc_error`.
        """
        parameters = self._built.parameters
        if not isinstance(smaller, LikelihoodActorFit):
            raise InputError("lr_test needs another fit by method='ml'.")
        designs = [fit._built.parameters.design for fit in (self, smaller)]
        mine, theirs = (jax.tree.flatten((x.data.variables, x.data.joins)) for x in designs)
        rules = [[v.rule for v in x.rules.variables] for x in designs]
        if (
            str(mine[1]) != str(theirs[1])
            or rules[0] != rules[1]
            or not all(map(np.array_equal, mine[0], theirs[0]))
        ):
            raise InputError("lr_test needs two fits of the same data, with the same model types.")
        free, other = (set(fit._summary.index[fit._summary["sd"] > 0]) for fit in (self, smaller))
        ends = [fit._theta(parameters.names) for fit in (smaller, self)]
        held = ~self._summary.index.isin(free)
        if not (
            other < free
            and set(smaller._summary.index) <= set(parameters.names)
            and np.allclose(ends[0][held], ends[1][held])
        ):
            raise InputError("lr_test needs a smaller model whose parameters are all in this one.")
        for theta in ends:
            rates = theta[parameters.rates]
            theta[parameters.rates] = np.log(rates, np.full(rates.shape, NEVER), where=rates > 0)
        likelihood = Likelihood(
            parameters, shortest(parameters.design), whole_number("seed", seed, 0)
        )
        likelihood.sweeps = self.settings["sweeps"]
        with threadpool_limits(1, "blas"):
            value, error = likelihood.log_ratio(*ends)
        df = len(free - other)
        found = {"chi_squared": 2 * value, "df": df, "p_value": stats.chi2.sf(2 * value, df)}
        return pd.Series(found | {"mc_error": 2 * error})
