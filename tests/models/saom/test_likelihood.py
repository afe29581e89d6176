import functools

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxnet as jn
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


def natural(theta, names):
    return np.where(names.str.contains("rate\\("), np.exp(theta), theta)


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_and_its_errors_match_the_exact_likelihood(case):
    fit, (peak, covariance) = maximum_likelihood(case), groups(case).maximum()
    print(fit)
    found = fit.summary()
    values = natural(peak, found.index)
    assert fit.converged
    assert_close(found, values, np.sqrt(np.diag(covariance)) * np.where(values == peak, 1, values))


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_matches_the_exact_likelihood(case):
    priors = {"rate": dist.LogNormal(0, 1), "coef": dist.Normal(0, 1)}
    exact = groups(case)
    fit = jn.fit_saom(exact.panel(), **CASES[case][0], **SHARED, method="bayes", priors=priors)
    print(fit)
    found = fit.summary().rename(columns={"mean": "estimate"})
    theta, weights = exact.posterior(lambda theta: -theta @ theta / 2)
    values = natural(theta, found.index)
    assert fit.converged
    assert_close(
        found, np.average(values, 0, weights), np.diag(np.cov(values.T, aweights=weights)) ** 0.5
    )
