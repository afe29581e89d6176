"""Fits with point estimates, and their tests."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import stats

from jaxnet.errors import InputError, unknown
from jaxnet.infer.moments.equations import Equations, inverse, standardised
from jaxnet.infer.moments.robbins_monro import Solution
from jaxnet.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def place_of(label: Any, names: Sequence[str]) -> int:
    """A parameter by its label, with or without quotes and spaces."""
    bare = [re.sub(r"""["'\s]""", "", str(text)) for text in (label, *names)]
    if bare[0] not in bare[1:]:
        raise unknown("parameter", label, names)
    return bare[1:].index(bare[0])


def varying_places(varying: Any, names: Sequence[str], groups: int) -> np.ndarray:
    """Of the coefficients that vary by group: True for all, or their labels."""
    many = isinstance(varying, Iterable) and not isinstance(varying, str)
    chosen = names if varying is True else varying if many else [varying] if varying else ()
    places = np.array(sorted({place_of(label, names) for label in chosen}), int)
    if len(places) and groups < 2:
        raise InputError("Effects can vary by group only if there are several groups.")
    return places


def _chi_squared(values: np.ndarray, spread: np.ndarray) -> dict[str, float]:
    statistic = float(values @ inverse(spread) @ values)
    df = int(np.linalg.matrix_rank(standardised(spread)[1], rtol=1e-9, hermitian=True))
    return {"chi_squared": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}


def point_summary(
    names: Sequence[str], values: np.ndarray, covariance: np.ndarray, **more: np.ndarray
) -> dict[str, Any]:
    """The fields of a `PointFit` that follow from its estimates, with `more` columns."""
    sd, index = np.sqrt(np.diag(covariance)), pd.Index(names, name="parameter")
    columns = {"estimate": values, "sd": sd, "lower": values - 1.96 * sd}
    return {
        "idata": None,
        "priors": {},
        "_summary": pd.DataFrame(columns | {"upper": values + 1.96 * sd} | more, index),
        "covariance": pd.DataFrame(covariance, list(names), list(names)),
    }


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """A `Fit` with estimates and standard errors in place of draws. `idata` is None.

    `covariance` is that of the estimates.
    """

    covariance: pd.DataFrame

    def _no_draws(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("This needs posterior draws, which only method='bayes' gives.")

    diagnostics = aicm = extend = sensitivity = verify = _no_draws

    def plot(self, truth: Mapping[str, float] | None = None) -> Figure:
        """Each estimate with its 95% interval, and `truth` marked if given."""
        from jaxnet.results.plots import estimates

        return estimates(self._summary, truth, self._family.title)

    def _places(self, parameters: Any) -> list[int]:
        many = isinstance(parameters, Iterable) and not isinstance(parameters, str)
        return [
            place_of(x, list(self._summary.index)) for x in (parameters if many else [parameters])
        ]

    def wald_test(self, hypothesis: Any) -> pd.Series:
        """Test that some parameters are zero, or for a mapping to weights, that their sum is."""
        rows = np.eye(len(self._summary))[self._places(hypothesis)]
        if isinstance(hypothesis, Mapping):
            rows = np.array([list(hypothesis.values())], float) @ rows
        spread = rows @ self.covariance.to_numpy() @ rows.T
        if not (len(rows) and np.diag(spread).all()):
            raise InputError("wald_test needs parameters that were estimated, and not fixed.")
        return pd.Series(_chi_squared(rows @ self._summary["estimate"].to_numpy(), spread))


@dataclass(frozen=True, eq=False, repr=False)
class MomentFit(PointFit):
    """By the method of moments.

    `convergence_ratio` is the largest t-ratio of any combination of the statistics. The fit has
    converged if it is below 0.25.
    """

    convergence_ratio: float
    _equations: Equations
    _solution: Solution
    _fixed: tuple[int, ...]  # the parameters that the user held

    def _lines(self) -> tuple[list[str], list[str]]:
        above, below = super()._lines()
        return above, [f"Overall convergence ratio: {self.convergence_ratio:.3f}", *below]

    def _score_test(self, which: np.ndarray) -> dict[str, float]:
        """Of the statistics that `which` [tests, periods, q] picks (Schweinberger 2012).

        They are first freed of what estimating the other parameters has taken from them.
        """
        equations, solution = self._equations, self._solution
        statistics = np.concatenate([batch.statistics for batch in solution.batches])
        gaps = statistics - equations.observed
        local = np.mean([batch.slopes for batch in solution.batches], 0)
        slopes = equations.total(np.einsum("tmq,mqp->tmp", which, local))[:, solution.free]
        fitted = solution.summary.reduced(solution.weights, solution.free).slopes
        taken = slopes @ np.linalg.solve(fitted, solution.weights)
        left = np.tensordot(gaps, which, ((1, 2), (1, 2))) - equations.total(gaps) @ taken.T
        found = _chi_squared(left.mean(0), np.atleast_2d(np.cov(left.T)))
        if len(which) > 1:
            return found
        # A statistic may fall as its parameter rises, and z is positive if the parameter should.
        scores = np.concatenate([batch.scores for batch in solution.batches])
        own = np.tensordot(scores, which[0, :, : scores.shape[-1]], 2)
        sign = -np.sign(left.mean() * np.cov(left[:, 0], own)[0, 1])
        return found | {"z": sign * found["chi_squared"] ** 0.5}

    def _table_of(self, tests: Mapping[str, np.ndarray]) -> pd.DataFrame:
        tests = {**tests, "all": np.concatenate(list(tests.values()))}
        return pd.DataFrame.from_dict({k: self._score_test(x) for k, x in tests.items()}, "index")

    def score_test(self, parameters: Any = None) -> pd.DataFrame:
        """Test that fixed parameters have the values they were held at: each, and all together."""
        places = list(self._fixed) if parameters is None else self._places(parameters)
        if not places or set(places) - set(self._fixed):
            raise InputError("score_test needs parameters that were held with fixed=.")
        names, where = self._equations.names, self._equations.places
        return self._table_of({names[k]: (where == k)[None] * 1.0 for k in places})

    def time_test(self, parameters: Any = None) -> pd.DataFrame:
        """Test that effects are the same in all periods of all groups: each, and all together."""
        names, where = self._equations.names, self._equations.places
        shared = [k for k in self._solution.free if (where == k).any(1).all()]
        places = shared if parameters is None else self._places(parameters)
        if len(where) < 2 or not places or set(places) - set(shared):
            raise InputError(
                "time_test needs two or more periods, and effects that were estimated."
            )
        later = np.eye(len(where))[1:, :, None]
        return self._table_of({names[k]: later * (where == k) for k in places})
