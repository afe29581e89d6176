"""The dyad-independent part of a model: as dense matrices, or worked out dyad by dyad."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxnet.terms.base import Array, CallForm, Dyadic
from jaxnet.terms.packed import dense_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Dyadics:
    """Several `Dyadic` statistics, with a first axis of groups."""

    values: tuple[Array, ...]
    forms: tuple[CallForm | None, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, statistics: Iterable[Dyadic], nodes: int) -> Dyadics:
        listed = list(statistics)
        values = (x.values.reshape(-1, *[nodes] * (1 if x.form else 2)) for x in listed)
        return cls(tuple(x.astype(float) for x in values), tuple(x.form for x in listed))

    def __add__(self, other: Dyadics) -> Dyadics:
        return Dyadics(self.values + other.values, self.forms + other.forms)

    def _each(self, cell: Callable[[Array], Array], ends: Callable[[Array], Any]) -> list[Array]:
        return [
            cell(x) if form is None else 1.0 * form[0](*ends(x), *form[1:])
            for x, form in zip(self.values, self.forms, strict=True)
        ]

    def matrices(self) -> list[Array]:
        """Each broadcasts to [groups, nodes, nodes]."""
        return self._each(lambda x: x, lambda x: (x[:, :, None], x[:, None, :]))

    def listed(self, group: Array, i: Array, j: Array) -> list[Array]:
        """At these dyads."""
        return self._each(lambda x: x[group, i, j], lambda x: (x[group, i], x[group, j]))

    def at(self, i: Array, j: Array, read: Callable[[Array, Array], Array]) -> list[Array]:
        """The same within one group, where `read` indexes a vector."""
        return self._each(
            lambda x: read(x.reshape(-1), i * len(x) + j), lambda x: (read(x, i), read(x, j))
        )


def any_of(values: list[Array]) -> Array:
    """Where some value is not zero."""
    return functools.reduce(operator.or_, (x != 0 for x in values), np.False_)


class Cells(NamedTuple):
    """Each is [..., nodes, nodes], but `dyadic` has an axis of statistics before those two."""

    dyadic: Array
    allowed: Array  # where a tie is free to change, which the diagonal and padding are not
    fixed: Array | None  # the ties that are always there
    offset: Array | None


class Lists(NamedTuple):
    """What a sparse design holds in place of `Cells`. Arrays have a first axis of groups."""

    estimated: Dyadics
    offsets: Dyadics
    weights: Array  # [groups, offsets]
    held: Dyadics  # a dyad stays as observed where any of these is not zero
    bits: Array  # the observed ties
    density: Array
    ceiling: Array  # added to the degree at which a chain stops
    rare: Array = None  # see `hints`
    probes: Array = None

    def cells(self, present: Array) -> Cells:
        """For `present` [..., nodes]."""
        xp: Any = np if isinstance(present, np.ndarray) else jnp
        nodes = present.shape[-1]
        here, shape = present.reshape(-1, nodes), (*present.shape, nodes)
        pairs = here[:, :, None] & here[:, None, :] & ~np.eye(nodes, dtype=bool)[None]
        found = [x * pairs for x in self.estimated.matrices()]
        dyadic = xp.stack(found, 1) if found else xp.zeros((len(here), 0, nodes, nodes))
        held, fixed, offset = any_of(self.held.matrices()), None, None
        if self.held.values:
            fixed = (held & dense_of(self.bits)).reshape(shape)
        if self.offsets.values:
            parts = zip(self.weights.T, self.offsets.matrices(), strict=True)
            offset = (pairs * sum(w[:, None, None] * x for w, x in parts)).reshape(shape)
        dyadic = dyadic.reshape(*shape[:-2], *dyadic.shape[1:])
        return Cells(dyadic, (pairs & ~held).reshape(shape), fixed, offset)
