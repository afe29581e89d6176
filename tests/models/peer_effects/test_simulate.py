import numpy as np
import pytest

import jaxnet as jn
from tests import oracles

MODEL = {
    "outcome": ["a", "b"],
    "covariates": ["x"],
    "max_degree": 3,
    "variances": "group",
    "latent_dims": 1,
}
NET = oracles.empty_network([30, 20], True)
PARAMETERS = {
    "link": [-2.0], "link_latent": -1.0, "incentive": 0.1, "peer": [0.2, -0.1], "own": [1.0, 0.5],
    "contextual": [0.3, 0.0], "own_latent": [0.4, 0.0], "contextual_latent": [0.0, 0.2],
    "sigma": [[1.0, 2.0], [0.5, 1.0]], "correlation": 0.6, "group_effect": [[1, 2], [3, 4]],
    "latent": np.linspace(-2, 2, 50),
}  # fmt: skip


@pytest.mark.slow
def test_the_shocks_behind_simulated_outcomes_have_the_given_law():
    shocks, x, z = [], NET.column("x")[..., None], NET.pad(PARAMETERS["latent"])[..., None]
    for net in jn.simulate_peer_effects(NET, PARAMETERS, n=200, sweeps=10, **MODEL):
        assert 0 < net.adjacency.sum(-1).max() <= 3
        y = np.stack([net.column("a"), net.column("b")], -1)
        friends = net.adjacency @ (y * [0.2, -0.1] + x * [0.3, 0] + z * [0, 0.2])
        left = y - friends - x * [1, 0.5] - z * [0.4, 0] - np.array([[[1, 2]], [[3, 4]]])
        shocks.append((left / np.array(PARAMETERS["sigma"])[:, None])[NET.present])
    shocks = np.concatenate(shocks)
    np.testing.assert_allclose(shocks.mean(0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(shocks.T), [[1, 0.6], [0.6, 1]], atol=0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"peer": 0.4}, "peer must lie within"),
        ({"sigma": -1}, "sigma must be positive"),
        ({"own": [1, 2, 3]}, r"'own' must be numbers of the shape \(2, 1\)"),
        ({"pear": 0}, "Did you mean 'peer'"),
    ],
)
def test_errors_name_the_cause(change, message):
    with pytest.raises(jn.InputError, match=message):
        jn.simulate_peer_effects(NET, PARAMETERS | change, **MODEL)
