"""Bad input is refused before any sampling."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.models.fitting import sampling
from tests import oracles


def network(directed=True):
    rng = np.random.default_rng(0)
    x = rng.normal(size=24)
    nodes = pd.DataFrame({"y": rng.normal(size=24), "x": x, "twice": 2 * x + 1, "one": 1.0})
    nodes = nodes.assign(
        village=np.repeat([0.1, 0.7, 0.3], 8), gap=np.where(np.arange(24) == 9, np.nan, x)
    )
    nodes = nodes.assign(count=np.arange(24) % 3, typo=[*map(str, range(12)), *["2e"] * 12])
    return jn.Network.from_adjacency(
        [oracles.random_ties(rng, 8, directed) for _ in range(3)], nodes
    )


@pytest.fixture(autouse=True)
def no_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "fit", lambda ready, options: ready)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcome": "Y"}, "Unknown column 'Y'. Did you mean 'y'"),
        ({"covariates": ["vilage"]}, "Did you mean 'village'"),
        ({"links": "edges + reciprocty"}, "Did you mean 'reciprocity'"),
        ({"covariates": ["gap"]}, r"'gap' is missing for 1 node\(s\): 1 \(group 1\)"),
        ({"covariates": ["typo"]}, "'typo' must hold finite numbers, but has '2e'"),
        ({"max_degree": 1}, "more ties than max_degree allows"),
        ({"censored": ["y"]}, "censored outcome 'y' is negative"),
        ({"outcome": "count", "binary": ["count"]}, "binary outcome 'count' is neither 0 nor 1"),
        ({"censored": ["x"]}, "Unknown outcome in censored: 'x'"),
        ({"censored": "y", "binary": "y"}, "both censored and binary"),
        ({"covariates": ["village"]}, "'village' is constant within each group"),
        ({"covariates": ["one"], "group_effects": None}, "'one' is constant"),
        ({"covariates": ["x", "twice"]}, "own effect of 'x', the own effect of 'twice'"),
        ({"covariates": ["y"]}, "both an outcome and a covariate"),
        ({"outcome": "one"}, "does not vary"),
        ({"links": "edges + nodeocov('one')"}, "edges, nodeocov.one are collinear"),
        ({"links": "edges + mutual + reciprocity"}, "mutual, reciprocity are collinear"),
        ({"links": "edges + absdiff('village')"}, "absdiff.village cannot vary"),
        ({"links": None, "latent_dims": 1}, "latent_dims needs links"),
        ({"latent_dims": -1}, "latent_dims must be a whole number"),
        ({"group_effects": "fix"}, "Did you mean 'fixed'"),
        ({"priors": {"peers": dist.Normal()}}, "Did you mean 'peer'"),
        ({"priors": {"peer": dist.Normal()}}, "equilibrium is unique only within ±0.1429"),
        ({"priors": {"peer": dist.Uniform(-0.5, 0.5)}}, "equilibrium is unique only within"),
        ({"priors": {"incentive": dist.Normal()}}, "must rule out negative"),
        ({"priors": {"link": dist.Normal(np.zeros(3))}}, r"has the shape \(3,\)"),
        ({"priors": {"link": 3}}, "must be a continuous NumPyro distribution"),
        ({"outcome": ["y", "count"], "priors": {"correlation": dist.LKJ(2)}}, "use LKJCholesky"),
        ({"latent_dims": 1, "priors": {"own_latent": dist.Normal(-0.5, 0.1)}}, "symmetric about"),
        (
            {"latent_dims": 2, "priors": {"link_latent": dist.Normal(np.array([-1, 0]))}},
            "every trait",
        ),
        ({"priors": "flat"}, 'or be "paper"'),
        ({"chain": 2}, "Did you mean 'chains'"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"sampler": "nuts"}, "Unknown sampler"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else None,
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises(jn.InputError, match=message):
        jn.fit_peer_effects(
            network(), **{"outcome": "y", "covariates": ["x"], "max_degree": 7} | arguments
        )


def test_undirected_ties_have_no_incentive():
    with pytest.raises(jn.InputError, match="needs directed ties"):
        jn.fit_peer_effects(network(False), outcome="y")


def test_random_group_effects_allow_a_covariate_of_the_group():
    ready = jn.fit_peer_effects(
        network(), outcome="y", covariates=["x", "village"], group_effects="random"
    )
    assert ready.labels.coords["averaged_covariate"] == ["x"]
    largest = int(network().adjacency.sum(-1).max())
    assert any(f"largest observed number of ties, {largest}" in note for note in ready.notes)


def test_default_priors_follow_the_units_of_the_data():
    net = network()
    scaled = net.with_columns({"x": 1e6 * net.nodes["x"], "y": 100 * net.nodes["y"]})
    first, second = (
        jn.fit_peer_effects(one, outcome="y", covariates=["x"], links="edges + absdiff('x')").priors
        for one in (net, scaled)
    )
    factors = {"link": [1, 1e-6], "own": 1e-4, "contextual": 1e-4, "incentive": 1e-4, "peer": 1}
    for site, factor in (factors | {"sigma": 100, "group_effect": 100}).items():
        np.testing.assert_allclose(
            second[site].variance ** 0.5, first[site].variance ** 0.5 * np.array(factor), rtol=1e-4
        )
