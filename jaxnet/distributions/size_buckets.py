"""Work on groups in buckets of like size, so that a large group does not pad the others.

A law that uses this has a `design`, or `links` with one, and a method `_in_bucket` that gives the
law of one bucket's groups.
"""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.distributions.intractable import Intractable
from jaxnet.types import Key, PyTree, Tensor

Law = TypeVar("Law", bound=Intractable)


class Bucket(NamedTuple):
    """Some of a law's `total` groups, whose nodes are all among the first `size` of `nodes`."""

    groups: np.ndarray
    size: int
    total: int
    nodes: int

    def cut(self, values: Tensor, node_axes: int, rest: tuple[int, ...] = ()) -> Any:
        """Take the bucket's share of `values`. A NumPy array stays one, and so does JAX's.

        They must broadcast to [total, *rest] followed by `node_axes` axes of nodes.
        """
        xp = np if isinstance(values, np.ndarray) else jnp
        whole = xp.broadcast_to(values, (self.total, *rest, *[self.nodes] * node_axes))
        return whole[..., *[slice(self.size)] * node_axes][self.groups]

    def law(self, whole: Law, **fields: PyTree) -> Law:
        """Copy a law, with the bucket's shape and with these fields replaced."""
        law = copy.copy(whole)
        law.__dict__.update(fields, _batch_shape=self.groups.shape, _event_shape=(self.size,) * 2)
        return law


def _buckets(law: Intractable, values: tuple[object, ...]) -> Iterator[Bucket]:
    """Yield the design's buckets, if it has any and each value is one dense matrix a group."""
    design = (law.links if hasattr(law, "links") else law).design
    shapes = {law.shape(), *(getattr(value, "shape", None) for value in values)}
    if design.lists is None and shapes == {(*design.shape, design.shape[-1])}:
        for size, groups in design.classes:
            yield Bucket(np.array(groups), size, *design.shape)


def by_bucket(method: Callable[..., Array]) -> Callable[..., Array]:
    """Decorate a method from values to one number a group, so that it runs bucket by bucket."""

    @functools.wraps(method)
    def run(law: Intractable, *values: Tensor) -> Array:
        if not (buckets := list(_buckets(law, values))):
            return method(law, *values)
        found = [method(law._in_bucket(x), *(x.cut(value, 2) for value in values)) for x in buckets]
        return jnp.concatenate(found)[np.argsort(np.concatenate([x.groups for x in buckets]))]

    return run


def stepped(
    step: Callable[..., Array], law: Law, key: Key, value: Tensor, sweeps: Array | int
) -> Array:
    """Run `step(law, key, value, sweeps)` on a dense value, bucket by bucket."""
    shape = jnp.broadcast_shapes(jnp.shape(value), law.shape())
    value = jnp.broadcast_to(jnp.asarray(value, float), shape)
    if not (buckets := list(_buckets(law, (value,)))):
        return step(law, key, value, sweeps)
    for bucket, subkey in zip(buckets, jax.random.split(key, len(buckets)), strict=True):
        moved = step(law._in_bucket(bucket), subkey, bucket.cut(value, 2), sweeps)
        value = value.at[bucket.groups, : bucket.size, : bucket.size].set(moved)
    return value
