"""Each statistic's change at the observed dyads, on which the pseudo-likelihood rests."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxnet.simulators.network.rows import SweepConfig, change_statistics
from jaxnet.simulators.network.sparse import changes_at
from jaxnet.terms.design import Design
from jaxnet.terms.dyadics import any_of
from jaxnet.terms.packed import Packed, ties_of

_CHUNK = 65_536
_TABLES: weakref.WeakKeyDictionary[Design, dict[float, ChangeStatistics]] = (
    weakref.WeakKeyDictionary()
)


class ChangeStatistics(NamedTuple):
    """One row for `weights` alike dyads of those that are known and free to change."""

    changes: np.ndarray  # [rows, names]
    offset: np.ndarray
    ties: np.ndarray
    group: np.ndarray
    weights: np.ndarray


@jax.jit
def changes(design: Design, ties: Array) -> Array:
    """Each structural statistic's change at each dyad: [..., terms, nodes, nodes]."""
    nodes = ties.shape[-1]
    rules = SweepConfig(design.structural, design.directed, capped=False)
    lanes = change_statistics(rules, jnp.moveaxis(ties.reshape(-1, nodes, nodes), 0, -1) * 1.0)
    return lanes.transpose(3, 2, 0, 1).reshape(*ties.shape[:-2], -1, nodes, nodes)


def change_table(design: Design, most: float = 100_000) -> ChangeStatistics:
    """For a sparse design, about `most` dyads of each kind stand for all, by their weights.

    The kinds are ties, dyads within two steps of each other, and the rest.
    """
    known = _TABLES.setdefault(design, {})
    if most not in known:
        parts = [_dense(design)] if design.lists is None else list(_sparse(design, most))
        found = [np.concatenate(columns) for columns in zip(*parts, strict=True)]
        known[most] = _merged(ChangeStatistics(found[0][:, np.argsort(design.order)], *found[1:]))
    return known[most]


def _merged(table: ChangeStatistics) -> ChangeStatistics:
    columns = np.column_stack(table[:-1])
    columns = columns / np.maximum(abs(columns).max(0, initial=0), 1e-300)
    keys = sum(
        x * column for x, column in zip(_multipliers(columns.shape[1]), columns.T, strict=True)
    )
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return ChangeStatistics._make(
        [*(x[first] for x in table[:-1]), np.bincount(inverse, table.weights)]
    )


def _multipliers(count: int) -> np.ndarray:
    """Under which rows that differ have different sums."""
    return 1 + np.random.default_rng(0).random(count)


def _dense(design: Design) -> ChangeStatistics:
    ties, offset = np.asarray(design.observed), design.cells.offset
    room = ties.sum(-1, keepdims=True) - ties < design.cap[..., None]
    free = design.known & (room if design.directed else np.triu(room & room.mT))
    parts = [design.dyadic, *([np.asarray(changes(design, ties))] if design.structural else [])]
    table = np.concatenate([np.moveaxis(part, -3, -1)[free] for part in parts], 1)
    group = np.nonzero(free.reshape(-1, *free.shape[-2:]))[0]
    added = np.zeros(len(table)) if offset is None else offset[free]
    return ChangeStatistics(
        table.astype(float), added, ties[free].astype(float), group, np.ones(len(table))
    )


def _kinds(
    ties: sparse.csr_array, directed: bool, most: float, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, float]]:
    """Dyads as i · size + j, with their weight."""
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
        kinds = _kinds(ties, design.directed, max(most / len(sizes), 2_000), rng)
        for kind, (codes, weight) in enumerate(kinds):
            for chunk in np.array_split(codes, math.ceil(len(codes) / _CHUNK) or 1):
                i, j = np.divmod(chunk, size)
                free = ~np.isin(chunk, missing) & ~any_of(lists.held.listed(group, i, j))
                free &= (kind == 0) | (room[i] > 0) & ((room[j] > 0) | design.directed)
                rows = _at(design, graph, group, i[free], j[free])
                ones = np.ones(free.sum())
                yield _merged(
                    ChangeStatistics(*rows, ones * (kind == 0), ones * group, ones * weight)
                )


def _at(
    design: Design, graph: Packed, group: int, i: np.ndarray, j: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The changes, with the dyadic ones first, and the offset."""
    lists, columns = design.lists, [np.zeros((len(i), 0))]
    assert lists is not None
    columns += lists.estimated.listed(group, i, j)
    if design.structural:
        pairs = np.zeros((_CHUNK, 2), int)
        pairs[: len(i)] = np.stack([i, j], 1)
        columns.append(np.asarray(changes_at(design.structural, graph, pairs, len(i)))[: len(i)])
    offsets = zip(lists.weights[group], lists.offsets.listed(group, i, j), strict=True)
    return np.column_stack(columns), sum((w * x for w, x in offsets), np.zeros(len(i)))
