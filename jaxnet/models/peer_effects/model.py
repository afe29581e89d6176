"""The peer-effects model in NumPyro."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from jax import Array

from jaxnet.data.network import Network
from jaxnet.distributions import SAR
from jaxnet.errors import ConvergenceWarning, InputError, listing
from jaxnet.models import priors as prior_tools
from jaxnet.models.covariates import group_means, read_outcome
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.run import COORDINATES
from jaxnet.models.identification import check_links
from jaxnet.models.observed_ties import MISSING, listed_missing, missing_labels, missing_notes
from jaxnet.models.peer_effects import imputation, pointwise
from jaxnet.models.peer_effects.correction import Correction
from jaxnet.models.peer_effects.latent import coordinates, mode_jumps, summaries, traits
from jaxnet.models.peer_effects.latent.start import WEAK_LINK
from jaxnet.models.peer_effects.preparation import TYPICAL_INCENTIVE, PeerPreparation
from jaxnet.models.peer_effects.simulate import data_sets
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.models.peer_fit import ON_TOTALS, PeerFit
from jaxnet.models.priors import sample, sample_positive
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe
from jaxnet.types import Tensor, Values

_IN_IDATA_ONLY = ("group_effect", "latent_mean", "latent")
_DISAGREEMENT = 1.1  # the pooled R-hat of a group's distances above which chains disagree
#: The sites whose default priors in formats 1 and 2 were not today's.
_RESCALED = ("incentive", "own_latent", "contextual_latent")
_MADE_RANDOM = (
    "The group effects are random, around the groups' mean covariates. With a binary outcome, "
    "fixed ones bias the incentive and the contextual effects, and no adjustment mends that. To "
    "keep them fixed, give a prior of 'group_effect', or pass bias_correction=False."
)
_IDLE_TRAITS = (
    "Latent positions do not predict held-out ties beyond the link terms, so the traits start at "
    "random. The ties say little about them, and a fit with fewer latent_dims is much quicker."
)


def _needs_random_effects(s: PeerStructure, priors: prior_tools.GivenPriors) -> bool:
    """Whether fixed group effects would bias δ beyond what `Correction` can mend.

    A binary outcome hardly bounds the effect of a group whose people nearly all agree. The ties
    bound it more tightly as δ grows, and under a flat prior that lost room pulls δ down.
    """
    flat = s.group_effects == "fixed" and not (
        isinstance(priors, Mapping) and "group_effect" in priors
    )
    return flat and s.bias_correction and s.incentive and "binary" in s.kinds


class PeerEffects(sampling.ReadyModel):
    """A peer-effects model with its data and priors, ready for sampling."""

    result = PeerFit
    least_friction, _version = 0.5, COORDINATES

    def __init__(
        self, structure: PeerStructure, notes: list[str], priors: prior_tools.GivenPriors = None
    ) -> None:
        self._arguments = structure, notes, priors
        if _needs_random_effects(structure, priors):
            structure = dataclasses.replace(structure, group_effects="random")
            notes = [*notes, _MADE_RANDOM]
        self.structure = s = structure
        self.outcomes, self.design, self.recipe = s.outcomes, s.design, s.recipe
        self.title = f"Peer effects on {'an endogenous' if s.design else 'a given'} network"
        self.y = np.stack(list(map(read_outcome, [s.net] * len(s.kinds), s.outcomes, s.kinds)), -1)
        self.hidden = bool(np.isnan(self.y).any()) or set(s.kinds) != {"continuous"}
        self.prepared = prepared = PeerPreparation(s, self.y)
        prepared.check()
        self.notes = [*notes, *(check_links(s.design) if s.design else [])]
        self.notes += missing_notes(s.design)
        if missing := int(np.isnan(self.y).sum()):
            self.notes.append(f"{missing} missing outcome value(s) are sampled as unknowns.")

        shapes = {site: s.shape(site) for site in s.dims if site != "latent"}
        if "correlation" in shapes:
            shapes["correlation"] = (len(s.outcomes),) * 2
        if s.group_effects == "random":
            del shapes["group_effect"]
        defaults, paper = prepared.default_priors(), prepared.paper_priors()
        self.priors, unused = prior_tools.resolve(priors, defaults, paper, shapes)
        self.notes += unused
        limit = s.peer_limit
        if s.design is None and prior_tools.bounds(self.priors["peer"]) != (-limit, limit):
            limit = 1 / max(abs(np.linalg.eigvals(s.weights)).max(), 1e-9)
        prior_tools.check_bounds(dict(self.priors), limit, "the equilibrium is unique")
        self.correction = Correction(prepared, self.y, dict(self.priors))
        self.notes += self.correction.notes
        state = "on" if self.correction.applies else "not needed" if s.bias_correction else "off"
        totals = {} if self.correction.total_prior is None else {ON_TOTALS: "total sd"}
        self.settings = {"bias_correction": state, **totals}

        dims = s.dims | ({"latent_outcome": ("node", "outcome")} if self.hidden else {})
        reported = tuple(site for site in s.dims if site not in _IN_IDATA_ONLY)
        more, coords = missing_labels(s.net, s.design)
        self.labels = Labels(s.net, dims | more, s.coords | coords, reported)
        self.start, self.bend = prepared.start(), prepared.balance() / 2
        if np.array_equal(self.start.get("link_latent", 0), WEAK_LINK):
            self.notes.append(_IDLE_TRAITS)
        for site in self.priors.keys() & {"link_latent", *traits.SIGNED}:
            if not prior_tools.ignores_labels(self.priors[site], site in traits.SIGNED):
                raise InputError(
                    f"The prior of {site!r} must be the same for every trait"
                    + (", and symmetric about zero" if site in traits.SIGNED else "")
                    + ", because the order and the signs of the traits are fixed after sampling."
                )
        self.jump = mode_jumps.jump(prepared) if s.latent_dims else None
        # In these coordinates the posterior is close to normal, but distances have kinks.
        self.step_size = 0.35 if s.latent_dims else 0.5
        self.traits = len(s.net.nodes) if s.latent_dims else 0

    def in_coordinates(self, version: int) -> PeerEffects:
        twin = copy.copy(self)
        twin._version = version
        if self.jump is not None and version < 3:
            twin.jump = mode_jumps.jump(self.prepared, standardised=False)
        return twin

    def as_begun(self, recipe: Recipe, priors: Mapping[str, dist.Distribution]) -> PeerEffects:
        if recipe.family != self.recipe.family or "bias_correction" in recipe.arguments:
            return self
        asked, notes, given = self._arguments
        plain = dataclasses.replace(asked, bias_correction=False)
        today = PeerEffects(plain, notes, given).priors
        by_default = () if isinstance(given, str) else today.keys() - (given or {}).keys()
        kept = {
            site: priors[site]
            for site in _RESCALED
            if site in by_default and isinstance(priors.get(site), dist.Distribution)
            if priors[site].shape() == today[site].shape()
        }
        note = (
            "The checkpoint is from a release without the bias correction, and goes on under the "
            "model and the priors that it was begun with. For the correction, start a new one."
        )
        twin = PeerEffects(plain, [*notes, note], {**today, **kept})
        del twin.recipe.arguments["bias_correction"]  # so that it can be resumed again
        return twin

    def model(self) -> None:
        s, values = self.structure, self._parameters()
        infer = {}
        if s.design is not None and s.design.incomplete:
            listed = listed_missing(s.design)
            infer["guide"] = imputation.guide(self.prepared, dict(values))
            values[MISSING] = numpyro.param(MISSING, listed & False)[np.nonzero(listed)]
        base = self._outcomes(values)
        self.correction.add(values, total_sds=self._version > 3)
        if s.design is not None:
            share = self.correction.group_share
            law = s.ties_law(values, base, bias_correction=list(share) if share.any() else False)
            numpyro.sample("ties", law, obs=s.net.adjacency, infer=infer)

    def _parameters(self) -> dict[str, Array]:
        """Sample the parameters from their priors. Shifts and scales only set coordinates."""
        s, priors = self.structure, self.priors
        plain = ["link", "link_latent", "own", "own_latent", "group_mean", "group_mean_latent"]
        standardised = s.latent_dims and self._version >= 3
        values = {
            site: numpyro.sample(site, priors[site])
            for site in [*plain, *([] if standardised else ["sigma"]), "latent_mean"]
            if site in priors
        }
        if s.latent_dims and not standardised:  # for chains that were saved in formats 1 and 2
            centre = s.latent_centre(values)
            stretch = traits.stretch(values["link_latent"], s.present) if self._version > 1 else 1.0
            values["latent"] = sample("latent", dist.Normal(centre).to_event(3), centre, stretch)

        # The ties identify δλ and δβ₂ far better than δ, a curved ridge that this straightens.
        shrink = jnp.ones(len(s.outcomes))
        if s.incentive:
            unit = TYPICAL_INCENTIVE / self.prepared.sd**2
            values["incentive"] = sample_positive("incentive", priors["incentive"], unit)
            shrink = 1 / jnp.hypot(values["incentive"] / self.bend, 1)
        values["peer"] = sample("peer", priors["peer"], scale=shrink)
        for site in ("contextual", "contextual_latent"):
            if site in priors:
                values[site] = sample(site, priors[site], scale=shrink[:, None])
        if standardised:
            if "sigma" in priors:
                given = self.prepared, priors["sigma"], values
                values["sigma"] = coordinates.sample_sigma(*given, s.by_group and self._version > 3)
            centre = s.latent_centre(values)
            infer = {"coordinates": coordinates.GivenResiduals(self.prepared, values, centre)}
            values["latent"] = numpyro.sample(
                "latent", dist.Normal(centre).to_event(3), infer=infer
            )
        return values | self._levels(values)

    def _levels(self, values: Values) -> dict[str, Array]:
        """Sample the intercept or the group effects, which move relative to the mean residual."""
        s, priors, prepared = self.structure, self.priors, self.prepared

        if s.group_effects is None:
            # With the traits in this mean, each would bear on every group, and none be local.
            observed = {site: value for site, value in values.items() if "latent" not in site}
            mean = (prepared.unexplained(observed) * s.present[..., None]).sum(
                (0, 1)
            ) / s.present.sum()
            return {"intercept": sample("intercept", priors["intercept"], mean)}
        means = group_means(prepared.unexplained(values), s.present)
        error = s.sigma(values) ** 2 / s.present.sum(1, keepdims=True)
        if s.group_effects == "fixed":
            scale = jnp.sqrt(error) if s.by_group else 1.0
            return {"group_effect": sample("group_effect", priors["group_effect"], means, scale)}

        intercept = numpyro.sample("intercept", priors["intercept"])
        spread = sample_positive("group_sd", priors["group_sd"], prepared.sd / 10)[None]
        centre = intercept[None] + jnp.zeros_like(means)
        averaged = {"group_mean": s.covariates.values[..., s.varies_within]}
        for site, x in (
            averaged | {"group_mean_latent": values.get("latent", np.zeros(0))}
        ).items():
            if site in values:
                centre += group_means(x, s.present) @ values[site].T
        # Standardising by the conditional posterior leaves no funnel at any size of `group_sd`.
        weight = spread**2 / (spread**2 + error)
        shift, scale = centre + weight * (means - centre), jnp.sqrt(weight * error)
        effects = sample("group_effect", dist.Normal(centre, spread).to_event(2), shift, scale)
        return {"intercept": intercept, "group_sd": spread[0], "group_effect": effects}

    def _outcomes(self, values: Values) -> Array:
        """Observe each outcome given the shocks of those before it. Returns b."""
        s, count = self.structure, len(self.structure.outcomes)
        loc, context, sigma = s.loc(values), s.context(values), s.sigma(values)
        # Hidden values are easiest to sample given everything that is seen.
        order = np.argsort([kind != "continuous" for kind in s.kinds], kind="stable")
        factor = jnp.eye(1)
        if count > 1:
            given = numpyro.sample("shock_factor", self.priors["correlation"])
            correlation = given @ given.T
            numpyro.deterministic("correlation", correlation[np.tril_indices(count, -1)])
            factor = jnp.linalg.cholesky(correlation[np.ix_(order, order)])
        white: list[Array] = []
        observed = {}
        for place, k in enumerate(order):
            earlier = sum(factor[place, j] * shock for j, shock in enumerate(white))
            mean, scale = (
                loc[..., k] + sigma[:, k, None] * earlier,
                sigma[:, k] * factor[place, place],
            )
            outcome = SAR(
                s.completed(values),
                values["peer"][k],
                mean,
                scale,
                context=context[..., k],
                kind=s.kinds[k],
                normalize=s.normalize,
                present=s.present,
            )
            observed[k] = outcome.observe(f"outcome[{s.outcomes[k]}]", self.y[..., k])
            white.append((observed[k].base - mean) / scale[:, None])
        if self.hidden:
            latents = [observed[k].latent for k in range(count)]
            numpyro.deterministic("latent_outcome", jnp.stack(latents, -1))
        return jnp.stack([observed[k].base for k in range(count)], -1)

    def base(self, values: Values) -> Tensor:
        """b = y* - λWy - Wc on the observed data: [groups, nodes, outcomes]."""
        s, y = self.structure, values.get("latent_outcome", self.y)
        felt = y - y * (y < 0) * (np.array(s.kinds) == "censored")[None, None]
        return y - s.weights_at(values) @ (values["peer"][None, None] * felt + s.context(values))

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        return data_sets(self.structure, values, sweeps, seed)

    def align(self, draws: Draws) -> Draws:
        return traits.align(draws, self.structure.present) if "latent" in draws else draws

    def rows(self, draws: Draws) -> dict[str, np.ndarray]:
        return self.labels.rows(draws) | summaries.order_free(draws, self.outcomes)

    def judged(self, draws: Draws, summary: pd.DataFrame) -> pd.DataFrame:
        return summary.drop(summaries.confounded_rows(draws, self.labels))

    def under_priors(self, draws: Draws) -> Draws:
        if self.correction.total_prior is None:
            return draws
        used = {x: draws[x] for x in draws.keys() & {"sigma", "own_latent", "contextual_latent"}}
        return draws | {"sigma": np.asarray(jax.vmap(jax.vmap(self.structure.total_sd))(used))}

    def review(self, draws: Draws) -> list[Warning]:
        advice = (
            "With links=None, a prior on 'peer' may reach one over the network's largest "
            "eigenvalue. Otherwise the limit is one over max_degree, or one with normalize=True."
        )
        s = self.structure
        remarks = prior_tools.at_bounds(draws["peer"], self.priors["peer"], advice)
        remarks += self.prior_remarks(draws)
        remarks += summaries.remarks(draws, self.labels, self.outcomes)
        if s.latent_dims:
            apart = traits.disagreement(draws["latent"], s.present) > _DISAGREEMENT
            if apart.any():
                text = (
                    f"The chains disagree about people's latent positions in {apart.sum()} of "
                    f"{len(apart)} group(s): {listing(np.array(s.net.groups)[apart])}. The ties "
                    "there fit several arrangements, so do not interpret those positions."
                )
                remarks.append(ConvergenceWarning(text))
        return remarks

    def extra_groups(self, draws: Draws, tractable: bool) -> dict[str, xr.Dataset]:
        return pointwise.groups(self.structure, self.y, self.base, draws if tractable else None)
