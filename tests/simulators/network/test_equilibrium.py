import jax
import numpy as np
import pytest

from jaxnet.simulators.network.equilibrium import equilibrium
from tests import oracles


@pytest.mark.parametrize("censored", [False, True])
def test_values_and_derivatives_match_a_direct_solve(censored):
    rng = np.random.default_rng(0)
    ties, point = oracles.random_ties(rng, 6, True, 0.5), np.append(0.18, rng.normal(size=12))

    def exact(point):
        return (oracles.outcomes(ties[None], point[0], point[1:7], point[7:], censored) ** 2).sum()

    def ours(point):
        latent = equilibrium(ties, point[0], point[1:7], point[7:], censored)
        return (latent.clip(0 if censored else None) ** 2).sum()

    steps = 1e-4 * np.eye(13)
    slope = [(exact(point + step) - exact(point - step)) / 2e-4 for step in steps]
    curve = (exact(point + steps[0]) - 2 * exact(point) + exact(point - steps[0])) / 1e-8
    np.testing.assert_allclose(ours(point), exact(point), rtol=1e-5)
    np.testing.assert_allclose(jax.grad(ours)(point), slope, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(jax.hessian(ours)(point)[0, 0], curve, rtol=1e-3)


def test_no_equilibrium_gives_nan():
    assert np.isnan(equilibrium(1 - np.eye(3), 0.6, np.ones(3), 0.0)).all()
