"""Turn an edge list, nomination columns, a matrix or a graph into a table with a row a tie."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.io import graphs, tables
from jaxnet.data.io.files import FilePath, Grid, read_file
from jaxnet.data.io.matrices import matrix_of, order_of
from jaxnet.data.io.tables import BLANKS, IDS, Table, find_column, keys, table_of
from jaxnet.errors import InputError, listing, unknown

#: An adjacency matrix or a dyad covariate, [nodes, nodes]. A data frame's labels may be ids.
Matrix: TypeAlias = np.ndarray | list[list[float]] | pd.DataFrame | sparse.sparray | sparse.spmatrix
#: One matrix, or one for each group.
Matrices: TypeAlias = Matrix | Sequence[Matrix]
#: The ties of one network, in any layout.
TieSource: TypeAlias = "FilePath | Matrix | graphs.Graph"

ENDS = (("source", "target"), ("from", "to"), ("ego", "alter"), ("sender", "receiver"))
_NOMINATION = re.compile(r"(friend|alter|nominee|nomination|nom|target|contact|tie)s?[ _.-]?\d+")


class TieTable(NamedTuple):
    table: Table
    people: Table | None = None  # the nodes that the source itself lists
    matrix: bool = False  # whether every pair's two directions are stated
    unlabelled: bool = False  # whether the ids only number the rows, from 1
    undirected: bool = False  # whether the source says so, and lists each tie once
    by_row: bool = False  # whether `people` are those whose ties are stated


def read_ties(
    source: TieSource,
    role: str = "ties",
    group: str | bool | None = None,
    nominations: Sequence[str] | None = None,
    missing: Sequence[float] = (),
) -> TieTable:
    """Read ties in any layout. `role` names them in messages, if they come from no file.

    Ties from nominations keep the respondent's `group` column, and any named group, wave or
    network. A nomination that is one of the `missing` codes names nobody.
    """
    name, found = f"the {role}", source
    if isinstance(source, str | os.PathLike):
        name, found = str(source), read_file(source, "ties")
    if graphs.is_graph(found):
        edges, nodes = (Table(x, name, None) for x in graphs.as_frames(found, True))
        return TieTable(edges, nodes, undirected=not found.is_directed())
    if isinstance(found, np.ndarray) or sparse.issparse(found):
        return _from_cells(found, None, name)
    frame = found if isinstance(found, pd.DataFrame) and len(found) else None
    if frame is not None and (order := order_of(frame.index, frame.columns)) is not None:
        return _from_cells(frame.iloc[:, order], frame.index.to_series(), name)
    grid = None if nominations else _as_grid(found, name)
    if grid and not _has_header(grid) and (matrix := matrix_of(grid)):
        return _from_cells(*matrix, grid.name)
    table = table_of(found, name, role)
    if nominations is None and end_columns(table) is None:
        stems = {x: m[1] for x in table.frame.columns if (m := _NOMINATION.fullmatch(x.lower()))}
        if len(set(stems.values())) > 1:
            raise InputError(
                f"In {table.name}, the columns {listing(stems)} seem to be of different questions. "
                "List in nominations= those that you mean."
            )
        nominations = list(stems) or None
    if nominations is not None:
        return _nominated(table, nominations, group, missing)
    companion = isinstance(found, Grid) and found.companion
    return TieTable(table, table_of(companion, name, "nodes") if companion else None)


def _has_header(grid: Grid) -> bool:
    """Whether one of the first rows names the columns of an edge list or of nominations."""
    rows = [{cell.lower() for cell in row} for row in grid.rows[: tables.HEAD_ROWS]]
    return any(
        any(set(pair) <= row for pair in ENDS)
        or (row & set(IDS) and any(map(_NOMINATION.fullmatch, row)))
        for row in rows
    )


def end_columns(table: Table) -> tuple[str, str] | None:
    """The columns of the sender and of the receiver, if the table is an edge list."""
    found = ((find_column(table, [first]), find_column(table, [second])) for first, second in ENDS)
    return next(((first, second) for first, second in found if first and second), None)


def square(block: Matrix) -> sparse.coo_array:
    """Check that `block` is a square matrix of numbers, and make it sparse."""
    try:
        cells = block if sparse.issparse(block) else np.asarray(block, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"An adjacency matrix must hold numbers: {error}.") from error
    if len(shape := np.shape(cells)) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"An adjacency matrix must be square and not empty, not {shape}.")
    return sparse.coo_array(cells, dtype=float)


def _as_grid(found: object, name: str) -> Grid | None:
    """The cells to search for a matrix. A data frame may be one, with labels in a column."""
    if not isinstance(found, pd.DataFrame):
        return found if isinstance(found, Grid) else None
    if not 0 <= found.shape[1] - len(found) <= 1:
        return None
    cells = found.astype(object).where(found.notna(), "").to_numpy().tolist()
    rows = [list(map(str, row)) for row in (found.columns, *cells)]
    return Grid(rows, list(range(len(rows))), name, "")


def _from_cells(matrix: Matrix, labels: pd.Series | None, name: str) -> TieTable:
    cells = square(matrix)
    ids = np.arange(1, cells.shape[0] + 1) if labels is None else labels.to_numpy()
    kept = (cells.row != cells.col) | (cells.data == 1)  # a diagonal is often blank or coded
    ends = {"source": ids[cells.row[kept]], "target": ids[cells.col[kept]]}
    edges, nodes = pd.DataFrame(ends | {"value": cells.data[kept]}), pd.DataFrame({"id": ids})
    return TieTable(
        Table(edges, name, None), Table(nodes, name, None), True, labels is None, by_row=True
    )


def _nominated(
    table: Table, columns: Sequence[str], group: str | bool | None, missing: Sequence[float]
) -> TieTable:
    """Read a table with one row a respondent, who names someone in each of `columns`."""
    columns = [columns] if isinstance(columns, str) else list(columns)
    for name in (name for name in columns if name not in table.frame):
        raise unknown(f"column in {table.name}:", name, table.frame.columns)
    ego = find_column(table, [*IDS, *(first for first, _ in ENDS)])
    if ego is None or not columns:
        raise tables.column_error(table, "no column named id says who names the others")
    extra = (find_column(table, [str(x).lower()]) for x in (group, "group", "wave", "network"))
    beside = [name for name in dict.fromkeys(extra) if name and name not in (ego, *columns)]
    frame, parts = table.frame, []
    # A blank or a code names nobody, unless it is an id: a person may be called NA.
    blanks = {*BLANKS, *(f"{code:g}" for code in np.ravel(missing))} - set(keys(frame[ego]))
    for name in columns:
        part = frame[beside].assign(source=frame[ego], target=frame[name])
        part = part.explode("target").dropna(subset="target")  # a cell may hold a list
        parts.append(part[~keys(part["target"]).isin(blanks).to_numpy()])
    edges = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    people = frame.drop(columns=columns).rename(columns={ego: "id"})
    return TieTable(table._replace(frame=edges), table._replace(frame=people), by_row=True)
