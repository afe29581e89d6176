"""Fits with point estimates, and their tests."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from jaxnet.errors import InputError, unknown
from jaxnet.infer.moments.equations import Equations, inverse, standardised
from jaxnet.infer.moments.robbins_monro import Solution
from jaxnet.results.fit import Fit


def place_of(label: object, names: Sequence[str]) -> int:
    """Find a parameter by its label, with or without quotes and spaces."""
    bare = [re.sub(r"""["'\s]""", "", str(text)) for text in (label, *names)]
    if bare[0] not in bare[1:]:
        raise unknown("parameter", label, names)
    return bare[1:].index(bare[0])


def places_of(labels: str | Iterable[str], names: Sequence[str]) -> list[int]:
    """Find one parameter or several, as `place_of` does."""
    many = isinstance(labels, Iterable) and not isinstance(labels, str)
    return [place_of(label, names) for label in (labels if many else [labels])]


def _chi_squared(values: np.ndarray, spread: np.ndarray) -> dict[str, float]:
    statistic = float(values @ inverse(spread) @ values)
    df = int(np.linalg.matrix_rank(standardised(spread)[1], rtol=1e-9, hermitian=True))
    return {"chi_squared": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """A fit with estimates and standard errors, and no draws.

    Attributes:
        covariance: the covariance matrix of the estimates, by label.
    """

    covariance: pd.DataFrame

    def wald_test(self, hypothesis: str | Iterable[str] | Mapping[str, float]) -> pd.Series:
        """Test that some parameters are zero, or that a weighted sum of them is.

        Args:
            hypothesis: a label, a list of labels, or a mapping from labels to weights.

        Returns:
            `chi_squared`, its `df` and its `p_value`.

        Raises:
            InputError: if a label is unknown, or its parameter was fixed.
        """
        rows = np.eye(len(self._summary))[places_of(hypothesis, list(self._summary.index))]
        if isinstance(hypothesis, Mapping):
            rows = np.array([list(hypothesis.values())], float) @ rows
        spread = rows @ self.covariance.to_numpy() @ rows.T
        if not (len(rows) and np.diag(spread).all()):
            raise InputError("wald_test needs parameters that were estimated, and not fixed.")
        return pd.Series(_chi_squared(rows @ self._summary["estimate"].to_numpy(), spread))


@dataclass(frozen=True, eq=False, repr=False)
class MomentFit(PointFit):
    """A fit by the method of moments.

    Attributes:
        convergence_ratio: the largest t-ratio of any combination of the statistics. The fit has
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
        """The score test of the statistics that `which` [tests, periods, q] picks.

        They are first freed of what estimating the other parameters has taken from them
        (Schweinberger 2012).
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
        tested = np.tensordot(scores, which[0, :, : scores.shape[-1]], 2)
        sign = -np.sign(left.mean() * np.cov(left[:, 0], tested)[0, 1])
        return found | {"z": sign * found["chi_squared"] ** 0.5}

    def _table_of(self, tests: Mapping[str, np.ndarray]) -> pd.DataFrame:
        tests = {**tests, "all": np.concatenate(list(tests.values()))}
        return pd.DataFrame.from_dict({k: self._score_test(x) for k, x in tests.items()}, "index")

    def score_test(self, parameters: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Test that fixed parameters have the values at which they were held.

        Args:
            parameters: a label or a list of labels. By default, all that were fixed.

        Returns:
            For each parameter and for `all` together: `chi_squared`, `df` and `p_value`. A single
            parameter also has `z`, which is positive if it should be larger.

        Raises:
            InputError: if a parameter was not held with `fixed=`.
        """
        names, where = self._equations.names, self._equations.places
        places = list(self._fixed) if parameters is None else places_of(parameters, names)
        if not places or set(places) - set(self._fixed):
            raise InputError("score_test needs parameters that were held with fixed=.")
        return self._table_of({names[k]: (where == k)[None] * 1.0 for k in places})

    def time_test(self, parameters: str | Iterable[str] | None = None) -> pd.DataFrame:
        """Test that effects are the same in all periods of all groups.

        Args:
            parameters: a label or a list of labels. By default, all effects that were estimated.

        Returns:
            For each effect and for `all` together: `chi_squared`, `df` and `p_value`. With two
            periods, an effect also has `z`, which is positive if it is larger in the second.

        Raises:
            InputError: if there is only one period, or an effect was not estimated.
        """
        names, where = self._equations.names, self._equations.places
        shared = [k for k in self._solution.free if (where == k).any(1).all()]
        places = shared if parameters is None else places_of(parameters, names)
        if len(where) < 2 or not places or set(places) - set(shared):
            raise InputError("time_test needs two or more periods, and estimated effects.")
        later = np.eye(len(where))[1:, :, None]
        return self._table_of({names[k]: later * (where == k) for k in places})
