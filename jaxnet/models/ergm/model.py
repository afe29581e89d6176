"""The ready ERGM in NumPyro."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnet.data.network import Network
from jaxnet.distributions import ERGM
from jaxnet.distributions.changes import change_table
from jaxnet.errors import InputError
from jaxnet.models import priors as prior_tools
from jaxnet.models.ergm.results import BayesianErgmFit
from jaxnet.models.ergm.simulate import networks
from jaxnet.models.fitting import sampling
from jaxnet.models.identification import check_links
from jaxnet.models.observed_ties import missing_labels, missing_notes
from jaxnet.results.point_fit import varying_places
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe
from jaxnet.terms.base import Formula
from jaxnet.terms.design import design

#: With more coefficients than this, the exchange sampler's random walk is too slow.
_MOST_FOR_EXCHANGE = 6
#: With so many ties for each coefficient, and no term that can run away, Langevin is as good.
_AMPLE_TIES = 25
#: The draws of more missing ties than this would crowd out those of the coefficients.
_MOST_KEPT = 10_000


class Ergm(sampling.ReadyModel):
    title, result = "ERGM", BayesianErgmFit

    def __init__(
        self,
        net: Network,
        priors: Any,
        formula: Formula | str,
        max_degree: Any = None,
        varying: Any = None,
    ) -> None:
        self.net, self.design = net, design(net, formula, max_degree=max_degree)
        bound, arguments = self.design, {"formula": formula, "max_degree": max_degree}
        self.varying = varying_places(varying, bound.names, len(net.groups))
        varies = [bound.names[k] for k in self.varying]
        self.recipe = Recipe("ergm", net, arguments | {"varying": varies})

        link = prior_tools.link_prior(bound)
        self.unit = np.asarray(link.scale)[self.varying] / 10
        shapes = {"link": (len(bound.names),)} | ({"group_sd": (len(varies),)} if varies else {})
        defaults = {"link": link, "group_sd": dist.HalfNormal(self.unit)}
        self.priors, self.notes = prior_tools.resolve(priors, defaults, None, shapes)
        if varies and prior_tools.bounds(self.priors["group_sd"])[0] < 0:
            raise InputError("The prior of 'group_sd' must rule out negative values.")
        self.notes += (extremes := check_links(bound))
        self.start = {"link": prior_tools.link_start(bound)}

        # Independent ties that are missing drop out of the likelihood.
        dims, coords = missing_labels(
            net, bound if not bound.tractable and len(net._missing) <= _MOST_KEPT else None
        )
        self.notes += missing_notes(None if bound.tractable else bound)
        dims = {"link": ("term",)} | dims
        if varies:
            dims |= {"group_sd": ("spread",), "group_link": ("group", "varying")}
        coords |= {"term": bound.names, "varying": varies, "group": net.groups}
        coords["spread"] = [f"sd({name})" for name in varies]
        self.labels = Labels(net, dims, coords, tuple(shapes), bare=True)
        few = len(bound.names) + len(varies) <= _MOST_FOR_EXCHANGE
        ample = len(net._pairs) >= _AMPLE_TIES * len(bound.names) and not (extremes or varies)
        near_normal = ample and not any(term.explosive for term in bound.structural)
        self.sampler = "exchange" if few and not near_normal else "langevin"

    @cached_property
    def dyads(self) -> float:
        """How many are known and not held."""
        uncapped = design(self.net, self.recipe.arguments["formula"]).independent()
        return float(change_table(uncapped).weights.sum())

    def _coef(self, values: Any) -> Any:
        if not len(self.varying):
            return values["link"]
        shared = jnp.broadcast_to(values["link"], (len(self.net.groups), len(self.design.names)))
        return shared.at[:, self.varying].set(values["group_link"])

    def model(self) -> None:
        values = {"link": numpyro.sample("link", self.priors["link"])}
        if len(self.varying):
            spread = prior_tools.sample_positive("group_sd", self.priors["group_sd"], self.unit / 5)
            white = dist.Normal().expand((len(self.net.groups), len(self.varying))).to_event(2)
            own = values["link"][self.varying][None] + spread[None] * numpyro.sample("white", white)
            values["group_link"] = numpyro.deterministic("group_link", own)
        numpyro.sample("ties", ERGM(self.design, self._coef(values)), obs=self.design.observed)

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        coef = np.asarray(jax.vmap(self._coef)(values))
        return networks(self.net, self.design, coef, sweeps, seed)
