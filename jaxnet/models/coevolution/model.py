"""The coevolution model in NumPyro, and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import Coevolution
from jaxnet.models import priors as prior_tools
from jaxnet.models.coevolution.preparation import CoevolutionPreparation
from jaxnet.models.coevolution.simulate import data_sets
from jaxnet.models.coevolution.structure import CoevolutionStructure, specify
from jaxnet.models.covariates import read_outcome
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.options import FitOptions, Options, documents_options
from jaxnet.models.identification import check_links
from jaxnet.models.observed_ties import missing_labels, missing_notes
from jaxnet.models.peer_fit import PeerFit
from jaxnet.models.priors import GivenPriors, sample, sample_positive
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.posterior_fit import PosteriorFit
from jaxnet.terms.base import Formula
from jaxnet.types import Tensor


class CoevolutionModel(sampling.ReadyModel):
    """A coevolution model with its data and priors, ready for sampling."""

    result = PeerFit
    title = "Coevolution of a network and an action"
    least_friction = 0.5

    def __init__(
        self, structure: CoevolutionStructure, notes: list[str], priors: GivenPriors = None
    ) -> None:
        self.structure = s = structure
        self.outcomes, self.design, self.recipe = (s.outcome,), s.design, s.recipe
        self.y = read_outcome(s.net, s.outcome, "continuous")
        self.missing = np.nonzero(np.isnan(self.y))
        self.prepared = prepared = CoevolutionPreparation(s, self.y)
        self.notes = [*notes, *check_links(s.design), *missing_notes(s.design)]
        dims, self.start = dict(s.dims), prepared.start()
        if count := len(self.missing[0]):
            self.notes.append(f"{count} missing outcome value(s) are sampled as unknowns.")
            dims["latent_outcome"] = ("node",)
            self.start["missing_outcome"] = prepared.y[self.missing]
        reported = tuple(site for site in s.dims if site != "heterogeneity")
        more, coords = missing_labels(s.net, s.design)
        self.labels = Labels(s.net, dims | more, s.coords | coords, reported)
        defaults, paper = prepared.default_priors(), prepared.paper_priors()
        shapes = {site: s.shape(site) for site in reported}
        self.priors, unused = prior_tools.resolve(priors, defaults, paper, shapes)
        self.notes += unused
        self.traits = len(s.net.nodes) if s.heterogeneity else 0
        reason = f"with up to {s.design.largest_cap} ties a person the measure is proper"
        prior_tools.check_bounds(dict(self.priors), s.peer_limit, reason)

    def model(self) -> None:
        s, values = self.structure, self._parameters()
        y: Tensor = self.prepared.y
        if len(self.missing[0]):
            flat = dist.ImproperUniform(dist.constraints.real, (), self.missing[0].shape)
            y = jnp.asarray(y).at[self.missing].set(sample("missing_outcome", flat))
            numpyro.deterministic("latent_outcome", y)
        numpyro.sample("ties_and_actions", s.law(values), obs=Coevolution.join(s.ties, y))

    def _parameters(self) -> dict[str, Array]:
        """Sample the parameters. Scales only set coordinates, as the ties identify link / σ²."""
        s, priors = self.structure, self.priors
        plain = [site for site in ("sigma", "peer", "own", "intercept") if site in priors]
        values = {site: numpyro.sample(site, priors[site]) for site in plain}
        variance = values["sigma"][0] ** 2
        values["link"] = sample("link", priors["link"], scale=variance)
        if s.heterogeneity:
            spread = sample_positive("heterogeneity_sd", priors["heterogeneity_sd"], variance / 4)
            standard = dist.Normal().expand(s.present.shape).to_event(2)
            u = spread * numpyro.sample("standard_heterogeneity", standard)
            values["heterogeneity"] = numpyro.deterministic("heterogeneity", u)
            # The actions identify loading · spread, unless the spread is near zero.
            scale = 1 / jnp.hypot(spread, variance / 4)
            values["loading"] = sample("loading", priors["loading"], scale=scale)
        return values

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        return data_sets(self.structure, values, self.prepared.y, sweeps, seed)

    def review(self, draws: Draws) -> list[Warning]:
        advice = "The limit is one over max_degree, so a lower cap allows more."
        remarks = prior_tools.at_bounds(draws["peer"], self.priors["peer"], advice)
        return remarks + self.prior_remarks(draws)


@documents_options
def fit_coevolution(
    net: Network,
    *,
    outcome: str,
    covariates: Sequence[str] = (),
    links: Formula | str = "edges",
    heterogeneity: bool = True,
    intercept: bool = True,
    max_degree: ArrayLike | None = None,
    priors: GivenPriors = None,
    seed: int = 0,
    **options: Unpack[FitOptions],
) -> PosteriorFit:
    """Estimate a spillover between partners who choose their ties and their actions together.

        P(G, y) ∝ exp(Q / σ²)        b = β₀ + Xβ₁ + β₂u        u ~ Normal(0, ς)
        Q = link · statistics(G) + Σ_{i<j} g_ij (u_i + u_j) + b'y + λ/2 · y'Gy - y'y/2

    The sites are `link`, `peer` (λ), `own` (β₁), `intercept` (β₀), `sigma`, and with
    heterogeneity, `loading` (β₂) and `heterogeneity_sd` (ς). Groups share them all.

    Args:
        net: an undirected network, with the outcome and covariates among its nodes' columns.
        outcome: the continuous action. Blanks are sampled.
        covariates: columns. Text and pandas categoricals become indicators.
        links: the formula for the ties, such as "edges + kstar(2) + cyclic_triangles".
        heterogeneity: whether an unobserved u affects both a person's ties and their action.
        intercept: whether b has β₀.
        max_degree: the most ties that a person may have, which bounds λ by its inverse. The
            default is half as much again as the largest observed degree.
        priors: NumPyro distributions by site, in the data's units, or "paper".
        seed: fixes the draws.
        **options: those of the sampler, which follow.

    Returns:
        The posterior, with its summary, draws and warnings. A doubtful fit also warns.

    Raises:
        InputError: if the ties are directed, an argument or a column does not suit the model, or
            the data cannot tell two effects apart.

    Examples:
        >>> import jaxnet as jn, networkx
        >>> club = jn.Network.from_networkx(networkx.karate_club_graph())
        >>> club = club.with_columns({"effort": [k % 5 for k in range(34)]})
        >>> fit = jn.fit_coevolution(
        ...     club, outcome="effort", heterogeneity=False, max_degree=20, draws=20, chains=2
        ... )
        >>> list(fit.summary().index)
        ['link[edges]', 'peer[effort]', 'intercept[effort]', 'sigma[effort]']
    """
    settings = Options.of(seed=seed, **options)
    s, notes = specify(net, outcome, covariates, links, max_degree, heterogeneity, intercept)
    return sampling.fit(CoevolutionModel(s, notes, priors), settings)
