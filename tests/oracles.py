"""Brute force, sharing no code with the kernels and samplers that it checks."""

import itertools

import arviz as az
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import special, stats

import jaxnet as jn
from jaxnet.terms.design import hinted, unhinted


def all_graphs(nodes, directed, cap=None):
    """Every graph whose degrees are within `cap`, a number or one a node."""
    free = ~np.eye(nodes, dtype=bool) if directed else np.triu(np.ones((nodes, nodes), bool), 1)
    graphs = np.zeros((2 ** free.sum(), nodes, nodes))
    graphs[:, free] = list(itertools.product([0, 1], repeat=free.sum()))
    graphs = graphs if directed else graphs + graphs.mT
    return graphs if cap is None else graphs[(graphs.sum(-1) <= cap).all(-1)]


def empty_network(sizes, directed, seed=0):
    """Nodes with a number `x` and a category `kind`; a list of sizes gives groups."""
    rng, count = np.random.default_rng(seed), int(np.sum(sizes))
    nodes = pd.DataFrame({"x": rng.normal(size=count), "kind": np.resize(list("abb"), count)})
    blocks = [np.zeros((size, size)) for size in np.atleast_1d(sizes)]
    return jn.Network.from_adjacency(
        blocks if np.ndim(sizes) else blocks[0], nodes, directed=directed
    )


def sparse_design(*arguments):
    """For the sparse kernel, which a network small enough to enumerate would never get."""
    return hinted(unhinted(*arguments)[0])


def random_ties(rng, nodes, directed, density=0.3):
    ties = (rng.random((nodes, nodes)) < density) & ~np.eye(nodes, dtype=bool)
    return (ties if directed else np.triu(ties) | np.triu(ties).T).astype(float)


def outcomes(graphs, peer, base, context, censored=False, normalize=False):
    """The equilibrium on each graph: a linear solve, or a search over who is censored."""
    weights = graphs / np.maximum(graphs.sum(-1, keepdims=True), 1) if normalize else graphs
    push, nodes = base + weights @ context, len(base)
    found = np.full(push.shape, np.nan)
    for active in itertools.product([0, 1], repeat=nodes) if censored else [np.ones(nodes)]:
        system = np.eye(nodes) - peer * weights * np.array(active)
        latent = np.linalg.solve(system, push[..., None])[..., 0]
        right = ((latent > 0) == active).all(-1) | (not censored)
        found[right] = (latent * active)[right]
    return found


def assert_drawn_from(draws, graphs, potential):
    """A chi-squared test of whole graphs, which a right sampler fails once in 10,000 seeds."""
    powers = 2.0 ** np.arange(graphs[0].size)
    codes, drawn = (np.asarray(x, float).reshape(len(x), -1) @ powers for x in (graphs, draws))
    assert np.isin(drawn, codes).all(), "a graph outside the support was drawn"
    seen = pd.Series(drawn).value_counts().reindex(codes, fill_value=0).to_numpy()
    assert_frequencies(seen, special.softmax(potential))


def assert_frequencies(seen, chances):
    assert not seen[chances < 1e-13].any(), "an impossible state was drawn"
    order, count = np.argsort(-chances)[: (chances >= 1e-13).sum()], seen.sum()
    seen, expected = seen[order], chances[order] * count
    assert expected[0] < 0.7 * count, "one state dominates, so the test has no power"
    # Cells of like probability are pooled: all of them finely, and coarsely for more power.
    for least in (10, count / 30):
        cells = np.unique(np.ceil(np.cumsum(expected[::-1]) / least)[::-1], return_inverse=True)[1]
        cells = cells if expected[cells == 0].sum() >= 5 else np.maximum(cells, 1) - 1
        observed, wanted = np.bincount(cells, seen), np.bincount(cells, expected)
        assert stats.chisquare(observed, wanted).pvalue > 5e-5


def reference_priors(reference):
    """The priors that a reference file spells out."""
    limit = 1 / reference["model"]["max_degree"]
    priors = {}
    for site, text in reference["priors"].items():
        name, arguments = text.rstrip(")").split("(")
        numbers = (-limit, limit) if name == "Uniform" else map(float, arguments.split(","))
        priors[site] = getattr(dist, name)(*numbers)
    return priors


def assert_matches(summary, posterior, mean_tolerance=0.2, sd_tolerance=0.15):
    """Means within a share of the reference's sd, and sds within a share of their size."""
    wanted = pd.DataFrame(posterior).T
    assert set(summary.index) == set(wanted.index)
    shift = (summary["estimate"] - wanted["mean"]) / wanted["sd"]
    ratio = summary["sd"] / wanted["sd"]
    report = pd.DataFrame({"shift": shift, "sd ratio": ratio, "ess": summary["ess"]}).round(3)
    print(report)
    assert shift.abs().lt(mean_tolerance).all(), report
    assert (ratio - 1).abs().lt(sd_tolerance).all(), report


def summary(mcmc):
    """A NumPyro run under the column names of `Fit.summary`."""
    table = az.summary(az.from_numpyro(mcmc, log_likelihood=False), round_to="none")
    return table.rename(columns={"mean": "estimate", "ess_bulk": "ess"}).astype(float)


def assert_matches_bergm(found, reference):
    """Within three Monte Carlo errors of the two runs together."""
    found, wanted = found.reset_index(), pd.DataFrame(reference["terms"])
    error = np.hypot(wanted["monte_carlo_se_of_mean"], found["mcse_mean"])
    shift = (found["estimate"] - wanted["posterior_mean"]) / error
    ratio = found["sd"] / wanted["posterior_sd"]
    print(pd.DataFrame({"shift in errors": shift, "sd ratio": ratio, "ess": found["ess"]}))
    assert (shift.abs() < 3).all()
    sizes = np.array(reference["runs"][-1]["ess"]), found["ess"]
    assert ((ratio - 1).abs() < 3 * np.sqrt(sum(1 / (2 * size) for size in sizes))).all()
