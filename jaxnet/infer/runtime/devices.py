"""A fit's devices, on one host or several: rows of them share the chains, and columns the groups.

Every host runs the same fit with the same seed and sees every result, so all take the same turns.
Only the clock differs between them, and there the first host decides.
"""

import functools
import math
import numbers
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jaxnet.errors import InputError
from jaxnet.simulators.xla.batching import GROUPS
from jaxnet.types import PyTree, Tensor

Tree = TypeVar("Tree")

CHAINS = "jaxnet_chains"
_MESH: ContextVar[Mesh | None] = ContextVar("mesh", default=None)


def mesh_of(devices: object, chains: int) -> Mesh | None:
    """Check the `devices` keyword of a fit, and lay those devices out as chains by groups."""
    if devices is None:
        return None
    if isinstance(devices, str) and devices == "all":
        devices = jax.devices()
    elif isinstance(devices, numbers.Integral) and not isinstance(devices, bool):
        if not 1 <= int(devices) <= jax.device_count():
            raise InputError(f"devices is {devices}, but JAX sees {jax.device_count()} device(s).")
        devices = jax.devices()[: int(devices)]
    grid = np.array(getattr(devices, "devices", devices), object)
    if not (grid.size and grid.ndim in (1, 2) and all(type(x) is jax.Device for x in grid.flat)):
        raise InputError(
            "devices must be 'all', a number, or a list or a table of devices from jax.devices(), "
            f"not {devices!r}."
        )
    if len(set(grid.flat)) < grid.size:
        raise InputError("devices has a device more than once.")
    if len({device.process_index for device in grid.flat}) < jax.process_count():
        raise InputError("devices must have a device of every host, as devices='all' does.")
    grid = grid if grid.ndim == 2 else grid.reshape(math.gcd(grid.size, chains), -1)
    if chains % len(grid):
        raise InputError(f"{len(grid)} rows of devices cannot share {chains} chains evenly.")
    return Mesh(grid, (CHAINS, GROUPS), (AxisType.Auto,) * 2)


@contextmanager
def using(mesh: Mesh | None) -> Iterator[None]:
    token = _MESH.set(mesh)
    try:
        yield
    finally:
        _MESH.reset(token)


def current() -> Mesh | None:
    return _MESH.get()


def _several_hosts() -> bool:
    return current() is not None and jax.process_count() > 1


def leads() -> bool:
    """Whether this host is the one that writes files."""
    return not _several_hosts() or jax.process_index() == 0


def of_hosts(value: int) -> list[int]:
    """Each host's value, once all have got here."""
    if not _several_hosts():
        return [value]
    return multihost_utils.process_allgather(np.int32(value)).tolist()


def past(deadline: float) -> bool:
    """Whether the first host's `time.monotonic` has passed the deadline."""
    return math.isfinite(deadline) and bool(of_hosts(time.monotonic() > deadline)[0])


def sharding(mesh: Mesh, leaf: Tensor, by_chain: bool) -> NamedSharding:
    """Where an array goes. With `by_chain` its first axis is chains, and the next may be groups."""
    first = CHAINS if by_chain and len(leaf) % mesh.shape[CHAINS] == 0 else None
    if by_chain and len(leaf.shape) > 3 and leaf.shape[1] % mesh.shape[GROUPS] == 0:
        return NamedSharding(mesh, PartitionSpec(first, GROUPS))
    return NamedSharding(mesh, PartitionSpec(*[first] * by_chain))


def _is_key(leaf: Tensor) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def placed(leaf: Tensor, where: NamedSharding) -> jax.Array:
    """Distribute an array of which every host has the whole, unless it is in its place already."""
    if isinstance(leaf, jax.Array) and isinstance(leaf.sharding, NamedSharding):
        return leaf
    whole = leaf if _is_key(leaf) else np.asarray(leaf)
    return jax.make_array_from_callback(whole.shape, where, lambda part: whole[part])


@functools.cache
def _replicate(mesh: Mesh) -> Callable[[PyTree], PyTree]:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, PartitionSpec()))


def gathered(tree: Tree) -> Tree:
    """The whole of each array, on this host's default device."""
    if (mesh := current()) is None:
        return tree

    def local(leaf: jax.Array) -> jax.Array:
        if not _is_key(leaf):
            return jax.device_put(np.asarray(leaf.addressable_data(0)))
        data = local(jax.random.key_data(leaf))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))

    return jax.tree.map(local, _replicate(mesh)(tree))
