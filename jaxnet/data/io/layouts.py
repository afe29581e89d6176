"""Turn an edge list, nomination columns, a matrix or a graph into a table with a row a tie."""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.data.io import columns, graphs, headers, tables
from jaxnet.data.io.files import FilePath, read_file
from jaxnet.data.io.headers import ENDS, IDS, LISTED, NOMINATION
from jaxnet.data.io.matrices import matrix_of
from jaxnet.data.io.options import Reading, guess, note
from jaxnet.data.io.tables import Table, find_column, table_of
from jaxnet.data.io.text import BLANKS, Grid
from jaxnet.data.labels import is_numbering, keys, keys_of, labelled, order_of
from jaxnet.errors import InputError, listing

#: An adjacency matrix or a dyad covariate, [nodes, nodes]. A data frame's labels may be ids.
Matrix: TypeAlias = np.ndarray | list[list[float]] | pd.DataFrame | sparse.sparray | sparse.spmatrix
#: One matrix, or one for each group.
Matrices: TypeAlias = Matrix | Sequence[Matrix]
#: The ties of one network, in any layout.
TieSource: TypeAlias = "FilePath | Matrix | graphs.Graph"

_SEPARATORS = r"\s*[;,|]\s*"  # between several nominations in one cell


class TieTable(NamedTuple):
    table: Table
    people: Table | None = None  # the nodes that the source itself lists
    matrix: bool = False  # whether every pair's two directions are stated
    unlabelled: bool = False  # whether the ids only number the rows, from 1
    undirected: bool = False  # whether the source says so, and lists each tie once
    by_row: bool = False  # whether `people` are those whose ties are stated
    from_zero: bool = False  # whether the ids are the 0, 1, ... of pandas, which may be no labels


def read_ties(source: TieSource, role: str, reading: Reading) -> TieTable:
    """Read ties in any layout. `role` names them in messages, if they come from no file.

    The table has the columns `source` and `target`, and any of the group, wave, network and value.
    """
    name, found = f"the {role}", source
    if isinstance(source, str | os.PathLike):
        name, found = str(source), read_file(source, "ties", reading)
    if isinstance(found, graphs.Relations):
        found, reading = found.chosen(reading.relation, name), reading._replace(relation=None)
    if graphs.is_graph(found):
        edges, nodes = (Table(x, name, None) for x in graphs.as_frames(found))
        edges = columns.edge_list(edges, reading._replace(source=None, target=None))
        return TieTable(edges, nodes, undirected=not found.is_directed())
    named = tables.named_by(reading, "ties")
    comments = found.comments if isinstance(found, Grid) else ()
    if isinstance(found, Grid):
        found = headers.with_commented_header(found, named, reading.header)
    may_be_matrix = reading.nominations is None and reading.source is None
    if may_be_matrix and (matrix := _as_matrix(found, name, reading)):
        if reading.relation is not None or reading.value is not None:
            raise InputError(f"{name} is one matrix, so it has no value= or relation= to choose.")
        return matrix
    table, undirected = table_of(found, name, role, reading), False
    if table.headerless:
        if table.delimiter is None:
            table = table._replace(frame=table.frame.map(_cell).astype(object), delimiter="")
        table, reading, undirected = columns.name_columns(table, comments, reading)
    if (nominations := _nominations(table, reading)) is not None:
        return _nominated(table, nominations, reading)
    people = None
    if isinstance(found, Grid) and found.companion:
        people = table_of(found.companion, name, "nodes", reading)
    return TieTable(columns.edge_list(table, reading), people, undirected=undirected)


def _cell(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return "" if pd.isna(value) else str(value).removesuffix(".0" * whole)


def _as_matrix(found: object, name: str, reading: Reading) -> TieTable | None:
    if sparse.issparse(found) or isinstance(found, np.ndarray):
        return _from_cells(found, None, name)
    found = found.to_pandas() if hasattr(found, "coords") and hasattr(found, "to_pandas") else found
    if isinstance(found, pd.DataFrame) and 0 < len(found) == found.shape[1]:
        numbered, alike = is_numbering(found.index), order_of(*found.axes) is not None
        if headers.names_ties(list(map(str, found.columns))):
            fits = alike  # of people who are called i and j
        else:
            fits = reading.header is not False and (not numbered or (alike and not _is_list(found)))
        if fits:
            cells, labels = labelled(found, name)
            ids = None if labels is None else labels.to_series()
            return _from_cells(cells, ids, name, 1 - numbered)
    grid = _as_grid(found, name)
    if grid is None or (_names_ties(grid) and not _has_own_labels(grid)):
        return None
    matrix = matrix_of(grid, reading)
    return matrix and _from_cells(*matrix, grid.name)


def _is_list(frame: pd.DataFrame) -> bool:
    return not all(kind.kind in "biuf" for kind in frame.dtypes)


def _names_ties(grid: Grid) -> bool:
    return any(map(headers.names_ties, grid.rows[: headers.HEAD_ROWS]))


def _has_own_labels(grid: Grid) -> bool:
    """Whether the first row's names, such as node1 and node2, also label the other rows."""
    return len(grid.rows) > 2 and set(grid.rows[0][1 - len(grid.rows) :]) == {
        row[0] for row in grid.rows[1:]
    }


def _nominations(table: Table, reading: Reading) -> list[str] | None:
    """The columns that each name a friend, if the table is not an edge list."""
    if (given := reading.nominations) is not None:
        names = [given] if isinstance(given, str) else given
        return [tables.named_column(table, x) for x in names]
    if reading.source is not None or columns.end_columns(table):
        return None
    stems = {x: m[1] for x in table.frame.columns if (m := NOMINATION.fullmatch(x.lower()))}
    stems |= {x: x.lower() for x in table.frame.columns if x.lower() in LISTED and not stems}
    if len(set(stems.values())) > 1:
        raise InputError(
            f"In {table.name}, the columns {listing(stems)} seem to be of different questions. "
            "List in nominations= those that you mean."
        )
    return list(stems) or None


def as_floats(matrix: object) -> np.ndarray:
    """A dense matrix, with NaN for pandas' blanks."""
    if isinstance(matrix, pd.DataFrame):
        return matrix.to_numpy(float, na_value=np.nan)
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


def square(block: Matrix) -> sparse.coo_array:
    """Check that `block` is a square matrix of numbers, and make it sparse."""
    try:
        cells = block if sparse.issparse(block) else as_floats(block)
    except (TypeError, ValueError) as error:
        raise InputError(f"An adjacency matrix must hold numbers: {error}.") from error
    if len(shape := np.shape(cells)) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"An adjacency matrix must be square and not empty, not {shape}. A two-mode one is not "
            "read."
        )
    return sparse.coo_array(cells, dtype=float)


