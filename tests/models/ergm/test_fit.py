import xml.etree.ElementTree as ElementTree

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import special

import jaxnet as jn
from jaxnet.distributions import ERGM
from tests import oracles

HOSTILE = "<script>$\\frac$"


def exact_posterior(log_likelihood, grid, names):
    weights = special.softmax(log_likelihood - (grid**2).sum(1) / 2 / 3**2)
    mean = weights @ grid
    return {
        name: {"mean": m, "sd": sd}
        for name, m, sd in zip(names, mean, np.sqrt(weights @ (grid - mean) ** 2), strict=True)
    }


@pytest.mark.slow
def test_a_default_fit_matches_enumeration():
    """Two coefficients, one of them for a covariate in millions."""
    formula = f"nodecov('{HOSTILE}') + triangle"
    empty = oracles.empty_network([5] * 20, False).with_columns({HOSTILE: 0.5e6})
    (net,) = jn.simulate_ergm(empty, formula, [-0.8e-6, 0.5], max_degree=3)
    fit = jn.fit_ergm(
        net, formula, max_degree=3, priors={"link": dist.Normal(0, np.array([3e-6, 3]))}
    )

    graphs = oracles.all_graphs(5, False, 3)

    def count(ties):
        return np.stack(
            [ties.sum((1, 2)) / 2, np.einsum("nij,njk,nki->n", ties, ties, ties) / 6], 1
        )

    grid = np.stack(np.meshgrid(np.linspace(-2, 1, 90), np.linspace(-2, 3, 90)), -1).reshape(-1, 2)
    likelihood = grid @ count(net.adjacency).sum(0) - 20 * special.logsumexp(
        grid @ count(graphs).T, 1
    )
    summary = fit.summary()
    assert list(summary.columns) == ["estimate", "sd", "lower", "upper", "ess", "r_hat"]
    summary.iloc[0, :2] *= 1e6
    oracles.assert_matches(
        summary, exact_posterior(likelihood, grid, [f"nodecov.{HOSTILE}", "triangle"])
    )
    assert fit.converged
    assert fit.settings["sampler"] == "exchange"

    np.testing.assert_allclose(az.ess(fit.idata)["link"], summary["ess"])
    assert list(fit.idata.posterior["term"]) == list(summary.index)
    assert "<script>" not in fit._repr_html_()
    assert HOSTILE in "".join(ElementTree.fromstring(f"<p>{fit._repr_html_()}</p>").itertext())
    assert "link ~ Normal(0, [3e-06, 3])" in repr(fit)
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")
    assert fit.diagnostics().loc["triangle"].shape[0] == 4
    sizes = [len(one.edges) for one in fit.simulate(100)]
    assert abs(np.mean(sizes) - len(net.edges)) < np.std(sizes) / 2


@pytest.mark.slow
def test_a_degenerate_model_warns_within_its_budget():
    rng = np.random.default_rng(0)
    block = np.arange(60) // 10
    ties = np.triu(rng.random((60, 60)) < np.where(block[:, None] == block, 0.6, 0.03), 1)
    with pytest.warns(jn.ConvergenceWarning) as caught:
        fit = jn.fit_ergm(
            jn.Network.from_adjacency(ties | ties.T), "edges + triangle", max_draws=1_000
        )
    print(fit)
    assert any("degenera" in str(warning.message) for warning in caught)
    assert not fit.converged
    assert np.isfinite(fit.summary()["estimate"]).all()
    assert fit.settings["steps"] <= 1_000


