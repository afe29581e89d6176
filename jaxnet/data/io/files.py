"""Read a file's cells, whichever program saved it. Its first bytes say what kind it is."""

from __future__ import annotations

import codecs
import csv
import datetime
import importlib.util
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from jaxnet import limits
from jaxnet.data.io import graphs
from jaxnet.errors import InputError, listing, unknown, warn

FilePath: TypeAlias = str | os.PathLike[str]

_SHEETS = {"ties": ("edges", "ties", "links"), "nodes": ("nodes", "people", "attributes")}
_MEMORY_PER_BYTE = 40  # allowed for each byte of a file, as every cell becomes a Python string
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 40, 1_000_000  # bound the cost of finding the delimiter
_LONGEST_CAUSE = 200  # characters of another library's message, which may quote the file
# Stata columns whose numbers are ids or ties, and stay numbers even if they have value labels.
_CODED = re.compile(
    r"id|source|target|from|to|ego|sender|receiver|wave|value|weight|(?:friend|alter|nom)_?\d*"
)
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
    companion: Grid | None = None  # the same workbook's sheet of nodes


@contextmanager
def _reading(path: Path, kind: str, needs: str | None = None, extra: str = "") -> Iterator[None]:
    """Turn any failure of another library's reader into an `InputError`.

    `needs` is an optional package that the reader uses, and `extra` is jaxnet's extra that has it.
    """
    if needs and importlib.util.find_spec(needs) is None:
        raise InputError(
            f"Reading {path} as {kind} needs the package {needs}. Install that, or jaxnet with the "
            f"extra [{extra}], or save the file as CSV."
        )
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {kind}: {str(error)[:_LONGEST_CAUSE] or repr(error)}."
        ) from error


def read_file(source: FilePath, role: str) -> Grid | pd.DataFrame | graphs.Graph:
    """Read text or a sheet as a `Grid`, Stata or Parquet as a frame, GraphML or Pajek as a graph.

    `role` is what the file should hold, such as "ties" or "nodes". It chooses a workbook's sheet,
    and stands in messages.
    """
    path, sheet = Path(os.path.expanduser(source)), None
    if match := re.fullmatch(r"(.*\.xls[xm]?)#(.+)", str(path), re.IGNORECASE):
        path, sheet = Path(match[1]), match[2]
    try:
        limits.require_memory(_MEMORY_PER_BYTE * path.stat().st_size, f"The cells of {path}")
        raw = path.read_bytes()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {role} from {path}: {cause}.") from error
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheet(raw, path, sheet, role)
    if raw.startswith(b"PAR1") and b"\0" in raw:
        with _reading(path, "Parquet", "pyarrow", "parquet"):
            return pd.read_parquet(io.BytesIO(raw))
    if raw.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        with _reading(path, "Stata"):
            return _stata(raw, path)
    text = _decode(raw, path)
    if re.match(r"\s*<(?:\?xml|graphml|!--)", text):
        with _reading(path, "GraphML"):
            return graphs.from_graphml(raw, path)
    if re.match(r"(?:\s*+(?:%|\*network).*+)*+\s*+\*vertices\s", text, re.IGNORECASE):
        with _reading(path, "Pajek"):
            return graphs.from_pajek(text, path)
    return _delimited(text, path)


def _decode(raw: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and drop invisible characters."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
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
                f"Line {line} of {path} has a NUL character, so the file may be damaged."
            )
        if "\0" in text:
            break
        if attempt == "cp1252":
            warn(f"{path} is not UTF-8, so it was read as Windows-1252.")
        return text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    raise InputError(f"{path} is not a text file in a known encoding. Save it as CSV in UTF-8.")


def _delimiter(text: str) -> str:
    """Find the delimiter: the mark that the most of the first lines hold, and equally often."""
    lines = re.split(r"\r\n?|\n", text[:_SAMPLE_CHARACTERS], maxsplit=_SAMPLE_LINES)
    head = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in head]

    def agreement(mark: str) -> tuple[int, int]:
        counts = [line.count(mark) for line in bare if mark in line]
        return len(counts), max(map(counts.count, counts), default=0)

    best = max("\t;,|", key=agreement)
    widths = [len(line.split()) for line in bare]
    spaced = len(set(widths)) <= 2 and min(widths, default=0) > 1
    return " " if spaced and 2 * agreement(best)[0] < len(head) else best


