"""Read a file's contents, whichever program saved it. Its first bytes say what kind it is."""

import importlib.util
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from jaxnet import limits
from jaxnet.data.io import archives, data_files, graphs
from jaxnet.data.io.options import Reading, note
from jaxnet.data.io.pajek import from_pajek
from jaxnet.data.io.text import Grid, decoded, delimited
from jaxnet.data.io.ucinet import from_dl
from jaxnet.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
Contents: TypeAlias = (
    "Grid | pd.DataFrame | np.ndarray | sparse.sparray | graphs.Graph | graphs.Relations"
)

_MEMORY_PER_BYTE = 40  # allowed for each byte of a file, as every cell becomes a Python string
_LONGEST_CAUSE = 200  # characters of another library's message, which may quote the file
_MOST_LAYERS = 2  # of packing, such as gzip inside zip
_NOT_READ = {
    rb"%PDF": "a PDF and not a text file",
    rb"(?s).{257}ustar": "a tar archive",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1\0|FEA1": "a Feather file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format": "an SQLite database",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file",
}
_TEXT_NOT_READ = {
    r'\s*(?:\[\s*)*\{\s*"|\s*\[\s*\[': "JSON",
    r"(?i)\s*(?:strict\s+)?(?:di)?graph\b[^\n,;]*\{": "a Graphviz DOT file",
    r"(?i)\s*<(?:!doctype\s+)?html": "a web page",
    r"(?i)\s*\*(?:node|tie) data": "a NetDraw VNA file",
    r"(?i)\s*nodedef>": "a GUESS GDF file",
    r"\s*LEDA\.GRAPH": "a LEDA file",
    r"version https://git-lfs": "a pointer of Git LFS, in place of the data",
}


@contextmanager
def _reading(
    name: str, kind: str, needs: str | None = None, extra: str = "", noted: bool = True
) -> Iterator[None]:
    """Turn any failure of another library's reader into an `InputError`.

    `needs` is an optional package that the reader uses, and `extra` is jaxnet's extra that has it.
    """
    if needs and importlib.util.find_spec(needs) is None:
        raise InputError(
            f"Reading {name} as {kind} needs the package {needs}. Install that, or jaxnet with the "
            f"extra [{extra}], or save the file as CSV."
        )
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {name} as {kind}: {str(error)[:_LONGEST_CAUSE] or repr(error)}."
        ) from error
    if noted:
        note(f"{name} is read as {kind}.")


def _not_read(name: str, kind: str) -> InputError:
    return InputError(f"{name} is {kind}. That format is not read. Export the data as CSV.")


def read_file(source: FilePath, role: str, reading: Reading) -> Contents:
    """Read a file, or with `path#part` one of its sheets, members, objects or networks.

    `role` is what the file should hold, such as "ties" or "nodes". It chooses among those parts,
    and stands in messages.
    """
    name, part = os.path.expanduser(source), None
    if not os.path.exists(name) and (found := re.fullmatch(r"(.*?\.\w+)#(.+)", name)):
        name, part = found[1], found[2]
    if name.lower().endswith((".##h", ".##d")):
        raise _not_read(name, "a binary UCINET file")
    try:
        limits.require_memory(_MEMORY_PER_BYTE * os.stat(name).st_size, f"The cells of {name}")
        raw = Path(name).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {role} from {name}: {cause}.") from error
    return _contents(raw, name, part, role, reading, 0)


