"""Delimited text files as data frames, whichever program saved them."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxnet.errors import InputError, listing, warn

_BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
_TRUTH = {"true": True, "false": False}


class Table(NamedTuple):
    """A file's cells as text, or a user's data frame as it is, and how messages call it."""

    frame: pd.DataFrame
    name: str
    delimiter: str | None  # None for a data frame


def read_table(source: Any, role: str) -> Table:
    """Read a path, or take a data frame. `role` says what it should hold, for messages."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=source.index.names == [None])
        table = Table(frame.rename(columns=lambda name: str(name).strip()), f"the {role}", None)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(Path(source), role)
    else:
        raise InputError(f"The {role} must be a path or a data frame, not {type(source).__name__}.")
    repeated = table.frame.columns[table.frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"In {table.name}, several columns are named {listing(repeated)}.")
    return table


def _decode(raw: bytes, path: Path) -> str:
    try:
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        if b"\0" in raw[:2]:
            return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
        if b"\0" not in raw:
            try:
                return raw.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = raw.decode("cp1252")
                warn(f"{path} is not UTF-8, so it was read as Windows-1252.")
                return text
    except UnicodeDecodeError:
        pass
    raise InputError(f"{path} is not a text file in a known encoding. Save it as CSV in UTF-8.")


def _read_file(path: Path, role: str) -> Table:
    try:
        text = _decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read the {role} from {path}: {error.strerror}.") from error
    head = text[:20_000].splitlines()[:20]
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in head))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error as error:
        raise InputError(f"Cannot read line {reader.line_num} of {path}: {error}.") from error
    rows = [(row, line) for row, line in rows if any(row)]
    if not rows:
        raise InputError(f"{path} is empty, but should hold the {role} under a header row.")
    # A title above the header fills one cell, where the header fills several.
    first = next((at for at, (row, _) in enumerate(rows[:10]) if sum(map(bool, row)) > 1), 0)
    header, body = rows[first][0], rows[first + 1 :]
    for row, line in body:
        if any(row[len(header) :]):
            raise InputError(
                f"Line {line} of {path} has {len(row)} cells, but the header has {len(header)}."
            )
    cells = [(row + [""] * len(header))[: len(header)] for row, _ in body]
    names = [name or f"unnamed_{place + 1}" for place, name in enumerate(header)]
    return Table(pd.DataFrame(cells, columns=names, dtype=object), str(path), delimiter)


def find_column(table: Table, names: Collection[str]) -> str | None:
    """The column with the first of these lower-case names, in any case."""
    lower = {column.lower(): column for column in reversed(table.frame.columns)}
    return next((lower[name] for name in names if name in lower), None)


def typed(table: Table, column: str) -> pd.Series:
    """A column as numbers or booleans if all its cells are, and otherwise as text."""
    cells = table.frame[column]
    if table.delimiter is None:
        return cells
    blank = cells.isin(_BLANKS)
    filled = cells[~blank]
    if len(filled) and filled.str.lower().isin(list(_TRUTH)).all():
        truth = cells.str.lower().map(_TRUTH)
        return truth if blank.any() else truth.astype(bool)
    decimal = cells.str.replace(",", ".") if table.delimiter == ";" else cells
    numbers = pd.to_numeric(decimal.where(~blank), errors="coerce")
    return numbers if numbers[~blank].notna().all() else cells.where(~blank)


def identifiers(table: Table, column: str) -> pd.Series:
    """Ids or group labels as given: whole numbers where that loses nothing, otherwise text."""
    cells = table.frame[column]
    blank = cells.isna() | (cells.astype(object) == "")
    if blank.any():
        rows = listing(blank.to_numpy().nonzero()[0] + 1)
        raise InputError(f"In {table.name}, the column {column!r} is blank in data row(s) {rows}.")
    if table.delimiter is not None and cells.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return cells.astype("int64")
    return cells


def keys(values: pd.Series, *, loose: bool = False) -> pd.Series:
    """Text under which 1, "1" and 1.0 are equal; if `loose`, "001" as well."""
    pattern = re.compile(r"^0*(\d+?)(?:\.0*)?$" if loose else r"^(-?\d+)\.0*$")
    codes, distinct = pd.factorize(values)
    texts = pd.Index([pattern.sub(r"\1", str(value).strip()) for value in distinct], dtype=object)
    return pd.Series(texts[codes], index=values.index, dtype=object)
