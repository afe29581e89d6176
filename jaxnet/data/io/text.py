"""Split delimited text into cells, whatever its encoding, delimiter and comments."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable
from sys import intern
from typing import NamedTuple

from jaxnet.data.io.options import guess
from jaxnet.errors import InputError

BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 40, 1_000_000  # bound the cost of finding the delimiter
_COMMENTS = re.compile(r"(?:\s*+(?:[#%]|//)(?!N/A)[^\r\n]*+)++")
_SURE_COMMENT = re.compile(r"(?:[#%]++|//)(?:\s|$)")  # an id may be a hashtag
_END = "\ue000"  # stands after the last line, and is swallowed by a quotation that is not closed
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


class Grid(NamedTuple):
    """The rows of a text file or a sheet that are not empty, as stripped text."""

    rows: list[list[str]]
    lines: list[int]  # each row's number in the file
    name: str
    delimiter: str  # empty for a sheet
    companion: Grid | None = None  # the nodes in the same workbook or archive
    comments: tuple[str, ...] = ()  # the lines above the rows that have a comment mark


def decoded(raw: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and drop invisible characters."""
    encoding = next((kind for mark, kind in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    for attempt in [encoding, *["cp1252"] * (encoding == "utf-8")]:
        try:
            text = raw.decode(attempt).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if 0 < text.count("\0") < text.count("\n"):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"Line {line} of {name} has a NUL character, so the file may be damaged."
            )
        if "\0" in text:
            break
        if attempt == "cp1252":
            guess(f"{name} is not UTF-8, so it was read as Windows-1252.")
        return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    raise InputError(f"{name} is not a text file in a known encoding. Save it as CSV in UTF-8.")


def _head(text: str) -> list[str]:
    lines = re.split(r"\r\n?|\n", text[:_SAMPLE_CHARACTERS], maxsplit=_SAMPLE_LINES)
    return [line for line in lines[:_SAMPLE_LINES] if line.strip()]


def _delimiter(head: list[str]) -> str:
    """Find the delimiter: the mark that the most of the first lines hold, and equally often."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in head if not _SURE_COMMENT.match(line)]

    def agreement(mark: str) -> tuple[int, int]:
        counts = [line.count(mark) for line in bare if mark in line]
        return len(counts), max(map(counts.count, counts), default=0)

    best = max("\t;,|", key=agreement)
    widths = [len(line.split()) for line in bare]
    even = len(set(widths)) <= 2 and min(widths, default=0) > 1
    # In ragged lists some name nobody. A lone word on top heads one column of names with spaces.
    several = [width > 1 for width in widths]
    ragged = 2 * sum(several) >= len(bare) > 0 and (several[0] or bare[0].strip().isdecimal())
    return " " if (even or ragged) and 2 * agreement(best)[0] < len(bare) else best


def delimited(text: str, name: str) -> Grid:
    """Split text into cells. A first line such as Excel's `sep=;` names the delimiter."""
    if fenced := re.fullmatch(r"\s*```\w*(.*)```\s*", text, re.DOTALL):  # pasted from Markdown
        text = fenced[1]
    hint = re.match(r'"?sep=([\t;,| ])"?[\t;,]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    top = found[0] if (found := _COMMENTS.match(text)) else ""
    comments = [line.strip() for line in top.splitlines() if line.strip()]
    later = _head(text[len(top) :][:_SAMPLE_CHARACTERS])
    if not later or any(_COMMENTS.match(x) and not _SURE_COMMENT.match(x.strip()) for x in later):
        comments = list(itertools.takewhile(_SURE_COMMENT.match, comments[: None if later else -1]))
        top = top[: top.index(comments[-1]) + len(comments[-1])] if comments else ""
    text, skipped = text[len(top) :], top.count("\n")
    delimiter = hint[1] if hint else _delimiter(_head(text))
    if delimiter == " " and "\t" in text:
        text = text.replace("\t", " ")
    lines: Iterable[str] = io.StringIO(f"{text}\n{_END}", newline="")
    lines = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    grid, last = Grid([], [], name, delimiter, None, tuple(comments)), 0
    marked = "#" in text or "%" in text
    try:
        # To spare memory, equal cells share one string, and a row is copied to its exact size.
        for row in reader:
            if (
                any(cells := list(map(intern, map(str.strip, row))))
                and cells != [_END]
                and not (
                    marked and (comments or delimiter == " ") and _SURE_COMMENT.match(cells[0])
                )
            ):
                grid.rows.append(cells[:])
                grid.lines.append(skipped + last + 1)
            if reader.line_num > last + 1 and _runs_on(row, grid):
                raise csv.Error("a quotation mark is not closed")
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"Cannot read line {skipped + last + 1} of {name}: {error}.") from error
    return grid


def _runs_on(row: list[str], grid: Grid) -> bool:
    """Whether a cell of several lines has swallowed what look like whole rows."""
    width = len(grid.rows[-2]) if len(grid.rows) > 1 else 0
    inner = [line for cell in row for line in cell.splitlines()[1:]]
    whole = sum(line.count(grid.delimiter) == width - 1 for line in inner)
    return _END in row[-1] or (width > 1 and whole > 0 and len(row) != width)
