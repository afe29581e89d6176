"""Tables with a header, and what their columns hold."""

import itertools
import os
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.data.io import graphs, headers
from jaxnet.data.io.files import FilePath, read_file
from jaxnet.data.io.options import Column, Reading, guess
from jaxnet.data.io.text import BLANKS, Grid
from jaxnet.data.labels import is_numbering, keys
from jaxnet.errors import InputError, listing, unknown

CANVAS_EGO = "networkcanvasegouuid"  #: the column in which Network Canvas names the interview
_TRUTH = {"true": True, "false": False}
_DIGITS = str.maketrans("０１２３４５６７８９．，－＋−", "0123456789.,-+-")
_MOST_NOTES = 5  # more odd ids than this in a column are taken for ids, and not for notes
_is_whole = re.compile(r"0|-?[1-9][0-9]{0,17}").fullmatch  # 18 digits fit in an int64
_ROUNDED = re.compile(r"\d[.,](\d*[1-9])0*[eE]\+?(\d\d?)")  # as a spreadsheet shows a long number


class Table(NamedTuple):
    """A file's cells as text, or a data frame as it is, with the name that messages give it."""

    frame: pd.DataFrame
    name: str
    delimiter: str | None  # None for a data frame
    value: str | None = None  # the column of the ties' values; of nodes with no header, their name
    headerless: bool = False
    ids: str | None = None  # what the column of ids was called; empty if they only number the rows
    row_labels: pd.Index | None = None  # a data frame's row labels, if they have no name


def read_table(source: FilePath | pd.DataFrame, role: str, reading: Reading | None = None) -> Table:
    """Read a path, or take a data frame. `role` says what it should hold, for messages."""
    reading = reading or Reading()
    if not isinstance(source, str | os.PathLike):
        return table_of(source, f"the {role}", role, reading)
    found: object = read_file(source, role, reading)
    found = next(iter(found.sources.values())) if isinstance(found, graphs.Relations) else found
    found = graphs.as_frames(found)[1] if graphs.is_graph(found) else found
    if isinstance(found, Grid):
        found = headers.with_commented_header(found, named_by(reading, role), reading.header)
    return table_of(found, str(source), role, reading)


def named_by(reading: Reading, role: str) -> list[str]:
    """The names of columns that the user has given, by which a header can be known."""
    given = [reading.id, reading.group]
    if role != "nodes":
        given += [reading.source, reading.target, *np.ravel(reading.nominations or ()).tolist()]
    return [name for name in given if isinstance(name, str)]


def table_of(found: object, name: str, role: str, reading: Reading) -> Table:
    """Make a table of a data frame, an array or a `Grid`. A named index becomes a column."""
    found = pd.DataFrame(found) if isinstance(found, np.ndarray) and found.ndim in (1, 2) else found
    if isinstance(found, pd.DataFrame):
        named = found.index.names != [None] and not set(found.index.names) <= set(found.columns)
        frame = found.reset_index(drop=not named, allow_duplicates=True)
        bare = len(frame.columns) > 0 and is_numbering(frame.columns)
        if bare:
            frame = frame.set_axis([f"V{k + 1}" for k in range(frame.shape[1])], axis=1)
        has_labels = not (named or is_numbering(found.index) or found.index.nlevels > 1)
        headerless = bare and not has_labels and len(frame) > 0
        frame, rows = frame.rename(columns=lambda x: str(x).strip()), found.index
        table = Table(frame, name, None, None, headerless, row_labels=rows if has_labels else None)
    elif isinstance(found, Grid):
        named_columns, headed = named_by(reading, role), reading.header
        # With header=False, a table of nodes that plainly has one still keeps it.
        if headed is None or role == "nodes":
            headed = headers.has_header(found, named_columns, role)
        if headed or not found.rows:
            frame = headers.under_header(found, role, named_columns)
            table = Table(frame, found.name, found.delimiter)
        else:
            frame = headers.without_header(found)
            table = Table(frame, found.name, found.delimiter, headerless=True)
    else:
        raise InputError(f"The {role} must be a path or a data frame, not {type(found).__name__}.")
    repeated = table.frame.columns[table.frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"In {table.name}, several columns are named {listing(repeated)}.")
    return table


def named_column(table: Table, column: Column) -> str:
    """The column that a user means by a name or a position."""
    names = table.frame.columns
    is_number = isinstance(column, int | np.integer) and not isinstance(column, bool)
    if is_number and 0 <= int(column) < len(names):
        if str(column) in names and names[column] != str(column):
            guess(
                f"In {table.name}, {column} is taken for a position, which is that of "
                f"{names[column]!r}. The column named {column} is at {names.get_loc(str(column))}."
            )
        return names[column]
    name = str(column)  # a number that is no position may be a name, such as a year
    if not (found := name if name in names else find_column(table, [name.lower()])):
        raise unknown(f"column in {table.name}:", column, names)
    return found


