"""Networks from and to matrices and other libraries' graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.io.graphs import as_frames
from jaxnet.data.io.layouts import square
from jaxnet.data.io.matrices import order_of
from jaxnet.data.io.read import binary, read_network
from jaxnet.data.network import Network
from jaxnet.data.pairs import tie_sets
from jaxnet.errors import InputError


def from_graph(graph: Any, group: str | bool | None) -> Network:
    """A network from a networkx or igraph graph."""
    return read_network(*as_frames(graph, False), directed=graph.is_directed(), group=group)


def from_adjacency(
    adjacency: Any,
    nodes: pd.DataFrame | None,
    directed: bool | None,
    symmetrize: str | None,
    threshold: float | None,
) -> Network:
    """See `Network.from_adjacency`."""
    listed = isinstance(adjacency, list | tuple) and len(adjacency) and np.ndim(adjacency[0]) == 2
    grouped = bool(listed) or getattr(adjacency, "ndim", 2) == 3
    given = list(adjacency) if grouped else [adjacency]
    blocks = [_square(block) for block in given]
    ties = sparse.block_diag(blocks, format="csr").tocoo()
    values = binary(ties.data, threshold, "the matrix")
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
    if "id" in table and len(given) == 1 and isinstance(given[0], pd.DataFrame):
        labelled = order_of(given[0].index, given[0].columns) is not None and not isinstance(
            given[0].index, pd.RangeIndex
        )
        if labelled and (rows := order_of(given[0].index, table["id"])) is not None:
            known, missing = (
                x if directed else np.sort(x, 1) for x in (rows[known], rows[missing])
            )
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


def _square(block: Any) -> sparse.coo_array:
    labelled = isinstance(block, pd.DataFrame) and set(block.columns) == set(block.index)
    return square(block[block.index] if labelled else block)


def _named(net: Network) -> tuple[list[Any], list[dict[str, Any]]]:
    """Each node's id, with its group if ids repeat, and its attributes."""
    ids = net.nodes["id"].tolist()
    if not net.nodes["id"].is_unique:
        ids = list(zip(net.nodes[net.group].tolist(), ids, strict=True))
    columns = {name: x.tolist() for name, x in net.nodes.items() if name != "id"}
    return ids, [{name: x[row] for name, x in columns.items()} for row in range(len(ids))]


def to_networkx(net: Network) -> Any:
    import networkx as nx

    graph, (ids, attributes) = nx.DiGraph() if net.directed else nx.Graph(), _named(net)
    graph.add_nodes_from(zip(ids, attributes, strict=True))
    graph.add_edges_from((ids[i], ids[j]) for i, j in net._pairs.tolist())
    graph.add_edges_from(((ids[i], ids[j]) for i, j in net._missing.tolist()), na=True)
    return graph


def to_igraph(net: Network) -> Any:
    try:
        import igraph
    except ImportError as error:
        raise InputError(
            "to_igraph needs the package igraph. Install that, or jaxnet with the extra [igraph]."
        ) from error

    pairs = np.concatenate([net._pairs, net._missing]).tolist()
    graph, ids = igraph.Graph(len(net.nodes), pairs, net.directed), _named(net)[0]
    for name, values in net.nodes.drop(columns="id").items():
        graph.vs["name_attribute" if name == "name" else str(name)] = values.tolist()
    graph.vs["name"] = ids
    if len(net._missing):
        graph.es["na"] = [number >= len(net._pairs) for number in range(len(pairs))]
    return graph


def to_scipy(net: Network) -> sparse.csr_array:
    values = np.repeat([1, np.nan], [len(net._pairs), len(net._missing)])
    ends = tuple(np.concatenate([net._pairs, net._missing]).T)
    ties = sparse.csr_array((values, ends), (len(net.nodes),) * 2)
    return ties if net.directed else ties + ties.T
