"""Groups of unlike sizes, worked on class by class so that a large one does not pad the others."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Bucket(NamedTuple):
    """Some of a law's `total` groups, whose nodes are all among the first `size` of `nodes`."""

    groups: np.ndarray
    size: int
    total: int
    nodes: int

    def cut(self, values: Any, node_axes: int, rest: tuple[int, ...] = ()) -> Any:
        """Of what broadcasts to [total, *rest] and then so many axes of nodes. Data stay data."""
        xp = np if isinstance(values, np.ndarray) else jnp
        whole = xp.broadcast_to(values, (self.total, *rest, *[self.nodes] * node_axes))
        return whole[..., *[slice(self.size)] * node_axes][self.groups]

    def law(self, whole: Any, **fields: Any) -> Any:
        """A law with these fields in place of its own."""
        part = copy.copy(whole)
        vars(part).update(fields, _batch_shape=self.groups.shape, _event_shape=(self.size,) * 2)
        return part


def _parts(law: Any, values: tuple[Any, ...]) -> Iterator[Bucket]:
    """None, unless the design has classes and the values are one dense matrix a group."""
    design = getattr(law, "links", law).design
    shapes = {law.shape(), *(getattr(value, "shape", None) for value in values)}
    if design.lists is None and shapes == {(*design.shape, design.shape[-1])}:
        for size, groups in design.classes:
            yield Bucket(np.array(groups), size, *design.shape)


def by_class(method: Callable[..., Array]) -> Callable[..., Array]:
    """For a method that takes values and gives one number a group."""

    @functools.wraps(method)
    def run(law: Any, *values: Any) -> Array:
        if not (parts := list(_parts(law, values))):
            return method(law, *values)
        found = [method(law._part(part), *(part.cut(x, 2) for x in values)) for part in parts]
        return jnp.concatenate(found)[np.argsort(np.concatenate([x.groups for x in parts]))]

    return run


def stepped(step: Callable[..., Array], law: Any, key: Array, value: Any, sweeps: Any) -> Array:
    """`step(law, key, value, sweeps)` on a dense value."""
    shape = jnp.broadcast_shapes(jnp.shape(value), law.shape())
    value = jnp.broadcast_to(jnp.asarray(value, float), shape)
    if not (parts := list(_parts(law, (value,)))):
        return step(law, key, value, sweeps)
    for part, own in zip(parts, jax.random.split(key, len(parts)), strict=True):
        moved = step(law._part(part), own, part.cut(value, 2), sweeps)
        value = value.at[part.groups, : part.size, : part.size].set(moved)
    return value
