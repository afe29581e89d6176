import functools

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.models.saom import paths
from tests import rsiena
from tests.models.saom.three_actors import Groups

NETWORK = {"network": "density + recip + transTrip"}
BEHAVIOR = {"network": "density + absDiffX('z')", "behavior": {"z": "linear + outdeg"}}
CASES = {
    "network": (NETWORK, (False, [0, 1, 2, 3], [0, -0.5, 0.8, 0.4])),
    "behaviour": (BEHAVIOR, (True, [*range(6)], [-0.7, 0.3, -0.5, -0.2, -0.4, 0.5], 0.05)),
    "missing ties": (NETWORK, (False, [0, 1, 2, 3], [0, -0.5, 0.8, 0.4], 0.15)),
    "rate effect": (
        {"network": "density + recip + outRate"},
        (False, [0, 1, 2, 4], [-0.4, -0.5, 0.8, 0.4]),
    ),
}
SHARED = {"rates": "wave", "allow_only": False}

pytestmark = pytest.mark.filterwarnings("ignore:.*absent from wave")


@functools.cache
def groups(case):
    return Groups(*CASES[case][1])


@functools.cache
def maximum_likelihood(case):
    return jn.fit_saom(groups(case).panel(), **CASES[case][0], **SHARED, method="ml")


def assert_close(found, mean, sd):
    shift, ratio = (found["estimate"] - mean) / sd, found["sd"] / sd
    print(pd.DataFrame({"shift": shift, "sd ratio": ratio}).round(2))
    assert (abs(shift) < 0.2).all()
    assert (abs(ratio - 1) < 0.15).all()


def moments(values, weights):
    return np.average(values, 0, weights), np.diag(np.cov(values.T, aweights=weights)) ** 0.5


def natural(theta, names):
    return np.where(names.str.contains("rate\\("), np.exp(theta), theta)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_estimate_and_its_errors_match_the_exact_likelihood(case):
    fit, (peak, covariance) = maximum_likelihood(case), groups(case).maximum()
    print(fit)
    found = fit.summary()
    values = natural(peak, found.index)
    assert fit.converged
    assert_close(found, values, np.sqrt(np.diag(covariance)) * np.where(values == peak, 1, values))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_posterior_matches_the_exact_likelihood(case):
    priors = {"rate": dist.LogNormal(0, 1), "coef": dist.Normal(0, 1)}
    exact = Groups(*CASES[case][1], count=60)  # the test above has the same paths on more groups
    fit = jn.fit_saom(exact.panel(), **CASES[case][0], **SHARED, method="bayes", priors=priors)
    print(fit)
    found = fit.summary().rename(columns={"mean": "estimate"})
    theta, weights = exact.posterior(lambda theta: -theta @ theta / 2)
    values = natural(theta, found.index)
    assert fit.converged
    assert_close(found, *moments(values, weights))


@pytest.mark.slow
def test_the_likelihood_ratio_matches_the_exact_one():
    exact, larger = groups("network"), maximum_likelihood("network")
    smaller = jn.fit_saom(exact.panel(), **NETWORK, **SHARED, method="ml", fixed={"recip": 0.3})
    ends = [fit.summary()["estimate"].to_numpy() for fit in (larger, smaller)]
    values = [exact.log_likelihood(np.append(np.log(x[0]), x[1:])) for x in ends]
    found = larger.lr_test(smaller)
    assert found["df"] == 1
    assert found["mc_error"] < 0.5
    assert abs(found["chi_squared"] - 2 * (values[0] - values[1])) < 4 * found["mc_error"]
    with pytest.raises(jn.InputError, match="smaller model"):
        smaller.lr_test(larger)


