"""The state of an actor-oriented model, and how it looks to the one actor who may change it.

Vectors have one entry an actor. Sums run over an actor's few ties, never over all pairs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.terms.dyad import Carry, each_member, pack
from jaxnet.terms.indexing import take
from jaxnet.types import Tensor

Side = Literal["out", "in", "both"]
#: The default of a parameter `network`, for which `View` passes ego in the default network.
DEFAULT: Any = None


class Ties(NamedTuple):
    """One network, in each form that some sum needs."""

    rows: Array  # int8 [actors, actors]
    columns: Array  # the same, transposed
    out_sets: Array  # uint32 [actors, words]
    in_sets: Array
    out_degrees: Array
    in_degrees: Array
    mutual_degrees: Array

    @classmethod
    def of(cls, matrix: Tensor) -> Ties:
        rows = (jnp.asarray(matrix) != 0).astype(jnp.int8)
        sets = (pack(cells[..., None])[..., 0] for cells in (rows, rows.T))
        degrees = (cells.sum(1, dtype=float) for cells in (rows, rows.T, rows & rows.T))
        return cls(rows, rows.T, *sets, *degrees)


Networks = Mapping[str, Ties]


class Scale(NamedTuple):
    """The constants of an actor variable."""

    mean: Tensor
    range: Tensor
    similarity: Tensor  # the mean over pairs of 1 - |difference| / range


class World(NamedTuple):
    """Everything that effects can see, by name. For target statistics, what is missing is NaN."""

    networks: Networks
    behaviors: Mapping[str, Array]  # on their own scale
    covariates: Mapping[str, Tensor]  # centred
    dyads: Mapping[str, Tensor]  # centred
    scales: Mapping[str, Scale]
    balance: Mapping[str, Tensor]  # each network's mean difference between two actors' ties
    size: Tensor  # the number of actors, without padding


class Variable(NamedTuple):
    """An actor covariate or a behaviour, centred."""

    own: Array  # ego's, or for the behaviour that ego may change, each value it might take
    values: Array  # everyone's
    scale: Scale
    origin: Tensor  # zero for a covariate; for a behaviour, what `values` are measured from

    @classmethod
    def of(cls, world: World, name: str, i: Array) -> Variable:
        scale = world.scales[name]
        origin = scale.mean if name in world.behaviors else 0 * scale.mean
        values = jnp.asarray({**world.covariates, **world.behaviors}[name] - origin)
        return cls(take(values, i), values, scale, origin)

    @property
    def gap(self) -> Array:
        """Each alter's value less ego's."""
        return jnp.expand_dims(self.values, range(jnp.ndim(self.own))) - self.own[..., None]

    @property
    def similarity(self) -> Array:
        """Ego's similarity to each alter, centred."""
        return 1 - abs(self.gap) / self.scale.range - self.scale.similarity


class Ego:
    """Actor i in one network.

    Attributes:
        out: 0/1 for whom ego names.
        into: 0/1 for who names ego.
        others: 1 for everyone but ego.
        out_degree: ego's out-degree, and likewise `in_degree` and `mutual_degree`.
        out_degrees: everyone's out-degree, and likewise `in_degrees` and `mutual_degrees`.
    """

    def __init__(self, world: World, network: str, i: Array, directed: bool) -> None:
        self.world, self.i, self._ties = world, i, world.networks[network]
        self.balance, self.directed = world.balance[network], directed
        self.out, self.into = self._row("out", i), self._row("in", i)
        self.others = (jnp.arange(len(self.out)) != i).astype(float)
        self.out_degrees, self.in_degrees, self.mutual_degrees = self._ties[-3:]
        self.out_degree, self.in_degree, self.mutual_degree = (take(x, i) for x in self._ties[-3:])

    @staticmethod
    def _of(side: Side, out: Array, into: Array, h: Array) -> Array:
        if side == "both":
            return take(out, h) & take(into, h)
        return take({"out": out, "in": into}[side], h)

    def _row(self, side: Side, h: Array) -> Array:
        return self._of(side, self._ties.rows, self._ties.columns, h).astype(float)

    def fold(self, side: Side, visit: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
        """Run `visit(h, carry)` for each h whom ego names, who names ego, or both."""
        members = self._of(side, self._ties.out_sets, self._ties.in_sets, self.i)
        return each_member(members, visit, start)

    def total(self, values: Array, side: Side = "out") -> Array:
        """The sum of `values` [..., actors] over ego's alters."""
        start = jnp.zeros(values.shape[:-1])
        return self.fold(side, lambda h, total: total + take(values, h, values.ndim - 1), start)

    def paths(
        self, first: Side, second: Side, weight: Array | None = None, if_tied: Array | None = None
    ) -> Array:
        """For each j, the number of h on the `first` side of ego with j on the `second` side of h.

        Each h counts `weight[h]`, or `if_tied[h]` for those j whom ego names.
        """
        return self.fold(first, self._adder(second, weight, if_tied), jnp.zeros_like(self.out))

    def spread(self, side: Side, weight: Array, if_tied: Array) -> Array:
        """Sum as `paths` does, but over every h with a weight, tied to ego or not. It is slower."""
        add, counts = self._adder(side, weight, if_tied), (weight != 0) | (if_tied != 0)

        def maybe(h: Array, total: Array) -> Array:
            return lax.fori_loop(0, take(counts, h).astype(int), lambda _, x: add(h, x), total)

        return lax.fori_loop(0, len(weight), maybe, jnp.zeros_like(self.out))

    def _adder(
        self, side: Side, weight: Array | None, if_tied: Array | None
    ) -> Callable[[Array, Array], Array]:
        def add(h: Array, total: Array) -> Array:
            share = 1 if weight is None else take(weight, h)
            share = share if if_tied is None else jnp.where(self.out > 0, take(if_tied, h), share)
            return total + share * self._row(side, h)

        return add

    @cached_property
    def two_paths(self) -> Array:
        """For each j, the number of h with i→h→j."""
        return self.paths("out", "out")

    @cached_property
    def in_stars(self) -> Array:
        """For each j, the number of h with i→h←j."""
        return self.paths("out", "in")

    @cached_property
    def out_stars(self) -> Array:
        """For each j, the number of h with i←h→j."""
        return self.paths("in", "out")

    @cached_property
    def back_paths(self) -> Array:
        """For each j, the number of h with i←h←j."""
        return self.paths("in", "in")

    @property
    def other_ties(self) -> Array:
        """Ego's out-degree without the tie to each j."""
        return self.out_degree - self.out

    @property
    def popularity(self) -> Array:
        """Each j's in-degree with the tie from ego."""
        return self.in_degrees - self.out + 1
