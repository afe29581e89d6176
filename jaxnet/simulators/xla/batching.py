"""Turn every batch axis, those that `vmap` adds included, into one axis of lanes.

A lane holds one network, of one group and one chain or draw. A simulator advances all its lanes
together, so that its inner loops run over them in vector instructions.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxnet.simulators.xla.noise import lane_seeds
from jaxnet.types import PyTree

#: XLA hands a reduction of 4,096 elements to a library, which a native loop cannot call. So a
#: tile of lanes has at most this many words in a set.
TILE_WORDS = 1_024

GROUPS = "jaxnet_groups"  #: the axis of a mesh over whose devices the groups are shared out

Result = TypeVar("Result")


@functools.cache
def _folded(simulator: Callable[..., PyTree], *config: Hashable) -> Callable[..., PyTree]:
    """Compile a simulator so that `vmap` adds lanes to it, and no new axis."""
    run = jax.custom_batching.custom_vmap(jax.jit(functools.partial(simulator, *config)))

    @run.def_vmap
    def fold(size: int, batched: PyTree, sweeps: Array, lanes: PyTree) -> tuple[PyTree, PyTree]:
        def merge(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf[None], (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        # More sweeps than asked for leave the law the same.
        found = run(jnp.max(sweeps), jax.tree.map(merge, lanes, batched[1]))
        found = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return run


def _over_devices(simulate: Callable[..., Result], shared: Array | None, lanes: PyTree) -> Result:
    """Each device of the axis `GROUPS` runs `simulate` on its own share of the lanes."""
    mesh, total = jax.sharding.get_abstract_mesh(), len(jax.tree.leaves(lanes)[0])
    if GROUPS not in mesh.auto_axes or total == 1:
        return simulate(shared, lanes)
    extra, spec = -total % mesh.shape[GROUPS], PartitionSpec(GROUPS)

    def padded(leaf: Array) -> Array:
        return jnp.pad(leaf, [(0, extra)] + [(0, 0)] * (leaf.ndim - 1), "edge") if extra else leaf

    specs = PartitionSpec(), spec
    run = jax.shard_map(
        simulate, in_specs=specs, out_specs=spec, axis_names={GROUPS}, check_vma=False
    )
    return jax.tree.map(lambda leaf: leaf[:total], run(shared, jax.tree.map(padded, lanes)))


def over_batch(
    simulator: Callable[..., Result],
    key: Array,
    batch: tuple[int, ...],
    arrays: PyTree,
    sweeps: Array | int,
    *config: Hashable,
) -> Result:
    """Run a simulator on a tuple of `arrays` [*batch, ...], with a seed for each lane.

    It is called as `simulator(*config, sweeps, (seeds, *arrays))`, with a first axis of lanes on
    the seeds and the arrays, and is compiled once for each `config`.
    """
    seeds = lane_seeds(key, math.prod(batch))

    def flat(leaf: Array) -> Array:
        return lax.stop_gradient(leaf).astype(float).reshape(len(seeds), *leaf.shape[len(batch) :])

    count, lanes = jnp.asarray(sweeps), (seeds, *jax.tree.map(flat, arrays))
    found = _over_devices(_folded(simulator, *config), count, lanes)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def each(function: Callable[..., Result], *arguments: PyTree) -> Result:
    """Map `function` over the first axis of its arguments.

    A CPU takes the calls in turn, each as a native loop. Other devices take them side by side.
    """
    if jax.default_backend() != "cpu":
        return _over_devices(lambda _, x: jax.vmap(function)(*x), None, arguments)
    # Under a caller's `vmap` a native loop would have to hold scatters.
    in_turn = jax.custom_batching.sequential_vmap(lambda x: lax.map(lambda one: function(*one), x))
    return _over_devices(lambda _, x: in_turn(x), None, lax.stop_gradient(arguments))
