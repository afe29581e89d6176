"""Arrow matrices against dense ones."""

import numpy as np
from scipy import linalg

from jaxnet.infer import arrowhead

RNG = np.random.default_rng(0)


def dense(matrix, symmetric):
    cross = matrix.cross.reshape(-1, len(matrix.shared))
    return np.block(
        [[matrix.shared, cross.T * symmetric], [cross, linalg.block_diag(*matrix.local)]]
    )


def random_symmetric():
    shared, local = RNG.normal(size=(3, 3)), RNG.normal(size=(4, 2, 2))
    return arrowhead.Arrowhead(shared + shared.T, RNG.normal(size=(4, 2, 3)), local + local.mT)


def test_algebra():
    precision, other = arrowhead.positive(random_symmetric(), 0.1), random_symmetric()
    scale = arrowhead.whitener(precision)
    s, vector = dense(scale, False), RNG.normal(size=11)
    np.testing.assert_allclose(s.T @ dense(precision, True) @ s, np.eye(11), atol=1e-10)
    np.testing.assert_allclose(
        dense(arrowhead.congruence(other, scale), True), s.T @ dense(other, True) @ s
    )
    np.testing.assert_allclose(dense(arrowhead.inverse(scale), False) @ s, np.eye(11), atol=1e-10)
    np.testing.assert_allclose(dense(arrowhead.product(scale, scale), False), s @ s)
    for apply, matrix in ((scale.push, s), (scale.pull, s.T)):
        np.testing.assert_allclose(
            np.append(*apply(vector[:3], vector[3:].reshape(4, 2))), matrix @ vector
        )
    np.testing.assert_allclose(
        dense(arrowhead.positive(precision, 0.01), True), dense(precision, True)
    )


def test_shrinkage_keeps_real_correlations_and_drops_noise():
    common = RNG.normal(size=(300, 1))
    found, _ = arrowhead.covariance(
        common + 0.3 * RNG.normal(size=(300, 2)), RNG.normal(size=(300, 5, 40))
    )
    assert found.shared[0, 1] > 0.85 * found.shared[0, 0]
    assert abs(found.local * (1 - np.eye(40))).max() < 0.02


def test_the_unbiased_estimate_finds_no_noise_in_a_shift_of_all_traits():
    """Ties depend on distances alone. Shrinkage would give that direction most of a unit."""
    local = RNG.normal(size=(400, 5, 40))
    local -= local.mean(-1, keepdims=True)
    shrunk, unbiased = arrowhead.covariance(RNG.normal(size=(400, 2)), local)
    assert abs(unbiased.local.sum((1, 2))).max() / 40 < 1e-9
    assert shrunk.local.sum((1, 2)).min() / 40 > 0.5
