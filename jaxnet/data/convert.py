"""Networks from matrices and from other libraries' graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.network import Network
from jaxnet.data.read import binary, read_network, simplify
from jaxnet.errors import InputError, unknown


def from_graph(
    ids: list[Any],
    attributes: list[dict[str, Any]],
    ties: list[tuple[Any, Any]],
    directed: bool,
    group: str | bool | None,
) -> Network:
    """A network from a graph library's nodes, their attributes and its edges."""
    nodes = pd.DataFrame(attributes, index=range(len(ids))).rename(columns={"id": "id_attribute"})
    nodes.insert(0, "id", pd.Series(ids))
    edges = pd.DataFrame(ties, columns=["source", "target"])
    return read_network(edges, nodes, directed=directed, group=group)


def from_adjacency(
    adjacency: Any,
    nodes: pd.DataFrame | None,
    directed: bool | None,
    symmetrize: str | None,
    threshold: float | None,
) -> Network:
    """See `Network.from_adjacency`."""
    if symmetrize not in (None, "either", "both"):
        raise unknown("value of symmetrize", symmetrize, ["either", "both"])
    listed = isinstance(adjacency, list | tuple) and len(adjacency) and np.ndim(adjacency[0]) == 2
    grouped = bool(listed) or getattr(adjacency, "ndim", 2) == 3
    given = list(adjacency) if grouped else [adjacency]
    blocks = [_square(block) for block in given]
    ties = sparse.block_diag(blocks, format="csr")
    ties.data = binary(ties.data, threshold, "the matrix").astype(float)
    if symmetrize is not None:
        ties = ties.maximum(ties.T) if symmetrize == "either" else ties.minimum(ties.T)
    one_way = (ties != ties.T).nnz // 2
    if directed is False and one_way:
        raise InputError(
            f"The matrix is not symmetric in {one_way} pair(s). Pass directed=True, or "
            'symmetrize="either" or "both".'
        )
    directed = one_way > 0 if directed is None else directed

    sizes = [block.shape[0] for block in blocks]
    table = pd.DataFrame(index=range(sum(sizes))) if nodes is None else pd.DataFrame(nodes)
    if len(table) != sum(sizes):
        raise InputError(f"nodes has {len(table)} rows, but the matrices have {sum(sizes)}.")
    table = table.reset_index(drop=True)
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
    pairs = simplify(np.stack(ties.nonzero(), 1).astype(int), directed)
    return Network(table, pairs, directed, "group" if grouped else None)


def _square(block: Any) -> sparse.coo_array:
    if isinstance(block, pd.DataFrame) and set(block.columns) == set(block.index):
        block = block[block.index]
    try:
        cells = block if sparse.issparse(block) else np.asarray(block, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"An adjacency matrix must hold numbers: {error}.") from error
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1] or not cells.shape[0]:
        raise InputError(f"An adjacency matrix must be square and not empty, not {cells.shape}.")
    return sparse.coo_array(cells, dtype=float)
