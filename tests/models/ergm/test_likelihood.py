import jax
import numpy as np
import pandas as pd
import pytest
from ergmx import datasets
from scipy import optimize, special, stats

import jaxnet as jn
from jaxnet.models.ergm import likelihood
from jaxnet.models.ergm.simulator import Simulator
from tests import oracles


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lazega", "sampson", "faux_mesa_high"])
def test_estimates_match_ergm(shared, name):
    reference = shared.reference(f"ergm_{name}_mle")
    if name.startswith("faux"):
        net = jn.Network.from_igraph(datasets.load(name.replace("_", ".")))
    else:
        net = shared.network(name, name == "sampson", group=False)
    wanted = pd.DataFrame(reference["terms"]).set_index("name")
    with pytest.warns(UserWarning, match="standard errors are unreliable"):
        pseudo = jn.fit_ergm(net, reference["model"], method="mple")
    np.testing.assert_allclose(pseudo.summary()["estimate"], wanted["mple"], atol=1e-4)
    fit = jn.fit_ergm(net, reference["model"], method="mle")
    found, errors = fit.summary(), wanted["standard_error"]
    shift, ratio = (found["estimate"] - wanted["estimate"]) / errors, found["sd"] / errors
    print(fit.settings, shift.abs().max(), (ratio - 1).abs().max())
    assert fit.converged
    assert (shift.abs() < 0.2).all()
    assert ((ratio - 1).abs() < 0.15).all()


@pytest.mark.slow
@pytest.mark.parametrize("cap", [None, 2])
def test_groups_match_the_enumerated_likelihood(cap):
    formula, graphs = "edges + mutual + ttriple", oracles.all_graphs(4, True)
    (net,) = jn.simulate_ergm(
        oracles.empty_network([4] * 30, True), formula, [-1, 1, 0.3], max_degree=cap
    )
    table = jn.design(oracles.empty_network(4, True), formula).statistics(
        graphs[graphs.sum(2).max(1) <= (cap or 3)]
    )
    observed = jn.statistics(net, formula).to_numpy()

    def log_likelihood(coef):
        return observed @ coef - 30 * special.logsumexp(table @ coef)

    peak = optimize.minimize(lambda coef: -log_likelihood(coef), np.zeros(3)).x
    information = 30 * np.cov(table.T, aweights=special.softmax(table @ peak), ddof=0)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    fit = jn.fit_ergm(net, formula, method="mle", max_degree=cap)
    found, value = fit.summary(), fit.log_likelihood()
    assert (abs(found["estimate"] - peak) < 0.15 * errors).all()
    np.testing.assert_allclose(found["sd"], errors, rtol=0.1)
    assert value["mc_error"] < 0.15
    assert abs(value["estimate"] - log_likelihood(found["estimate"])) < 4 * value["mc_error"]
    assert value["bic"] - value["aic"] == pytest.approx(3 * (np.log(360) - 2))
    assert fit.gof(20).tests["p_value"].max() > 0.1


def test_independent_ties_have_a_closed_form_and_an_extreme_is_refused():
    ties = oracles.random_ties(np.random.default_rng(0), 20, True, 0.2)
    fit = jn.fit_ergm(jn.Network.from_adjacency(ties), "edges", method="mle")
    share = ties.sum() / 380
    wanted = special.logit(share), (380 * share * (1 - share)) ** -0.5
    assert fit.summary().loc["edges", ["estimate", "sd"]].tolist() == pytest.approx(wanted)
    assert fit.log_likelihood()["estimate"] == pytest.approx(
        -380 * special.entr([share, 1 - share]).sum(), rel=1e-5
    )
    with pytest.raises(jn.InputError, match="observed mutual any further"):
        jn.fit_ergm(jn.Network.from_adjacency(np.triu(ties)), "edges + mutual", method="mle")


def test_a_degenerate_model_is_fitted_rightly_or_warns(shared, recwarn):
    net = shared.network("florentine_business", False, group=False)
    wanted = pd.DataFrame(shared.reference("exact_florentine_business")["terms"])
    fit = jn.fit_ergm(net, "edges + kstar(2)", method="mle", max_minutes=0.3)
    print(fit)
    shift = (fit.summary()["estimate"].to_numpy() - wanted["mle"]) / wanted["mle_standard_error"]
    warned = any("degeneracy" in str(x.message) for x in recwarn)
    assert (shift.abs() < 0.3).all() if fit.converged else warned


