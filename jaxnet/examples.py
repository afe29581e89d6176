"""Data sets simulated from the designs of the source papers, with the truth behind them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxnet.data.network import Network
from jaxnet.errors import unknown, whole_number
from jaxnet.models.coevolution.simulate import simulate_coevolution
from jaxnet.models.coevolution.structure import specify as specify_coevolution
from jaxnet.models.covariates import group_means
from jaxnet.models.peer_effects.simulate import simulate_peer_effects
from jaxnet.models.peer_effects.structure import specify
from jaxnet.results.posterior import Labels

__all__ = ["Example", "coevolution", "peer_effects"]

_LINKS = (
    "edges + edgecov('c') + reciprocity + congestion + congestion2 + popularity"
    " + transitive_triads + three_cycles"
)


class Example(NamedTuple):
    """Fit it with `fit_*(example.network, **example.arguments)`."""

    network: Network
    arguments: dict[str, Any]  #: the keywords of the model that made the data
    truth: pd.Series  #: under the labels of `Fit.summary()`


def _empty(sizes: list[int]) -> Network:
    return Network.from_adjacency([np.zeros((size, size)) for size in sizes], directed=True)


def _truth(labels: Labels, parameters: Mapping[str, Any]) -> pd.Series:
    shaped = {
        site: np.reshape(parameters[site], [len(labels.coords[dim]) for dim in labels.dims[site]])
        for site in labels.reported
    }
    return pd.Series(labels.rows(shaped), dtype=float, name="truth")


def peer_effects(
    design: str = "basic", *, groups: int = 30, size: int | None = None, seed: int = 0
) -> Example:
    """Simulate friendships and an outcome `y`, with a covariate `x` and a dyad covariate `c`.

    Args:
        design: "basic" is appendix D of Hsieh and Lee's working paper, with groups of 20, 30 and
            40. "latent" and "censored" are tables F.1 and F.2 of Hsieh, Lee and Boucher (2020),
            with one latent trait and groups of 30 and of 40.
        groups: how many groups.
        size: every group's size, in place of the design's.
        seed: fixes the data.
    """
    usual = {"basic": [20, 30, 40], "latent": [30], "censored": [40]}
    if design not in usual:
        raise unknown("design", design, usual)
    pattern = usual[design] if size is None else [whole_number("size", size, 2)]
    sizes = sorted(np.resize(pattern, whole_number("groups", groups, 2)).tolist())
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    net, count = _empty(sizes), sum(sizes)
    sender, receiver = (net.pad(np.digitize(rng.random(count), [0.3, 0.7]) - 1) for _ in range(2))
    net = net.with_dyads(c=sender[:, :, None] * receiver[:, None, :] > 0)
    net = net.with_columns({"x": rng.normal(0, 5 if design == "basic" else 2, count)})

    arguments: dict[str, Any] = {"outcome": "y", "covariates": ["x"], "links": _LINKS}
    parameters: dict[str, Any] = {"peer": 0.05, "sigma": math.sqrt(0.5)}
    if design == "basic":
        arguments |= {"contextual": False, "max_degree": 15}
        parameters |= {"incentive": 0.2, "own": 0.5}
        parameters["link"] = [-3.2, 0.4, 0.4, 0.2, -0.03, 0.03, 0.3, -0.2]
        level = 0.3 * group_means(net.column("x"), net.present)
    else:
        censored = design == "censored"
        arguments |= {"latent_dims": 1, "max_degree": 10} | (
            {"censored": ["y"]} if censored else {}
        )
        parameters |= {"incentive": 0.3, "own": 0.3, "contextual": 0.1, "link_latent": -1.0}
        parameters |= {"own_latent": 0.3, "contextual_latent": 0.1}
        parameters["link"] = [-1.7 if censored else -0.5, 0.3, 0.3, 0.2, -0.1, 0.04, 0.3, -0.2]
        parameters["latent"] = rng.normal(size=(count, 1))
        level = np.full(groups, -1.5 if censored else 3.0)
    parameters["group_effect"] = rng.normal(level)[:, None]

    (simulated,) = simulate_peer_effects(net, parameters, sweeps=1_000, seed=seed, **arguments)
    s, _ = specify(simulated, **arguments)
    reported = tuple(
        site for site in s.dims if site in parameters.keys() - {"group_effect", "latent"}
    )
    return Example(
        simulated, arguments, _truth(Labels(net, s.dims, s.coords, reported), parameters)
    )


def coevolution(design: str = "positive", *, size: int | None = None, seed: int = 0) -> Example:
    """Simulate one undirected network and an action `y`, with a covariate `x` and heterogeneity.

    Args:
        design: from Hsieh, König and Liu (2022), with 100 nodes: "positive" and "negative" are
            tables 1 and 2, named for the sign of the loading, and "independent" is table C1, with
            no congestion or triangle effect. "sparse" is "positive" with ties so costly that 347
            nodes have about 140, as the paper's firms do.
        size: the number of nodes, in place of the design's.
        seed: fixes the data.
    """
    usual = [-2.5, 0.5, -0.25, 0.15]
    links = {
        "positive": usual,
        "negative": usual,
        "independent": [-5.0, 0.25, 0.0, 0.0],
        "sparse": [-6.6, *usual[1:]],
    }
    if design not in links:
        raise unknown("design", design, links)
    size = (347 if design == "sparse" else 100) if size is None else whole_number("size", size, 3)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    nodes = pd.DataFrame({"x": rng.lognormal(1.5, 0.5, size)})
    arguments: dict[str, Any] = {
        "outcome": "y",
        "covariates": ["x"],
        "links": "edges + absdiff('x') + kstar(2) + cyclic_triangles",
        "max_degree": min(20, size - 1),
    }
    truth = {
        "link": links[design],
        "peer": 0.03,
        "own": 0.5,
        "loading": -0.5 if design == "negative" else 0.5,
        "sigma": math.sqrt(0.5),
    }
    (net,) = simulate_coevolution(
        Network.from_adjacency(np.zeros((size, size)), nodes, directed=False),
        truth | {"heterogeneity": rng.normal(size=size)},
        sweeps=500,
        seed=seed,
        **arguments,
    )
    s, _ = specify_coevolution(net, *arguments.values(), heterogeneity=True, intercept=False)
    truth["heterogeneity_sd"] = 1.0
    labels = Labels(net, s.dims, s.coords, tuple(truth))
    return Example(net, arguments | {"intercept": False}, _truth(labels, truth))
