import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.simulators.network import listed


def skewed(shape, seed=0):
    """Sparse weights, with one row and one column that need three stages."""
    rng = np.random.default_rng(seed)
    cells = rng.random(shape) < 0.02
    cells[..., 1, :50] = cells[..., :50, 2] = True
    cells[..., 3, :] = cells[..., 4] = False
    return cells * rng.normal(size=shape), rng


@pytest.mark.parametrize("shape", [(60, 60), (3, 60, 60)])
def test_products_and_their_derivatives_are_the_dense_ones(shape):
    weights, rng = skewed(shape)
    values, direction = rng.normal(size=(2, 2, 2, *shape[:-1])).astype(np.float32)

    def derivatives(times):
        def both(x, v):
            return jax.jvp(jax.value_and_grad(lambda x: jnp.sin(times(x)).sum()), (x,), (v,))

        return jax.tree.leaves(jax.jit(jax.vmap(both))(values, direction))

    found = derivatives(lambda x: listed.times(weights, x))
    wanted = derivatives(lambda x: jnp.einsum("...ij,...j->...i", weights, x))
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3)


def test_a_value_that_is_not_finite_stays_with_those_who_name_it():
    weights, _ = skewed((2, 60, 60))
    values = np.ones((2, 60), np.float32)
    values[0, 0] = np.nan
    spoilt = np.isnan(jax.jit(lambda x: listed.times(weights, x))(values))
    np.testing.assert_array_equal(spoilt, [weights[0, :, 0] != 0, np.zeros(60)])


def test_a_large_sparse_outcome_has_the_closed_form_likelihood():
    weights, rng = skewed((4, 200, 200))
    ties, y = (weights != 0) * 1.0, rng.normal(size=(4, 200))
    assert listed.suits(ties, y) and not listed.suits(1 - ties, y) and not listed.suits(ties, y[0])
    system = np.eye(200) - 0.4 * ties / np.maximum(ties.sum(-1, keepdims=True), 1)
    shocks = (system @ y[..., None])[..., 0] - 0.3
    wanted = np.linalg.slogdet(system)[1] - (shocks**2 + np.log(2 * np.pi)).sum(1) / 2
    found = jax.jit(lambda x: jn.distributions.SAR(ties, x, 0.3, normalize=True).log_prob(y))(0.4)
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
