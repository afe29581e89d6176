"""Data sets simulated from the designs of the source papers, with the truth behind them.

Each function returns an `Example`: a network, the keywords of the model that made it, and the
true parameters. Use them to try a model, or to see how well a fit recovers the truth:

    example = jaxnet.examples.peer_effects()
    fit = jaxnet.fit_peer_effects(example.network, **example.arguments)
    print(fit.summary().join(example.truth))
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxnet.data.network import Network
from jaxnet.errors import unknown, whole_number
from jaxnet.models.coevolution.simulate import simulate_coevolution
from jaxnet.models.coevolution.structure import specify as specify_coevolution
from jaxnet.models.covariates import group_means
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.simulate import simulate_peer_effects
from jaxnet.results.posterior import Labels

__all__ = ["Example", "coevolution", "peer_effects"]

Keywords: TypeAlias = dict[str, Any]  #: a model's arguments or parameters, of mixed types
# The chains start without ties, so they run longer than the simulators' default.
_PEER_EFFECTS_SWEEPS, _COEVOLUTION_SWEEPS = 1_000, 500
_LINKS = (
    "edges + edgecov('c') + reciprocity + congestion + congestion2 + popularity"
    " + transitive_triads + three_cycles"
)


class Example(NamedTuple):
    """A simulated data set, with the model that made it and that model's true parameters.

    Fit it with `fit_peer_effects(example.network, **example.arguments)`, or with `fit_coevolution`.

    Args:
        network: the simulated ties, with the covariates and the outcome as node columns.
        arguments: the keywords of the fit function that give the model that made the data.
        truth: the true parameters, under the labels of `Fit.summary()`.
    """

    network: Network
    arguments: Keywords
    truth: pd.Series


def _truth(labels: Labels, parameters: Keywords) -> pd.Series:
    """The reported parameters, under the labels that a summary gives them."""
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
        design: `"basic"` is appendix D of Hsieh and Lee's working paper, with groups of 20, 30 and
            40. `"latent"` and `"censored"` are tables F.1 and F.2 of Hsieh, Lee and Boucher (2020),
            with one latent trait and groups of 30 and of 40.
        groups: the number of groups, at least 2.
        size: every group's size, at least 2, in place of the design's.
        seed: the seed of the random numbers. The same seed gives the same data.

    Returns:
        A directed network of separate groups, the keywords for `fit_peer_effects`, and the truth.

    Raises:
        InputError: if the design is unknown, or a number is not whole or too small.
    """
    usual = {"basic": [20, 30, 40], "latent": [30], "censored": [40]}
    if design not in usual:
        raise unknown("design", design, usual)
    pattern = usual[design] if size is None else [whole_number("size", size, 2)]
    sizes = sorted(np.resize(pattern, whole_number("groups", groups, 2)).tolist())
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    net = Network.from_adjacency([np.zeros((n, n)) for n in sizes], directed=True)
    count = sum(sizes)
    sender, receiver = (net.pad(np.digitize(rng.random(count), [0.3, 0.7]) - 1) for _ in range(2))
    net = net.with_dyads(c=sender[:, :, None] * receiver[:, None, :] > 0)
    net = net.with_columns({"x": rng.normal(0, 5 if design == "basic" else 2, count)})

    arguments: Keywords = {"outcome": "y", "covariates": ["x"], "links": _LINKS}
    parameters: Keywords = {"peer": 0.05, "sigma": math.sqrt(0.5)}
    if design == "basic":
        arguments |= {"contextual": False, "max_degree": 15}
        parameters |= {"incentive": 0.2, "own": 0.5}
        parameters["link"] = [-3.2, 0.4, 0.4, 0.2, -0.03, 0.03, 0.3, -0.2]
        level = 0.3 * group_means(net.column("x"), net.present)
    else:
        censored = design == "censored"
        arguments |= {"latent_dims": 1, "max_degree": 10}
        arguments |= {"censored": ["y"]} if censored else {}
        parameters |= {"incentive": 0.3, "own": 0.3, "contextual": 0.1, "link_latent": -1.0}
        parameters |= {"own_latent": 0.3, "contextual_latent": 0.1}
        parameters["link"] = [-1.7 if censored else -0.5, 0.3, 0.3, 0.2, -0.1, 0.04, 0.3, -0.2]
        parameters["latent"] = rng.normal(size=(count, 1))
        level = np.full(groups, -1.5 if censored else 3.0)
    parameters["group_effect"] = rng.normal(level)[:, None]

    (net,) = simulate_peer_effects(
        net, parameters, sweeps=_PEER_EFFECTS_SWEEPS, seed=seed, **arguments
    )
    s, _ = specify(net, **arguments)
    reported = tuple(x for x in s.dims if x in parameters.keys() - {"group_effect", "latent"})
    return Example(net, arguments, _truth(Labels(net, s.dims, s.coords, reported), parameters))


def coevolution(design: str = "positive", *, size: int | None = None, seed: int = 0) -> Example:
    """Simulate one undirected network and an action `y`, with a covariate `x` and heterogeneity.

    Args:
        design: one from Hsieh, König and Liu (2022), with 100 nodes: `"positive"` and `"negative"`
            are tables 1 and 2, named for the sign of the loading, and `"independent"` is table C1,
            with no congestion or triangle effect. `"sparse"` is `"positive"` with ties so costly
            that 347 nodes have about 140, as the paper's firms do.
        size: the number of nodes, at least 3, in place of the design's.
        seed: the seed of the random numbers. The same seed gives the same data.

    Returns:
        The network, the keywords for `fit_coevolution`, and the truth.

    Raises:
        InputError: if the design is unknown, or a number is not whole or too small.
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
    arguments: Keywords = {
        "outcome": "y",
        "covariates": ["x"],
        "links": "edges + absdiff('x') + kstar(2) + cyclic_triangles",
        "max_degree": min(20, size - 1),
    }
    truth: Keywords = {
        "link": links[design],
        "peer": 0.03,
        "own": 0.5,
        "loading": -0.5 if design == "negative" else 0.5,
        "sigma": math.sqrt(0.5),
    }
    empty = Network.from_adjacency(np.zeros((size, size)), nodes, directed=False)
    values = truth | {"heterogeneity": rng.normal(size=size)}
    (net,) = simulate_coevolution(empty, values, sweeps=_COEVOLUTION_SWEEPS, seed=seed, **arguments)
    s, _ = specify_coevolution(net, **arguments, heterogeneity=True, intercept=False)
    truth["heterogeneity_sd"] = 1.0
    labels = Labels(net, s.dims, s.coords, tuple(truth))
    return Example(net, arguments | {"intercept": False}, _truth(labels, truth))
