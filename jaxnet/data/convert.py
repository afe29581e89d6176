"""The `from_*` constructors of `Network` and `Panel`: from matrices, and from graphs."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.io.graphs import Graph, as_frames
from jaxnet.data.io.layouts import Matrices, Matrix, square
from jaxnet.data.io.matrices import order_of
from jaxnet.data.io.read import binary, read_network, tie_sets
from jaxnet.data.io.read_panel import direction_of, read_panel
from jaxnet.data.network import Network
from jaxnet.data.panel import Panel, WaveMatrices
from jaxnet.errors import InputError


def from_graph(graph: Graph, group: str | bool | None) -> Network:
    """A network from a networkx or igraph graph."""
    return read_network(*as_frames(graph, False), directed=graph.is_directed(), group=group)


def _by_group(given: Matrices) -> tuple[list[Matrix], bool]:
    """Each group's matrix, and whether `given` has one a group or is a single matrix."""
    if isinstance(given, list | tuple):
        grouped = len(given) > 0 and np.ndim(given[0]) == 2
    else:
        grouped = getattr(given, "ndim", 2) == 3
    return list(given) if grouped else [given], grouped


def _labels(matrix: Matrix) -> pd.Index | None:
    """The row labels of a data frame whose columns have the same labels, in any order."""
    if isinstance(matrix, pd.DataFrame) and set(matrix.columns) == set(matrix.index):
        return matrix.index
    return None


def network_from_matrices(
    adjacency: Matrices,
    nodes: pd.DataFrame | None,
    directed: bool | None,
    symmetrize: str | None,
    threshold: float | None,
) -> Network:
    """See `Network.from_adjacency`."""
    given, grouped = _by_group(adjacency)
    blocks = [square(x if (ids := _labels(x)) is None else pd.DataFrame(x)[ids]) for x in given]
    ties = sparse.block_diag(blocks, format="csr").tocoo()
    values = binary(ties.data, "the matrix", threshold)
    pairs, values = np.stack([ties.row, ties.col], 1)[values != 0], values[values != 0]
    if directed is None:
        coded = sparse.csr_array((np.nan_to_num(values, nan=2), tuple(pairs.T)), ties.shape)
        directed = symmetrize is None and (coded != coded.T).nnz > 0
    known, missing = tie_sets(pairs, values, directed, symmetrize, True)

    sizes = [block.shape[0] for block in blocks]
    table = pd.DataFrame(index=range(sum(sizes))) if nodes is None else pd.DataFrame(nodes)
    if len(table) != sum(sizes):
        raise InputError(f"nodes has {len(table)} rows, but the matrices have {sum(sizes)}.")
    table = table.reset_index(drop=True)
    if "id" in table and len(given) == 1 and isinstance(frame := given[0], pd.DataFrame):
        numbered = isinstance(frame.index, pd.RangeIndex)
        labelled = not numbered and order_of(frame.index, frame.columns) is not None
        if labelled and (rows := order_of(frame.index, table["id"])) is not None:
            known, missing = (rows[x] if directed else np.sort(rows[x]) for x in (known, missing))
    if "id" not in table:
        labels = [
            block.index if isinstance(block, pd.DataFrame) else range(size)
            for block, size in zip(given, sizes, strict=True)
        ]
        table.insert(0, "id", [label for block in labels for label in block])
    if grouped:
        codes = np.repeat(np.arange(len(sizes)), sizes)
        if "group" not in table:
            table.insert(0, "group", codes)
        elif (pd.factorize(table["group"])[0] != codes).any():
            raise InputError(
                "The column 'group' must give each matrix's rows a label of their own."
            )
    return Network(table, known, directed, "group" if grouped else None, _missing=missing)


def _stacked(matrices: Sequence[Matrix] | np.ndarray, labels: pd.Index | None) -> np.ndarray:
    """Stack one group's matrices as `[waves, nodes, nodes]`, in the order of `labels` if any."""
    dense = [x.toarray() if hasattr(x, "toarray") else x for x in matrices]
    for k, found in enumerate(map(_labels, matrices)):
        if labels is not None and found is not None:
            if set(found) != set(labels):
                raise ValueError("the matrices' labels differ")
            dense[k] = pd.DataFrame(matrices[k]).loc[labels, labels]
    stack = np.array(dense, float)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise ValueError(f"the shape is {stack.shape[1:]}")
    return stack


def panel_from_matrices(
    waves: WaveMatrices,
    nodes: pd.DataFrame | None,
    directed: bool | Mapping[str, bool],
    options: Mapping[str, Any],
) -> Panel:
    """See `Panel.from_adjacency`. The matrices become edge lists for `read_panel`."""
    named = waves if isinstance(waves, Mapping) else {"network": waves}
    try:
        first, grouped = _by_group(next(iter(named.values()))[0])
        labels, stacks = list(map(_labels, first)), {}
        for name, given in named.items():
            groups = zip(*given, strict=True) if grouped else [given]
            stacks[name] = [_stacked(*pair) for pair in zip(groups, labels, strict=True)]
        (shapes,) = {tuple(x.shape for x in found) for found in stacks.values()}
    except (TypeError, ValueError, LookupError, StopIteration) as error:
        raise InputError(
            "Each network needs one square matrix of numbers a wave, all one size within a group. "
            f"Here {error}."
        ) from error
    sizes = [shape[1] for shape in shapes]
    table = pd.DataFrame(index=range(sum(sizes))) if nodes is None else pd.DataFrame(nodes)
    if len(table) != sum(sizes):
        raise InputError(f"nodes has {len(table)} rows for matrices of size {sum(sizes)}.")
    if "id" not in table:
        ids = [range(n) if x is None else x for n, x in zip(sizes, labels, strict=True)]
        table = table.assign(id=[label for block in ids for label in block])
    group = options.get("group") or "group"
    if grouped:
        codes = np.repeat(np.arange(len(sizes)), sizes)
        table = table if group in table else table.assign(**{group: codes})
        if (pd.factorize(table[group])[0] != codes).any():
            raise InputError(f"The column {group!r} must give each matrix's rows their own label.")

    tables = {}
    for name, found in stacks.items():
        symmetric = (np.array_equal(x, x.mT, equal_nan=True) for x in found)
        if not direction_of(directed, name) and not all(symmetric):
            raise InputError(
                f"The matrices of {name!r} are not symmetric, so its ties are directed."
            )
        # Waves count from 1, and each group's nodes follow those of the groups before it.
        offsets = ([1, start, start] for start in np.cumsum([0, *sizes[:-1]]))
        cells = [np.argwhere(x) + offset for x, offset in zip(found, offsets, strict=True)]
        wave, source, target = np.concatenate(cells).T
        values = np.concatenate([x[x != 0] for x in found])
        tables[name] = pd.DataFrame({"wave": wave, "value": values})
        tables[name]["source"], tables[name]["target"] = table["id"].to_numpy()[[source, target]]
        if grouped:
            tables[name][group] = table[group].to_numpy()[source]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No tie is listed")  # a matrix of zeros is no oversight
        return read_panel(tables, table, directed=directed, waves=shapes[0][0], **options)
