import jax
import numpy as np

from jaxnet.models.peer_effects.latent import traits

PRESENT = np.arange(12) < np.array([[12], [9], [12]])


def noisy_draws(rng):
    shape = (2, 200)
    point = {
        "latent": rng.normal(size=(3, 12, 2)),
        "link_latent": np.array([-2.0, -1.0]),
        "own_latent": np.array([[0.5, 0.8]]),
        "contextual_latent": np.array([[-0.3, 0.2]]),
    }
    return {site: x + rng.normal(0, 0.1, shape + x.shape) for site, x in point.items()}


def test_alignment_undoes_reflections_and_exchanges():
    rng = np.random.default_rng(0)
    draws = noisy_draws(rng)
    signs, swap = rng.choice([-1, 1], (2, 200, 2)), rng.random((2, 200)) < 0.5
    scrambled = {}
    for site, values in draws.items():
        middle = tuple(range(2, values.ndim - 1))
        values = values if site == "link_latent" else values * np.expand_dims(signs, middle)
        scrambled[site] = np.where(
            np.expand_dims(swap[..., None], middle), values[..., ::-1], values
        )
    aligned = traits.align(scrambled, PRESENT)
    for site, values in draws.items():
        np.testing.assert_allclose(aligned[site], values)


def test_a_mirror_image_is_no_disagreement_but_another_order_is():
    rng = np.random.default_rng(1)
    drawn = noisy_draws(rng)["latent"]
    drawn[1, :, 0] *= -1
    drawn[1, :, 2] = drawn[1, :, 2][:, rng.permutation(12)]
    assert (traits.disagreement(drawn, PRESENT) > 1.1).tolist() == [False, False, True]


def test_a_mirror_is_its_own_inverse_and_reaches_every_symmetry():
    raw = {
        "latent": np.tile([[1.0, 2.0]], (400, 1, 1)),
        "latent_mean": np.tile([3.0, 6.0], (400, 1)),
    }
    once = traits.mirror(jax.random.key(0), raw)
    assert np.unique(once["latent"][:, 0], axis=0).tolist() == [[-1, 2], [1, -2], [2, 1]]
    np.testing.assert_array_equal(once["latent_mean"], 3 * once["latent"][:, 0])
    np.testing.assert_array_equal(traits.mirror(jax.random.key(0), once)["latent"], raw["latent"])
