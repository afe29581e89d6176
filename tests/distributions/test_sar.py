import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import special, stats

import jaxnet as jn
from jaxnet.distributions import SAR
from jaxnet.distributions.sar import normal_below
from tests import oracles

TIES = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 0, 0.0]])
LOC, CONTEXT, PEER, SCALE = (
    np.array([0.3, -0.4, 0.8, 0.1]),
    np.array([0.2, -0.3, 0.1, 0.4]),
    0.4,
    0.8,
)


def law(kind="continuous", normalize=False):
    return SAR(TIES, PEER, LOC, SCALE, context=CONTEXT, kind=kind, normalize=normalize)


def normal(normalize=False):
    weights = TIES / np.maximum(TIES.sum(1, keepdims=True), 1) if normalize else TIES
    inverse = np.linalg.inv(np.eye(4) - PEER * weights)
    return inverse @ (LOC + weights @ CONTEXT), SCALE**2 * inverse @ inverse.T


def weights_of(sar, value, draws=100_000):
    """Their mean over the noise is the likelihood."""

    def weight(key):
        trace = handlers.trace(handlers.seed(sar.observe, key)).get_trace("y", value)
        return trace["y"]["fn"].log_factor

    return np.exp(jax.jit(jax.vmap(weight))(jax.random.split(jax.random.key(0), draws)))


def assert_mean(values, wanted):
    assert (
        abs(values.mean(dtype=float) - wanted)
        < 4 * values.std() / len(values) ** 0.5 + 1e-4 * wanted
    )


@pytest.mark.parametrize("normalize", [False, True])
def test_a_continuous_outcome_is_multivariate_normal(normalize):
    mean, covariance = normal(normalize)
    draws = law(normalize=normalize).sample(jax.random.key(0), (50_000,))
    np.testing.assert_allclose(draws.mean(0), mean, atol=4 * (covariance.max() / 50_000) ** 0.5)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=4 * covariance.max() / 25_000**0.5)
    wanted = stats.multivariate_normal(mean, covariance).logpdf(draws[:5])
    np.testing.assert_allclose(law(normalize=normalize).log_prob(draws[:5]), wanted, rtol=1e-5)
    # As an argument of jit, the network is traced and the determinant takes another path.
    traced = jax.jit(lambda sar: sar.log_prob(draws[:5]))(law(normalize=normalize))
    np.testing.assert_allclose(traced, wanted, rtol=1e-5)


def test_padding_counts_for_nothing():
    net = jn.Network.from_adjacency([TIES, TIES[:2, :2]])
    y = np.array([[1, 0, 2, 1], [0.5, 1, np.nan, 7]])
    alone = SAR(TIES[:2, :2], PEER, LOC[:2], SCALE).log_prob(y[1, :2])
    np.testing.assert_allclose(SAR(net, PEER, LOC, SCALE).log_prob(y)[1], alone, rtol=1e-6)


def test_the_tobit_likelihood_integrates_to_each_pattern_of_zeros():
    rng = np.random.default_rng(0)
    bases = LOC + SCALE * rng.normal(size=(200_000, 4))
    y = np.zeros_like(bases)
    for _ in range(60):
        y = np.maximum(0, bases + (PEER * y + CONTEXT) @ TIES.T)
    ours = np.asarray(law("censored").sample(jax.random.key(0), (200_000,)))
    for pattern in ([1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 0, 0]):
        share = ((y > 0) == pattern).all(1)
        points = rng.exponential(1.5, y.shape) * pattern
        density = stats.expon(scale=1.5).logpdf(points) @ pattern
        integrand = np.exp(np.asarray(jax.jit(law("censored").log_prob)(points)) - density)
        assert_mean(integrand - share + share.mean(), share.mean())
        assert_mean(((ours > 0) == pattern).all(1) - 1.0 * share + share.mean(), share.mean())


def test_completing_a_censored_outcome_gives_its_likelihood_for_any_noise():
    y = np.array([1.2, 0.4, 0, 0])
    np.testing.assert_allclose(
        weights_of(law("censored"), y, 50), np.exp(law("censored").log_prob(y)), rtol=1e-4
    )


def test_a_binary_outcome_has_its_orthant_probability():
    (mean, covariance), y = normal(), np.array([1, 0, 1, 0.0])
    sign = 1 - 2 * y
    wanted = stats.multivariate_normal(sign * mean, covariance * np.outer(sign, sign), seed=0).cdf(
        np.zeros(4)
    )
    assert_mean(weights_of(law("binary"), y), wanted)


def test_missing_outcomes_are_integrated_out():
    (mean, covariance), y = normal(), np.array([1.0, np.nan, 0.5, np.nan])
    wanted = stats.multivariate_normal(mean[::2], covariance[::2, ::2]).pdf(y[::2])
    assert_mean(weights_of(law(), y), wanted)

    grid = np.linspace(1e-6, 8, 4001)
    filled = np.tile([1.0, 0.0, 0.5, 0.0], (len(grid) + 1, 1))
    filled[1:, 1] = grid
    density = np.exp(np.asarray(law("censored").log_prob(filled), float))
    assert_mean(
        weights_of(law("censored"), np.array([1, np.nan, 0.5, 0])),
        density[0] + np.trapezoid(density[1:], grid),
    )


@pytest.mark.parametrize("kind", ["continuous", "censored", "binary"])
def test_the_recovered_base_reproduces_the_outcome(kind):
    y = np.array([1.0, 0, np.nan, 1])
    seen = handlers.seed(law(kind).observe, 0)("y", y)
    again = oracles.outcomes(TIES[None], PEER, np.asarray(seen.base), CONTEXT, kind == "censored")[
        0
    ]
    np.testing.assert_allclose(
        (again > 0 if kind == "binary" else again)[[0, 1, 3]], y[[0, 1, 3]], atol=1e-5
    )


def test_truncation_holds_far_into_both_tails():
    bound, noise = np.meshgrid([-30, -12, -3, 0, 3, 9], [-5, -1, 0, 2, 5.0])
    wanted = special.ndtri_exp(special.log_ndtr(bound) + special.log_ndtr(noise))
    np.testing.assert_allclose(normal_below(bound * 1.0, noise), wanted, rtol=1e-4, atol=1e-4)
    ahead = special.ndtri_exp(special.log_ndtr(bound + 1e-6) + special.log_ndtr(noise))
    slope = jax.grad(lambda b: normal_below(b, noise).sum())(bound * 1.0)
    np.testing.assert_allclose(slope, (ahead - wanted) / 1e-6, atol=2e-3)


def test_errors_name_the_cause():
    with pytest.raises(jn.InputError, match="cannot be negative"):
        law("censored").log_prob(-np.ones(4))
    with pytest.raises(jn.InputError, match="0 or 1"):
        law("binary").observe("y", np.full(4, 2))
    with pytest.raises(NotImplementedError, match="observe"):
        law("binary").log_prob(np.ones(4))
    with pytest.raises(jn.InputError, match="Did you mean 'censored'"):
        law("censor")
