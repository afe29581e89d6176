"""Turn every batch axis, those that `vmap` adds included, into one axis of lanes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

#: XLA hands a reduction of 4,096 elements to a library, which a native loop cannot call. So a
#: tile of lanes has at most this many words in a set.
TILE_WORDS = 1_024

#: Of the sweeps and (seeds [lanes, 2], *arrays [lanes, ...]).
Kernel = Callable[[Array, Any], Any]


def folded(kernel: Kernel) -> Kernel:
    """The same kernel, for which `vmap` only adds lanes."""
    run = jax.custom_batching.custom_vmap(jax.jit(kernel))

    @run.def_vmap
    def fold(size: int, batched: list[Any], sweeps: Array, lanes: Any) -> tuple[Any, Any]:
        def merge(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf[None], (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        # More sweeps than asked for leave the law the same.
        found = run(sweeps.max(), jax.tree.map(merge, lanes, batched[1]))
        found = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return run


def over_batch(
    kernel: Kernel, key: Array, batch: tuple[int, ...], arrays: Any, sweeps: Array | int
) -> Any:
    """Run a kernel on a tuple of `arrays` [*batch, ...], with a seed for each lane."""
    seeds = jax.random.bits(key, (math.prod(batch), 2), jnp.uint32)

    def flat(leaf: Array) -> Array:
        return lax.stop_gradient(leaf).astype(float).reshape(len(seeds), *leaf.shape[len(batch) :])

    found = kernel(jnp.asarray(sweeps), (seeds, *jax.tree.map(flat, arrays)))
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """In turn on a CPU, where each is a native loop, and side by side elsewhere."""
    if jax.default_backend() != "cpu":
        return jax.vmap(function)(*arguments)
    # Under a caller's `vmap` a native loop would have to hold scatters.
    in_turn = jax.custom_batching.sequential_vmap(lambda x: lax.map(lambda one: function(*one), x))
    return in_turn(lax.stop_gradient(arguments))


def lane_keys(seeds: Array) -> Array:
    """Philox costs a third of the default generator, which would take half of a sweep's time."""
    return jax.random.wrap_key_data(seeds, impl="philox4x32")
