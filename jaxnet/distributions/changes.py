"""Each statistic's change at the observed dyads, on which the pseudo-likelihood rests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxnet.distributions.shapes import is_concrete
from jaxnet.simulators.network.rows import SweepConfig, change_statistics
from jaxnet.simulators.network.sparse import changes_at
from jaxnet.terms.design import Design
from jaxnet.terms.dyadics import any_of
from jaxnet.terms.packed import Packed, ties_of
from jaxnet.types import Adjacency

_CHUNK = 65_536  # dyads in one call, which bounds the memory and needs one compiled shape
_MOST_DYADS = 100_000  # of each kind by default, which bounds the table of a sparse design
_LEAST_A_GROUP = 2_000  # dyads of each kind, so that one of many groups still has a useful sample
#: A table pays from so many cells on, if a row stands for this many. Like data sets with fewer
#: cells share their programs, which a table's length would prevent.
_TABULATED_FROM, _DYADS_A_KIND = 150_000, 20
_TABLES: WeakKeyDictionary[Design, dict[float, ChangeStatistics]] = WeakKeyDictionary()


class ChangeStatistics(NamedTuple):
    """The dyads that are known and free to change. A row stands for `weights` that are alike."""

    changes: np.ndarray  # [rows, names]
    offset: np.ndarray
    ties: np.ndarray
    group: np.ndarray
    weights: np.ndarray


@jax.jit
def changes(design: Design, ties: Adjacency) -> Array:
    """Each structural statistic's change at each dyad: [..., terms, nodes, nodes]."""
    nodes = ties.shape[-1]
    config = SweepConfig(design.structural, design.directed, capped=False)
    lanes = change_statistics(config, jnp.moveaxis(ties.reshape(-1, nodes, nodes), 0, -1) * 1.0)
    return lanes.transpose(3, 2, 0, 1).reshape(*ties.shape[:-2], -1, nodes, nodes)


def change_table(design: Design, most: float = _MOST_DYADS) -> ChangeStatistics:
    """Tabulate the change statistics at the observed ties, once for each design.

    For a sparse design, about `most` dyads of each kind stand for all, by their weights. The kinds
    are ties, dyads within two steps of each other, and the rest.
    """
    known = _TABLES.setdefault(design, {})
    if most not in known:
        parts = [_dense(design)] if design.lists is None else list(_sparse(design, most))
        found = [np.concatenate(columns) for columns in zip(*parts, strict=True)]
        known[most] = _merged(ChangeStatistics(found[0][:, np.argsort(design.order)], *found[1:]))
    return known[most]


def short_table(design: Design, ties: Adjacency, shape: tuple[int, ...]) -> ChangeStatistics | None:
    """Every dyad of large observed `ties` without a cap, if they are of few kinds."""
    large = not design.capped and math.prod(shape) >= _TABULATED_FROM
    if not (large and is_concrete(design, ties) and np.shape(ties) == shape):
        return None
    with jax.core.eval_context():
        if not np.array_equal(ties, design.densified.observed):
            return None
        table = change_table(design.densified)
    return table if _DYADS_A_KIND * len(table.ties) < math.prod(shape) else None


def _merged(table: ChangeStatistics) -> ChangeStatistics:
    """Merge equal rows, adding their weights. Rows are told apart by a random weighted sum."""
    columns = np.column_stack(table[:-1])
    columns = columns / np.maximum(abs(columns).max(0, initial=0), 1e-300)
    multipliers = 1 + np.random.default_rng(0).random(columns.shape[1])
    keys = sum(x * column for x, column in zip(multipliers, columns.T, strict=True))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.bincount(inverse, table.weights)
    return ChangeStatistics._make([*(x[first] for x in table[:-1]), weights])


