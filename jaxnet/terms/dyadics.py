"""The dyad-independent part of a model: as dense matrices, or worked out dyad by dyad.

The second form comes with hints, `rare_dyads` and `probes`. They say where the sparse simulator
looks for likely ties, which bears on its speed and not its law.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.terms.base import CallForm, Dyadic
from jaxnet.terms.packed import OUT, dense_of, empty_bits, ties_of
from jaxnet.types import Adjacency, ByDyad, ByNode, Tensor

_BY_CLASS = operator.eq, operator.mul  # the forms of `nodematch`
_PROBES = 128  # dyads of each kind, from whose probabilities the screen is set
_RARE = 0.02  # the largest share of dyads that a sweep always looks at for one statistic


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Dyadics:
    """Several `Dyadic` statistics, with a first axis of groups."""

    values: tuple[Tensor, ...]
    forms: tuple[CallForm | None, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, statistics: Iterable[Dyadic], nodes: int) -> Dyadics:
        listed = list(statistics)
        values = (x.values.reshape(-1, *[nodes] * (1 if x.form else 2)) for x in listed)
        return cls(tuple(x.astype(float) for x in values), tuple(x.form for x in listed))

    def __add__(self, other: Dyadics) -> Dyadics:
        return Dyadics(self.values + other.values, self.forms + other.forms)

    def _each(
        self, cell: Callable[[Tensor], Tensor], ends: Callable[[Tensor], tuple[Tensor, Tensor]]
    ) -> list[Tensor]:
        """Each statistic's values: `cell` reads a matrix, and `ends` reads a vector by node."""
        return [
            cell(x) if form is None else 1.0 * form[0](*ends(x), *form[1:])
            for x, form in zip(self.values, self.forms, strict=True)
        ]

    def matrices(self) -> list[Tensor]:
        """Each statistic's values, in a shape that broadcasts to [groups, nodes, nodes]."""
        return self._each(lambda x: x, lambda x: (x[:, :, None], x[:, None, :]))

    def listed(self, group: Tensor | int, i: Tensor, j: Tensor) -> list[Tensor]:
        """Each statistic's values at these dyads."""
        return self._each(lambda x: x[group, i, j], lambda x: (x[group, i], x[group, j]))

    def at(self, i: Array, j: Array, read: Callable[..., Tensor]) -> list[Tensor]:
        """Each statistic's values at dyads of one group, where `read` indexes a vector."""
        return self._each(
            lambda x: read(x.reshape(-1), i * len(x) + j), lambda x: (read(x, i), read(x, j))
        )


def any_of(values: list[Tensor]) -> Tensor:
    """Where some value is not zero."""
    return functools.reduce(operator.or_, (x != 0 for x in values), np.zeros((), bool))


class Cells(NamedTuple):
    """The dyad-independent part of a design, as dense matrices [..., nodes, nodes].

    `dyadic` has an axis of statistics before those of the nodes.
    """

    dyadic: Tensor
    allowed: ByDyad  # where a tie is free to change, which the diagonal and padding are not
    fixed: Adjacency | None  # the ties that are always there
    offset: ByDyad | None


class Lists(NamedTuple):
    """What a sparse design holds in place of `Cells`. Arrays have a first axis of groups."""

    estimated: Dyadics
    offsets: Dyadics
    weights: Tensor  # [groups, offsets]
    held: Dyadics  # a dyad stays as observed where any of these is not zero
    bits: Tensor  # the observed ties
    density: Tensor
    ceiling: Tensor  # added to the degree at which a chain stops
    rare: Tensor | None = None  # these two are the hints
    probes: Tensor | None = None

    def cells(self, present: ByNode) -> Cells:
        """The dense form, given which nodes are `present` [..., nodes]."""
        xp = np if isinstance(present, np.ndarray) else jnp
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


def rare_dyads(terms: Dyadics, sizes: np.ndarray, nodes: int) -> np.ndarray:
    """Mark, in bits [groups, nodes, words], the dyads of each statistic that is zero on most.

    Such dyads, as within small classes, may be so much likelier that no screen would suit all.
    """
    bits = empty_bits(len(sizes), nodes, False)[:, OUT]
    for values, form in zip(terms.values, terms.forms, strict=True):
        for group, size in enumerate(sizes if form is None or form[0] in _BY_CLASS else ()):
            i, j = _within(np.asarray(values[group, :size]), form, _RARE * size**2)
            np.bitwise_or.at(bits[group], (i, j >> 5), (1 << (j & 31)).astype(np.uint32))
    return bits


def _within(values: np.ndarray, form: CallForm | None, most: float) -> np.ndarray:
    """The two ends of the dyads that count, or of none if they are more than `most`."""
    nothing = np.zeros((2, 0), int)
    if form is None:
        return np.array(np.nonzero(values)) if np.count_nonzero(values) <= most else nothing
    members = np.arange(len(values)) if form[0] is operator.eq else np.flatnonzero(values)
    members = members[np.argsort(values[members], kind="stable")]
    classes = np.split(members, np.flatnonzero(np.diff(values[members])) + 1)
    if sum(len(x) ** 2 for x in classes) > most:
        return nothing
    return np.concatenate([nothing, *(np.reshape(np.meshgrid(x, x), (2, -1)) for x in classes)], 1)


def probes(terms: Dyadics, sizes: np.ndarray, bits: Tensor) -> np.ndarray:
    """Sample dyads [groups, 2, dyads]: some at random, some ties, and some with like ends."""
    rng, found = np.random.default_rng(0), []
    nodal = [x for x, form in zip(terms.values, terms.forms, strict=True) if form is not None]
    for group, size in enumerate(sizes):
        random = rng.integers(size, size=(2, _PROBES))
        ties = np.array(ties_of(bits[group : group + 1])[1:])
        # Sorted by the coarsest value first, neighbours are alike in all of them.
        keys = sorted((x[group, :size] for x in nodal), key=lambda x: -len(np.unique(x)))
        order = np.lexsort([np.arange(size), *keys])
        alike = order[np.stack([random[0], np.maximum(random[0] - 1, 0)])]
        tied = rng.choice(ties, _PROBES, axis=1) if ties.size else alike
        found.append(np.concatenate([random, tied, alike], 1))
    return np.array(found, np.int32)
