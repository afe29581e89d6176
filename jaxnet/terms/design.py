"""A formula bound to a network's nodes: everything a simulator needs but the coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnet import limits
from jaxnet.errors import InputError, listing
from jaxnet.terms.base import Dyadic, Formula, Structural, as_formula
from jaxnet.terms.dyadics import Cells, Dyadics, Lists, any_of, probes, rare_dyads
from jaxnet.terms.packed import dense_of, empty_bits, with_ties
from jaxnet.types import Adjacency, ByDyad, ByNode, ByStatistic, Tensor

if TYPE_CHECKING:
    from jaxnet.data.network import Network

# The sparse simulator pays from this size on, if it visits no more than this share of the dyads.
_SPARSE_FROM, _SPARSE_SHARE = 64, 0.25
_VISITS_PER_TIE = 8  # an allowance in that count, beside one visit for each path of two ties
_NODES_PER_TIE = 10  # an emptier network says too little of how dense its simulations will be
_FULL_ROWS = 0.1  # from this share of nodes at their cap, only the row sweep, which swaps, will do
_MOST_LISTED = 100  # dyad-independent statistics, which the sparse sweep works out at each visit
# Compiling for one more class of sizes must save this many cells, and one in so many of all.
_CLASS_SAVING, _CLASS_PARTS = 100_000, 3
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A formula bound to a network's nodes, for use in a distribution.

    Make one with `jaxnet.design`. It is a pytree, so it can be an argument of a jitted function.
    Only `names` and `observed` are meant for users.

    Args:
        observed: the network's ties as an `ERGM` observes them, however large it is: the adjacency
            matrices, or with `lists` their bits.
        stored: the dyad-independent part as dense matrices, or None if `lists` holds it.
        lists: the dyad-independent part in its sparse form, or None if `stored` holds it.
        present: `[..., nodes]`, false on padding.
        cap: `[..., nodes]`, the most ties that a node may send.
        missing: `[groups, dyads, 2]`, the missing dyads, padded with the pair (0, 0).
        names: the label of each coefficient.
        structural: the statistics whose change depends on other ties.
        order: the places in `names` of the dyad-independent statistics, then of the structural.
        directed: whether the ties are directed.
        capped: whether any cap can bind.
        largest_cap: the largest of `cap`.
        invertible: whether a graph and its complement can both respect the caps.
        sparse: whether few dyads have a tie or a shared partner.
        classes: for each class of groups of like size, its largest size and its groups. It is
            empty if all groups are simulated at one size.
    """

    observed: Tensor
    stored: Cells | None
    lists: Lists | None
    present: ByNode
    cap: ByNode
    missing: Tensor
    names: tuple[str, ...] = field(metadata=_STATIC)
    structural: tuple[Structural, ...] = field(metadata=_STATIC)
    order: tuple[int, ...] = field(metadata=_STATIC)
    directed: bool = field(metadata=_STATIC)
    capped: bool = field(metadata=_STATIC)
    largest_cap: int = field(metadata=_STATIC)
    invertible: bool = field(metadata=_STATIC)
    sparse: bool = field(metadata=_STATIC)
    classes: tuple[tuple[int, tuple[int, ...]], ...] = field(metadata=_STATIC)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of values by node: `(nodes,)` or `(groups, nodes)`."""
        return tuple(self.present.shape)

    @property
    def incomplete(self) -> bool:
        """Whether any dyad is missing."""
        return bool(self.missing.shape[1])

    @property
    def tractable(self) -> bool:
        """Whether the likelihood is a product over dyads, or over rows with a cap."""
        by_rows = not self.capped or (self.directed and not self.incomplete)
        return not self.structural and by_rows and limits.fits_dense(self.shape)

    @property
    def cells(self) -> Cells:
        """The dyad-independent part as dense matrices, which a sparse design makes on demand."""
        stored = self.densified.stored
        assert stored is not None
        return stored

    @property
    def densified(self) -> Design:
        """The same design with dense matrices, for the simulators that visit every dyad."""
        if self.lists is None:
            return self
        # Only a design on the host is cached, as the cache would keep tracers.
        return self._cached if isinstance(self.present, np.ndarray) else self._with_cells()

    def _with_cells(self) -> Design:
        assert self.lists is not None
        limits.require_dense(self.shape, len(self.names))
        observed = dense_of(self.lists.bits).astype(np.float32).reshape(*self.shape, -1)
        return replace(self, observed=observed, stored=self.lists.cells(self.present), lists=None)

    _cached = cached_property(_with_cells)

    @property
    def dyadic(self) -> Tensor:
        """The values of each dyad-independent statistic: `[..., statistics, nodes, nodes]`."""
        return self.cells.dyadic

    @property
    def allowed(self) -> ByDyad:
        """Where a tie is free to change: booleans `[..., nodes, nodes]`."""
        return self.cells.allowed

    @property
    def known(self) -> ByDyad:
        """Where a tie is free to change and is not missing: booleans `[..., nodes, nodes]`."""
        return self.allowed & (self.completed(0 * self.allowed, True) == 0)

    def completed(self, ties: Adjacency, values: Tensor | bool) -> Adjacency:
        """Fill in the missing dyads.

        Args:
            ties: dense ties `[..., nodes, nodes]`.
            values: `[groups, dyads]` in the order of `missing`, or one value for all.

        Returns:
            The ties with those values.
        """
        if not self.incomplete:
            return ties
        i, j = self.missing[..., 0], self.missing[..., 1]
        group, values = np.arange(len(i))[:, None], values * (i != j)
        cells = ties.reshape(len(i), *ties.shape[-2:]) * 1.0
        for ends in [(i, j)] if self.directed else [(i, j), (j, i)]:
            if isinstance(cells, np.ndarray) and isinstance(values, np.ndarray):
                cells[group, *ends] = values
            else:
                cells = jax.numpy.asarray(cells).at[group, *ends].set(values)
        return cells.reshape(ties.shape)

    def among(self, pairs: ByDyad) -> Design:
        """Forbid every tie outside some pairs.

        Args:
            pairs: booleans `[..., nodes, nodes]`, true where a tie may be.

        Returns:
            A dense design with that restriction.
        """
        cells, pairs = self.cells, pairs.reshape(self.allowed.shape)
        fixed = None if cells.fixed is None else cells.fixed & pairs
        stored = cells._replace(allowed=cells.allowed & pairs, fixed=fixed)
        return replace(self.densified, stored=stored)

    def part(self, cut: Callable[..., Tensor]) -> Design:
        """Restrict the design to one of its `classes`.

        Args:
            cut: the class's `Bucket.cut`, which takes its part of an array.

        Returns:
            The design of that class's groups, at its size.
        """
        cells, groups = self.cells, cut(np.arange(len(self.missing)), 0)
        dyadic = cut(cells.dyadic, 2, cells.dyadic.shape[1:2])
        fixed, offset = (None if x is None else cut(x, 2) for x in (cells.fixed, cells.offset))
        stored = Cells(dyadic, cut(cells.allowed, 2), fixed, offset)
        nodes = replace(self, present=cut(self.present, 1), cap=cut(self.cap, 1), classes=())
        observed, missing = cut(self.observed, 2), self.missing[groups]
        return replace(nodes, stored=stored, observed=observed, missing=missing)

    def independent(self) -> Design:
        """Drop the structural terms.

        Returns:
            The design of the dyad-independent statistics alone.
        """
        places = self.order[: len(self.order) - len(self.structural)]
        names = tuple(self.names[k] for k in places)
        return replace(self, structural=(), names=names, order=tuple(range(len(places))))

    def split(self, coef: ByStatistic) -> tuple[ByStatistic, ByStatistic]:
        """Separate the coefficients by the kind of their statistic.

        Args:
            coef: `[..., statistics]` in the order of `names`.

        Returns:
            Those of the dyad-independent statistics, and those of the structural ones.
        """
        ordered = coef[..., np.array(self.order, int)]
        first = len(self.order) - len(self.structural)
        return ordered[..., :first], ordered[..., first:]

    def over_dyads(self, cells: ByDyad) -> Tensor:
        """Sum over the dyads, so that an undirected one counts once.

        Args:
            cells: values `[..., nodes, nodes]`, symmetric if the ties are undirected.

        Returns:
            The sums `[...]`.
        """
        return cells.sum((-2, -1)) / (1 if self.directed else 2)

    def statistics(self, ties: Adjacency) -> ByStatistic:
        """Compute the formula's statistics of each group.

        Args:
            ties: 0/1 matrices `[..., nodes, nodes]`, of NumPy or JAX.

        Returns:
            `[..., statistics]` in the order of `names`.
        """
        xp = np if isinstance(ties, np.ndarray) else jax.numpy
        present = xp.broadcast_to(self.present, ties.shape[:-1])
        dyadic = xp.einsum("...kij,...ij->...k", self.dyadic, ties) / (1 if self.directed else 2)
        parts = [term.statistic(ties, present)[..., None] for term in self.structural]
        return xp.concatenate([dyadic, *parts], axis=-1)[..., np.argsort(self.order)]

    def __repr__(self) -> str:
        return f"<Design: {', '.join(self.names)}>"


def design(net: Network, formula: Formula | str, *, max_degree: ArrayLike | None = None) -> Design:
    """Bind a formula to a network, for use in a distribution.

    Args:
        net: the network, whose nodes and attributes the terms refer to.
        formula: such as `"edges + nodematch('sex') + gwesp(0.5)"`, or objects of `jaxnet.terms`.
        max_degree: the most ties a node may send (or have, if undirected): a number, one number a
            node, or the name of a column that holds them.

    Returns:
        The design. Its `names` label the coefficients, and its `observed` holds the ties.

    Raises:
        InputError: if the formula cannot be read or does not fit the network, or the observed ties
            break `max_degree` or a constraint of the formula.

    Examples:
        >>> import numpy as np
        >>> import jaxnet as jn
        >>> net = jn.Network.from_adjacency(1 - np.eye(4))
        >>> jn.design(net, "edges + kstar(2:3)").names
        ('edges', 'kstar2', 'kstar3')
    """
    bound, lists = unhinted(net, formula, max_degree)
    quick = bound.sparse and bound.structural and jax.default_backend() == "cpu"
    few = len((lists.estimated + lists.offsets + lists.held).values) <= _MOST_LISTED
    able = few and all(term.native for term in bound.structural)
    suits = able and (quick or not limits.fits_dense(net.shape))
    return hinted(bound) if suits else bound.densified


def hinted(bound: Design) -> Design:
    """Add to a design in its sparse form the hints that the sparse simulator needs."""
    lists = bound.lists
    assert lists is not None
    terms = lists.estimated + lists.offsets
    sizes = np.asarray(bound.present).reshape(len(lists.bits), -1).sum(1)
    rare = rare_dyads(terms, sizes, bound.shape[-1])
    return replace(bound, lists=lists._replace(rare=rare, probes=probes(terms, sizes, lists.bits)))


def unhinted(
    net: Network, formula: Formula | str, max_degree: ArrayLike | None = None
) -> tuple[Design, Lists]:
    """The design in its sparse form, whether or not that suits it."""
    require_network(net)
    limits.require_packed(net.shape, net.directed)
    built, nodes = as_formula(formula).build(net), net.shape[-1]
    limits.require_memory(16 * len(built) * net.present.size, "These terms")  # two float64 each
    estimated = [x for x in built if isinstance(x, Structural) or x.role == "estimated"]
    if not estimated:
        raise InputError("The formula needs a term with a coefficient to estimate, such as edges.")
    dyadic = {at: one for at, one in enumerate(estimated) if isinstance(one, Dyadic)}
    structural = {at: one for at, one in enumerate(estimated) if isinstance(one, Structural)}
    offsets, fixed, forbidden = (
        [x for x in built if isinstance(x, Dyadic) and x.role == role]
        for role in ("offset", "fixed", "forbidden")
    )
    groups, ends = len(net.groups), net._cells(net._pairs)
    degrees = np.bincount(net._pairs.ravel(), minlength=len(net.nodes))
    dyads = np.maximum(net.sizes * (net.sizes - 1) / (1 if net.directed else 2), 1)
    lists = Lists(
        Dyadics.of(dyadic.values(), nodes),
        Dyadics.of(offsets, nodes),
        np.tile(np.array([x.weight for x in offsets], float), (groups, 1)),
        Dyadics.of([*fixed, *forbidden], nodes),
        with_ties(empty_bits(groups, nodes, net.directed), *ends),
        np.bincount(ends[0], minlength=groups) / dyads,
        np.zeros(groups),
    )
    room = net.pad(net.sizes[net._grouping[0]] - 1)
    cap = room if max_degree is None else np.minimum(degree_caps(net, max_degree), room)
    visits = _VISITS_PER_TIE * len(net._pairs) + (degrees**2).sum() / (1 if net.directed else 2)
    bound = Design(
        observed=lists.bits,
        stored=None,
        lists=lists,
        present=net.present,
        cap=cap.astype(float),
        missing=_missing(net, fixed, forbidden),
        names=tuple(one.name for one in estimated),
        structural=tuple(structural.values()),
        order=(*dyadic, *structural),
        directed=net.directed,
        capped=bool((cap < room).any()),
        largest_cap=int(cap.max()),
        invertible=bool((2 * cap >= room).all(-1).any()),
        sparse=bool(
            nodes >= _SPARSE_FROM
            and len(net.nodes) < _NODES_PER_TIE * len(net._pairs)
            and visits < _SPARSE_SHARE * dyads.sum()
            and (net._degrees == net.unpad(cap)).mean() < _FULL_ROWS
        ),
        classes=size_classes(net.sizes, _CLASS_SAVING),
    )
    return bound, lists


def size_classes(sizes: np.ndarray, least: int) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """Sort the groups into classes by size, splitting each where that saves the most cells.

    A split must save at least `least` of them. The result is empty if none does.
    """

    def tops(ordered: np.ndarray) -> list[int]:
        saved = np.arange(1, len(ordered) + 1) * (ordered[-1] ** 2 - ordered**2)
        if saved.max() < max(least, len(ordered) * ordered[-1] ** 2 / _CLASS_PARTS):
            return [int(ordered[-1])]
        return [top for half in np.split(ordered, [saved.argmax() + 1]) for top in tops(half)]

    found = tops(np.sort(sizes).astype(np.int64))
    member = np.searchsorted(found, sizes)
    listed = ((top, tuple(np.flatnonzero(member == k).tolist())) for k, top in enumerate(found))
    return tuple(listed) if len(found) > 1 else ()


def _missing(net: Network, fixed: list[Dyadic], forbidden: list[Dyadic]) -> np.ndarray:
    """List the missing dyads, after checking the data against the fixed and forbidden ones."""

    def within(terms: list[Dyadic], pairs: np.ndarray) -> np.ndarray:
        values = Dyadics.of(terms, net.shape[-1]).listed(*net._cells(pairs))
        return np.broadcast_to(any_of(values), len(pairs))

    conflicts = (forbidden, net._pairs, "has a tie"), (fixed, net._missing, "is missing")
    for terms, pairs, fault in conflicts:
        if len(bad := pairs[within(terms, pairs)]):
            names = map("-".join, zip(*map(net._names, bad.T), strict=True))
            raise InputError(
                f"A dyad that {listing(x.name for x in terms)} holds {fault}: {listing(names)}."
            )
    group, *ends = net._cells(net._missing[~within(forbidden, net._missing)])
    counts = np.bincount(group, minlength=len(net.groups))
    padded = np.zeros((len(counts), counts.max(), 2), np.int32)
    order = np.argsort(group, kind="stable")
    padded[np.arange(counts.max()) < counts[:, None]] = np.stack(ends, 1)[order]
    return padded


def require_network(net: object) -> None:
    """Refuse anything but a `Network`."""
    from jaxnet.data.network import Network  # here, so that simulators do not load pandas

    if not isinstance(net, Network):
        raise InputError(
            f"Expected a Network, not {type(net).__name__}. Make one with jaxnet.read_network or "
            "a Network.from_* method."
        )


def degree_caps(net: Network, max_degree: ArrayLike) -> np.ndarray:
    """`max_degree` as a padded array, checked against the observed ties."""
    given = (
        net._numbers(max_degree)
        if isinstance(max_degree, str)
        else np.asarray(net._by_node(max_degree, "max_degree"))
    )
    numeric = given.dtype.kind in "iuf" and given.shape in ((), (len(net.nodes),))
    if not numeric or not (np.isfinite(given) & (given >= 0) & (given == np.floor(given))).all():
        raise InputError(
            "max_degree must be a whole number from 0 up, one such number a node, or the name of "
            "a column of them."
        )
    caps = np.broadcast_to(given, len(net.nodes))
    if (above := net._degrees > caps).any():
        raise InputError(
            f"{above.sum()} node(s) have more ties than max_degree allows: "
            f"{listing(net._names(above))}. The largest degree is {net._degrees.max()}; raise "
            "max_degree."
        )
    return net.pad(caps)
