"""Data that other network packages stumble on, through the functions that users call."""

import time

import jax
import numpy as np
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.infer.mcmc import exchange
from jaxnet.models.coevolution import structure as coevolution
from jaxnet.models.peer_effects import arguments as peer_effects
from tests import oracles


@pytest.mark.parametrize("header", ["from,to", "Source,Target", "ego,alter", "SENDER,RECEIVER"])
def test_the_usual_headers(tmp_path, header):
    (tmp_path / "ties.csv").write_text(f"{header}\n10,5\n")
    net = jn.read_network(tmp_path / "ties.csv", pd.DataFrame({"id": [1, 5, 10]}), directed=True)
    assert net.edges.to_numpy().tolist() == [[10, 5]]


def test_wealth_times_a_million_gives_the_same_fit_rescaled(shared):
    net = shared.network("florentine_marriage", False, group=False)
    plain, large = (
        jn.fit_ergm(one, "edges + nodecov('wealth') + gwesp(0.25)", method="mle").summary()
        for one in (net, net.with_columns({"wealth": net.nodes["wealth"] * 1e6}))
    )
    large.loc["nodecov.wealth"] *= 1e6
    assert (abs(large["estimate"] - plain["estimate"]) < 0.25 * plain["sd"]).all()
    np.testing.assert_allclose(large["sd"], plain["sd"], rtol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
def test_every_tie_within_a_category_has_no_estimate_but_a_posterior():
    nodes = oracles.empty_network(12, False).nodes
    same = nodes["kind"].to_numpy()[:, None] == nodes["kind"].to_numpy()
    ties = oracles.random_ties(np.random.default_rng(0), 12, False, 0.5) * same
    net, formula = jn.Network.from_adjacency(ties, nodes), "edges + nodematch('kind')"
    with pytest.raises(jn.InputError, match=r"edges, nodematch.kind .* no finite estimate"):
        jn.fit_ergm(net, formula, method="mle")
    with pytest.warns(UserWarning, match=r"edges, nodematch.kind .* comes from the prior"):
        fit = jn.fit_ergm(net, formula, draws=100)
    assert fit.summary().loc["nodematch.kind", "lower"] > 1


def test_a_sampler_that_accepts_nothing_still_has_a_summary_and_a_plot(monkeypatch):
    def refuse(density, free, scale, step_size, key, position):
        return position, 0.0 * step_size, position[0] > np.inf

    monkeypatch.setattr(exchange, "whitened_nuts", refuse)
    net = jn.Network.from_adjacency(oracles.random_ties(np.random.default_rng(0), 12, False))
    with pytest.warns(jn.ConvergenceWarning, match="never moved"):
        fit = jn.fit_ergm(net, "edges")
    assert not fit.converged and np.isfinite(fit.summary()["estimate"]).all()
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")
    assert "NO" in jn.table(fit)


def test_someone_who_names_nobody_feels_nothing_under_normalize():
    ties = np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0.0]])
    law = jn.distributions.SAR(ties, 0.5, np.array([1.0, 2, 3]), 1e-6, context=1.0, normalize=True)
    drawn = law.sample(jax.random.key(0))
    np.testing.assert_allclose(drawn, [4, 2, 6], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bayes", "mle"])
def test_triangles_on_120_nodes_with_1650_ties_end_within_the_budget(method, recwarn):
    rng, block = np.random.default_rng(0), np.arange(120) // 30
    chance = np.triu(np.where(block[:, None] == block, 8.0, 1), 1).ravel()
    ties = np.zeros(120**2)
    ties[rng.choice(120**2, 1_650, False, chance / chance.sum())] = 1
    net = jn.Network.from_adjacency(ties.reshape(120, 120), symmetrize="either")
    began = time.monotonic()
    fit = jn.fit_ergm(
        net, "edges + triangle", method=method, max_minutes=2 if method == "bayes" else 1
    )
    print(fit, seconds := time.monotonic() - began)
    assert fit.converged or any("degenera" in str(x.message) for x in recwarn)
    assert np.isfinite(fit.summary()["estimate"]).all() and seconds < 180


@pytest.mark.parametrize("links", ["edges + absdiff('x')", "edges" + jn.terms.nodecov(attr="x")])
def test_the_outcome_among_the_links_is_warned_of(links):
    net = oracles.empty_network(6, False).with_columns({"y": np.arange(6.0)})
    for outcome, count in (("x", 1), ("y", 0)):
        flags = {"heterogeneity": False, "intercept": True}
        for _, notes in (
            peer_effects.specify(net, outcome=outcome, links=links, incentive=False, max_degree=3),
            coevolution.specify(net, outcome, (), links, 3, **flags),
        ):
            assert sum("a term of the outcome 'x'" in note for note in notes) == count
