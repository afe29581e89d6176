"""Meta-analysis of separate fits, one parameter at a time (Snijders and Baerveldt 2003).

Group j's estimate is normal with the mean x_j'β and the variance σ² + s_j², where s_j is its
standard error and σ is how much the true values differ between groups.
"""

import html
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize, stats

from jaxnet.errors import ConvergenceWarning, InputError, listing, unknown, warn
from jaxnet.results.fit import Fit
from jaxnet.results.plots import forest
from jaxnet.results.point_fit import MomentFit, place_of
from jaxnet.results.posterior import normal_interval

_Group = TypeVar("_Group", bound=Hashable)


class _Regression(NamedTuple):
    coef: np.ndarray
    se: np.ndarray
    variance: float  # σ²
    log_likelihood: float


def _weighted(y: np.ndarray, s: np.ndarray, x: np.ndarray, variance: float) -> _Regression:
    weights = 1 / (variance + s**2)
    spread = np.linalg.inv(x.T * weights @ x)
    coef = spread @ (x.T * weights) @ y
    value = (np.log(weights) - weights * (y - x @ coef) ** 2).sum() / 2
    return _Regression(coef, np.sqrt(np.diag(spread)), variance, value)


def _two_step(y: np.ndarray, s: np.ndarray, x: np.ndarray) -> _Regression:
    """σ² is the residuals' variance less what the standard errors explain of it."""
    left = np.eye(len(y)) - x @ np.linalg.pinv(x)
    excess = (y @ left @ y - np.diag(left) @ s**2) / max(len(y) - x.shape[1], 1)
    return _weighted(y, s, x, max(float(excess), 0))


