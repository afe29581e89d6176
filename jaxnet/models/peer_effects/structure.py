"""The sites and the equations of a peer-effects model.

Arrays are padded [groups, nodes, ...]. Parameters come as a mapping from site to value.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import ERGM, IncentiveNetwork
from jaxnet.errors import InputError
from jaxnet.models.covariates import Covariates, read_covariates
from jaxnet.models.observed_ties import MISSING, ObservedTies
from jaxnet.results.recipe import Recipe
from jaxnet.simulators.network.equilibrium import apply
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, degree_caps, design
from jaxnet.types import Tensor, Values


@dataclass(frozen=True, eq=False)
class PeerStructure(ObservedTies):
    """The checked arguments of one peer-effects model, with its sites and equations."""

    net: Network
    outcomes: tuple[str, ...]
    kinds: tuple[str, ...]
    covariates: Covariates
    contextual: np.ndarray  # True for each covariate name with a contextual effect
    latent_context: bool
    links: Formula | str | None
    max_degree: ArrayLike | None  # None leaves the ties without a cap
    incentive: bool
    latent_dims: int
    normalize: bool
    group_effects: str | None
    by_group: bool  # whether each group has its own shock variances
    bias_correction: bool

    @property
    def recipe(self) -> Recipe:
        """The arguments that build this model again, with every default spelt out."""
        sources = np.array(self.covariates.sources)
        kinds = dict(zip(self.outcomes, self.kinds, strict=True))
        with_context = list(dict.fromkeys(sources[self.contextual].tolist()))
        arguments = {
            "outcome": list(self.outcomes),
            "covariates": list(dict.fromkeys(sources.tolist())),
            **{x: [y for y in kinds if kinds[y] == x] for x in ("censored", "binary")},
            "contextual": with_context or self.latent_context,
            "variances": "group" if self.by_group else "common",
        }
        same = "links", "incentive", "latent_dims", "normalize", "group_effects", "max_degree"
        arguments["bias_correction"] = self.bias_correction
        return Recipe("peer_effects", self.net, arguments | {x: getattr(self, x) for x in same})

    @cached_property
    def design(self) -> Design | None:
        if self.links is None:
            return None
        return design(self.net, self.links, max_degree=self.max_degree).densified

    @cached_property
    def weights(self) -> np.ndarray:
        """W for the ties that are known, in float64."""
        return np.asarray(self._weighted(self.ties))

    def _weighted(self, ties: Tensor) -> Tensor:
        ties = ties.astype(float)
        return ties / ties.sum(-1, keepdims=True).clip(1) if self.normalize else ties

    def weights_at(self, values: Values) -> Tensor:
        """W with the missing ties as in this draw."""
        return self._weighted(self.completed(values)) if MISSING in values else self.weights

    def over_friends(self, values: Tensor, naming: bool = False) -> Array:
        """W times [groups, nodes, outcomes] for the known ties, or with `naming` W' times them."""
        weights = self.weights.mT if naming else self.weights
        return jnp.moveaxis(apply(weights, jnp.moveaxis(values, -1, 0)), 0, -1)

    @cached_property
    def peer_limit(self) -> float:
        """The size of λ below which every network allowed has one equilibrium."""
        caps = (
            self.ties.sum(-1) if self.max_degree is None else degree_caps(self.net, self.max_degree)
        )
        return 1.0 if self.normalize else 1 / max(float(caps.max()), 1)

    @cached_property
    def varies_within(self) -> np.ndarray:
        """True for each covariate name that varies within some group."""
        values = self.covariates.values
        return ((values != values[:, :1]) & self.present[..., None]).any((0, 1))

    @property
    def scaled(self) -> list[int]:
        """The outcomes with a `sigma`. A binary outcome's is 1."""
        return [k for k, kind in enumerate(self.kinds) if kind != "binary"]

    @cached_property
    def coords(self) -> dict[str, Sequence[Hashable]]:
        names, pairs = np.array(self.covariates.names), np.tril_indices(len(self.outcomes), -1)
        return {
            "term": list(self.design.names) if self.design else [],
            "outcome": list(self.outcomes),
            "scaled_outcome": [self.outcomes[k] for k in self.scaled],
            "outcome_pair": [
                f"{self.outcomes[j]}, {self.outcomes[k]}" for k, j in np.transpose(pairs)
            ],
            "covariate": names.tolist(),
            "contextual_covariate": names[self.contextual].tolist(),
            "averaged_covariate": names[self.varies_within].tolist(),
            "trait": list(range(1, self.latent_dims + 1)),
            "group": self.net.groups,
        }

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The sites that this model has, in the order of the summary, with their axes."""
        random, grouped = self.group_effects == "random", len(self.ties) > 1
        sites = {
            "link": ("term",),
            "link_latent": ("trait",),
            "incentive": self.incentive and ("outcome",),
            "peer": ("outcome",),
            "own": ("outcome", "covariate"),
            "contextual": ("outcome", "contextual_covariate"),
            "own_latent": ("outcome", "trait"),
            "contextual_latent": self.latent_context and ("outcome", "trait"),
            "intercept": self.group_effects != "fixed" and ("outcome",),
            "group_mean": random and ("outcome", "averaged_covariate"),
            "group_mean_latent": random and ("outcome", "trait"),
            "group_sd": random and ("outcome",),
            "sigma": ("group", "scaled_outcome") if self.by_group else ("scaled_outcome",),
            "correlation": ("outcome_pair",),
            "group_effect": self.group_effects is not None and ("group", "outcome"),
            "latent_mean": grouped and ("group", "trait"),
            "latent": ("node", "trait"),
        }
        return {
            site: dims
            for site, dims in sites.items()
            if isinstance(dims, tuple) and all(dim == "node" or self.coords[dim] for dim in dims)
        }

    def shape(self, site: str) -> tuple[int, ...]:
        axes = [
            self.present.shape if d == "node" else (len(self.coords[d]),) for d in self.dims[site]
        ]
        return sum(axes, ())

    def on(self, net: Network) -> PeerStructure:
        """The same model on the same nodes with other attributes."""
        columns = list(dict.fromkeys(self.covariates.sources))
        covariates = read_covariates(net, columns, self.covariates.levels)
        changed = dataclasses.replace(self, net=net, covariates=covariates)
        if self.design and changed.design and changed.design.names != self.design.names:
            raise InputError("The change alters the categories behind a term in links.")
        return changed

    def latent_centre(self, values: Values) -> Array:
        """The prior mean of each person's traits."""
        means = values.get("latent_mean", jnp.zeros((1, 1)))
        return jnp.broadcast_to(means[:, None], self.shape("latent"))

    def _linear(self, values: Values, site: str, covariates: np.ndarray) -> Tensor:
        parts = (covariates, site), (values.get("latent", np.zeros(0)), f"{site}_latent")
        effects = (x @ values[name].T for x, name in parts if name in values)
        return sum(effects, np.zeros((*self.present.shape, len(self.outcomes))))

    def own(self, values: Values) -> Tensor:
        """Xβ₁ + Zρ₁: [groups, nodes, outcomes]."""
        return self._linear(values, "own", self.covariates.values)

    def context(self, values: Values) -> Tensor:
        """c = Xβ₂ + Zρ₂."""
        return self._linear(values, "contextual", self.covariates.values[..., self.contextual])

    def loc(self, values: Values) -> Tensor:
        """b without the shock."""
        if "group_effect" in values:
            return self.own(values) + values["group_effect"][:, None, :]
        return self.own(values) + values["intercept"][None, None, :]

    def sigma(self, values: Values) -> Tensor:
        """The shocks' sds: [groups, outcomes]."""
        ones = np.ones((len(self.ties), len(self.outcomes)))
        if "sigma" not in values:
            return ones
        chosen = np.eye(len(self.outcomes))[self.scaled]
        return ones * (1 - chosen.sum(0))[None] + values["sigma"].reshape(-1, len(chosen)) @ chosen

    def explained(self, values: Values) -> Array:
        """The variance that the traits add to each outcome that has a `sigma`."""
        found = jnp.sum(values["own_latent"] ** 2, 1)
        if "contextual_latent" in values:
            friends = np.array([(self.weights**2).sum() / self.present.sum()])
            found += friends * (values["contextual_latent"] ** 2).sum(1)
        return found[np.array(self.scaled)]

    def total_sd(self, values: Values) -> Array:
        """The sd of the shocks and the traits' effects together, if each group has its `sigma`."""
        return jnp.sqrt(values["sigma"] ** 2 + self.explained(values)[None])

    def correlation(self, values: Values) -> Tensor:
        """The shocks' correlations: [outcomes, outcomes]."""
        size = len(self.outcomes)
        cells = np.eye(size * size).reshape(size, size, size, size)[np.tril_indices(size, -1)]
        pairs = values.get("correlation", np.zeros(0))
        return np.eye(size) + (pairs[:, None, None] * (cells + cells.mT)).sum(0)

    def links_law(self, values: Values, among: Tensor | None = None) -> ERGM:
        """The network's law without the incentive. Only the dyads `among` may have ties."""
        assert self.design is not None
        bound, offset = self.design if among is None else self.design.among(among), None
        if self.latent_dims:
            traits = jnp.moveaxis(values["latent"], -1, 0)
            distances = (abs(z[:, :, None] - z[:, None, :]) for z in traits)
            offset = sum(g * d for g, d in zip(values["link_latent"], distances, strict=True))
        return ERGM(bound, values["link"], offset=offset)

    def ties_law(
        self,
        values: Values,
        base: Tensor,
        among: Tensor | None = None,
        bias_correction: bool | list[float] = False,
    ) -> ERGM:
        """The network's law given b, which is [groups, nodes, outcomes]."""
        links = self.links_law(values, among)
        if not self.incentive:
            return links
        return IncentiveNetwork(
            links.design,
            values["link"],
            list(values["incentive"]),
            list(values["peer"]),
            list(jnp.moveaxis(base, -1, 0)),
            list(jnp.moveaxis(self.context(values), -1, 0)),
            censored=[kind == "censored" for kind in self.kinds],
            normalize=self.normalize,
            offset=links.offset,
            bias_correction=bias_correction,
        )
