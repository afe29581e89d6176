"""The bias correction's terms against linear solves, a closed form and enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy import stats
from numpyro.infer.util import log_density
from scipy import special

import jaxnet as jn
from jaxnet.distributions import SAR, IncentiveNetwork
from jaxnet.distributions.group_bias import Adjustment, CensoredSpread, Spread
from jaxnet.infer.target import Target
from tests import oracles


def averaged(ties):
    return ties / ties.sum(-1, keepdims=True).clip(1)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("normalize", [False, True])
def test_the_slope_is_the_bias_of_the_score(normalize, censored):
    rng = np.random.default_rng(0)
    ties = np.stack([oracles.random_ties(rng, 12, True, density) for density in (0.05, 0.3, 0.6)])
    weights, y = averaged(ties) if normalize else ties, rng.normal(0.7, 1, (3, 12)).clip(0)
    passing = weights * (y > 0)[:, None] if censored else weights
    y[0, : 0 if censored else 4] = np.nan
    adjustment, bound = (
        Adjustment.of(weights, y, censored),
        1 / abs(np.linalg.eigvals(passing)).max(),
    )
    for peer in np.array([-0.9, 0, 0.3, 0.98]) * min(bound, 1):
        reach = (passing @ np.linalg.inv(np.eye(12) - peer * passing)).sum(-1)
        wanted = np.nanmean(reach + 0 * y, 1).sum()
        np.testing.assert_allclose(jax.grad(adjustment)(peer), wanted, rtol=2e-3)
    assert np.isfinite(jax.hessian(adjustment)(0.0))
    order = rng.permutation(12)
    relabelled = Adjustment.of(weights[:, order][:, :, order], y[:, order], censored)
    np.testing.assert_allclose(relabelled(0.1), adjustment(0.1), rtol=1e-5)


def test_a_network_without_cycles_and_a_group_without_outcomes():
    chain, y = np.stack([np.eye(3, k=1)] * 2), np.array([[1.0] * 3, [np.nan] * 3])
    np.testing.assert_allclose(Adjustment.of(chain, y, False)(0.5), (1 + 0.25 / 2) / 3, rtol=1e-6)
    assert Spread.of(chain, y)(0.5, jnp.ones((2, 3)), jnp.ones((2, 3)), 1.0)[1] == 0


def test_a_binary_outcomes_spread_is_that_of_simulated_groups():
    rng, draws = np.random.default_rng(0), 40_000
    weights = averaged(oracles.random_ties(rng, 10, True))
    loc, context = rng.normal(0, 0.5, (2, 10))
    pushed = loc + weights @ context + rng.normal(size=(draws, 10))
    squares = np.linalg.solve(np.eye(10) - 0.3 * weights, pushed.T).var(0)
    found = Spread.of(weights[None], np.ones((1, 10)))(0.3, loc[None], context[None], 1.0)
    assert abs(np.exp(-2 * found[0]) - squares.mean()) < 4 * squares.std() / draws**0.5


@pytest.mark.parametrize(("level", "slope"), [(0.7, 0.5), (0.0, 0.5), (-0.5, 1.5)])
def test_a_censored_outcomes_scale_is_right_only_with_its_spread(level, slope):
    """The mode of a Tobit in groups of 8, whose flat effects are integrated out on a grid."""
    rng, groups, grid = np.random.default_rng(0), 1_500, np.arange(-12, 5, 0.35)[:, None, None]
    x, shocks = rng.normal(size=(2, groups, 8))
    y = np.maximum(rng.normal(level, 0.5, (groups, 1)) + slope * x + shocks, 0)
    spread = CensoredSpread.of(np.zeros((groups, 8, 8)), y)

    def log_posterior(logs, share):
        (loc, scale), zero = (slope * jnp.exp(logs[0]) * x, jnp.exp(logs[1])), 0 * x
        law = stats.norm.logpdf(y, grid + loc, scale), stats.norm.logcdf(0, grid + loc, scale)
        marginal = jax.nn.logsumexp(jnp.where(y > 0, *law).sum(-1), 0)
        return (marginal + share * spread(0.0, loc, zero, scale)).sum()

    score, information = jax.jit(jax.grad(log_posterior)), jax.jit(jax.hessian(log_posterior))
    covariance = np.linalg.inv(-information(jnp.zeros(2), 1.0))
    plain, corrected = (
        covariance @ score(jnp.zeros(2), share) / np.sqrt(np.diag(covariance))
        for share in (0.0, 1.0)
    )
    assert abs(corrected).max() < 3 < plain[1]


def test_one_line_in_a_users_model_gives_the_transformed_likelihood():
    rings = [np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), 2, 0) for size in (5, 7, 6)]
    net = jn.Network.from_adjacency(rings, directed=True)

    def model():
        peer = numpyro.sample("peer", dist.ImproperUniform(dist.constraints.real, (), ()))
        SAR(net, peer, 0.0, normalize=True).correct_bias("bias")

    found = log_density(model, (), {}, {"peer": 0.6})[0]
    np.testing.assert_allclose(found, -3 * np.log(0.4), rtol=1e-5)
    with pytest.raises(jn.InputError, match="needs its observed value"):
        SAR(net, 0.1, 0.0, kind="censored").correct_bias("bias")


@pytest.mark.parametrize("normalize", [False, True])
def test_the_drift_is_what_the_scores_lack_when_ties_respond_to_the_mean_shock(normalize):
    """They lack E[1'W(y, x) · mean shock]. Ties are drawn by enumeration, given the shocks."""
    rng, groups, peer, slope, incentive = np.random.default_rng(0), 60_000, 0.25, 0.5, 0.5
    graphs, x = oracles.all_graphs(3, True), np.array([2.0, -1, 0.5])
    weights = averaged(graphs) if normalize else graphs
    inverses, shocks = np.linalg.inv(np.eye(3) - peer * weights), rng.normal(size=(groups, 3))
    base = 1 + shocks
    y = np.einsum("kij,gkj->gki", inverses, base[:, None] + slope * (weights @ x))
    chances = special.softmax(incentive / 2 * (y**2).sum(-1) - 1.5 * graphs.sum((1, 2)), 1)
    sums = np.stack([(weights.sum(1) * values).sum(-1) for values in (y, 0 * y + x)], -1)
    lacking = (chances[..., None] * sums).sum(1)
    lacking = (lacking - lacking.mean(0)) * shocks.mean(1, keepdims=True)
    lacking[:, 0] -= chances @ (weights @ inverses).sum((1, 2)) / 3  # which a(λ) supplies

    data, aux = (graphs[(chances.cumsum(1) < u).sum(1)] for u in rng.random((2, groups, 1)))
    design = jn.design(oracles.empty_network(3, True), "edges")

    def contrast(theta, corrected):
        arguments = design, [-1.5], incentive, theta[:, 0], base, theta[:, 1:] * x[None]
        law = IncentiveNetwork(*arguments, normalize=normalize, bias_correction=corrected)
        return law.contrast(data, aux).sum()

    theta = np.tile([peer, slope], (groups, 1))
    force = jax.jit(jax.grad(lambda theta: contrast(theta, True) - contrast(theta, False)))(theta)
    error = (force - lacking).std(0) / groups**0.5
    assert (abs((force - lacking).mean(0)) < 3.5 * error).all()
    assert (abs(lacking.mean(0)) > 7 * error).all(), "the test has no power"


def test_an_exchange_step_gets_the_work_of_the_drift():
    rng, net = np.random.default_rng(0), oracles.empty_network([5, 5], True)
    ties, other = (np.stack([oracles.random_ties(rng, 5, True) for _ in "ab"]) for _ in "ab")
    design = jn.design(net, "edges")

    def model(corrected):
        peer, slope = numpyro.sample("effects", dist.Normal().expand([2]).to_event(1))
        arguments = design, [-1], 0.5, peer, 2.0, slope * net.column("x")
        numpyro.sample("ties", IncentiveNetwork(*arguments, bias_correction=corrected), obs=ties)

    (plain, target), aux = (Target(model, (x,)) for x in (False, True)), {"ties": other}
    middle, step = np.array([0.1, 0.3]), np.array([0.004, -0.01])
    force = jax.jit(lambda x: target.gradient(x, aux) - plain.gradient(x, aux))(middle)
    work = jax.jit(target.drift)(middle - step / 2, middle + step / 2, aux)
    np.testing.assert_allclose(work.sum(), force @ step, rtol=5e-3)
    assert abs(work.sum()) > 1e-4 and plain.drift(middle, middle, aux) is None