def _as_grid(found: object, name: str) -> Grid | None:
    """The cells to search for a matrix. A data frame may be one, with labels in a column."""
    if not isinstance(found, pd.DataFrame):
        return found if isinstance(found, Grid) else None
    if not 0 <= found.shape[1] - len(found) <= 1:
        return None
    if is_numbering(found.columns) and found.columns.dtype.kind in "iu":  # no header
        return Grid(found.map(_cell).to_numpy().tolist(), list(range(len(found))), name, "")
    cells = found.astype(object).where(found.notna(), "").to_numpy().tolist()
    rows = [list(map(str, row)) for row in (found.columns, *cells)]
    return Grid(rows, list(range(len(rows))), name, "")


def _from_cells(matrix: Matrix, labels: pd.Series | None, name: str, first: int = 1) -> TieTable:
    """The cells that are not zero, as ties. Rows without `labels` are numbered from `first`."""
    cells = square(matrix)
    numbers = np.arange(cells.shape[0]) + first
    ids = numbers if labels is None else labels.to_numpy()
    kept = (cells.row != cells.col) | (cells.data == 1)  # a diagonal is often blank or coded
    ends = {"source": ids[cells.row[kept]], "target": ids[cells.col[kept]]}
    edges, nodes = pd.DataFrame(ends | {"value": cells.data[kept]}), pd.DataFrame({"id": ids})
    note(
        f"{name} is a matrix of {len(ids):,} nodes {'without' if labels is None else 'with'} "
        "labels, and a row for each sender."
    )
    return TieTable(
        Table(edges, name, None, "value"),
        Table(nodes, name, None),
        True,
        labels is None and first == 1,
        by_row=True,
        from_zero=labels is None and first == 0,
    )


def _nominated(table: Table, nominations: list[str], reading: Reading) -> TieTable:
    """Read a table with one row a respondent, who names someone in each of `nominations`."""
    ego = find_column(table, [*IDS, *(first for first, _ in ENDS[:4]), "ego_id", "egoid"])
    ego = "V1" if table.headerless and "V1" not in nominations else ego
    if reading.id is not None and (
        reading.id in table.frame or ego is None or isinstance(reading.id, int)
    ):
        ego = tables.named_column(table, reading.id)
    if ego is None or not nominations:
        raise tables.column_error(
            table, "no column named id says who names the others. Name it with id="
        )
    if reading.value is not None or reading.relation is not None:
        raise InputError(
            f"{table.name} holds nominations. Choose among its columns with nominations=."
        )
    extra = (
        find_column(table, [str(x).lower()]) for x in (reading.group, "group", "wave", "network")
    )
    beside = [name for name in dict.fromkeys(extra) if name and name not in (ego, *nominations)]
    frame, parts, ids = table.frame, [], set(keys(table.frame[ego]))
    if both := sorted(reading.tie_codes & ids):
        guess(
            f"In {table.name}, {listing(both)} is in missing=, but is also an id, and names that "
            "person."
        )
    # A blank or a code names nobody, unless it is an id: a person may be called NA.
    blanks = {*BLANKS, *reading.tie_codes} - ids
    for name in nominations:
        part = frame[beside].assign(source=frame[ego], target=_listed(frame[name], ids))
        part = part.explode("target").dropna(subset="target")
        parts.append(part[~keys(part["target"]).isin(blanks).to_numpy()])
    is_lone = reading.nominations is None and nominations[0].lower() in LISTED
    if is_lone and parts[0].index.is_unique and keys(parts[0]["target"]).str.isdecimal().all():
        guess(
            f"In {table.name}, each number in {nominations[0]!r} is taken for a person, and not "
            f"for a count. If that is right, nominations={nominations[0]!r} ends this warning."
        )
    edges = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    people = frame.drop(columns=nominations).rename(columns={"id": "id_attribute", ego: "id"})
    note(
        f"{table.name} has a row for each person in {ego!r}, who names others in "
        f"{listing(map(repr, nominations))}."
    )
    return TieTable(
        table._replace(frame=edges), table._replace(frame=people, headerless=False), by_row=True
    )


def _listed(cells: pd.Series, ids: set[str]) -> pd.Series:
    """Split the cells that hold several people, as "2; 3" does, unless they are ids themselves."""

    def split(cell: object) -> object:
        if not isinstance(cell, str) or cell in ids or keys_of([cell], True)[0] in ids:
            return cell
        parts = re.split(_SEPARATORS, cell.strip("[] "))
        words = " ".join(parts).split()
        return words if set(words) <= ids or all(map(str.isdecimal, words)) else parts

    if cells.dtype.kind in "biuf":
        return cells
    several = cells.astype(str).str.contains(r"[;,| \[]", na=False)
    return cells.astype(object).mask(several, cells[several].map(split)) if several.any() else cells
