"""Find the header of a text file or a sheet, or find that it has none."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io.options import guess, note
from jaxnet.data.io.text import BLANKS, Grid
from jaxnet.errors import InputError, listing

IDS = ("id", "node", "name")
#: The names of a tie's two ends, in lower case and without marks.
ENDS = (
    *(("source", "target"), ("from", "to"), ("ego", "alter"), ("sender", "receiver")),
    *(
        (f"{a}{x}", f"{b}{x}")
        for x in ("id", "node", "nodeid")
        for a, b in (("from", "to"), ("source", "target"))
    ),
    *(("src", "dst"), ("egoid", "alterid"), ("tail", "head"), ("i", "j"), ("node1", "node2")),
    ("networkcanvassourceuuid", "networkcanvastargetuuid"),
)
NOMINATION = re.compile(r"(friend|alter|nominee|nomination|nom|target|contact|tie)s?[ _.-]?\d+")
LISTED = ("friends", "alters", "nominations", "nominees", "contacts")  #: one column for them all
HEAD_ROWS = 30  # titles and notes are short, so a header is sought only among this many rows
_KNOWN = {*IDS, "source", "from", "ego", "sender"}  # names that mark a row as the header
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?|true|false", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[<].*[)\]>]|-{2,}|(?:int|integer|str|string|text|chr|dbl|num|number|numeric|float)\d*",
    re.I,
)
_SMALL_SUM = 3  # a sum of at most this may equal the last row's value by chance


def plain(name: object) -> str:
    """A column's name in lower case, without spaces and marks."""
    return re.sub(r"[\W_]", "", str(name).lower())


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text if text.isascii() else unicodedata.normalize("NFKC", text)))


def names_ties(row: Collection[str]) -> bool:
    """Whether a row names the columns of an edge list or of nominations."""
    cells, lower = set(map(plain, row)), [cell.lower() for cell in row]
    nominates = any(map(NOMINATION.fullmatch, lower)) or cells & set(LISTED)
    pairs = (pair for pair in ENDS if len(pair[0]) > 1 or len(row) <= 5)  # i and j may be people
    return any(set(pair) <= cells for pair in pairs) or bool(cells & _KNOWN and nominates)


def _is_header(row: Collection[str], named: Collection[object]) -> bool:
    return bool(_KNOWN & {x.lower() for x in row} or names_ties(row) or set(named) & set(row))


def with_commented_header(grid: Grid, named: Collection[object], header: bool | None) -> Grid:
    """Put a header that stands behind a comment mark above the rows. Other comments are notes."""
    if not grid.comments or not grid.rows or _is_header(grid.rows[0], named) or header is False:
        return grid
    width = max(map(len, grid.rows[:HEAD_ROWS]))
    beside = {row[0] for row in grid.rows[:HEAD_ROWS]}
    for number, line in enumerate(reversed(grid.comments)):
        text = re.sub(r"^(?:[#%]+|//) *", "", line)
        for cells in (
            text.split(grid.delimiter if grid.delimiter != " " else None),
            text.split(),
            text.split(","),
        ):
            cells = [cell.strip().strip('"') for cell in cells]
            is_last, fits = number == 0, len(cells) == width
            is_ragged = is_last and names_ties(cells) and _only_names(cells)
            names_columns = _is_header(cells, named) and (fits or is_ragged)
            labels_rows = beside != {"0"} and beside <= set(cells) - {""}
            if names_columns or (is_last and fits and (header or labels_rows)):
                return grid._replace(
                    rows=[cells, *grid.rows], lines=[grid.lines[0] - 1, *grid.lines]
                )
    last = grid.comments[-1]
    if re.match(r"[#%]\w", last) and len(last.split(grid.delimiter.strip() or None)) == width:
        guess(f"In {grid.name}, the line {last!r} is taken for a comment, and left out.")
    note(f"In {grid.name}, {len(grid.comments)} comment line(s) are left out.")
    return grid


def _only_names(cells: list[str]) -> bool:
    """Whether a comment is a header of another width, and not a sentence with from and to in it."""
    return len(cells) <= 3 or any(NOMINATION.fullmatch(cell.lower()) for cell in cells)


def has_header(grid: Grid, named: Collection[object], role: str) -> bool:
    """Whether a row heads the others. `named` are the columns that the user has named."""
    head = grid.rows[:HEAD_ROWS]
    if not head or any(_is_header(row, named) for row in head):
        return True
    first, *rest = head
    if role == "nodes":  # a header has a word above a column of numbers, or no number at all
        return bool(_text_above_numbers(first, rest)) or not any(map(is_number, first))
    if all(map(is_number, first[:2])):
        return False
    later = {cell for row in grid.rows[1:] for cell in row[:2]}
    weighted = any(map(is_number, first[2:3])) and not _text_above_numbers(first, rest)
    has_ends = len(first) > 1 and all(first[:2]) and not _text_above_numbers(first[:2], rest)
    return not (has_ends and (weighted or later & set(first[:2])))


def _numeric(rows: list[list[str]], width: int) -> list[int]:
    """The columns that hold numbers and nothing else but blanks."""
    cells = (
        [row[k] for row in rows if row[k : k + 1] and row[k] not in BLANKS] for k in range(width)
    )
    return [k for k, column in enumerate(cells) if column and all(map(is_number, column))]


