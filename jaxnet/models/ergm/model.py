"""The ready ERGM in NumPyro."""

from functools import cached_property

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import ERGM
from jaxnet.distributions.changes import change_table
from jaxnet.models import priors as prior_tools
from jaxnet.models.ergm.results import BayesianErgmFit
from jaxnet.models.ergm.simulate import networks
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.varying import Varying, VaryingLabels
from jaxnet.models.identification import check_links
from jaxnet.models.observed_ties import missing_labels, missing_notes
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe, StoredPriors
from jaxnet.terms.base import Formula
from jaxnet.terms.design import design
from jaxnet.types import Tensor, Values

#: With more coefficients than this, the exchange sampler's random walk is too slow.
_MOST_FOR_EXCHANGE = 6
#: With so many ties for each coefficient, and no term that can run away, Langevin is as good.
_AMPLE_TIES = 25
#: The draws of more missing ties than this would crowd out those of the coefficients.
_MOST_KEPT = 10_000
_LINEAR_FROM = 5  # group_sd is sampled on a linear scale above its prior's scale over this


class Ergm(sampling.ReadyModel):
    """An ERGM with its priors and labels, and the sampler that suits it."""

    title, result = "ERGM", BayesianErgmFit

    def __init__(
        self,
        net: Network,
        priors: StoredPriors | None,
        formula: Formula | str,
        max_degree: ArrayLike | None = None,
        varying: VaryingLabels = None,
    ) -> None:
        self.net, self.design = net, design(net, formula, max_degree=max_degree)
        bound, arguments = self.design, {"formula": formula, "max_degree": max_degree}
        self.varying = Varying("link", varying, bound.names, len(net.groups))
        varies = self.varying.names
        self.recipe = Recipe("ergm", net, arguments | {"varying": varies})

        link = prior_tools.link_prior(bound)
        self.unit = np.asarray(link.scale)[self.varying.places] / 10  # 1 over a typical change
        shapes = {"link": (len(bound.names),)} | self.varying.shapes
        defaults = {"link": link, "group_sd": dist.HalfNormal(self.unit)}
        self.priors, self.notes = prior_tools.resolve(priors, defaults, None, shapes)
        prior_tools.refuse_negative(self.priors, "group_sd")
        self.notes += (extremes := check_links(bound))
        self.start = {"link": prior_tools.link_start(bound)}

        # Independent ties that are missing drop out of the likelihood.
        kept = not bound.tractable and len(net._missing) <= _MOST_KEPT
        dims, coords = missing_labels(net, bound if kept else None)
        self.notes += missing_notes(None if bound.tractable else bound)
        dims = {"link": ("term",)} | dims
        if varies:
            dims |= {"group_sd": ("spread",), "group_link": ("group", "varying")}
        axes = {"term": bound.names, "varying": varies, "group": net.groups, **coords}
        axes["spread"] = self.varying.sd_names
        self.labels = Labels(net, dims, axes, tuple(shapes), bare=True)
        few = len(bound.names) + len(varies) <= _MOST_FOR_EXCHANGE
        ample = len(net._pairs) >= _AMPLE_TIES * len(bound.names) and not (extremes or varies)
        near_normal = ample and not any(term.explosive for term in bound.structural)
        self.sampler = "exchange" if few and not near_normal else "langevin"

    @cached_property
    def dyads(self) -> float:
        """The number of dyads whose tie is known, and neither fixed nor forbidden."""
        uncapped = design(self.net, self.recipe.arguments["formula"]).independent()
        return float(change_table(uncapped).weights.sum())

    def _coef(self, values: Values) -> Tensor:
        if not self.varying.names:
            return values["link"]
        return self.varying.by_row(values, slice(None), len(self.net.groups))

    def model(self) -> None:
        values = {"link": numpyro.sample("link", self.priors["link"])}
        values |= self.varying.sample(values["link"], self.priors, self.unit / _LINEAR_FROM)
        numpyro.sample("ties", ERGM(self.design, self._coef(values)), obs=self.design.observed)

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        coef = np.asarray(jax.vmap(self._coef)(values))
        return networks(self.net, self.design, coef, sweeps, seed)
