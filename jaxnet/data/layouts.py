"""Edge lists, nomination columns, matrices and graphs, all as one table with a row for each tie."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data import graphs
from jaxnet.data.files import Grid, read_file
from jaxnet.data.tables import BLANKS, IDS, Table, find_column, identifiers, keys, table_of, typed
from jaxnet.errors import InputError, listing, unknown

ENDS = (("source", "target"), ("from", "to"), ("ego", "alter"), ("sender", "receiver"))
_NOMINATION = re.compile(r"(?:friend|alter|nominee|nomination|nom|target|contact|tie)s?[ _.-]?\d+")


class Ties(NamedTuple):
    table: Table
    people: Table | None = None  # the nodes that the source itself lists
    matrix: bool = False  # whether every pair's two directions are stated
    unlabelled: bool = False  # whether the ids only number the rows, from 1
    undirected: bool = False  # whether the source says so, and lists each tie once


def read_ties(
    source: Any,
    role: str = "ties",
    group: str | bool | None = None,
    nominations: Sequence[str] | None = None,
    quiet: bool = False,
) -> Ties:
    """`group` is the column that nominations keep beside `group` and `wave`."""
    is_path = isinstance(source, str | os.PathLike)
    name, found = (
        (str(source), read_file(source, "ties", quiet)) if is_path else (f"the {role}", source)
    )
    if graphs.is_graph(found):
        edges, nodes = (Table(x, name, None) for x in graphs.as_frames(found, True))
        both = isinstance(getattr(found, "graph", None), dict) and found.graph.get("undirected")
        return Ties(edges, nodes, undirected=not found.is_directed() and not both)
    if isinstance(found, np.ndarray) or sparse.issparse(found):
        return _from_cells(square(found), None, name)
    if isinstance(found, pd.DataFrame) and len(found) and _alike(found.columns, found.index):
        order = pd.Index(keys(found.columns.to_series())).get_indexer(keys(found.index.to_series()))
        return _from_cells(square(found.iloc[:, order]), found.index.to_series(), name)
    if nominations is None and (matrix := _matrix(_as_grid(found, name))) is not None:
        return matrix
    table = table_of(found, name, role)
    if nominations is None and end_columns(table) is None:
        nominations = [x for x in table.frame.columns if _NOMINATION.fullmatch(x.lower())] or None
    return Ties(table) if nominations is None else _nominated(table, nominations, group)


def end_columns(table: Table) -> tuple[str, str] | None:
    found = ((find_column(table, [first]), find_column(table, [second])) for first, second in ENDS)
    return next(((first, second) for first, second in found if first and second), None)


def square(block: Any) -> sparse.coo_array:
    """A matrix of numbers, checked."""
    try:
        cells = block if sparse.issparse(block) else np.asarray(block, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"An adjacency matrix must hold numbers: {error}.") from error
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1] or not cells.shape[0]:
        raise InputError(f"An adjacency matrix must be square and not empty, not {cells.shape}.")
    return sparse.coo_array(cells, dtype=float)


def _alike(first: Any, second: Any) -> bool:
    if len(first) != len(second):
        return False
    texts = [set(keys(pd.Series(list(x), dtype=object).fillna(""))) for x in (first, second)]
    return texts[0] == texts[1] and len(texts[0]) == len(first)


def _as_grid(found: Any, name: str) -> Grid | None:
    """A data frame too may be a matrix, with its labels in the first column."""
    if not isinstance(found, pd.DataFrame):
        return found if isinstance(found, Grid) else None
    if not 0 <= found.shape[1] - len(found) <= 1:
        return None
    cells = found.astype(object).where(found.notna(), "").to_numpy().tolist()
    rows = [list(map(str, row)) for row in (found.columns, *cells)]
    return Grid(rows, list(range(len(rows))), name, "")


def _is_number(text: str) -> bool:
    return text in BLANKS or bool(re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", text))


def _matrix(grid: Grid | None) -> Ties | None:
    """With labels above and beside it, above it alone, or nowhere."""
    if grid is None or len(grid.rows) < 2:
        return None
    rows, width = grid.rows, len(grid.rows[-1])
    titled = sum(map(bool, rows[0])) == 1 and not all(map(_is_number, rows[0])) and len(rows) > 2
    rows = rows[int(titled) :]
    header, body, top = rows[0], rows[1:], {cell.lower() for row in rows[:30] for cell in row}
    if not 0 <= len(rows) - width <= 1 or any(len(row) != width for row in body):
        return None
    if any(set(pair) <= top for pair in ENDS) or any(
        _NOMINATION.fullmatch(x.lower()) for x in set(header) - {row[0] for row in body}
    ):
        return None
    above, beside = header[-len(body) :], [row[0] for row in body]
    unnamed = all(x == f"V{k}" for k, x in enumerate(above, 1)) or above == [
        f"X{x}" for x in beside
    ]
    labels: list[str] | None
    if len(rows) > width:
        labels, cells = None if unnamed else header, body
    elif (unnamed or _alike(above, beside)) and not set(header + beside) <= {"0", "1"}:
        order = (
            range(len(body))
            if unnamed
            else pd.Index(keys(pd.Series(above))).get_indexer(keys(pd.Series(beside)))
        )
        labels, cells = beside, [[row[1 + k] for k in order] for row in body]
        labels = None if unnamed and beside == [str(k + 1) for k in range(len(body))] else labels
    elif (
        len(header) == width
        and all(map(_is_number, [*header[1:], *beside]))
        and _is_number(header[0])
        and (header[0] or set(beside) <= {"0", "1", *BLANKS})
    ):
        labels, cells = None, rows
    elif header[0] == "" or len(header) < width:
        raise InputError(
            f"{grid.name} looks like a matrix, but these do not label one row and one column each: "
            f"{listing(set(above) ^ set(beside) or {x for x in beside if beside.count(x) > 1})}."
        )
    else:
        return None
    if labels is not None and len(labels) != len(cells):
        return None
    flat = Table(
        pd.DataFrame({"cells": np.array(cells, object).ravel()}), grid.name, grid.delimiter
    )
    values = typed(flat, "cells")
    if values.dtype.kind not in "biuf":
        if len(rows) > width:
            return None
        texts = values[values.notna() & pd.to_numeric(values, errors="coerce").isna()].unique()
        raise InputError(f"{grid.name} looks like a matrix, but holds {listing(map(repr, texts))}.")
    ids = None
    if labels is not None:
        ids = identifiers(
            Table(pd.DataFrame({"labels": labels}), grid.name, grid.delimiter), "labels"
        )
    return _from_cells(square(values.to_numpy(float).reshape(len(cells), -1)), ids, grid.name)


def _from_cells(cells: sparse.coo_array, labels: pd.Series | None, name: str) -> Ties:
    ids = np.arange(1, cells.shape[0] + 1) if labels is None else labels.to_numpy()
    kept = (cells.row != cells.col) | (cells.data == 1)  # a diagonal is often blank or coded
    ends = {"source": ids[cells.row[kept]], "target": ids[cells.col[kept]]}
    edges, nodes = pd.DataFrame(ends | {"value": cells.data[kept]}), pd.DataFrame({"id": ids})
    return Ties(Table(edges, name, None), Table(nodes, name, None), True, labels is None)


def _nominated(table: Table, columns: Sequence[str], group: str | bool | None) -> Ties:
    """One row a respondent, whose other columns are attributes."""
    columns = [columns] if isinstance(columns, str) else list(columns)
    for name in (name for name in columns if name not in table.frame):
        raise unknown(f"column in {table.name}:", name, table.frame.columns)
    own = find_column(table, [*IDS, *(first for first, _ in ENDS)])
    if own is None or not columns:
        raise InputError(
            f"In {table.name}, no column named id says who names the others; the columns are "
            f"{listing(map(repr, table.frame.columns))}."
        )
    extra = (
        find_column(table, [str(name).lower()]) for name in (group, "group", "wave", "network")
    )
    beside = [name for name in dict.fromkeys(extra) if name and name not in (own, *columns)]
    frame, parts = table.frame, []
    # A person may be called NA.
    blanks = set(BLANKS) - set(frame[own].astype(str))
    for name in columns:
        filled = frame[name].notna() & ~frame[name].astype(object).isin(blanks)
        parts.append(frame[beside].assign(source=frame[own], target=frame[name])[filled])
    edges = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    people = frame.drop(columns=columns).rename(columns={own: "id"})
    return Ties(table._replace(frame=edges), table._replace(frame=people))
