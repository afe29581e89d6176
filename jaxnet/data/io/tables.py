"""Tables with a header, and what their columns hold."""

from __future__ import annotations

import itertools
import os
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.data.io import graphs
from jaxnet.data.io.files import FilePath, Grid, read_file
from jaxnet.errors import InputError, listing, warn

BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
IDS = ("id", "node", "name")
_TRUTH = {"true": True, "false": False}
_DIGITS = str.maketrans("０１２３４５６７８９．，－＋−", "0123456789.,-+-")
_KNOWN = {*IDS, "source", "from", "ego", "sender"}  # names that mark a row as the header
HEAD_ROWS = 30  # titles and notes are short, so a header is sought only among this many rows
_SMALL_SUM = 3  # a sum of at most this may equal the last row's value by chance
_MOST_NOTES = 5  # more odd ids than this in a column are taken for ids, and not for notes


class Table(NamedTuple):
    """A file's cells as text, or a data frame as it is, with the name that messages give it."""

    frame: pd.DataFrame
    name: str
    delimiter: str | None  # None for a data frame


def read_table(source: FilePath | pd.DataFrame, role: str) -> Table:
    """Read a path, or take a data frame. `role` says what it should hold, for messages."""
    if not isinstance(source, str | os.PathLike):
        return table_of(source, f"the {role}", role)
    found = read_file(source, role)
    found = graphs.as_frames(found, False)[1] if graphs.is_graph(found) else found
    return table_of(found, str(source), role)


def table_of(found: object, name: str, role: str) -> Table:
    """Make a table of a data frame or a `Grid`. A named index becomes a column."""
    if isinstance(found, pd.DataFrame):
        named = found.index.names != [None] and not set(found.index.names) <= set(found.columns)
        frame = found.reset_index(drop=not named, allow_duplicates=True)
        table = Table(frame.rename(columns=lambda name: str(name).strip()), name, None)
    elif isinstance(found, Grid):
        table = _with_header(found, role)
    else:
        raise InputError(f"The {role} must be a path or a data frame, not {type(found).__name__}.")
    repeated = table.frame.columns[table.frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"In {table.name}, several columns are named {listing(repeated)}.")
    return table


def _with_header(grid: Grid, role: str) -> Table:
    """Find the header, below any titles and notes, and check the rows under it."""
    rows, head = grid.rows, list(enumerate(grid.rows[:HEAD_ROWS]))
    if not rows:
        raise InputError(f"{grid.name} is empty, but should hold the {role} under a header row.")
    wide = [at for at, row in head if sum(map(bool, row)) > 1]
    marked = [at for at, row in head if _KNOWN & {cell.lower() for cell in row}]
    first = next(iter([at for at in marked if at in wide] or marked or wide), 0)
    header, body, lines = rows[first], rows[first + 1 :], grid.lines[first + 1 :]
    longer = len(body) > 1 and all(len(row) == len(header) + 1 and row[-1] for row in body)
    if longer and grid.delimiter in (" ", "\t") and len({row[0] for row in body}) == len(body):
        warn(
            f"In {grid.name}, the header lacks a cell, "
            "so the first column is taken for R's row names."
        )
        header = ["", *header]
    if len(body) > 1 and body[1][0].startswith('{"ImportId"'):  # Qualtrics has three header rows
        body, lines = body[2:], lines[2:]
    width = len(header)
    if again := [at for at, row in enumerate(body) if row == header]:
        warn(
            f"In {grid.name}, the header stands again, and was skipped, in line(s) "
            f"{listing(lines[k] for k in again)}."
        )
        lines = [line for line, row in zip(lines, body, strict=True) if row != header]
        body = [row for row in body if row != header]
    for at in [at for at, row in enumerate(body) if len(row) != width]:
        if any(body[at][width:]):
            raise InputError(
                f"Line {lines[at]} of {grid.name} has {len(body[at])} cells, but the header has "
                f"{width}."
            )
        body[at] = (body[at] + [""] * width)[:width]
    if len(body) > 2 and _is_total(body):
        raise InputError(
            f"Line {lines[-1]} of {grid.name} looks like a total, and not like data. Remove it."
        )
    names = [name or f"unnamed_{place + 1}" for place, name in enumerate(header)]
    frame = pd.DataFrame(body, columns=names, dtype=object)
    empty = [at for at, name in enumerate(header) if not name and not frame.iloc[:, at].any()]
    return Table(frame.drop(columns=frame.columns[empty]), grid.name, grid.delimiter)


def _is_total(body: list[list[str]]) -> bool:
    """Whether the last row is a total.

    A person may be called Total, but then the other ids are text too, and no sum stands in the row.
    """
    if not re.fullmatch(r"(?:grand )?totals?:?", body[-1][0].lower()):
        return False
    numbers = pd.DataFrame(body).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    sums = np.isclose(np.nansum(numbers[:-1], 0), numbers[-1]) & (numbers[-1] > _SMALL_SUM)
    return bool(sums.any() or not np.isnan(numbers[:-1, 0]).any())


def find_column(table: Table, names: Collection[str]) -> str | None:
    """The column with the first of these lower-case names, in any case."""
    lower = {column.lower(): column for column in reversed(table.frame.columns)}
    return next((lower[name] for name in names if name in lower), None)


def column_error(table: Table, problem: str) -> InputError:
    """An error for a table that lacks a column, with the columns that it has."""
    columns = listing(map(repr, table.frame.columns))
    return InputError(f"In {table.name}, {problem}; the columns are {columns}.")


