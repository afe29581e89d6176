"""Turn every batch axis, those that `vmap` adds included, into one axis of lanes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

#: XLA hands a reduction of 4,096 elements to a library, which a native loop cannot call. So a
#: tile of lanes has at most this many words in a set.
TILE_WORDS = 1_024

GROUPS = "jaxnet_groups"  #: the axis of a mesh over whose devices the groups are shared out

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
        found = run(jnp.max(sweeps), jax.tree.map(merge, lanes, batched[1]))
        found = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return run


def _over_devices(kernel: Kernel, shared: Any, lanes: Any) -> Any:
    """Each device of the axis `GROUPS` runs the kernel on its own share of the lanes."""
    mesh, total = jax.sharding.get_abstract_mesh(), len(jax.tree.leaves(lanes)[0])
    if GROUPS not in mesh.auto_axes or total == 1:
        return kernel(shared, lanes)
    extra, spec = -total % mesh.shape[GROUPS], PartitionSpec(GROUPS)

    def padded(leaf: Array) -> Array:
        return jnp.pad(leaf, [(0, extra)] + [(0, 0)] * (leaf.ndim - 1), "edge") if extra else leaf

    run = jax.shard_map(
        kernel,
        in_specs=(PartitionSpec(), spec),
        out_specs=spec,
        axis_names={GROUPS},
        check_vma=False,
    )
    return jax.tree.map(lambda leaf: leaf[:total], run(shared, jax.tree.map(padded, lanes)))


def over_batch(
    kernel: Kernel, key: Array, batch: tuple[int, ...], arrays: Any, sweeps: Array | int
) -> Any:
    """Run a kernel on a tuple of `arrays` [*batch, ...], with a seed for each lane."""
    seeds = jax.random.bits(key, (math.prod(batch), 2), jnp.uint32)

    def flat(leaf: Array) -> Array:
        return lax.stop_gradient(leaf).astype(float).reshape(len(seeds), *leaf.shape[len(batch) :])

    found = _over_devices(kernel, jnp.asarray(sweeps), (seeds, *jax.tree.map(flat, arrays)))
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """In turn on a CPU, where each is a native loop, and side by side elsewhere."""
    if jax.default_backend() != "cpu":
        return _over_devices(lambda _, x: jax.vmap(function)(*x), None, arguments)
    # Under a caller's `vmap` a native loop would have to hold scatters.
    in_turn = jax.custom_batching.sequential_vmap(lambda x: lax.map(lambda one: function(*one), x))
    return _over_devices(lambda _, x: in_turn(x), None, lax.stop_gradient(arguments))