def _text_above_numbers(first: list[str], rest: list[list[str]]) -> list[int]:
    return [
        k for k in _numeric(rest, len(first)) if first[k] not in BLANKS and not is_number(first[k])
    ]


def without_header(grid: Grid) -> pd.DataFrame:
    """All rows as data, in the columns V1, V2, ... as R names them."""
    width = max(map(len, grid.rows))
    limits.require_memory(8 * width * len(grid.rows), f"The cells of {grid.name}")
    rows = [row if len(row) == width else row + [""] * (width - len(row)) for row in grid.rows]
    frame = pd.DataFrame(rows, dtype=object)
    frame = frame.loc[:, frame.any().cummax() & frame.any()[::-1].cummax()[::-1]]
    return frame.set_axis([f"V{k + 1}" for k in range(frame.shape[1])], axis=1)


def under_header(grid: Grid, role: str, named: Collection[object]) -> pd.DataFrame:
    """Find the header, below any titles and notes, and check the rows under it."""
    rows, head = grid.rows, list(enumerate(grid.rows[:HEAD_ROWS]))
    if not rows:
        raise InputError(f"{grid.name} is empty, but should hold the {role} under a header row.")
    wide = [at for at, row in head if sum(map(bool, row)) > 1]
    # A title that is split at its spaces may hold a word such as "from".
    usual = max((len(row) for row in rows[-HEAD_ROWS:]), default=0)
    marked = [at for at, row in head if _is_header(row, named)]
    fitting = [at for at in marked if len(rows[at]) == usual or names_ties(rows[at])]
    likeliest = [at for at in fitting + marked if at in wide]
    first = next(iter(likeliest + marked + wide), 0)
    header, body, lines = rows[first], rows[first + 1 :], grid.lines[first + 1 :]
    if first:
        note(f"In {grid.name}, {first} line(s) above the header are left out.")
    if header[-1].lower() in LISTED and (width := max(map(len, body), default=0)) > len(header):
        header = [*header[:-1], *(f"{header[-1]}{k + 1}" for k in range(width - len(header) + 1))]
    longer = len(body) > 1 and all(len(row) == len(header) + 1 and row[-1] for row in body)
    if longer and grid.delimiter in (" ", "\t") and len({row[0] for row in body}) == len(body):
        if (
            grid.comments
            and grid.lines[first] + 1 == lines[0]
            and not [row[0] for row in body] == [str(k + 1) for k in range(len(body))]
        ):
            raise InputError(f"The rows of {grid.name} have one cell more than its header names.")
        guess(
            f"In {grid.name}, the header lacks a cell, "
            "so the first column is taken for R's row names."
        )
        header = ["", *header]
    if len(body) > 1 and body[1][0].startswith('{"ImportId"'):  # Qualtrics has three header rows
        body, lines = body[2:], lines[2:]
    width = len(header)
    if again := [at for at, row in enumerate(body) if row == header]:
        guess(
            f"In {grid.name}, the header stands again, and was skipped, in line(s) "
            f"{listing(lines[k] for k in again)}."
        )
        lines = [line for line, row in zip(lines, body, strict=True) if row != header]
        body = [row for row in body if row != header]
    if len(body) > 1 and _is_units(body, lines[0], grid.name):
        body, lines = body[1:], lines[1:]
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
    return frame.drop(columns=frame.columns[empty])


def _is_units(body: list[list[str]], line: int, name: str) -> bool:
    """Whether the first row holds units or descriptions. Warns if so, and also if it may."""
    first, rest = body[0], body[1:HEAD_ROWS]
    numeric, words = _numeric(rest, len(first)), _text_above_numbers(first, rest)
    cells = [cell for cell in first if cell not in BLANKS]
    bracketed = bool(cells) and all(map(_UNIT.fullmatch, cells))
    if any(map(is_number, first)):
        return False
    if not (words or bracketed):
        if _describes(first, body[1:]):
            guess(
                f"Line {line} of {name} ({listing(map(repr, first), 4)}) counts as data. If it "
                "describes the columns, remove it."
            )
        return False
    recurs = any(first[0] in row for row in body[1:]) if first[0] else False
    sure = bracketed or not first[0] or (0 in numeric and len(rest) > 1 and not recurs)
    shown = f"line {line} of {name} ({listing(map(repr, first), 4)})"
    if sure:
        guess(f"The {shown} is taken for units or descriptions, and left out.")
    elif len(rest) > 1:
        guess(
            f"The {shown} has words above numbers, and counts as data. If it has units, remove it."
        )
    return sure


def _describes(first: list[str], rest: list[list[str]]) -> bool:
    """Whether a row of text above text is a second header, or has phrases above single words."""
    phrases = all(" " in cell for cell in first[:2]) and len(rest) > 1
    if not (phrases or names_ties(first)):
        return False
    later = {cell for row in rest for cell in row[:2]}
    unlike = not phrases or not any(" " in cell for cell in later)
    return unlike and later.isdisjoint(first[:2])


def _is_total(body: list[list[str]]) -> bool:
    """Whether the last row is a total.

    A person may be called Total, but then the other ids are text too, and no sum stands in the row.
    """
    if not re.fullmatch(r"(?:grand )?totals?:?", body[-1][0].lower()):
        return False
    numbers = pd.DataFrame(body).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    sums = np.isclose(np.nansum(numbers[:-1], 0), numbers[-1]) & (numbers[-1] > _SMALL_SUM)
    return bool(sums.any() or not np.isnan(numbers[:-1, 0]).any())