def holed_groups():
    """Forty undirected groups of five, a fifth of whose dyads are missing."""
    (net,) = jn.simulate_ergm(
        oracles.empty_network([5] * 40, False), "edges + triangle", [-0.6, 0.6], max_degree=3
    )
    unseen = np.triu(np.random.default_rng(0).random(net.adjacency.shape) < 0.2, 1)
    ties, graphs = (
        np.where(unseen | unseen.mT, np.nan, net.adjacency),
        oracles.all_graphs(5, False, 3),
    )
    table = np.stack([graphs.sum((1, 2)) / 2, np.einsum("nij,njk,nki->n", *[graphs] * 3) / 6], 1)
    agrees = ((graphs == ties[:, None]) | np.isnan(ties[:, None])).all((2, 3))

    def log_likelihood(coef):
        weights = np.exp(coef @ table.T)
        return np.log(weights @ agrees.T / weights.sum(-1, keepdims=True)).sum(-1)

    return jn.Network.from_adjacency(list(ties)), log_likelihood


@pytest.mark.slow
def test_missing_ties_under_a_cap_match_the_enumerated_likelihood():
    net, exact = holed_groups()
    peak, steps = optimize.minimize(lambda coef: -exact(coef), np.zeros(2)).x, 0.01 * np.eye(2)
    curvature = [
        [
            exact(peak + a - b) + exact(peak - a + b) - exact(peak + a + b) - exact(peak - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = 0.02 * np.sqrt(np.diag(np.linalg.inv(curvature)))
    fit = jn.fit_ergm(net, "edges + triangle", method="mle", max_degree=3)
    found, value = fit.summary(), fit.log_likelihood(peak)
    assert (abs(found["estimate"] - peak) < 0.18 * errors).all()
    np.testing.assert_allclose(found["sd"], errors, rtol=0.15)
    assert abs(value["estimate"] - exact(peak)) < 4 * value["mc_error"] < 2
    assert fit.gof(20).table.loc["degree"].eval("(observed - mean).abs().max()") < 15


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["exchange", "langevin"])
def test_the_posterior_and_evidence_with_missing_ties_match_enumeration(sampler):
    net, exact = holed_groups()
    grid = np.stack(np.meshgrid(*[np.arange(-2, 2, 0.04)] * 2), -1).reshape(-1, 2)
    logs = exact(grid) + stats.norm.logpdf(grid, 0, 10).sum(1)
    mean = special.softmax(logs) @ grid
    sd = np.sqrt(special.softmax(logs) @ (grid - mean) ** 2)
    fit = jn.fit_ergm(net, "edges + triangle", max_degree=3, sampler=sampler)
    oracles.assert_matches(
        fit.summary(), pd.DataFrame([mean, sd], ["mean", "sd"], ["edges", "triangle"])
    )
    evidence = fit.evidence()
    assert (
        abs(evidence["estimate"] - special.logsumexp(logs) - 2 * np.log(0.04))
        < 4 * evidence["mc_error"]
        < 2
    )


def test_the_sparse_likelihood_of_independent_ties_is_the_dense_one():
    ties = oracles.random_ties(np.random.default_rng(0), 90, False, 0.02)
    ties[5, 60::3] = ties[60::3, 5] = np.nan
    net = jn.Network.from_adjacency(ties, oracles.empty_network(90, False).nodes)
    design = oracles.sparse_design(
        net, "edges + absdiff('x') + offset(nodecov('x'), 0.3) + fixed(nodematch('kind'))"
    )
    coef = np.array([-3.0, -0.4])
    wanted = jn.distributions.ERGM(design.densified, coef).log_prob(net.adjacency)
    assert likelihood.log_likelihood(Simulator(design, 0), coef) == (
        pytest.approx(float(wanted), rel=1e-5),
        0,
    )


@pytest.mark.slow
def test_a_sparse_chain_that_stops_gives_no_likelihood():
    ties = oracles.random_ties(np.random.default_rng(0), 300, False, 0.01)
    with jax.enable_x64(), pytest.warns(UserWarning, match="unreliable"):
        fit = jn.fit_ergm(jn.Network.from_adjacency(ties), "edges + triangle", method="mple")
        with pytest.raises(jn.InputError, match="must stay sparse"):
            fit.log_likelihood([-2, 1])