@pytest.mark.slow
def test_paths_link_the_waves_and_can_be_read_back(tmp_path):
    fit = maximum_likelihood("behaviour")
    table, design = fit.paths(), fit._family.parameters.design
    ends = groups("behaviour").waves
    change = np.zeros(ends.shape[1:])
    steps = table[table["time"] > 0]
    cells = steps[["group", "ego", "alter"]].to_numpy(int).T
    np.add.at(change, tuple(cells), steps["change"])
    change += change.mT * ~np.eye(3, dtype=bool)
    seen = ~np.isnan(ends).any(0)
    np.testing.assert_array_equal(change[seen], (ends[1] - ends[0])[seen])

    table.to_csv(tmp_path / "paths.csv", index=False)
    again = paths.to_table(
        fit.network, design, paths.from_table(fit.network, design, tmp_path / "paths.csv")
    )
    pd.testing.assert_frame_equal(again.iloc[:, :-1], table.iloc[:, :-1], atol=1e-6)
    with pytest.raises(jn.InputError, match=r"impossible step|does not lead"):
        paths.from_table(fit.network, design, table[table["time"] < 0.5])
    with pytest.raises(jn.InputError, match="data row 1 is no step"):
        paths.from_table(fit.network, design, table.assign(ego=7))


@pytest.mark.slow
def test_a_users_own_model_with_a_path_that_outgrows_its_padding():
    """The prior holds the rate far above what the waves suggest, where they say nothing of it."""
    exact = Groups(False, [0, 1], [0, -0.5], count=4)
    design = jn.actor_design(exact.panel(), "density", allow_only=False)

    def model():
        rate = numpyro.sample("rate", dist.LogNormal(3, 0.1))
        coef = numpyro.sample("coef", dist.Normal(0, 1))
        numpyro.sample(
            "waves", jn.distributions.SAOM(design, rate, coef[None]), obs=design.observed
        )

    mcmc = numpyro.infer.MCMC(
        jn.infer.Paths(model), num_warmup=200, num_samples=8_000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    drawn = pd.DataFrame(mcmc.get_samples())[["rate", "coef"]]
    assert az.ess(drawn["rate"].to_numpy()[None]) > 200
    exact.truth = np.array([3, 0.0])
    theta, weights = exact.posterior(lambda x: -50 * (x[0] - 3) ** 2 - x[1] ** 2 / 2)
    values = np.column_stack([np.exp(theta[:, 0]), theta[:, 1]])
    assert_close(
        pd.DataFrame({"estimate": drawn.mean(), "sd": drawn.std()}), *moments(values, weights)
    )
    with pytest.raises(NotImplementedError, match=r"jaxnet\.infer\.Paths"):
        numpyro.infer.util.log_density(model, (), {}, {"rate": 1.0, "coef": np.zeros(())})


@pytest.mark.slow
def test_maximum_likelihood_matches_rsiena(shared):
    reference = shared.reference("rsiena_s50_structural_ml")
    fit = jn.fit_saom(rsiena.panel(shared, reference), **rsiena.arguments(reference), method="ml")
    wanted = rsiena.table(reference)
    shift = fit.summary()["estimate"].to_numpy() - wanted["estimate"]
    assert fit.converged
    assert (shift.abs() < 0.5 * wanted["standard_error"]).all()


@pytest.mark.parametrize("method", ["ml", "bayes"])
@pytest.mark.parametrize(
    ("read", "arguments", "message"),
    [
        ({}, {"model_type": 3}, "model_type 'confirmation'"),
        ({}, {"model_type": 6}, "model_type 'pairwise joint'"),
        ({"joins": "joins"}, {}, "actors who join or leave"),
        ({}, {"conditional": True}, "takes no conditional"),
    ],
)
def test_what_has_no_likelihood_is_refused_by_name(method, read, arguments, message):
    first = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    nodes = pd.DataFrame({"joins": [None, None, 1.5]})
    panel = jn.Panel.from_adjacency([first, first[::-1, ::-1]], nodes, directed=False, **read)
    with pytest.raises(jn.InputError, match=message):
        jn.fit_saom(panel, "density", method=method, **arguments)
