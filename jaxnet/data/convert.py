"""The `from_*` constructors of `Network` and `Panel`: from matrices, and from graphs."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.io.graphs import Graph, as_frames
from jaxnet.data.io.layouts import Matrices, Matrix, as_floats, square
from jaxnet.data.io.nodes import ids_for_labels
from jaxnet.data.io.options import Reading, guess
from jaxnet.data.io.read import read_network, tie_sets
from jaxnet.data.io.read_panel import direction_of, read_panel
from jaxnet.data.io.values import binary
from jaxnet.data.labels import aligned, labelled, matrix_order, warn_if_ids
from jaxnet.data.network import Network
from jaxnet.data.panel import Directed, Panel, WaveMatrices
from jaxnet.errors import InputError


def from_graph(graph: Graph, group: str | bool | None) -> Network:
    """A network from a networkx or igraph graph, in which every edge is a tie."""
    edges, nodes = as_frames(graph)
    for column in edges.columns.intersection(["weight", "value"]):
        if count := (pd.to_numeric(edges[column], errors="coerce") <= 0).sum():
            guess(
                f"{count} edge(s) with a {column} of 0 or less count as ties. To leave them out, "
                "use read_network with threshold=."
            )
    return read_network(edges, nodes, directed=graph.is_directed(), group=group, value=False)


def _by_group(given: Matrices) -> tuple[list[Matrix], bool]:
    """Each group's matrix, and whether `given` has one a group or is a single matrix."""
    if isinstance(given, list | tuple):
        grouped = len(given) > 0 and np.ndim(given[0]) == 2
    else:
        grouped = getattr(given, "ndim", 2) == 3
    return list(given) if grouped else [given], grouped


def _node_table(
    nodes: pd.DataFrame | None, sizes: list[int], labels: list[pd.Index | None]
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The nodes with a column `id`, and for each group's matrix the row of each of its nodes.

    The matrices' labels are sought among the nodes' ids, in a column or in the index.
    """
    table = pd.DataFrame(index=range(sum(sizes))) if nodes is None else pd.DataFrame(nodes)
    named = [x for found in labels if found is not None for x in found]
    if "id" not in table and (ids := ids_for_labels(table, named)) is not None:
        table = table.assign(id=ids)
    if len(table) != sum(sizes):
        if "id" in table and len(named) == sum(sizes) and table["id"].is_unique:
            aligned(table["id"], named, "the matrix")
        raise InputError(f"nodes has {len(table)} rows, but the matrices have {sum(sizes)}.")
    table = table.reset_index(drop=True)
    if "id" not in table:
        own = [range(size) if x is None else x for size, x in zip(sizes, labels, strict=True)]
        table.insert(0, "id", [label for block in own for label in block])
        return table, list(map(np.arange, sizes))
    by_group = np.split(table["id"].to_numpy(), np.cumsum(sizes)[:-1])
    return table, [matrix_order(*pair, "the matrix") for pair in zip(by_group, labels, strict=True)]


def network_from_matrices(
    adjacency: Matrices,
    nodes: pd.DataFrame | None,
    directed: bool | None,
    symmetrize: str | None,
    threshold: float | None,
    structural: bool | None,
) -> Network:
    """See `Network.from_adjacency`."""
    given, grouped = _by_group(adjacency)
    cells, labels = zip(*(labelled(x, "the matrix") for x in given), strict=True)
    blocks = list(map(square, cells))
    sizes = [block.shape[0] for block in blocks]
    table, orders = _node_table(nodes, sizes, list(labels))
    if not grouped and labels[0] is None and isinstance(cells[0], pd.DataFrame):
        warn_if_ids(table["id"], cells[0].index, "the matrix")
    blocks = [
        x if y is None else x.tocsr()[at][:, at]
        for x, y, at in zip(blocks, labels, orders, strict=True)
    ]
    ties = sparse.block_diag(blocks, format="csr").tocoo()
    reading = Reading(threshold=threshold, structural=structural).checked()
    values = binary(ties.data, "the matrix", reading)
    pairs, values = np.stack([ties.row, ties.col], 1)[values != 0], values[values != 0]
    if directed is None:
        coded = sparse.csr_array((np.nan_to_num(values, nan=2), tuple(pairs.T)), ties.shape)
        directed = symmetrize is None and (coded != coded.T).nnz > 0
    known, missing = tie_sets(pairs, values, directed, symmetrize, True)

    if grouped:
        codes = np.repeat(np.arange(len(sizes)), sizes)
        if "group" not in table:
            table.insert(0, "group", codes)
        elif (pd.factorize(table["group"])[0] != codes).any():
            raise InputError(
                "The column 'group' must give each matrix's rows a label of their own."
            )
    return Network(table, known, directed, "group" if grouped else None, _missing=missing)


def _first_labels(matrices: Iterable[Matrix]) -> pd.Index | None:
    """The order of a group's nodes, which is that of the first of its matrices that has labels."""
    return next((y for x in matrices if (y := labelled(x, "a matrix")[1]) is not None), None)


def _stacked(matrices: Sequence[Matrix] | np.ndarray, labels: pd.Index | None) -> np.ndarray:
    """Stack one group's matrices as `[waves, nodes, nodes]`, in the order of `labels` if any."""
    dense = []
    for wave, matrix in enumerate(matrices, 1):
        cells, found = labelled(matrix, f"the matrix of wave {wave}")
        what = f"wave {wave}'s matrix (the waves' labels differ)"
        order = slice(None) if labels is None or found is None else aligned(labels, found, what)
        dense.append(as_floats(cells)[order][:, order])
    stack = np.array(dense, float)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise ValueError(f"the shape is {stack.shape[1:]}")
    return stack


def panel_from_matrices(
    waves: WaveMatrices, nodes: pd.DataFrame | None, directed: Directed, options: Mapping[str, Any]
) -> Panel:
    """See `Panel.from_adjacency`. The matrices become edge lists for `read_panel`."""
    named = waves if isinstance(waves, Mapping) else {"network": waves}
    try:
        grouped = _by_group(next(iter(named.values()))[0])[1]
        groups = {name: list(zip(*x, strict=True)) if grouped else [x] for name, x in named.items()}
        labels = [_first_labels(chain(*own)) for own in zip(*groups.values(), strict=True)]
        stacks = {
            name: [_stacked(*pair) for pair in zip(x, labels, strict=True)]
            for name, x in groups.items()
        }
        (shapes,) = {tuple(x.shape for x in found) for found in stacks.values()}
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, StopIteration) as error:
        raise InputError(
            "Each network needs one square matrix of numbers a wave, all one size within a group. "
            f"Here {error}."
        ) from error
    sizes = [shape[1] for shape in shapes]
    table, orders = _node_table(nodes, sizes, labels)
    group = options.get("group") or "group"
    if grouped:
        codes = np.repeat(np.arange(len(sizes)), sizes)
        table = table if group in table else table.assign(**{group: codes})
        if (pd.factorize(table[group])[0] != codes).any():
            raise InputError(f"The column {group!r} must give each matrix's rows their own label.")

    tables = {}
    for name, stacked in stacks.items():
        found = [x[:, at][:, :, at] for x, at in zip(stacked, orders, strict=True)]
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
