"""Which coevolution model is meant, and its law at given parameter values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import Coevolution
from jaxnet.errors import InputError
from jaxnet.models.covariates import Covariates, names_of, read_covariates
from jaxnet.models.observed_ties import ObservedTies, outcome_notes
from jaxnet.results.recipe import Recipe
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, design, require_network
from jaxnet.types import Tensor, Values


@dataclass(frozen=True, eq=False)
class CoevolutionStructure(ObservedTies):
    """The checked arguments of one coevolution model, with its sites and its law."""

    net: Network
    outcome: str
    covariates: Covariates
    design: Design
    heterogeneity: bool
    intercept: bool
    recipe: Recipe

    @property
    def peer_limit(self) -> float:
        """The size of λ below which I - λG is positive definite on every graph allowed."""
        return 1 / max(self.design.largest_cap, 1)

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        terms, covariates = list(self.design.names), list(self.covariates.names)
        return {"term": terms, "outcome": [self.outcome], "covariate": covariates}

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The sites that this model has, in the order of the summary, with their axes."""
        sites = {
            "link": ("term",),
            "peer": ("outcome",),
            "own": bool(self.covariates.names) and ("outcome", "covariate"),
            "loading": self.heterogeneity and ("outcome",),
            "intercept": self.intercept and ("outcome",),
            "sigma": ("outcome",),
            "heterogeneity_sd": self.heterogeneity and (),
            "heterogeneity": self.heterogeneity and ("node",),
        }
        return {site: dims for site, dims in sites.items() if isinstance(dims, tuple)}

    def shape(self, site: str) -> tuple[int, ...]:
        if site == "heterogeneity":
            return self.present.shape
        return tuple(len(self.coords[dim]) for dim in self.dims[site])

    def base(self, values: Values) -> Tensor:
        """b = β₀ + Xβ₁ + β₂u, which is zero on padding."""
        intercept = values["intercept"][0] if self.intercept else 0
        base: Tensor = np.zeros(self.present.shape) + intercept
        if "own" in values:
            base = base + self.covariates.values @ values["own"][0]
        if self.heterogeneity:
            base = base + values["loading"][0] * values["heterogeneity"]
        return base * self.present

    def law(self, values: Values) -> Coevolution:
        u = values["heterogeneity"] if self.heterogeneity else None
        return Coevolution(
            self.design,
            values["link"],
            values["peer"][0],
            self.base(values),
            values["sigma"][0],
            offset=None if u is None else u[:, :, None] + u[:, None, :],
        )

    def data_set(self, value: np.ndarray) -> Network:
        """A value of the law as a network with its outcome."""
        ties, actions = Coevolution.split(value.reshape(self.net.adjacency.shape))
        outcome = self.net.unpad(actions).astype(float)
        return self.net._with_ties(ties).with_columns({self.outcome: outcome})


def specify(
    net: Network,
    outcome: str,
    covariates: str | Iterable[str],
    links: Formula | str,
    max_degree: ArrayLike | None,
    heterogeneity: bool,
    intercept: bool,
) -> tuple[CoevolutionStructure, list[str]]:
    """Check the arguments of `fit_coevolution`. Returns the model and notes for the user."""
    require_network(net)
    if net.directed:
        raise InputError(
            "The coevolution model needs undirected ties, as both people agree on each. Read the "
            "network with directed=False and symmetrize='either' or 'both', or use "
            "fit_peer_effects."
        )
    outcomes, columns = names_of("outcome", outcome), names_of("covariates", covariates)
    if len(outcomes) != 1:
        raise InputError(f"The coevolution model has one outcome, not {len(outcomes)}.")
    if outcomes[0] in columns:
        raise InputError(f"{outcomes[0]} cannot be both the outcome and a covariate.")
    if links is None:
        raise InputError("links must be a formula. For given ties, use fit_peer_effects.")
    notes = outcome_notes(links, outcomes)
    if max_degree is None:
        largest = int(net.adjacency.sum(-1).max())
        max_degree = min(largest + max(math.ceil(largest / 2), 2), int(net.sizes.max()) - 1)
        notes.append(
            f"max_degree was not given. The largest observed degree is {largest}, so nobody may "
            f"have more than {max_degree} ties, and the spillover lies within ±1/{max_degree}."
        )
    bound = design(net, links, max_degree=max_degree).densified
    flags = {"heterogeneity": bool(heterogeneity), "intercept": bool(intercept)}
    named = {"outcome": outcomes[0], "covariates": list(columns), "links": links}
    recipe = Recipe("coevolution", net, named | flags | {"max_degree": max_degree})
    values = read_covariates(net, columns)
    return CoevolutionStructure(net, outcomes[0], values, bound, recipe=recipe, **flags), notes