def _maximum_likelihood(y: np.ndarray, s: np.ndarray, x: np.ndarray) -> _Regression:
    """The profile likelihood can have several peaks, so a grid comes first."""

    def at(sd: float) -> _Regression:
        return _weighted(y, s, x, sd**2)

    grid = np.append(0, np.geomspace(s.min() / 100, 2 * np.ptp(y) + s.min(), 200))
    best = int(np.argmax([at(sd).log_likelihood for sd in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    peak = optimize.minimize_scalar(
        lambda sd: -at(sd).log_likelihood, bounds=bounds, options={"xatol": 1e-9 * bounds[1]}
    )
    return max(at(grid[best]), at(peak.x), key=lambda found: found.log_likelihood)


def _regression(method: str, rows: pd.DataFrame, x: np.ndarray) -> _Regression:
    """Regress the groups' estimates on `x`."""
    estimators = {"ml": _maximum_likelihood, "two-step": _two_step}
    if method not in estimators:
        raise unknown("method", method, estimators)
    return estimators[method](rows["estimate"].to_numpy(), rows["sd"].to_numpy(), x)


def _fisher(z: np.ndarray) -> dict[str, float]:
    """Fisher's combinations of the one-sided p-values of standard normal variates."""
    sides = {"p_some_negative": stats.norm.logcdf(z), "p_some_positive": stats.norm.logsf(z)}
    return {name: stats.chi2.sf(-2 * logs.sum(), 2 * len(z)) for name, logs in sides.items()}


@dataclass(frozen=True, eq=False, repr=False)
class MetaAnalysis:
    """Separate fits of one model, as `meta_analysis` combines them.

    Attributes:
        estimates: by parameter and group, the `estimate` and its `sd`. A group in which a parameter
            is absent or fixed has no row.
        scores: by parameter and group, the standard normal variate `z` of a fixed one's score test.
    """

    estimates: pd.DataFrame
    scores: pd.DataFrame

    def summary(self, method: str = "ml") -> pd.DataFrame:
        """Estimate each parameter's population mean, and how much the groups differ.

        Args:
            method: "ml" (maximum likelihood) or "two-step" (moments, then weighted least squares).

        Returns:
            By parameter: the mean's `estimate`, standard error `sd` and 95% interval (`lower`,
            `upper`); the sd of the true values, `between_sd`; and the number of `groups`.

        Raises:
            InputError: if the method is unknown.
        """
        table = {}
        for name, rows in self.estimates.groupby(level=0, sort=False):
            found = _regression(method, rows, np.ones((len(rows), 1)))
            spread = {"between_sd": found.variance**0.5, "groups": len(rows)}
            table[name] = normal_interval(found.coef[0], found.se[0]) | spread
        return pd.DataFrame.from_dict(table, "index").rename_axis("parameter")

    def tests(self, method: str = "ml") -> pd.DataFrame:
        """Test whether each parameter is zero, and whether it is the same in all groups.

        Args:
            method: "ml" or "two-step", for the population mean.

        Returns:
            By parameter: `T2` and `p_all_zero`; `t` and `p_mean_zero`; `Q` and `p_all_equal`; and
            Fisher's combinations of one-sided tests, `p_some_negative` and `p_some_positive`.

        Raises:
            InputError: if the method is unknown.
        """
        table, means = {}, self.summary(method)
        for name, rows in self.estimates.groupby(level=0, sort=False):
            y, s = rows[["estimate", "sd"]].to_numpy().T
            squares, t = ((y / s) ** 2).sum(), means.loc[name, "estimate"] / means.loc[name, "sd"]
            q = squares - (y / s**2).sum() ** 2 / (1 / s**2).sum()
            table[name] = {"T2": squares, "p_all_zero": stats.chi2.sf(squares, len(y))}
            table[name] |= {"t": t, "p_mean_zero": 2 * stats.norm.sf(abs(t))}
            table[name] |= {"Q": q, "p_all_equal": stats.chi2.sf(q, len(y) - 1), **_fisher(y / s)}
        return pd.DataFrame.from_dict(table, "index").rename_axis("parameter")

    def score_tests(self) -> pd.DataFrame:
        """Combine the score tests of the parameters that were fixed, by Fisher's method.

        Returns:
            By parameter: `p_some_negative` and `p_some_positive`, which test that in no group it is
            below, or above, its fixed value; and the number of `groups`.

        Raises:
            InputError: if no parameter was fixed, or one was fixed at different values.
        """
        if self.scores.empty:
            raise InputError("No fit by the method of moments has a fixed parameter.")
        table = {}
        for name, rows in self.scores.groupby(level=0, sort=False):
            if rows["value"].nunique() > 1:
                raise InputError(
                    f"{name} was fixed at different values, so its tests do not combine."
                )
            table[name] = _fisher(rows["z"].to_numpy()) | {"groups": len(rows)}
        return pd.DataFrame.from_dict(table, "index").rename_axis("parameter")

    def _rows(self, parameter: str) -> tuple[str, pd.DataFrame]:
        names = list(self.estimates.index.unique(0))
        name = names[place_of(parameter, names)]
        return name, self.estimates.xs(name)

    def regress(self, parameter: str, variables: pd.DataFrame, method: str = "ml") -> pd.DataFrame:
        """Regress a parameter on properties of the groups.

        Args:
            parameter: its label.
            variables: numeric columns, with the groups as their index.
            method: "ml" or "two-step".

        Returns:
            The `estimate`, `sd` and `p_value` of the intercept and of each variable, and last the
            `between_sd` that remains.

        Raises:
            InputError: if a name is unknown, a group has no value, or the variables are collinear
                or too many.
        """
        name, rows = self._rows(parameter)
        given = pd.DataFrame(variables).reindex(rows.index).apply(pd.to_numeric, errors="coerce")
        if len(lacks := rows.index[given.isna().any(axis=1)]):
            raise InputError(f"variables lacks numbers for the group(s) {listing(lacks)}.")
        x = np.column_stack([np.ones(len(rows)), given.to_numpy(float)])
        rank = np.linalg.matrix_rank(x / np.maximum(abs(x).max(0), 1e-300))
        if len(x) <= x.shape[1] or rank < x.shape[1]:
            raise InputError(
                f"The variables are collinear, or too many for the {len(x)} groups of {name}."
            )
        found, names = _regression(method, rows, x), ["intercept", *given.columns]
        table = pd.DataFrame({"estimate": found.coef, "sd": found.se}, names)
        table["p_value"] = 2 * stats.norm.sf(abs(found.coef / found.se))
        return pd.concat([table, pd.DataFrame({"estimate": [found.variance**0.5]}, ["between_sd"])])

    def plot(self, parameter: str | None = None, method: str = "ml") -> Figure:
        """Draw a forest plot: the groups' estimates, and below them the population mean.

        Args:
            parameter: the label of one parameter. By default, each has a panel.
            method: "ml" or "two-step", for the mean.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: if the parameter or the method is unknown.
        """
        means = self.summary(method)
        chosen = means.index if parameter is None else [parameter]
        return forest({name: (rows, means.loc[name]) for name, rows in map(self._rows, chosen)})

    def __repr__(self) -> str:
        return f"Meta-analysis\n\n{self.summary().round(3)}\n\n{self.tests().round(3).to_string()}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def meta_analysis(
    fits: Mapping[_Group, Fit | pd.DataFrame] | Sequence[Fit | pd.DataFrame],
) -> MetaAnalysis:
    """Combine separate fits of one model to several groups (Snijders and Baerveldt 2003).

    Args:
        fits: a list, or a mapping from the groups' names. Each entry is a `Fit`, or a table with
            the columns `estimate` and `sd` and one row a parameter.

    Returns:
        The analysis, whose methods give the means, the tests, regressions and plots.

    Raises:
        InputError: if there are fewer than two fits, or no estimate has a standard error.

    Examples:
        >>> import jaxnet as jn
        >>> import pandas as pd
        >>> fits = [pd.DataFrame({"estimate": x, "sd": 0.5}, ["recip"]) for x in (1.0, 2.0, 3.0)]
        >>> jn.meta_analysis(fits).summary()["estimate"].round(2).to_dict()
        {'recip': 2.0}
    """
    numbered = enumerate(fits, 1) if isinstance(fits, Sequence) else ()
    named = dict(fits.items() if isinstance(fits, Mapping) else numbered)
    tables = {group: x.summary() if isinstance(x, Fit) else x for group, x in named.items()}
    if len(tables) < 2 or not all(
        isinstance(x, pd.DataFrame) and {"estimate", "sd"} <= set(x) for x in tables.values()
    ):
        raise InputError("A meta-analysis needs two or more fits, or tables with estimate and sd.")
    if doubtful := [group for group, x in named.items() if isinstance(x, Fit) and not x.converged]:
        warn(f"The fit(s) of {listing(doubtful)} have not converged.", ConvergenceWarning)
    rows = pd.concat(tables, names=["group", "parameter"]).swaplevel()
    rows = rows[["estimate", "sd"]].astype(float)
    rows = rows[np.isfinite(rows).all(axis=1) & (rows["sd"] > 0)]
    if rows.empty:
        raise InputError("No parameter has an estimate with a positive standard error.")
    counts = rows.groupby(level=0, sort=False).size()
    if len(few := counts[counts < len(tables)]):
        some = listing(f"{name} ({n} of {len(tables)})" for name, n in few.items())
        warn(f"These parameters are combined over only the groups that have them: {some}.")
    scores = [
        (name, group, z, tables[group].loc[name, "estimate"])
        for group, fit in named.items()
        if isinstance(fit, MomentFit) and fit._fixed
        for name, z in fit.score_test()["z"].drop("all").items()
    ]
    columns = ["parameter", "group", "z", "value"]
    return MetaAnalysis(rows, pd.DataFrame(scores, columns=columns).set_index(columns[:2]))
