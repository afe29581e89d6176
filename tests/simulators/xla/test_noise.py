import jax
import numpy as np
import pytest

from jaxnet.simulators.xla.noise import lane_keys


@pytest.mark.parametrize("wide", [False, True])
def test_the_draws_are_those_of_the_default_generator(wide):
    def draws(key):
        first, second = jax.random.split(jax.random.fold_in(key, 7))
        return jax.random.uniform(first, (5, 3)), jax.random.randint(second, (4,), 0, 1000)

    seeds = np.random.default_rng(0).integers(2**32, size=(3, 2), dtype=np.uint32)
    with jax.enable_x64(wide):
        found = jax.vmap(draws)(lane_keys(seeds))
        wanted = jax.vmap(draws)(jax.random.wrap_key_data(seeds, impl="threefry2x32"))
        jax.tree.map(np.testing.assert_array_equal, found, wanted)
