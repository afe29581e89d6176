"""What every `fit_*` function returns."""

from __future__ import annotations

import functools
import html
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxnet import limits
from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, whole_number
from jaxnet.infer.runtime.chains import SamplerState
from jaxnet.results import diagnostics, gof, sensitivity
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.posterior import Draws, Labels, bulk_ess
from jaxnet.results.recipe import Recipe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


COLUMN_FORMATS = {"ess": ".0f", "r_hat": ".3f", "t_convergence": ".3f"}  #: in printed summaries


class Family(Protocol):
    """What a fit needs from its model."""

    @property
    def title(self) -> str: ...
    @property
    def recipe(self) -> Recipe: ...
    @property
    def labels(self) -> Labels: ...
    @property
    def outcomes(self) -> tuple[str, ...]: ...
    def model(self) -> None: ...
    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        """One data set for each of the parameter `values`, which are [data sets, ...]."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model.

    Attributes:
        converged: whether every reported parameter has R-hat below 1.01 and a bulk ESS of 400,
            and the sampler showed no fault.
        idata: the draws as ArviZ data, under the user's own ids and labels.
        priors: each site's prior, in the data's units.
        settings: the sampler and what warm-up chose for it.
        warnings: everything that was warned about, in plain words.
    """

    converged: bool
    idata: Any
    priors: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: Sequence[str]
    _family: Family
    _draws: Draws
    _summary: pd.DataFrame = field(repr=False)
    _standing: SamplerState | None = field(default=None, kw_only=True)

    _kind: ClassVar[str] = "posterior"  # this class's name in a saved file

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
        """The NumPyro model that was sampled. It takes no arguments."""
        self._priors_in_full()
        return self._family.model

    def summary(self) -> pd.DataFrame:
        """By parameter: the posterior mean, sd and central 95% interval, bulk ESS and R-hat."""
        return self._summary.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxnet.load` and `arviz.from_netcdf` open.

        It holds the data too. If writing fails, a file that was there stays whole.
        """
        from jaxnet.results.io.saving import save

        save(self, path)

    def extend(
        self,
        draws: int | None = None,
        *,
        max_minutes: float = 60.0,
        progress: bool | None = None,
        devices: Any = None,
    ) -> Fit:
        """A fit with so many more `draws` in each chain, or by default enough to converge."""
        self._priors_in_full()
        budget = {"draws": draws, "max_minutes": max_minutes}
        return self._built.extended(self, **budget, progress=progress, devices=devices)

    def sensitivity(self) -> pd.DataFrame:
        """How far each parameter follows the priors, from the draws at hand.

        Returns:
            By parameter, what would happen, to first order, if the priors counted twice: the
            `shift` of the mean in posterior sds, with its `mc_error`, and the relative `sd_change`.
            `follows` names the site whose prior moves the mean by over 0.1 sd or the sd by over
            10%, and is blank if none does.
        """
        logs = sensitivity.log_priors(self._priors_in_full(), self._draws)
        return sensitivity.sensitivity(self._family.labels.rows(self._draws), logs)

    def verify(
        self,
        draws: int | None = None,
        *,
        sampler: str | None = None,
        max_minutes: float = 60.0,
        progress: bool | None = None,
        devices: Any = None,
    ) -> pd.DataFrame:
        """Measure the sampler's own error, by going on with a more exact one.

        Langevin goes on with half the step and twice the auxiliary run, which takes two to four
        times as long as the fit's sampling did, and Exchange with twice the auxiliary run. The
        exact samplers only go on. The fit stays as it is.

        Args:
            draws: of each chain; by default, enough to converge.
            sampler: "exchange" checks a Langevin fit by that sampler, which suits small models.
            max_minutes: the time allowed for converging.
            progress: whether to show the progress bar; by default, in a terminal or notebook.
            devices: "all", or how many devices share the work.

        Returns:
            By parameter: the fit's `estimate`, the `verified` one, the `shift` from the first to
            the second in posterior sds with its `mc_error`, and the `sd_ratio` of the second to
            the first. A shift that is clearly over 0.15 also warns.
        """
        self._priors_in_full()
        budget = {"draws": draws, "max_minutes": max_minutes, "progress": progress}
        return self._built.verified(self, **budget, sampler=sampler, devices=devices)

    def _priors_in_full(self) -> Mapping[str, Any]:
        if lost := [site for site, prior in self.priors.items() if isinstance(prior, str)]:
            raise InputError(
                f"The file holds only a description of the prior of {listing(lost)}. Give it to "
                "jaxnet.load in priors=."
            )
        return self.priors

    def simulate(self, n: int = 1, *, seed: int = 0) -> list[Network]:
        """Draw `n` data sets from the posterior predictive distribution."""
        return self._family.simulate(self._thinned(whole_number("n", n), seed), self._sweeps, seed)

    def gof(self, n: int = 200, *, baseline: Fit | None = None, seed: int = 0) -> GoodnessOfFit:
        """Degrees, distances, shared partners and outcomes against `n` simulated data sets.

        The spectral measure is relative to the `baseline` fit of the same ties, or by default to
        as many ties placed at random. Ties that are missing are left out of the simulations too.
        """
        net, count = self.network, whole_number("n", n, 2)
        limits.require_dense(net.shape)
        if baseline is not None and not (
            isinstance(baseline, Fit) and np.array_equal(baseline.network.adjacency, net.adjacency)
        ):
            raise InputError("baseline must be another fit of the same network.")
        simulated = _one_by_one(self.simulate(count, seed=seed))
        if baseline is None:
            null = gof.at_random(net, count, seed)
        else:
            null = _one_by_one(baseline.simulate(count, seed=seed))
        with threadpool_limits(1, "blas"):
            known = functools.partial(gof.as_known, net)
            return gof.compare(net, self._family.outcomes, map(known, simulated), map(known, null))

    def plot(self, truth: Mapping[str, float] | None = None) -> Figure:
        """Each reported parameter's posterior, chain by chain, with `truth` marked if given."""
        from jaxnet.results.plots import posteriors

        return posteriors(self._family.labels.rows(self._draws), truth, self._family.title)

    def diagnostics(self) -> pd.DataFrame:
        """The Geweke, Raftery-Lewis and Heidelberger-Welch checks, by parameter and chain."""
        table = {}
        for label, chains in self._family.labels.rows(self._draws).items():
            for chain, draws in enumerate(chains):
                length = diagnostics.raftery_lewis(draws)
                test = diagnostics.heidelberger_welch(draws)
                table[label, chain] = {
                    "geweke_z": diagnostics.geweke(draws),
                    "draws_needed": length.total,
                    "draws_if_independent": length.minimum,
                    "stationary": test.stationary,
                    "stationary_p": test.p_value,
                    "halfwidth": test.halfwidth,
                    "precise": test.precise,
                }
        return pd.DataFrame.from_dict(table, orient="index").rename_axis(["parameter", "chain"])

    def aicm(self) -> pd.Series:
        """AICM (Raftery et al. 2007; lower is better), its standard error and the dimension.

        Only a tractable model has one. It treats latent traits and values as parameters.
        """
        if "total_log_likelihood" not in self._draws:
            raise InputError(
                "AICM needs the likelihood, which has no closed form with structural terms or an "
                "incentive, nor in a peer-effects model with missing ties."
            )
        chains = self._draws["total_log_likelihood"].astype(float)
        dimension, independent = 2 * chains.var(ddof=1), max(min(bulk_ess(chains), chains.size), 1)
        variance = (2 * dimension + 4 * dimension * (11 * dimension / 4 + 12)) / independent
        return pd.Series(
            {
                "aicm": dimension - 2 * chains.mean(),
                "se": math.sqrt(variance),
                "dimension": dimension,
            }
        )

    @property
    def _sweeps(self) -> int:
        """Enough for a simulated network to forget where it started."""
        return int(np.clip(5 * self.settings.get("memory_sweeps", 0), 20, 500))

    def _thinned(self, count: int, seed: int = 0) -> Draws:
        """`count` draws at random, as [count, ...]."""
        chains, length = next(iter(self._draws.values())).shape[:2]
        total = chains * length
        chosen = np.random.default_rng(whole_number("seed", seed, 0)).choice(
            total, count, replace=count > total
        )
        return {site: values[divmod(chosen, length)] for site, values in self._draws.items()}

    def _lines(self) -> tuple[list[str], list[str]]:
        """The text above and below the table."""
        state = "converged" if self.converged else "NOT converged"
        named = dict(self.settings)
        above = [f"{self._family.title}: {state}", repr(self.network)]
        if "bias_correction" in named:
            above.append(f"Bias correction: {named.pop('bias_correction')}")
        above.append("Settings: " + ", ".join(f"{name} {value}" for name, value in named.items()))
        priors = [f"  {site} ~ {describe(prior)}" for site, prior in self.priors.items()]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return above, ["Priors:", *priors, *warnings] if priors else warnings

    def _table(self) -> pd.DataFrame:
        formats = {"ess": "{:.0f}", "r_hat": "{:.3f}", "t_convergence": "{:.3f}"}
        table = self._summary.rename_axis(None)
        return table.apply(lambda column: column.map(formats.get(column.name, "{:.4g}").format))

    def __repr__(self) -> str:
        above, below = self._lines()
        return "\n".join([*above, "", self._table().to_string(), "", *below])

    def _repr_html_(self) -> str:
        above, below = (html.escape("\n".join(lines)) for lines in self._lines())
        with pd.option_context("display.max_colwidth", None):
            table = self._table().to_html(escape=True)
        return f'<pre>{above}</pre>{table}<pre style="white-space: pre-wrap">{below}</pre>'


def _one_by_one(networks: list[Network]) -> Iterator[Network]:
    """Lets go of each, as a network keeps its dense matrix once that has been used."""
    while networks:
        yield networks.pop()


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
        return (
            f"{type(value).__name__}({', '.join(describe(getattr(value, name)) for name in names)})"
        )
    numbers = np.ravel(value)
    texts = [f"{number:.3g}" for number in numbers[:8]] + ["..."] * (len(numbers) > 8)
    return texts[0] if len(np.unique(numbers)) == 1 else f"[{', '.join(texts)}]"
