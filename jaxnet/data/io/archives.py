"""Unpack compressed files and zip archives in memory, up to the limit of size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Collection
from typing import IO

from jaxnet import limits
from jaxnet.errors import InputError, listing, unknown

#: What the sheet, member or object that holds each part of the data is usually called.
ROLES = {"ties": ("edges", "ties", "links"), "nodes": ("nodes", "people", "attributes")}
_MEMBERS = {"ties": r"edge_?list|edges|\bties|links", "nodes": r"nodes|people|attribute"}
_CANVAS = re.compile(r"_(?:edge|attribute)List(_.*)?\.csv$")  # Network Canvas writes one a session


def choose(
    names: Collection[str], usual: list[str], part: str | None, role: str, name: str, kind: str
) -> str:
    """The `part` of a file that was named, or else the one of its `usual` name, or the only one."""
    if part is not None:
        if part not in names:
            raise unknown(f"{kind} in {name}:", part, names)
        return part
    if len(usual or names) > 1:
        raise InputError(
            f"{name} has the {kind}s {listing(names)}. Name the one with the {role}, as in "
            f"'{name}#{next(iter(usual or names))}'."
        )
    if not names:
        raise InputError(f"{name} is empty, but should hold the {role}.")
    return next(iter(usual or names))


def require_unpacked(size: int, name: str) -> None:
    if size > limits.MAX_UNPACKED:
        raise InputError(
            f"{name} unpacks to more than {limits.MAX_UNPACKED:,} bytes, which is the limit. If "
            "you trust it, unpack it yourself."
        )


def _bounded(stream: IO[bytes] | io.BufferedIOBase, name: str) -> bytes:
    """Read in pieces, as the size that an archive states may be false."""
    found = io.BytesIO()
    with stream:
        while piece := stream.read(2**24):
            found.write(piece)
            require_unpacked(found.tell(), name)
    return found.getvalue()


def is_compressed(raw: bytes) -> bool:
    return bool(re.match(rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ\0", raw))


def decompressed(raw: bytes, name: str) -> bytes:
    """The contents of a gzip, bzip2 or xz file."""
    if raw.startswith(b"BZ"):
        return _bounded(bz2.open(io.BytesIO(raw)), name)
    return _bounded((gzip.open if raw[0] == 0x1F else lzma.open)(io.BytesIO(raw)), name)


def members(raw: bytes, name: str) -> list[str]:
    """The files in a zip archive, without the hidden ones that macOS adds."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_unpacked(sum(x.file_size for x in archive.infolist()), name)
        return [x for x in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", x)]


def usual_members(names: list[str], role: str) -> list[str]:
    pattern = re.compile(_MEMBERS.get(role, "$^"), re.IGNORECASE)
    return [x for x in names if pattern.search(x.rpartition("/")[2])]


def member(raw: bytes, name: str, part: str | None, role: str) -> tuple[bytes, str]:
    """The bytes and the name of the file that holds the `role`.

    Network Canvas's files of one kind are joined over the sessions.
    """
    names = members(raw, name)
    usual, archive = usual_members(names, role), zipfile.ZipFile(io.BytesIO(raw))
    kinds = {found[0] if (found := _CANVAS.search(x)) else x for x in usual}
    if part is not None and part not in names:  # the end of a name will do
        usual = [x for x in names if x.endswith(part) or x.endswith(f"{part}.csv")]
        kinds = {found[0] if (found := _CANVAS.search(x)) else x for x in usual}
        part = None if len(kinds) == 1 else part
    if part is None and len(usual) > 1 and len(kinds) == 1:
        texts = [_bounded(archive.open(x), name).partition(b"\n") for x in usual]
        if len({header.strip() for header, _, _ in texts if header.strip()}) > 1:
            raise InputError(f"In {name}, the files {listing(usual, 3)} differ in their columns.")
        return b"\n".join([max(x[0] for x in texts), *(x[2] for x in texts)]), f"*{kinds.pop()}"
    chosen = choose(names, usual, part, role, name, "file")
    return _bounded(archive.open(chosen), name), chosen