def test_a_short_fit_says_so_and_its_seed_fixes_it():
    net = jn.Network.from_adjacency(oracles.random_ties(np.random.default_rng(0), 20, True))

    def fit():
        with pytest.warns(jn.ConvergenceWarning, match="Within draws=30, 1 parameter"):
            return jn.fit_ergm(net, "edges", draws=30, chains=3, seed=5)

    first = fit()
    assert not first.converged
    assert first.idata.posterior["link"].shape == (3, 30, 1)
    np.testing.assert_array_equal(first.idata.posterior["link"], fit().idata.posterior["link"])
    value = first.idata.posterior["link"][0, 0].to_numpy()
    wanted = len(net.edges) * value[0] - 380 * np.log1p(np.exp(value[0]))
    np.testing.assert_allclose(
        first.idata.sample_stats["total_log_likelihood"][0, 0], wanted, rtol=1e-5
    )
    prior = dist.Normal(0, 10).log_prob(value[0])
    np.testing.assert_allclose(
        log_density(first.model, (), {}, {"link": value})[0], wanted + prior, rtol=1e-5
    )


@pytest.mark.slow
def test_a_nearly_degenerate_posterior_its_evidence_and_its_normaliser_are_exact(shared):
    net, formula = shared.network("florentine_business", False, group=False), "edges + kstar(2)"
    exact = shared.reference("exact_florentine_business")
    fit = jn.fit_ergm(net, formula)
    wanted = {
        x["name"]: {"mean": x["posterior_mean"], "sd": x["posterior_sd"]} for x in exact["terms"]
    }
    print(fit, evidence := fit.evidence())
    oracles.assert_matches(fit.summary(), wanted, 0.15, 0.1)
    assert abs(evidence["estimate"] - exact["log_evidence"]) < 0.3
    for point in exact["log_normalising_constants"]:
        value = fit.log_likelihood(point["coefficients"])
        found = jn.statistics(net, formula) @ point["coefficients"] - value["estimate"]
        print(found - point["value"], value["mc_error"])
        assert abs(found - point["value"]) < 4 * value["mc_error"] + 1e-3 < 0.5


@pytest.mark.slow
def test_sampson_matches_bergm(shared):
    reference = shared.reference("bergm_sampson_posterior")
    fit = jn.fit_ergm(shared.network("sampson", True, group=False), reference["model"])
    found = fit.summary()
    oracles.assert_matches_bergm(
        found.assign(mcse_mean=found["sd"] / found["ess"] ** 0.5), reference
    )


@pytest.mark.slow
def test_coefficients_that_vary_by_group_match_nuts_on_the_enumerated_likelihood():
    formula, rng = "edges + mutual", np.random.default_rng(0)
    design = jn.design(oracles.empty_network([4] * 25, True), formula)
    coef = np.stack([rng.normal(-0.8, 0.8, 25), np.ones(25)], 1)
    net = jn.Network.from_adjacency(list(np.asarray(ERGM(design, coef).sample(jax.random.key(0)))))
    table = jn.design(oracles.empty_network(4, True), formula).statistics(
        oracles.all_graphs(4, True)
    )
    (table, counts), seen = (
        np.unique(table, axis=0, return_counts=True),
        design.statistics(net.adjacency),
    )

    def exact():
        link = numpyro.sample("link", dist.Normal(0, 10).expand([2]))
        spread = numpyro.sample("spread", dist.HalfNormal(1))
        white = numpyro.sample("white", dist.Normal().expand([25]))
        own = link + (spread * white)[:, None] * np.array([1, 0])
        numpyro.factor(
            "ties", (own * seen).sum() - jax.nn.logsumexp(own @ table.T, 1, b=counts).sum()
        )

    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(exact), num_warmup=500, num_samples=6_000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    draws = np.column_stack([mcmc.get_samples()[site] for site in ("link", "spread")])
    wanted = {
        k: {"mean": x.mean(), "sd": x.std()}
        for k, x in zip(["edges", "mutual", "sd(edges)"], draws.T, strict=True)
    }
    fit = jn.fit_ergm(net, formula, varying="edges")
    oracles.assert_matches(fit.summary(), wanted)
    assert fit.idata.posterior["group_link"].shape[2:] == (25, 1)
    sizes = np.mean([one.adjacency.sum((1, 2)) for one in fit.simulate(50)], 0)
    assert np.corrcoef(sizes, seen[:, 0])[0, 1] > 0.8
