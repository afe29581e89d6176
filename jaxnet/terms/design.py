"""A formula bound to a network's nodes: everything a kernel needs but the coefficients."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxnet import limits
from jaxnet.errors import InputError, listing
from jaxnet.terms import hints
from jaxnet.terms.base import Array, Dyadic, Formula, Statistic, Structural
from jaxnet.terms.dyadics import Cells, Dyadics, Lists, any_of
from jaxnet.terms.formula import as_formula
from jaxnet.terms.packed import dense_of, empty_bits, with_ties

if TYPE_CHECKING:
    from jaxnet.data.network import Network

# The sparse kernel pays from this size on, if it visits no more than this share of the dyads.
_SPARSE_FROM, _SPARSE_SHARE = 64, 0.25
_MOST_LISTED = 100  # dyad-independent statistics that it works out at each visit
_CLASS_SAVING = 100_000  # cells, for which it pays to compile the kernels once more


def _static() -> Any:
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Made by `jaxnet.design`. A pytree, so it can be an argument of a jitted function.

    `names` has one label a coefficient, and `observed` is the network's ties as an `ERGM` observes
    them, however large it is. The other attributes are internal.
    """

    observed: Array  # the adjacency matrices, or with `lists` their bits
    stored: Cells | None  # exactly one of these two is there
    lists: Lists | None
    present: Array  # [..., nodes]
    cap: Array  # [..., nodes]: the most ties that a node may send
    missing: Array  # [groups, dyads, 2], padded with the pair (0, 0)
    names: tuple[str, ...] = _static()
    structural: tuple[Structural, ...] = _static()
    order: tuple[int, ...] = _static()  # places in `names`: dyadic statistics, then structural
    directed: bool = _static()
    capped: bool = _static()  # whether any cap can bind
    largest_cap: int = _static()
    invertible: bool = _static()  # whether a graph and its complement can both respect the caps
    sparse: bool = _static()  # whether few dyads have a tie or a shared partner
    classes: tuple[tuple[int, tuple[int, ...]], ...] = _static()  # a size, and the groups within it

    @property
    def shape(self) -> tuple[int, ...]:
        """[nodes] or [groups, nodes]."""
        return tuple(self.present.shape)

    @property
    def incomplete(self) -> bool:
        return bool(self.missing.shape[1])

    @property
    def tractable(self) -> bool:
        """Whether the likelihood is a product over dyads, or over rows with a cap."""
        by_rows = not self.capped or (self.directed and not self.incomplete)
        return not self.structural and by_rows and limits.fits_dense(self.shape)

    @property
    def cells(self) -> Cells:
        stored = self.densified.stored
        assert stored is not None
        return stored

    @property
    def densified(self) -> Design:
        """The same design, for the kernels that visit every dyad."""
        if self.lists is None:
            return self
        # A cache would keep tracers.
        return self._cached if isinstance(self.present, np.ndarray) else self._with_cells()

    @cached_property
    def _cached(self) -> Design:
        return self._with_cells()

    def _with_cells(self) -> Design:
        assert self.lists is not None
        limits.require_dense(self.shape, len(self.names))
        observed = dense_of(self.lists.bits).astype(np.float32).reshape(*self.shape, -1)
        return replace(self, observed=observed, stored=self.lists.cells(self.present), lists=None)

    @property
    def dyadic(self) -> Array:
        return self.cells.dyadic

    @property
    def allowed(self) -> Array:
        return self.cells.allowed

    @property
    def known(self) -> Array:
        """`allowed`, less the dyads that are missing."""
        return self.allowed & (self.completed(0 * self.allowed, True) == 0)

    def completed(self, ties: Array, values: Array) -> Array:
        """Dense `ties` with `values` [groups, dyads] at the missing dyads."""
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

    def among(self, pairs: Array) -> Design:
        """With no tie outside `pairs`."""
        cells, pairs = self.cells, pairs.reshape(self.allowed.shape)
        fixed = None if cells.fixed is None else cells.fixed & pairs
        stored = cells._replace(allowed=cells.allowed & pairs, fixed=fixed)
        return replace(self.densified, stored=stored)

    def part(self, cut: Callable[..., Array]) -> Design:
        """For one of the `classes`, given its `Part.cut`."""
        cells, groups = self.cells, cut(np.arange(len(self.missing)), 0)
        stored = Cells(
            cut(cells.dyadic, 2, cells.dyadic.shape[1:2]),
            *(None if x is None else cut(x, 2) for x in cells[1:]),
        )
        by_node = {"present": cut(self.present, 1), "cap": cut(self.cap, 1)}
        by_dyad = {"observed": cut(self.observed, 2), "missing": self.missing[groups]}
        return replace(self, stored=stored, classes=(), **by_node, **by_dyad)

    def independent(self) -> Design:
        """Without the structural terms."""
        places = self.order[: len(self.order) - len(self.structural)]
        names = tuple(self.names[k] for k in places)
        return replace(self, structural=(), names=names, order=tuple(range(len(places))))

    def split(self, coef: Array) -> tuple[Array, Array]:
        """Coefficients [..., names] as those of the dyadic and of the structural statistics."""
        ordered = coef[..., np.array(self.order, int)]
        first = len(self.order) - len(self.structural)
        return ordered[..., :first], ordered[..., first:]

    def over_dyads(self, cells: Array) -> Array:
        """Sum [..., nodes, nodes] so that each dyad counts once."""
        return cells.sum((-2, -1)) / (1 if self.directed else 2)

    def statistics(self, ties: Array) -> Array:
        """The statistics of 0/1 `ties` [..., nodes, nodes]: [..., names]."""
        xp = np if isinstance(ties, np.ndarray) else jax.numpy
        present = xp.broadcast_to(self.present, ties.shape[:-1])
        dyadic = xp.einsum("...kij,...ij->...k", self.dyadic, ties) / (1 if self.directed else 2)
        parts = [term.statistic(ties, present)[..., None] for term in self.structural]
        return xp.concatenate([dyadic, *parts], axis=-1)[..., np.argsort(self.order)]

    def __repr__(self) -> str:
        return f"<Design: {', '.join(self.names)}>"