def _are_codes(cells: pd.Series, codes: set[str], delimiter: str | None) -> np.ndarray:
    """Which cells are these codes, as text or as the same number, such as 9.90, 09 or 9,999."""
    numbers = pd.to_numeric(pd.Series(sorted(codes), dtype=object), errors="coerce").dropna()
    if cells.dtype.kind in "iu":
        return keys(cells).isin(codes).to_numpy()
    if cells.dtype.kind == "f":  # Stata keeps 99.9 in 32 bits, which may have been widened since
        with np.errstate(over="ignore"):
            narrow = numbers[numbers % 1 != 0].to_numpy(np.float32).tolist()
        return np.isin(cells.to_numpy(float, na_value=np.nan), [*numbers, *narrow])
    marks = "' " + ("." if delimiter == ";" else ",")  # between thousands
    grouped = {f"{x:_.0f}".replace("_", mark) for x in numbers if x % 1 == 0 for mark in marks}
    places, found = pd.factorize(cells.astype(str), use_na_sentinel=False)
    spelt = pd.Series(list(map(str, found)), dtype=object)
    distinct = keys(spelt)
    values = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce")
    in_thousands = spelt.str.fullmatch(rf"-?[1-9]\d{{0,2}}[{marks}]\d{{3}}")  # 99,000 is not 99
    is_code = distinct.isin(codes) | values.isin(numbers)
    return (spelt.isin(codes | grouped) | (is_code & ~in_thousands)).to_numpy()[places]


def without_codes(table: Table, column: str, codes: set[str]) -> tuple[pd.Series, np.ndarray]:
    """A column with blanks in place of these codes, and where they stood."""
    cells = table.frame[column]
    coded = _are_codes(cells, codes, table.delimiter) if codes else np.zeros(len(cells), bool)
    if not coded.any():
        return cells, coded
    if table.delimiter is not None:
        return cells.mask(coded, ""), coded
    cells = cells.mask(coded) if cells.dtype.kind in "iuf" else cells.astype(object).mask(coded)
    numbers = pd.to_numeric(cells, errors="coerce")  # a code may have been the only text
    return numbers if numbers.notna().equals(cells.notna()) else cells, coded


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
        found = texts.where(~blank).str.replace("\xa0", " ") if numbers is None else numbers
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
            guess(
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
        guess(f"In {table.name}, {doubtful!r} in the column {column!r} is taken for {read:g}.")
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
    if texts := list(itertools.islice(itertools.filterfalse(_is_whole, distinct), _MOST_NOTES + 1)):
        odd = [x for x in texts if x in BLANKS or not re.search(r"\d", x) or " " in x]
        last = list(distinct[-len(texts) :]) == texts and len(distinct) > max(2 * len(texts), 2)
        notes = [x for x in distinct[-_MOST_NOTES:] if re.match(r"#|\w+:\s", x)]
        few = len(odd) == len(texts) <= min(len(distinct) - 1, _MOST_NOTES)
        if few and (last or set(odd) <= set(BLANKS)):
            notes = odd
        among_numbers = few and set(odd) <= set(BLANKS)
        if among_numbers or (notes and len(notes) < len(distinct) / 2):
            guess(
                f"In {table.name}, {listing(map(repr, notes))} in the column {column!r} counts as "
                "an id like the others. If it is a note or means nobody, remove those rows."
            )
        if (whole := _whole_numbers(pd.Series(distinct), table.name, column)) is None:
            return cells
        distinct = whole
    return pd.Series(np.array(distinct, object).astype("int64")[codes], cells.index)


def _whole_numbers(ids: pd.Series, name: str, column: str) -> pd.Series | None:
    """The plain digits of ids that all spell whole numbers, or else None.

    Warns of ids that a spreadsheet has rounded, as people may then have been merged.
    """
    found = (_ROUNDED.fullmatch(x) for x in ids if "+" in x)
    if rounded := [x[0] for x in found if x and 2 <= len(x[1]) < int(x[2]) and int(x[2]) > 6]:
        guess(
            f"In {name}, ids such as {rounded[0]} in the column {column!r} may have lost digits, "
            "which merges people. Save them again in full."
        )
    if not all(x[0].isdecimal() or x[0] in "+-" for x in ids):
        return None
    if all(map(_is_whole, strict := keys(ids))):
        return strict
    if strict.str.fullmatch(r"0|[1-9]\d{0,2}(?:\D\d{3})*").all() and all(
        map(_is_whole, loose := keys(ids, loose=True))
    ):
        shown = next(x for x in strict if not _is_whole(x))
        if "." not in shown:
            return loose
        guess(f"In {name}, ids such as {shown} in the column {column!r} stay as they are written.")
    return None