def typed(table: Table, column: str) -> pd.Series:
    """A column as numbers or booleans if all its cells are, and otherwise as text."""
    cells = table.frame[column]
    if table.delimiter is None:
        return cells
    codes, distinct = pd.factorize(cells)
    texts = pd.Series(distinct, dtype=object)
    blank = texts.isin(BLANKS)
    if not blank.all() and texts[~blank].str.lower().isin(list(_TRUTH)).all():
        found = texts.str.lower().map(_TRUTH)
        found = found if blank.any() else found.astype(bool)
    else:
        numbers = _numbers(texts.where(~blank), table, column)
        found = texts.where(~blank) if numbers is None else numbers
    return found.iloc[codes].set_axis(cells.index)


def _numbers(texts: pd.Series, table: Table, column: str) -> pd.Series | None:
    """Parse numbers with a decimal point or comma and marks between thousands, or return None.

    A column that can be read in two ways gives a warning or an error.
    """

    def parsed(texts: pd.Series) -> pd.Series | None:
        numbers = pd.to_numeric(texts, errors="coerce")
        return numbers if numbers.notna().equals(texts.notna()) else None

    plain = parsed(texts)
    if texts.isna().all() or (plain is not None and table.delimiter != ";"):
        return plain
    texts, readings = texts.str.translate(_DIGITS), {}
    for point, groups in ((".", ", '\xa0\u202f"), (",", ". '\xa0\u202f")):
        grouped = rf"[-+]?[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+(?:[{point}]\d*)?"
        bare = texts.where(
            ~texts.str.fullmatch(grouped, na=False),
            texts.str.replace(f"[{groups}]", "", regex=True),
        )
        if not bare.str.contains(groups[0], regex=False, na=False).any():
            readings[point] = parsed(bare.str.replace(",", "."))
    valid = [numbers for numbers in readings.values() if numbers is not None]
    if len(valid) < 2 or np.array_equal(valid[0], valid[1], equal_nan=True):
        if valid and readings.get(".") is None and table.delimiter != ";":
            warn(
                f"In {table.name}, the commas in the column {column!r} "
                "are taken for decimal points."
            )
        return next(iter(valid), None)
    # Every value is like 1,234 or 1.234, so the other columns must show the decimal mark.
    doubtful = texts[valid[0].notna() & (valid[0] != valid[1])].iloc[0]
    others = table.frame.drop(columns=column).stack().astype(str)
    points, commas = (
        others.str.fullmatch(rf"[-+]?(?:\d+[{mark}](?:\d\d?|\d{{4,}})|0[{mark}]\d+)").any()
        for mark in ".,"
    )
    if table.delimiter == ";" or (points != commas and table.delimiter != ","):
        chosen = valid[int(commas if points != commas else plain is None)]
        read = chosen[texts == doubtful].iloc[0]
        warn(f"In {table.name}, {doubtful!r} in the column {column!r} is taken for {read:g}.")
        return chosen
    raise InputError(
        f"In {table.name}, {doubtful!r} in the column {column!r} may have decimals or thousands. "
        "Save the numbers with a decimal point, and with no mark between thousands."
    )


def identifiers(table: Table, column: str) -> pd.Series:
    """Read a column of ids or group labels: as whole numbers if that loses nothing, else as text.

    Warns of cells that look like notes or blanks and not like ids.
    """
    cells = table.frame[column]
    blank = cells.isna() | (cells.astype(object) == "")
    if blank.any():
        rows = listing(blank.to_numpy().nonzero()[0] + 1)
        raise InputError(f"In {table.name}, the column {column!r} is blank in data row(s) {rows}.")
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError as error:
        raise InputError(
            f"In {table.name}, the column {column!r} holds no ids: {error}."
        ) from error
    if table.delimiter is None:
        return cells
    is_whole = re.compile(r"0|-?[1-9][0-9]{0,17}").fullmatch  # 18 digits fit in an int64
    if texts := list(itertools.islice(itertools.filterfalse(is_whole, distinct), _MOST_NOTES + 1)):
        odd = [x for x in texts if x in BLANKS or not re.search(r"\d", x) or " " in x]
        last = list(distinct[-len(texts) :]) == texts and len(distinct) > max(2 * len(texts), 2)
        notes = [x for x in distinct[-_MOST_NOTES:] if re.match(r"#|\w+:\s", x)]
        few = len(odd) == len(texts) <= min(len(distinct) - 1, _MOST_NOTES)
        if few and (last or set(odd) <= set(BLANKS)):
            notes = odd
        if notes and len(notes) < len(distinct) / 2:
            warn(
                f"In {table.name}, {listing(map(repr, notes))} in the column {column!r} counts as "
                "an id like the others. If it is a note or means nobody, remove those rows."
            )
        return cells
    return pd.Series(np.array(distinct, object).astype("int64")[codes], cells.index)


def keys(values: pd.Series, *, loose: bool = False) -> pd.Series:
    """The text by which ids are matched: 1, "1" and 1.0 are equal, and if `loose` "001" too."""
    pattern = re.compile(r"^0*(\d+?)(?:\.0*)?$" if loose else r"^(-?\d+)\.0*$")
    codes, distinct = pd.factorize(values)
    plain = (unicodedata.normalize("NFC", str(value).strip()) for value in distinct.tolist())
    whole = distinct.dtype.kind in "iu"
    texts = pd.Index([x if whole else pattern.sub(r"\1", x) for x in plain], dtype=object)
    return pd.Series(texts[codes], index=values.index, dtype=object)
