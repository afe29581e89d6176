import numpy as np
import pandas as pd
import pytest
from ergmx import datasets
from scipy import optimize, special

import jaxnet as jn
from tests import oracles


@pytest.mark.parametrize(
    "name", ["lazega", "sampson", pytest.param("faux_mesa_high", marks=pytest.mark.long)]
)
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
