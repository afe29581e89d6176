"""Whole fits against exact posteriors, another package and the truth."""

import warnings

import arviz as az
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import linalg

import jaxnet as jn
from tests import oracles

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:max_degree was not given")]


@pytest.mark.parametrize(
    ("kind", "sampler"),
    [("continuous", "langevin"), ("continuous", "exchange"), ("censored", None)],
)
def test_against_the_exact_posterior(shared, kind, sampler):
    reference = shared.reference(f"exact_peer_effects_{kind}")
    net, priors = shared.network(reference["data"], True), oracles.reference_priors(reference)
    options = {"priors": priors, "sampler": sampler, "bias_correction": False}
    fit = jn.fit_peer_effects(net, **reference["model"], **options)
    assert fit.converged
    assert fit.settings["sampler"] == (sampler or "langevin")
    # The censored reference has an ESS of 160 to 520, so its own error is up to 0.08 sd.
    tolerances = (0.2, 0.15) if kind == "continuous" else (0.28, 0.19)
    oracles.assert_matches(fit.summary(), reference["posterior"], *tolerances)


def test_a_given_network_agrees_with_spreg():
    import libpysal
    import spreg

    rng = np.random.default_rng(0)
    blocks = [oracles.random_ties(rng, size, True, 0.12) for size in [40, 50, 60] * 3]
    ties, count = linalg.block_diag(*blocks), 450
    weights = ties / np.maximum(ties.sum(1, keepdims=True), 1)
    nodes = pd.DataFrame(
        {"income": 1e6 * rng.normal(3, 1, count), "kind": rng.choice(list("abc"), count)}
    )
    x = np.column_stack([nodes["income"] / 1e6, nodes["kind"] == "b", nodes["kind"] == "c"])
    x = np.column_stack([x, weights @ x[:, 0]])
    nodes["y"] = np.linalg.solve(
        np.eye(count) - 0.4 * weights, 1 + x @ [1, -0.5, 0.8, 0.3] + rng.normal(size=count)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = spreg.ML_Lag(
            nodes[["y"]].to_numpy(), x, w=libpysal.weights.full2W(weights, silence_warnings=True)
        )

    flat = dist.ImproperUniform(dist.constraints.real, (), ())
    fit = jn.fit_peer_effects(
        jn.Network.from_adjacency(blocks, nodes),
        outcome="y",
        covariates=["income", "kind"],
        contextual=["income"],
        links=None,
        normalize=True,
        group_effects=None,
        priors={"own": flat, "contextual": flat, "intercept": flat, "sigma": dist.HalfNormal(100)},
        draws=1_000,
    )
    rows = [
        "intercept[y]",
        "own[y, income]",
        "own[y, kind.b]",
        "own[y, kind.c]",
        "contextual[y, income]",
        "peer[y]",
    ]
    units = np.array([1, 1e-6, 1, 1, 1e-6, 1])
    wanted = pd.DataFrame({"mean": theirs.betas[:, 0] * units, "sd": theirs.std_err * units}, rows)
    oracles.assert_matches(fit.summary().loc[rows], wanted.T.to_dict())
    assert (fit.settings["sampler"], fit.converged) == ("nuts", True)
    np.testing.assert_allclose(
        fit.summary().loc["sigma[y]", "estimate"] ** 2, theirs.sig2, rtol=0.03
    )
    # In a regular model with seven parameters, both criteria come close to the AIC.
    aic, aicm = 14 - 2 * float(np.squeeze(theirs.logll)), fit.aicm()
    assert abs(aicm["aicm"] - aic) < 4 * aicm["se"]
    loo = az.loo(fit.idata)
    assert 5 < (loo.p_loo if az.__version__.startswith("0.") else loo.p) < 9


def test_mixed_outcomes_with_missing_values_and_random_group_effects():
    rng = np.random.default_rng(0)
    net = oracles.empty_network([10, 14] * 15, True)
    level = np.repeat(rng.normal(size=30), net.sizes)
    net = net.with_columns({"x": net.nodes["x"] + level})
    model = {"outcome": ["smokes", "grade", "plays"], "censored": ["smokes"], "binary": ["plays"]}
    model |= {
        "covariates": ["x"],
        "links": "edges + mutual",
        "max_degree": 4,
        "group_effects": "random",
    }
    means = net.nodes.groupby("group")["x"].mean().to_numpy()[:, None]
    truth = {
        "link": [-2.2, 1.0],
        "incentive": [0.4, 0.3, 0.5],
        "peer": [0.1, 0.12, -0.08],
        "sigma": [1.0, 0.7],
    }
    truth |= {
        "own": [[0.6], [-0.5], [0.7]],
        "contextual": [[0.15], [0.2], [0.1]],
        "correlation": [0.4, -0.3, 0.1],
    }
    effects = [0.3, 1, 0] + means * [0.3, 0, -0.3] + rng.normal(0, 0.4, (30, 3))
    (net,) = jn.simulate_peer_effects(net, truth | {"group_effect": effects}, **model)
    hidden = rng.random(len(net.nodes)) < 0.1
    grades = net.nodes["grade"]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a short run
        holed = net.with_columns({"grade": grades.mask(hidden)})
        fit = jn.fit_peer_effects(holed, **model, draws=250, chains=2)
    assert any(f"{hidden.sum()} missing outcome" in text for text in fit.warnings)
    print(fit)
    truth |= {"intercept": [0.3, 1, 0], "group_mean": [0.3, 0, -0.3], "group_sd": [0.4] * 3}
    for site, values in truth.items():
        rows = fit.summary().filter(regex=rf"^{site}\[", axis=0)
        assert (abs(rows["estimate"] - np.ravel(values)) < 3.5 * rows["sd"]).all(), rows
    assert "correlation[smokes, plays]" in fit.summary().index
    imputed = (
        fit.idata.posterior["latent_outcome"].sel(outcome="grade").stack(sample=["chain", "draw"])
    )
    np.testing.assert_allclose(imputed.mean("sample")[~hidden], grades[~hidden], atol=1e-3)
    assert (
        0.6
        < ((imputed.mean("sample") - grades.to_numpy()) / imputed.std("sample"))[hidden].std()
        < 1.4
    )


def test_nested_models_stand_side_by_side():
    """Whether they recover the truth takes many fits: see benchmarks/peer_effects_study.py."""
    net, arguments, truth = jn.examples.peer_effects("latent", groups=4, size=14)
    models = ["full", "latent only", "activity alone"]
    with pytest.warns(jn.ConvergenceWarning):
        comparison = jn.compare_peer_effects(net, **arguments, models=models, draws=20, chains=2)
    fits, summary = comparison.fits, comparison.summary()
    assert [fit.settings["sampler"] for fit in fits.values()] == ["langevin", "nuts", "nuts"]
    assert list(summary["full"].index) == list(truth.index)
    assert np.isfinite(summary["full", "estimate"]).all()
    assert "link[reciprocity]" not in fits["latent only"].summary().index
    assert (comparison.table().loc["AICM"] != "").tolist() == [False, True, True]
    assert comparison.table().loc["AICM is of"].tolist() == ["", "y and ties", "y alone"]
    assert all(name in repr(comparison) for name in models)
    assert fits["full"].idata.posterior["latent"].dims == ("chain", "draw", "node", "trait")
    with pytest.raises(jn.InputError, match="AICM needs the likelihood"):
        fits["full"].aicm()
