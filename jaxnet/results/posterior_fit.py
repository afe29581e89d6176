"""A fit with draws from a posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping

import arviz as az
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from jaxnet.errors import InputError
from jaxnet.results import diagnostics, plots, sensitivity
from jaxnet.results.compatibility import posterior_only
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import MAX_MINUTES, Devices, Draws, bulk_ess


@posterior_only
class PosteriorFit(Fit):
    """A fit with draws from the posterior, which can be checked, extended and verified."""

    idata: az.InferenceData | xr.DataTree

    @staticmethod
    def _prior_remarks(table: pd.DataFrame) -> list[str]:
        """Put a `sensitivity` table into words."""
        return sensitivity.remarks(table)

    def _rows(self) -> Draws:
        """The draws behind each row of the summary. Only derived rows need the model itself."""
        rows = self._family.labels.rows(self._draws)
        return rows if len(rows) == len(self._summary) else self._built.rows(self._draws)

    def _under_priors(self) -> Draws:
        """By site, the draws of what its prior is placed on."""
        return self._draws

    def extend(
        self,
        draws: int | None = None,
        *,
        max_minutes: float = MAX_MINUTES,
        progress: bool | None = None,
        devices: Devices = None,
    ) -> PosteriorFit:
        """Go on sampling from where the chains stopped. The fit stays as it is.

        Args:
            draws: how many more each chain makes. By default, enough to converge.
            max_minutes: the most minutes that convergence may take.
            progress: whether to show a progress bar. By default, only in a terminal or notebook.
            devices: the devices that share the work: "all", their number, or a list of them.

        Returns:
            A new fit with the old draws and the new ones.

        Raises:
            InputError: if an argument is invalid, or a loaded fit lacks one of its priors.
        """
        self._priors_in_full()
        budget = {"draws": draws, "max_minutes": max_minutes}
        return self._built.extended(self, **budget, progress=progress, devices=devices)

    def sensitivity(self) -> pd.DataFrame:
        """Measure how far each parameter follows the priors, from the draws at hand.

        Returns:
            By parameter, what would happen, to first order, if the priors counted twice: the
            `shift` of the mean in posterior sds, with its `mc_error`, and the relative `sd_change`.
            `follows` names the site whose prior moves the mean by over 0.1 sd or the sd by over
            10%, and is blank if none does.

        Raises:
            InputError: if a loaded fit lacks one of its priors.
        """
        logs = sensitivity.log_priors(self._priors_in_full(), self._under_priors())
        return sensitivity.sensitivity(self._rows(), logs)

    def verify(
        self,
        draws: int | None = None,
        *,
        sampler: str | None = None,
        max_minutes: float = MAX_MINUTES,
        progress: bool | None = None,
        devices: Devices = None,
    ) -> pd.DataFrame:
        """Measure the sampler's own error, by going on with a more exact one.

        Langevin goes on with half the step and twice the auxiliary run, which takes two to four
        times as long as the fit's sampling did, and Exchange with twice the auxiliary run. The
        exact samplers only go on. The fit stays as it is.

        Args:
            draws: how many each chain makes. By default, enough to converge.
            sampler: "exchange" checks a Langevin fit by that sampler, which suits small models.
            max_minutes: the most minutes that convergence may take.
            progress: whether to show a progress bar. By default, only in a terminal or notebook.
            devices: the devices that share the work: "all", their number, or a list of them.

        Returns:
            By parameter: the fit's `estimate`, the `verified` one, the `shift` from the first to
            the second in posterior sds with its `mc_error`, and the `sd_ratio` of the second to
            the first. A shift that is clearly over 0.15 also warns.

        Raises:
            InputError: if an argument is invalid, or a loaded fit lacks one of its priors.
        """
        self._priors_in_full()
        budget = {"draws": draws, "max_minutes": max_minutes, "progress": progress}
        return self._built.verified(self, **budget, sampler=sampler, devices=devices)

    def plot(self, truth: Mapping[str, float] | None = None) -> Figure:
        """Plot each reported parameter's posterior, chain by chain.

        Args:
            truth: values to mark, by label.

        Returns:
            A Matplotlib figure.
        """
        return plots.posteriors(self._rows(), truth, self._family.title)

    def diagnostics(self) -> pd.DataFrame:
        """Run the Geweke, Raftery-Lewis and Heidelberger-Welch checks of convergence.

        Returns:
            By parameter and chain: `geweke_z`; Raftery and Lewis's `draws_needed` and
            `draws_if_independent`; and Heidelberger and Welch's `stationary`, `stationary_p`,
            `halfwidth` and `precise`.
        """
        table = {}
        for label, chains in self._rows().items():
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
        """Compute AICM (Raftery et al. 2007), by which a lower value is the better model.

        It treats latent traits and values as parameters.

        Returns:
            The `aicm`, its standard error `se`, and the model's effective `dimension`.

        Raises:
            InputError: if the likelihood has no closed form.
        """
        if "total_log_likelihood" not in self._draws:
            raise InputError(
                "AICM needs the likelihood, which has no closed form with structural terms or an "
                "incentive, nor in a peer-effects model with missing ties."
            )
        chains = self._draws["total_log_likelihood"].astype(float)
        dimension, independent = 2 * chains.var(ddof=1), max(min(bulk_ess(chains), chains.size), 1)
        variance = (2 * dimension + 4 * dimension * (11 * dimension / 4 + 12)) / independent
        aicm = dimension - 2 * chains.mean()
        return pd.Series({"aicm": aicm, "se": math.sqrt(variance), "dimension": dimension})