def _delimited(text: str, path: Path) -> Grid:
    """Split text into cells. A first line such as Excel's `sep=;` names the delimiter."""
    if fenced := re.fullmatch(r"\s*```\w*(.*)```\s*", text, re.DOTALL):  # pasted from Markdown
        text = fenced[1]
    hint = re.match(r'"?sep=([\t;,| ])"?[\t;,]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    delimiter = hint[1] if hint else _delimiter(text)
    lines: Iterable[str] = io.StringIO(f"{text}\n{_END}", newline="")
    lines = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    grid, last = Grid([], [], str(path), delimiter), 0
    try:
        for row in reader:
            if any(cells := list(map(str.strip, row))) and cells != [_END]:
                grid.rows.append(cells)
                grid.lines.append(last + 1)
            if reader.line_num > last + 1 and _runs_on(row, grid):
                raise csv.Error("a quotation mark is not closed")
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"Cannot read line {last + 1} of {path}: {error}.") from error
    return grid


def _runs_on(row: list[str], grid: Grid) -> bool:
    """Whether a cell of several lines has swallowed what look like whole rows."""
    width = len(grid.rows[-2]) if len(grid.rows) > 1 else 0
    inner = [line for cell in row for line in cell.splitlines()[1:]]
    whole = sum(line.count(grid.delimiter) == width - 1 for line in inner)
    return _END in row[-1] or (width > 1 and whole > 0 and len(row) != width)


def _stata(raw: bytes, path: Path) -> pd.DataFrame:
    """Read a Stata file. A column becomes categories if each of its values has a label.

    Ids and columns of 0 and 1 stay numbers.
    """
    with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
        frame, labelled = reader.read(convert_categoricals=False), reader.value_labels()
    for name, codes in frame.select_dtypes("number").items() if labelled else ():
        if _CODED.fullmatch(name.lower()) or codes.dropna().isin((0, 1)).all():
            continue
        try:
            values = pd.read_stata(io.BytesIO(raw), columns=[name])[name]
        except ValueError:  # two codes have the same label
            continue
        texts = values.dropna().astype(object).map(lambda x: isinstance(x, str))
        if len(texts) and texts.all():
            frame[name] = values
        elif texts.any():
            shown = listing(values.dropna()[texts].unique(), 3)
            warn(
                f"In {path}, only some values of {name!r} have a label ({shown}), "
                "so all are numbers."
            )
    return frame.replace("", None)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if pd.isna(cell) else unicodedata.normalize("NFC", str(cell).strip())


def _sheet(raw: bytes, path: Path, sheet: str | None, role: str) -> Grid:
    """Read the named sheet, or else the one whose name fits `role`, or the only one with cells."""
    engine = "openpyxl" if raw.startswith(b"PK") else "xlrd"
    with _reading(path, "an Excel workbook", engine, "excel"):
        book = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine=engine
        )
    filled = [name for name, cells in book.items() if len(cells)]
    if sheet is None:
        named = [name for name in filled if name.strip().lower() in _SHEETS.get(role, ())]
        if len(named or filled) > 1:
            raise InputError(
                f"{path} has the sheets {listing(filled)}. Name the one with the {role}, as in "
                f"'{path.name}#{filled[0]}'."
            )
        sheet = next(iter(named or filled or book))
    if sheet not in book:
        raise unknown(f"sheet in {path}:", sheet, book)

    def grid(name: str) -> Grid:
        cells = enumerate(book[name].to_numpy().tolist(), 1)
        rows = {line: texts for line, row in cells if any(texts := list(map(_text, row)))}
        return Grid(list(rows.values()), list(rows), f"{path}#{name}", "")

    others = [x for x in filled if x != sheet and x.strip().lower() in _SHEETS["nodes"]]
    return grid(sheet)._replace(companion=grid(others[0]) if len(others) == 1 else None)
