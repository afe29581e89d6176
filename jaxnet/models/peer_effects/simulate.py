"""Data from the peer-effects model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions.sar import seen
from jaxnet.errors import InputError, whole_number
from jaxnet.models.covariates import by_node, with_groups
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.models.simulation import over_draws, parameter_values
from jaxnet.results.posterior import Draws
from jaxnet.simulators.network.equilibrium import equilibrium, peer_weights
from jaxnet.types import Key, Tensor, Values

_HYPERPARAMETERS = ("group_mean", "group_mean_latent", "group_sd", "latent_mean")


def form_ties(
    s: PeerStructure,
    key: Key,
    values: Values,
    base: Tensor,
    sweeps: int,
    among: Tensor | None = None,
) -> Array:
    """Let the observed ties re-form, unless the model takes them as given."""
    if s.design is None:
        return jnp.asarray(s.ties)
    start = s.completed(values) * (True if among is None else among)
    return s.ties_law(values, base, among).step(key, start, sweeps)


def settle(s: PeerStructure, values: Values, ties: Tensor, base: Tensor) -> Array:
    """The equilibrium outcomes as a survey sees them: [groups, nodes, outcomes]."""
    weights, context = (
        peer_weights(jnp.asarray(ties, float), s.normalize),
        s.context(values),
    )
    outcomes = [
        equilibrium(weights, values["peer"][k], base[..., k], context[..., k], kind == "censored")
        for k, kind in enumerate(s.kinds)
    ]
    return jnp.stack(list(map(seen, outcomes, s.kinds)), -1) * s.present[..., None]


def generate(s: PeerStructure, key: Key, values: Values, sweeps: int) -> tuple[Array, Array]:
    """Draw new shocks, and return the ties and the outcomes that follow."""
    shock_key, ties_key = jax.random.split(key)
    white = jax.random.normal(shock_key, (*s.present.shape, len(s.outcomes)))
    shocks = white @ jnp.linalg.cholesky(s.correlation(values)).T
    base = s.loc(values) + shocks * s.sigma(values)[:, None]
    ties = form_ties(s, ties_key, values, base, sweeps)
    return ties != 0, settle(s, values, ties, base)


def data_sets(structure: PeerStructure, values: Draws, sweeps: int, seed: int) -> list[Network]:
    """New shocks, ties and outcomes for each of `values`, which are [data sets, ...]."""
    net = structure.net
    ties, outcomes = over_draws(
        lambda key, values: generate(structure, key, values, sweeps),
        {site: values[site] for site in structure.dims if site in values},
        seed,
        structure.ties.size,
    )
    if not np.isfinite(outcomes).all():
        raise InputError(
            "A simulated network has no equilibrium for this peer effect. Set max_degree."
        )
    columns = by_node(net, np.moveaxis(outcomes, -1, 1)).astype(float)
    return [
        net._with_ties(one.reshape(net.adjacency.shape)).with_columns(
            dict(zip(structure.outcomes, y, strict=True))
        )
        for one, y in zip(ties, columns, strict=True)
    ]


def simulate_peer_effects(
    net: Network,
    parameters: Mapping[str, ArrayLike],
    *,
    n: int = 1,
    sweeps: int = 200,
    seed: int = 0,
    **model: Any,
) -> list[Network]:
    """Draw ties and outcomes from the peer-effects model, for the nodes of a network.

    Args:
        net: the nodes and their covariates. Its ties, which may be none, are the starting point.
        parameters: a value for each site, such as `{"link": [-2, 1], "peer": 0.05, ...}`.
            `latent` is [nodes, latent_dims], and `group_effect` is [groups, outcomes].
        n: the number of data sets.
        sweeps: how often each network's chain updates every tie.
        seed: fixes the draws.
        **model: the keywords that name the model, as in `fit_peer_effects`.
        outcome: the names of the columns for the simulated outcomes. It is required.
        covariates: columns. Text and pandas categoricals become indicators.
        links: the formula for the ties, or None to keep those of `net`.
        censored: the outcomes that are censored at zero.
        binary: the outcomes that are 0 or 1.
        contextual: whether friends' covariates matter, or which of them do.
        incentive: whether people foresee their outcomes when they choose ties.
        latent_dims: how many unobserved traits affect both ties and outcomes.
        normalize: whether W averages over friends in place of summing.
        group_effects: "fixed" or "random" to give a `group_effect`, or None for an `intercept`.
        variances: "common", or "group" for a `sigma` in each group.
        max_degree: the most ties that a person may send. It is required unless `links` is None.
        bias_correction: has no effect here, and lets one set of keywords simulate and fit.

    Returns:
        `n` copies of `net`, each with its own ties and outcomes.

    Raises:
        InputError: if a parameter is lacking, unknown, of the wrong shape or outside its range.
    """
    if model.get("max_degree") is None and model.get("links", "edges") is not None:
        raise InputError("Simulating ties needs max_degree, which keeps the equilibrium unique.")
    s, _ = specify(net, **model)
    shapes = {site: s.shape(site) for site in s.dims if site not in _HYPERPARAMETERS}
    if "group_effect" in shapes:
        shapes.pop("intercept", None)
    if s.latent_dims:
        shapes["latent"] = (len(net.nodes), s.latent_dims)
    values = parameter_values(parameters, shapes)
    if s.latent_dims:
        values["latent"] = with_groups(net, net.pad(values["latent"]))
    if s.design and abs(values["peer"]).max() >= s.peer_limit:
        raise InputError(
            f"peer must lie within ±{s.peer_limit:.4g} for the equilibrium to be unique."
        )
    if np.any(values.get("sigma", 1) <= 0) or np.linalg.eigvalsh(s.correlation(values))[0] <= 0:
        raise InputError("sigma must be positive, and correlation must give a correlation matrix.")
    count = whole_number("n", n)
    repeated = {site: np.broadcast_to(x, (count, *x.shape)) for site, x in values.items()}
    return data_sets(s, repeated, whole_number("sweeps", sweeps), seed)
