"""What every `fit_*` function returns."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from numpyro.distributions import Distribution
from threadpoolctl import threadpool_limits

from jaxnet import limits
from jaxnet.data.network import Network
from jaxnet.data.panel import Panel
from jaxnet.errors import InputError, listing, whole_number
from jaxnet.infer.runtime.chains import SamplerState
from jaxnet.results import gof, plots
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe, StoredPriors

COLUMN_FORMATS = {"ess": ".0f", "r_hat": ".3f", "t_convergence": ".3f"}  #: in printed summaries
# A simulated network runs for five times its memory, but within these numbers of sweeps.
_MEMORIES, _FEWEST_SWEEPS, _MOST_SWEEPS = 5, 20, 500


class Family(Protocol):
    """What a fit needs from its model."""

    title: str
    recipe: Recipe
    labels: Labels
    outcomes: tuple[str, ...]

    def model(self) -> None: ...
    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network] | list[Panel]:
        """One data set for each of the parameter `values`, which are [data sets, ...]."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model: the base of what every `fit_*` function returns.

    A Bayesian fit is a `PosteriorFit`, and any other is a `PointFit`.

    Attributes:
        converged: whether the estimates can be trusted. A posterior has converged if every reported
            parameter has R-hat below 1.01 and a bulk ESS of 400, and the sampler showed no fault.
        idata: the draws as ArviZ data, under the user's own ids and labels. A point fit has None.
        priors: each site's prior, in the data's units. A point fit has none.
        settings: the sampler or the method, and what was chosen for it.
        warnings: everything that was warned about, in plain words.
    """

    converged: bool
    idata: az.InferenceData | xr.DataTree | None
    priors: StoredPriors
    settings: Mapping[str, Any]
    warnings: Sequence[str]
    _family: Family
    _draws: Draws
    _summary: pd.DataFrame = field(repr=False)
    _standing: SamplerState | None = field(default=None, kw_only=True)

    _kind: ClassVar[str]  # this class's name in a saved file
    _headlines: ClassVar[tuple[str, ...]] = ()  # the settings that are printed on their own lines

    @property
    def _built(self) -> Any:
        """The model itself, which a loaded fit builds only when it is needed."""
        return getattr(self._family, "built", self._family)

    @property
    def network(self) -> Any:
        """The data: a `Network`, or a `Panel`."""
        return self._family.recipe.data

    @property
    def model(self) -> Callable[[], None]:
        """The NumPyro model that was fitted. It takes no arguments."""
        self._priors_in_full()
        return self._family.model

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns:
            By parameter: the `estimate`, its `sd` and a 95% interval (`lower`, `upper`). For a
            posterior these are the mean, the sd and the central interval, and the bulk `ess` and
            `r_hat` follow. For a point fit `sd` is the standard error, and the method of moments
            adds `t_convergence`.
        """
        return self._summary.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxnet.load` and `arviz.from_netcdf` open.

        It holds the data too. If writing fails, a file that was there stays whole.

        Args:
            path: the file.

        Raises:
            InputError: if the path is a folder, or its folder does not exist.
        """
        from jaxnet.results.io.saving import save

        save(self, path)

    def _priors_in_full(self) -> Mapping[str, Distribution]:
        """The priors, unless a file held only the description of one."""
        if lost := [site for site, prior in self.priors.items() if isinstance(prior, str)]:
            raise InputError(
                f"The file holds only a description of the prior of {listing(lost)}. Give it to "
                "jaxnet.load in priors=."
            )
        return self.priors

    def simulate(self, n: int = 1, *, seed: int = 0) -> list[Network] | list[Panel]:
        """Draw data sets from the posterior predictive distribution, or at a point estimate.

        Args:
            n: the number of data sets.
            seed: fixes the draws.

        Returns:
            `n` networks, with simulated outcomes if the model has any. An actor-oriented model
            gives panels.
        """
        return self._family.simulate(self._thinned(whole_number("n", n), seed), self._sweeps, seed)

    def gof(self, n: int = 200, *, baseline: Fit | None = None, seed: int = 0) -> GoodnessOfFit:
        """Compare degrees, distances, shared partners, triads and outcomes with simulations.

        Ties that are missing are left out of the simulations too.

        Args:
            n: the number of simulated data sets.
            baseline: another fit of the same ties, to which the spectral measure is relative. By
                default, it is relative to as many ties placed at random.
            seed: fixes the simulations.

        Returns:
            The tables, the tests and their plot.

        Raises:
            InputError: if `baseline` is of other ties, or the network is too large for a matrix.
        """
        net, count = self.network, whole_number("n", n, 2)
        limits.require_dense(net.shape)
        if baseline is not None and not (
            isinstance(baseline, Fit) and np.array_equal(baseline.network.adjacency, net.adjacency)
        ):
            raise InputError("baseline must be another fit of the same network.")
        simulated = gof.as_known(net, self.simulate(count, seed=seed))
        if baseline is None:
            null = gof.at_random(net, count, seed)
        else:
            null = gof.as_known(net, baseline.simulate(count, seed=seed))
        with threadpool_limits(1, "blas"):
            return gof.compare(net, self._family.outcomes, simulated, null)

    def plot(self, truth: Mapping[str, float] | None = None) -> Figure:
        """Plot each estimate with its 95% interval.

        Args:
            truth: values to mark, by label.

        Returns:
            A Matplotlib figure.
        """
        return plots.estimates(self._summary, truth, self._family.title)

    @property
    def _sweeps(self) -> int:
        """Enough sweeps for a simulated network to forget where it started."""
        memory = self.settings.get("memory_sweeps", 0)
        return int(np.clip(_MEMORIES * memory, _FEWEST_SWEEPS, _MOST_SWEEPS))

    def _thinned(self, count: int, seed: int = 0) -> Draws:
        """`count` draws at random, as [count, ...]."""
        chains, length = next(iter(self._draws.values())).shape[:2]
        total, rng = chains * length, np.random.default_rng(whole_number("seed", seed, 0))
        chosen = rng.choice(total, count, replace=count > total)
        return {site: values[divmod(chosen, length)] for site, values in self._draws.items()}

    def _lines(self) -> tuple[list[str], list[str]]:
        """The text above and below the table."""
        state = "converged" if self.converged else "NOT converged"
        named = dict(self.settings)
        above = [f"{self._family.title}: {state}", repr(self.network)]
        for name in (name for name in self._headlines if name in named):
            above.append(f"{name.replace('_', ' ').capitalize()}: {named.pop(name)}")
        above.append("Settings: " + ", ".join(f"{name} {value}" for name, value in named.items()))
        priors = [f"  {site} ~ {describe(prior)}" for site, prior in self.priors.items()]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return above, ["Priors:", *priors, *warnings] if priors else warnings

    def _table(self) -> pd.DataFrame:
        formats = {x: f"{{:{COLUMN_FORMATS.get(x, '.4g')}}}".format for x in self._summary}
        return self._summary.rename_axis(None).apply(lambda x: x.map(formats[x.name]))

    def __repr__(self) -> str:
        above, below = self._lines()
        return "\n".join([*above, "", self._table().to_string(), "", *below])

    def _repr_html_(self) -> str:
        above, below = (html.escape("\n".join(lines)) for lines in self._lines())
        with pd.option_context("display.max_colwidth", None):
            table = self._table().to_html(escape=True)
        return f'<pre>{above}</pre>{table}<pre style="white-space: pre-wrap">{below}</pre>'


def describe(value: Any) -> str:
    """A prior, or one of its arguments, in a line."""
    if isinstance(value, str):
        return value
    if hasattr(value, "log_prob"):
        while type(value).__name__ in ("Independent", "ExpandedDistribution"):
            value = value.base_dist
        if hasattr(value, "variance_law"):
            return f"SquareRoot({describe(value.variance_law)})"
        names = [name for name in ("base_dist", *value.arg_constraints) if name in vars(value)]
        if "base_dist" in names and len(names) > 1 and hasattr(value, "transforms"):
            names.remove("base_dist")  # LogNormal would state it twice
        arguments = ", ".join(describe(getattr(value, name)) for name in names)
        return f"{type(value).__name__}({arguments})"
    numbers = np.ravel(value)
    texts = [f"{number:.3g}" for number in numbers[:8]] + ["..."] * (len(numbers) > 8)
    return texts[0] if len(np.unique(numbers)) == 1 else f"[{', '.join(texts)}]"
