"""Which peer-effects model is meant, and what it does with given parameter values.

Arrays are padded [groups, nodes, ...]. Parameters come as a mapping from site to value.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import ERGM, IncentiveNetwork
from jaxnet.distributions.sar import seen
from jaxnet.errors import InputError, listing, unknown, whole_number
from jaxnet.models.covariates import Covariates, names_of, read_covariates
from jaxnet.models.observed_ties import MISSING, ObservedTies, outcome_notes
from jaxnet.results.recipe import Recipe
from jaxnet.simulators.network.equilibrium import equilibrium, peer_weights
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, degree_caps, design, require_network
from jaxnet.types import Key, Tensor, Values


@dataclass(frozen=True, eq=False)
class Structure(ObservedTies):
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

    def on(self, net: Network) -> Structure:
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

    def form_ties(
        self, key: Key, values: Values, base: Tensor, sweeps: int, among: Tensor | None = None
    ) -> Array:
        """Let the observed ties re-form, unless the model takes them as given."""
        if self.design is None:
            return jnp.asarray(self.ties)
        start = self.completed(values) * (True if among is None else among)
        return self.ties_law(values, base, among).step(key, start, sweeps)

    def settle(self, values: Values, ties: Tensor, base: Tensor) -> Array:
        """The equilibrium outcomes as a survey sees them: [groups, nodes, outcomes]."""
        weights, context = (
            peer_weights(jnp.asarray(ties, float), self.normalize),
            self.context(values),
        )
        outcomes = [
            equilibrium(
                weights, values["peer"][k], base[..., k], context[..., k], kind == "censored"
            )
            for k, kind in enumerate(self.kinds)
        ]
        return jnp.stack(list(map(seen, outcomes, self.kinds)), -1) * self.present[..., None]

    def generate(self, key: Key, values: Values, sweeps: int) -> tuple[Array, Array]:
        """Draw new shocks, and return the ties and the outcomes that follow."""
        shock_key, ties_key = jax.random.split(key)
        white = jax.random.normal(shock_key, (*self.present.shape, len(self.outcomes)))
        shocks = white @ jnp.linalg.cholesky(self.correlation(values)).T
        base = self.loc(values) + shocks * self.sigma(values)[:, None]
        ties = self.form_ties(ties_key, values, base, sweeps)
        return ties != 0, self.settle(values, ties, base)


def specify(
    net: Network,
    *,
    outcome: str | Iterable[str],
    covariates: str | Iterable[str] = (),
    links: Formula | str | None = "edges",
    censored: bool | str | Iterable[str] = (),
    binary: bool | str | Iterable[str] = (),
    contextual: bool | str | Iterable[str] = True,
    incentive: bool = True,
    latent_dims: int = 0,
    normalize: bool = False,
    group_effects: str | None = "fixed",
    variances: str = "common",
    max_degree: ArrayLike | None = None,
    bias_correction: bool = True,
) -> tuple[Structure, list[str]]:
    """Check the arguments of `fit_peer_effects`. Returns the model and notes for the user."""
    require_network(net)
    outcomes, columns = names_of("outcome", outcome), names_of("covariates", covariates)
    if not outcomes:
        raise InputError("outcome must name at least one column.")
    if both := set(outcomes) & set(columns):
        raise InputError(f"{listing(sorted(both))} cannot be both an outcome and a covariate.")
    kinds = dict.fromkeys(outcomes, "continuous")
    for kind, given in (("censored", censored), ("binary", binary)):
        for name in _subset(kind, given, outcomes, "outcome"):
            if kinds[name] != "continuous":
                raise InputError(f"The outcome {name!r} cannot be both censored and binary.")
            kinds[name] = kind
    if group_effects not in ("fixed", "random", None):
        raise unknown("value of group_effects", group_effects, ["fixed", "random", None])
    if variances not in ("common", "group"):
        raise unknown("value of variances", variances, ["common", "group"])
    if not isinstance(bias_correction, bool | np.bool_):
        raise InputError(f"bias_correction must be True or False, not {bias_correction!r}.")
    if len(net.groups) == 1 and group_effects == "random":
        raise InputError("group_effects='random' needs several groups, and this network has one.")
    if whole_number("latent_dims", latent_dims, 0) and links is None:
        raise InputError("Latent traits are learnt from the ties, so latent_dims needs links.")
    if links is None and len(net._missing):
        raise InputError(
            f"{len(net._missing):,} tie(s) are missing, and with links=None nothing says what they "
            "may be. Give links, such as 'edges' with incentive=False."
        )
    incentive = bool(incentive) and links is not None
    if incentive and not net.directed:
        raise InputError(
            "The incentive needs directed ties, as each person chooses whom to name. For "
            "undirected ties, pass incentive=False or links=None."
        )
    if max_degree is not None:
        degree_caps(net, max_degree)

    values, notes = read_covariates(net, columns), outcome_notes(links, outcomes)
    if max_degree is None:
        largest = max(int(net.adjacency.sum(-1).max()), 1)
        capped = links is not None and (incentive or not design(net, links).tractable)
        max_degree = largest if capped else None
        if capped or not normalize:
            notes.append(
                f"max_degree was not given, so the largest observed number of ties, {largest}, "
                + ("is the most that anyone may have." if capped else "bounds the peer effect.")
            )
    with_context = _subset("contextual", contextual, columns, "covariate")
    structure = Structure(
        net=net,
        outcomes=outcomes,
        kinds=tuple(kinds.values()),
        covariates=values,
        contextual=np.isin(values.sources, with_context),
        latent_context=contextual is True or bool(with_context),
        links=links,
        max_degree=max_degree,
        incentive=incentive,
        latent_dims=int(latent_dims),
        normalize=bool(normalize),
        group_effects=group_effects if len(net.groups) > 1 else None,
        by_group=variances == "group",
        bias_correction=bool(bias_correction),
    )
    return structure, notes


def _subset(
    argument: str, given: bool | str | Iterable[str], among: tuple[str, ...], what: str
) -> tuple[str, ...]:
    """The names that an argument picks from `among`. True means all of them, and False none."""
    if isinstance(given, bool):
        return among if given else ()
    names = names_of(argument, given)
    for name in set(names) - set(among):
        raise unknown(f"{what} in {argument}:", name, among)
    return names
