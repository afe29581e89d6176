"""The ready ERGM."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import numpyro

from jaxnet.data.network import Network
from jaxnet.distributions import ERGM
from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.models import priors as prior_tools
from jaxnet.models import sampling
from jaxnet.models.ergm.point import estimate
from jaxnet.models.identification import check_links
from jaxnet.models.simulation import over_draws, parameter_values
from jaxnet.results.posterior import Draws, Labels
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, design

#: With more coefficients than this, the exchange sampler's random walk is too slow.
_MOST_FOR_EXCHANGE = 6
_METHODS = ("bayes", "mle", "mple")


class _Model(sampling.ReadyModel):
    title = "ERGM"

    def __init__(self, net: Network, bound: Design, priors: Any) -> None:
        self.net, self.design = net, bound
        self.labels = Labels(net, {"link": ("term",)}, {"term": bound.names}, ("link",), bare=True)
        defaults, shapes = {"link": prior_tools.link_prior(bound)}, {"link": (len(bound.names),)}
        self.priors, self.notes = prior_tools.resolve(priors, defaults, None, shapes)
        self.notes += check_links(bound, net.adjacency)
        self.start = {"link": prior_tools.link_start(bound, net.adjacency)}
        self.sampler = "exchange" if len(bound.names) <= _MOST_FOR_EXCHANGE else "langevin"

    def model(self) -> None:
        link = numpyro.sample("link", self.priors["link"])
        numpyro.sample("ties", ERGM(self.design, link), obs=self.net.adjacency)

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        return _simulate(self.net, self.design, values["link"], sweeps, seed)


def _simulate(
    net: Network, bound: Design, coef: np.ndarray, sweeps: int, seed: int
) -> list[Network]:
    def one(key: jax.Array, coef: jax.Array) -> jax.Array:
        return ERGM(bound, coef).step(key, net.adjacency, sweeps) != 0

    return [net._with_ties(ties) for ties in over_draws(one, coef, seed, net.adjacency.size)]


def fit_ergm(
    net: Network,
    formula: Formula | str,
    *,
    method: str = "bayes",
    max_degree: Any = None,
    priors: Any = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Fit an exponential-family random graph model. Groups share their coefficients.

    Args:
        net: the network.
        formula: such as "edges + nodematch('sex') + gwesp(0.5)".
        method: "bayes", "mle" (Monte Carlo maximum likelihood) or "mple" (pseudo-likelihood).
        max_degree: the most ties that a node may send: a number, one a node, or a column's name.
        priors: `{"link": distribution}`, in the data's units.
        seed: fixes the draws.
        options: `chains`, `draws`, `max_draws`, `max_minutes`, `sampler`, `sweeps`, `progress`.
            Point estimates take `max_minutes` and `progress` alone.
    """
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    settings = sampling.Options.of(seed=seed, **options)
    extra = [*options.keys() - {"max_minutes", "progress"}, *["priors"] * (priors is not None)]
    if method != "bayes" and extra:
        raise InputError(f"method={method!r} takes no {extra[0]}, which is for 'bayes'.")
    model = _Model(net, design(net, formula, max_degree=max_degree), priors)
    return sampling.fit(model, settings) if method == "bayes" else estimate(model, method, settings)


def simulate_ergm(
    net: Network,
    formula: Formula | str,
    coef: Any,
    *,
    n: int = 1,
    max_degree: Any = None,
    sweeps: int = 200,
    seed: int = 0,
) -> list[Network]:
    """Draw `n` networks on the nodes of `net`, each by `sweeps` sweeps from its ties."""
    bound = design(net, formula, max_degree=max_degree)
    coef = parameter_values({"coef": coef}, {"coef": (len(bound.names),)})["coef"]
    repeated = np.tile(coef, (whole_number("n", n), 1))
    return _simulate(net, bound, repeated, whole_number("sweeps", sweeps), seed)