def design(net: Network, formula: Formula | str, *, max_degree: Any = None) -> Design:
    """Bind a formula to a network, for use in a distribution.

    Args:
        net: the network, whose nodes and attributes the terms refer to.
        formula: such as "edges + nodematch('sex') + gwesp(0.5)".
        max_degree: the most ties a node may send (or have, if undirected): a number, one number a
            node, or the name of a column that holds them.
    """
    bound, lists = unhinted(net, formula, max_degree)
    quick = bound.sparse and bound.structural and jax.default_backend() == "cpu"
    few = len((lists.estimated + lists.offsets + lists.held).values) <= _MOST_LISTED
    able = few and all(term.native for term in bound.structural)
    return (
        hinted(bound) if able and (quick or not limits.fits_dense(net.shape)) else bound.densified
    )


def hinted(bound: Design) -> Design:
    """Ready for the sparse kernel."""
    lists = bound.lists
    assert lists is not None
    terms, sizes = (
        lists.estimated + lists.offsets,
        bound.present.reshape(len(lists.bits), -1).sum(1),
    )
    rare, probes = (
        hints.rare_dyads(terms, sizes, bound.shape[-1]),
        hints.probes(terms, sizes, lists.bits),
    )
    return replace(bound, lists=lists._replace(rare=rare, probes=probes))


def unhinted(net: Network, formula: Formula | str, max_degree: Any = None) -> tuple[Design, Lists]:
    """The design in its sparse form, whether or not that suits it."""
    require_network(net)
    limits.require_packed(net.shape, net.directed)
    built, present, nodes = _build(net, as_formula(formula)), net.present, net.shape[-1]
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
    visits = 8 * len(net._pairs) + (degrees**2).sum() / (1 if net.directed else 2)
    bound = Design(
        observed=lists.bits,
        stored=None,
        lists=lists,
        present=present,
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
            and len(net.nodes) < 10 * len(net._pairs)
            and visits < _SPARSE_SHARE * dyads.sum()
            # Only the row sweep swaps one tie of a full row for another.
            and (net._degrees == net.unpad(cap)).mean() < 0.1
        ),
        classes=_classes(net.sizes),
    )
    return bound, lists


def _classes(sizes: np.ndarray) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """A class is split where that saves the most cells, if they are many and a third of all."""

    def tops(ordered: np.ndarray) -> list[int]:
        saved = np.arange(1, len(ordered) + 1) * (ordered[-1] ** 2 - ordered**2)
        if saved.max() < max(_CLASS_SAVING, len(ordered) * ordered[-1] ** 2 / 3):
            return [int(ordered[-1])]
        return [top for half in np.split(ordered, [saved.argmax() + 1]) for top in tops(half)]

    found = tops(np.sort(sizes).astype(np.int64))
    member = np.searchsorted(found, sizes)
    listed = ((top, tuple(np.flatnonzero(member == k).tolist())) for k, top in enumerate(found))
    return tuple(listed) if len(found) > 1 else ()


def _missing(net: Network, fixed: list[Dyadic], forbidden: list[Dyadic]) -> np.ndarray:
    """`Design.missing`, once the data are seen to agree with the dyads that are held."""

    def within(terms: list[Dyadic], pairs: np.ndarray) -> np.ndarray:
        values = Dyadics.of(terms, net.shape[-1]).listed(*net._cells(pairs))
        return np.broadcast_to(any_of(values), len(pairs))

    for terms, pairs, fault in (
        (forbidden, net._pairs, "has a tie"),
        (fixed, net._missing, "is missing"),
    ):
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
    from jaxnet.data.network import Network  # here, so that kernels do not load pandas

    if not isinstance(net, Network):
        raise InputError(
            f"Expected a Network, not {type(net).__name__}. Make one with jaxnet.read_network or "
            "a Network.from_* method."
        )


def _build(net: Network, formula: Formula) -> list[Statistic]:
    built = formula.build(net)
    counts = collections.Counter(one.name for one in built)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"The formula has {listing(sorted(repeated))} more than once.")
    limits.require_memory(16 * len(built) * math.prod(net.shape), "These terms")
    return built


def degree_caps(net: Network, max_degree: Any) -> np.ndarray:
    """`max_degree` as a padded array, checked against the observed ties."""
    given = net._numbers(max_degree) if isinstance(max_degree, str) else np.asarray(max_degree)
    numeric = given.dtype.kind in "iuf" and given.shape in ((), (len(net.nodes),))
    if not numeric or not (np.isfinite(given) & (given >= 0) & (given == np.floor(given))).all():
        raise InputError(
            "max_degree must be a whole number from 0 up, one such number a node, or the name of "
            "a column of them."
        )
    caps = np.broadcast_to(given, len(net.nodes))
    above = net._degrees > caps
    if above.any():
        raise InputError(
            f"{above.sum()} node(s) have more ties than max_degree allows: "
            f"{listing(net._names(above))}. The largest degree is {net._degrees.max()}; raise "
            "max_degree."
        )
    return net.pad(caps)
