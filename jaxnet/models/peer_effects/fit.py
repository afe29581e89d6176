"""Fit one peer-effects model, or the five nested ones."""

from __future__ import annotations

import dataclasses
import html
import inspect
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.errors import InputError, unknown, warn
from jaxnet.models.covariates import names_of
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.options import FitOptions, Options, documents_options
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.priors import GivenPriors
from jaxnet.results.posterior_fit import PosteriorFit
from jaxnet.terms.base import Dyadic, Formula, as_formula
from jaxnet.terms.design import require_network


@documents_options
def fit_peer_effects(
    net: Network,
    *,
    outcome: str | Sequence[str],
    covariates: Sequence[str] = (),
    links: Formula | str | None = "edges",
    censored: Sequence[str] = (),
    binary: Sequence[str] = (),
    contextual: bool | Sequence[str] = True,
    incentive: bool = True,
    latent_dims: int = 0,
    normalize: bool = False,
    group_effects: str | None = "fixed",
    variances: str = "common",
    max_degree: ArrayLike | None = None,
    bias_correction: bool = True,
    priors: GivenPriors = None,
    seed: int = 0,
    **options: Unpack[FitOptions],
) -> PosteriorFit:
    """Estimate how much friends affect each other, allowing for the choice of friends.

        y = λWy + Xβ₁ + WXβ₂ + Zρ₁ + WZρ₂ + α + ξ
        P(W | ξ) ∝ exp(link · statistics(W) + Σ w_ij γ · |z_i - z_j| + δ/2 · y(W)'y(W))

    The sites are `peer` (λ), `own` (β₁), `contextual` (β₂), `incentive` (δ), `sigma`, `link`,
    `group_effect` or `intercept` (α), and with latent traits Z, `link_latent` (γ), `own_latent`
    and `contextual_latent` (ρ).

    Args:
        net: the network, with the outcomes and covariates among its nodes' columns.
        outcome: one column or several, whose shocks are then correlated. Blanks are sampled.
        covariates: columns. Text and pandas categoricals become indicators.
        links: the formula for the ties, or None to take them as given.
        censored: the outcomes that are censored at zero.
        binary: the outcomes that are 0 or 1.
        contextual: whether friends' covariates matter, or which of them do.
        incentive: whether people foresee their outcomes when they choose ties.
        latent_dims: how many unobserved traits affect both ties and outcomes.
        normalize: whether W averages over friends in place of summing.
        group_effects: "fixed", "random" (around the groups' mean covariates) or None.
        variances: "common", or "group" for a `sigma` in each group.
        max_degree: the most ties that a person may send: a number, one a node, or a column's name.
        bias_correction: whether to remove the bias that fixed group effects cause in λ and β₂,
            and that many contextual effects cause in δ. Beside a binary outcome and the incentive,
            that makes the group effects random. False gives the plain posterior.
        priors: NumPyro distributions by site, in the data's units, or "paper".
        seed: fixes the draws.
        **options: those of the sampler, which follow.

    Returns:
        The posterior, with its summary, draws and warnings. A doubtful fit also warns.

    Raises:
        InputError: if an argument or a column does not suit the model, or the data cannot tell two
            effects apart.

    Examples:
        >>> import jaxnet as jn
        >>> net = jn.examples.peer_effects(groups=3).network
        >>> fit = jn.fit_peer_effects(
        ...     net, outcome="y", covariates=["x"], links=None, max_degree=15, draws=20, chains=2
        ... )
        >>> list(fit.summary().index)
        ['peer[y]', 'own[y, x]', 'contextual[y, x]', 'sigma[y]']
    """
    settings = Options.of(seed=seed, **options)
    structure, notes = specify(
        net,
        outcome=outcome,
        covariates=covariates,
        links=links,
        censored=censored,
        binary=binary,
        contextual=contextual,
        incentive=incentive,
        latent_dims=latent_dims,
        normalize=normalize,
        group_effects=group_effects,
        variances=variances,
        max_degree=max_degree,
        bias_correction=bias_correction,
    )
    return sampling.fit(PeerEffects(structure, notes, priors), settings)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Several fits of the same data, which print side by side.

    Args:
        fits: each model's fit, by the model's name.
    """

    fits: Mapping[str, PosteriorFit]

    def summary(self) -> pd.DataFrame:
        """Put the fits' summaries side by side.

        Returns:
            A row for each parameter, with the model as the first level of the columns.
        """
        return pd.concat({name: fit.summary() for name, fit in self.fits.items()}, axis=1)

    def table(self) -> pd.DataFrame:
        """Tabulate the fits as text, with a column for each model.

        Returns:
            "estimate (sd)" by parameter, then the AICM where there is one, and convergence.
        """
        columns = {}
        for name, fit in self.fits.items():
            rows = fit.summary().iterrows()
            columns[name] = {at: f"{row.estimate:.4g} ({row.sd:.2g})" for at, row in rows}
        table = pd.DataFrame(columns)
        for name, fit in self.fits.items():
            if "total_log_likelihood" in fit._draws:
                table.loc["AICM", name] = "{:.1f} ({:.1f})".format(*fit.aicm()[["aicm", "se"]])
                # Only those of the same data can be compared.
                table.loc["AICM is of", name] = "y and ties" if "link" in fit._draws else "y alone"
        table.loc["converged"] = ["yes" if fit.converged else "NO" for fit in self.fits.values()]
        return table.fillna("")

    def __repr__(self) -> str:
        return self.table().to_string()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@documents_options
def compare_peer_effects(
    net: Network,
    *,
    links: Formula | str,
    latent_dims: int = 1,
    models: Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Fit the five nested models of Hsieh, Lee and Boucher (2020), to show the selection bias.

    They are "full", "no latent", "no global" (dyad-independent links), "latent only" (that, and
    no incentive) and "activity alone" (the network as given). Each model's `checkpoint`
    has its name added to the file's.

    Args:
        net: the network, with the outcomes and covariates among its nodes' columns.
        links: the full model's formula for the ties. It needs a dyad-independent term.
        latent_dims: the number of latent traits in the models that have any.
        models: the names of the models to fit; by default, all five.
        outcome: one column or several, whose shocks are then correlated. Blanks are sampled.
        covariates: columns. Text and pandas categoricals become indicators.
        censored: the outcomes that are censored at zero.
        binary: the outcomes that are 0 or 1.
        contextual: whether friends' covariates matter, or which of them do.
        normalize: whether W averages over friends in place of summing.
        group_effects: "fixed", "random" (around the groups' mean covariates) or None.
        variances: "common", or "group" for a `sigma` in each group.
        max_degree: the most ties that a person may send: a number, one a node, or a column's name.
        bias_correction: whether to remove the bias that fixed group effects cause in λ and β₂,
            and that many contextual effects cause in δ. Beside a binary outcome and the incentive,
            that makes the group effects random. False gives the plain posterior.
        priors: NumPyro distributions by site, in the data's units, or "paper".
        seed: fixes the draws.
        **options: those of `fit_peer_effects` but `incentive`: the above, and the sampler's.

    Returns:
        The fits. After an interruption, it holds those that have draws.

    Raises:
        InputError: if any of the models cannot be fitted. That is checked before the first fit.
    """
    require_network(net)
    if "incentive" in options or links is None:
        raise InputError("The nested models vary links and incentive: give links, not incentive.")
    terms = as_formula(links).terms
    local = Formula(tuple(t for t in terms if all(isinstance(s, Dyadic) for s in t.build(net))))
    if not local.terms:
        raise InputError("links needs a dyad-independent term, such as edges.")
    nested: dict[str, dict[str, Any]] = {
        "full": {"links": links, "latent_dims": latent_dims},
        "no latent": {"links": links},
        "no global": {"links": local, "latent_dims": latent_dims},
        "latent only": {"links": local, "latent_dims": latent_dims, "incentive": False},
        "activity alone": {"links": None},
    }
    chosen = tuple(nested) if models is None else names_of("models", models)
    for name in set(chosen) - set(nested):
        raise unknown("model", name, nested)
    if not net.directed and set(chosen) - {"latent only", "activity alone"}:
        raise InputError(
            "The incentive needs directed ties. For undirected ones, pass "
            "models=['latent only', 'activity alone']."
        )
    priors = options.pop("priors", None)
    named = inspect.signature(specify).parameters
    settings = Options.of(**{key: x for key, x in options.items() if key not in named})
    shared = {key: x for key, x in options.items() if key in named}
    # Every model is checked before the first long fit starts.
    ready = {name: PeerEffects(*specify(net, **nested[name], **shared), priors) for name in chosen}
    fits = {}
    for name, model in ready.items():
        path = Path(settings.checkpoint) if settings.checkpoint else None
        path = path and path.with_stem(f"{path.stem}-{name.replace(' ', '-')}")
        try:
            own = dataclasses.replace(settings, checkpoint=path, began=time.monotonic())
            fits[name] = sampling.fit(model, own)
        except KeyboardInterrupt:
            if not fits:
                raise
            warn(f"The model {name!r} was interrupted in its warm-up, and is left out.")
        if name not in fits or sampling.INTERRUPTED in fits[name].warnings:
            break
    return Comparison(fits)
