"""JAX's default generator, Threefry (Salmon et al. 2011), written out as one expression.

On a CPU, JAX loops over its rounds, which would take half of a sweep's time. Philox is nearly as
quick as this, but JAX 0.10 cannot shard it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl, threefry_prng_impl

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def _hash(key: Array, counter: Array) -> tuple[Array, Array]:
    schedule = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    high, low = schedule[0], counter + schedule[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[1 - block % 2]:
            high = high + low
            low = (low << turn | low >> (32 - turn)) ^ high
        high, low = high + schedule[block % 3], low + (schedule[(block + 1) % 3] + block)
    return high, low


def _counters(shape: tuple[int, ...]) -> Array:
    return lax.iota(np.uint32, math.prod(shape)).reshape(shape)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    high, low = _hash(key, _counters(shape))
    if width == 64:
        return high.astype(np.uint64) << 32 | low.astype(np.uint64)
    return (high ^ low).astype(f"uint{width}")


_UNROLLED = define_prng_impl(
    key_shape=(2,),
    seed=threefry_prng_impl.seed,
    split=lambda key, shape: jnp.stack(_hash(key, _counters(shape)), -1),
    random_bits=_bits,
    fold_in=lambda key, data: jnp.stack(_hash(key, jnp.asarray(data, np.uint32))),
    name="unrolled_threefry",
    tag="fry",
)


def lane_seeds(key: Array, lanes: int) -> Array:
    """Draw a seed for each lane, as [lanes, 2]."""
    return jax.random.bits(key, (lanes, 2), jnp.uint32)


def lane_keys(seeds: Array) -> Array:
    """Wrap `seeds` [..., 2] as keys of this generator."""
    return jax.random.wrap_key_data(seeds, impl=_UNROLLED)