def _contents(
    raw: bytes, name: str, part: str | None, role: str, reading: Reading, depth: int
) -> Contents:
    limits.require_memory(_MEMORY_PER_BYTE * len(raw), f"The cells of {name}")
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, raw[:300]):
            raise _not_read(name, kind)
    if depth > _MOST_LAYERS:
        raise InputError(f"{name} is packed more than twice. Unpack it.")
    if archives.is_compressed(raw):
        with _reading(name, "a compressed file"):
            raw = archives.decompressed(raw, name)
        return _contents(raw, name, part, role, reading, depth + 1)
    if raw.startswith(b"PK\x03\x04"):
        with _reading(name, "an Excel workbook or a zip archive", noted=False):
            names = archives.members(raw, name)
        if not any(x.startswith("xl/workbook") for x in names):
            return _member(raw, names, name, part, role, reading, depth)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        engine = "openpyxl" if raw.startswith(b"PK") else "xlrd"
        with _reading(name, "an Excel workbook", engine, "excel"):
            return data_files.from_excel(raw, name, part, role, engine)
    if re.match(rb"RD[AX][23]\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", raw):
        with _reading(name, "R data", "rdata", "r"):
            return data_files.from_r(raw, name, part, role)
    named: set[object] = {reading.id, reading.source, reading.target, reading.value}
    named |= set(np.ravel(reading.nominations or ()).tolist())
    if raw.startswith(b"PAR1") and b"\0" in raw:
        with _reading(name, "Parquet", "pyarrow", "parquet"):
            return pd.read_parquet(io.BytesIO(raw))
    if raw.startswith(b"<stata_dta>") or re.search(r"(?i)\.dta(\.gz)?$", name):
        with _reading(name, "Stata"):
            return data_files.from_stata(raw, name, named, reading)
    if raw.startswith((b"$FL2", b"$FL3")):
        with _reading(name, "SPSS", "pyreadstat", "spss"):
            return data_files.from_spss(raw, name, named, reading)
    return _from_text(raw, name, part, role)


def _member(
    raw: bytes,
    names: list[str],
    name: str,
    part: str | None,
    role: str,
    reading: Reading,
    depth: int,
) -> Contents:
    """A zip archive's file of this `role`. One of ties brings the archive's nodes along."""

    def read(part: str | None, role: str) -> Contents:
        with _reading(name, "a zip archive"):
            found, member = archives.member(raw, name, part, role)
        return _contents(found, f"{name}#{member}", None, role, reading, depth + 1)

    found = read(part, role)
    if (
        role == "ties"
        and isinstance(found, Grid)
        and len(names) > 1
        and archives.usual_members(names, "nodes")
    ):
        try:
            people = read(None, "nodes")
        except InputError as error:
            note(f"The nodes in {name} are left out. {error}")
        else:
            if isinstance(people, Grid) and people.name != found.name:
                return found._replace(companion=people)
    return found


def _from_text(raw: bytes, name: str, part: str | None, role: str) -> Contents:
    is_xml = re.match(rb"(?:\xef\xbb\xbf)?\s*<\?xml", raw)  # which states its own encoding
    text = raw.decode("latin-1").lstrip("ï»¿") if is_xml else decoded(raw, name)
    start = text[:100_000]
    if re.match(r"(?:\s*+%.*+)*+\s*+\*(?:network|vertices|partition)\s", start, re.IGNORECASE):
        with _reading(name, "Pajek"):
            return from_pajek(text, name, part, role)
    if part is not None:
        raise InputError(f"{name} has no parts, so it has none called {part!r}.")
    for pattern, kind in _TEXT_NOT_READ.items():
        if re.match(pattern, start):
            raise _not_read(name, kind)
    if re.match(r"\s*<(?:\?xml|graphml|gexf|!--)", start):
        if "<gexf" in start:
            with _reading(name, "GEXF"):
                return graphs.from_gexf(raw)
        if "graphml" not in start:
            raise _not_read(name, "XML, but neither GraphML nor GEXF")
        with _reading(name, "GraphML"):
            return graphs.from_graphml(raw, name)
    if re.match(r"(?:\s*+(?:#|Creator\s|Version\s).*+)*+\s*+graph\s*\[", start):
        with _reading(name, "GML"):
            return graphs.from_gml(text)
    if re.match(r"(?i)\s*dl[\s,]+(?:n[rcm]?|format|title|labels?)\b", start):
        with _reading(name, "UCINET DL"):
            return from_dl(text, name)
    if banner := re.match(r"(?i)\s*%+MatrixMarket", start):
        with _reading(name, "Matrix Market"):
            return _matrix_market(f"%%MatrixMarket{text[banner.end() :]}\n".encode(), name)
    return delimited(text, name)


def _matrix_market(raw: bytes, name: str) -> np.ndarray | sparse.sparray:
    rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(raw))
    if rows != columns:
        raise InputError(f"{name} {graphs.TWO_MODE}")
    limits.require_at_most(rows, limits.MAX_GROUPS, name, "nodes")
    if entries > len(raw):  # which would be allocated before it is found to be false
        raise InputError(f"{name} states {entries:,} cells, but is too short for them.")
    return scipy.io.mmread(io.BytesIO(raw), spmatrix=False)