def _dense(design: Design) -> ChangeStatistics:
    """Tabulate every dyad of a dense design."""
    ties, offset = np.asarray(design.observed), design.cells.offset
    room = ties.sum(-1, keepdims=True) - ties < design.cap[..., None]
    free = design.known & (room if design.directed else np.triu(room & room.mT))
    parts = [design.dyadic, *([np.asarray(changes(design, ties))] if design.structural else [])]
    table = np.concatenate([np.moveaxis(np.asarray(part), -3, -1)[free] for part in parts], 1)
    group = np.nonzero(free.reshape(-1, *free.shape[-2:]))[0]
    added = np.zeros(len(table)) if offset is None else np.asarray(offset[free])
    tied, ones = ties[free].astype(float), np.ones(len(table))
    return ChangeStatistics(table.astype(float), added, tied, group, ones)


def _kinds(
    ties: sparse.csr_array, directed: bool, most: float, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, float]]:
    """Sample the dyads of each kind. Yield them as i · size + j, with their common weight."""
    size = ties.shape[0]

    def codes(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return (i.astype(np.int64) * size + j)[i != j if directed else i < j]

    either = ties + ties.T
    tied, near = codes(*ties.nonzero()), codes(*(either + either @ either).nonzero())
    for listed in (tied, np.setdiff1d(near, tied, assume_unique=True)):
        chosen = listed if len(listed) <= most else rng.choice(listed, int(most), replace=False)
        yield chosen, len(listed) / max(len(chosen), 1)
    dyads = size * (size - 1) // (1 if directed else 2)
    if dyads <= most:
        rest = codes(*np.divmod(np.arange(size**2), size))
    else:
        rest = codes(*rng.integers(size, size=(2, int(most) * (1 if directed else 2))))
    rest = rest[~np.isin(rest, near)]
    yield rest, (dyads - len(near)) / max(len(rest), 1)


def _sparse(design: Design, most: float) -> Iterator[ChangeStatistics]:
    """Tabulate a sample of a sparse design's dyads, one chunk at a time."""
    lists, rng = design.lists, np.random.default_rng(0)
    assert lists is not None
    sizes = design.present.reshape(len(lists.bits), -1).sum(1)
    for group, size in enumerate(sizes):
        ends = ties_of(lists.bits[group : group + 1])[1:]
        ties = sparse.csr_array((np.ones(len(ends[0])), ends), (size, size))
        degrees = (ties if design.directed else ties + ties.T).sum(1)
        room = design.cap.reshape(len(sizes), -1)[group, :size] - degrees
        missing = design.missing[group].astype(np.int64)
        missing = (missing if design.directed else np.sort(missing, 1)) @ np.array([size, 1])
        graph = jax.device_put(Packed.of(lists.bits[group]))
        kinds = _kinds(ties, design.directed, max(most / len(sizes), _LEAST_A_GROUP), rng)
        for kind, (codes, weight) in enumerate(kinds):
            for chunk in np.array_split(codes, math.ceil(len(codes) / _CHUNK) or 1):
                i, j = np.divmod(chunk, size)
                held = any_of(lists.held.listed(np.asarray(group), i, j))
                free = ~np.isin(chunk, missing) & ~held
                free &= (kind == 0) | (room[i] > 0) & ((room[j] > 0) | design.directed)
                rows = _at(design, graph, group, i[free], j[free])
                same = (np.full(free.sum(), x, float) for x in (kind == 0, group, weight))
                yield _merged(ChangeStatistics(*rows, *same))


def _at(
    design: Design, graph: Packed, group: int, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The changes at these dyads, with the dyad-independent ones first, and their offsets."""
    lists, columns = design.lists, [np.zeros((len(i), 0))]
    assert lists is not None
    columns += map(np.asarray, lists.estimated.listed(np.asarray(group), i, j))
    if design.structural:
        pairs = np.zeros((_CHUNK, 2), int)
        pairs[: len(i)] = np.stack([i, j], 1)
        columns.append(np.asarray(changes_at(design.structural, graph, pairs, len(i)))[: len(i)])
    offsets = zip(lists.weights[group], lists.offsets.listed(np.asarray(group), i, j), strict=True)
    return np.column_stack(columns), sum((w * x for w, x in offsets), np.zeros(len(i)))
