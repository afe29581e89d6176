"""Read UCINET's DL files, for which networkx has no reader."""

import re

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet import limits
from jaxnet.data.io.graphs import TWO_MODE, Relations
from jaxnet.data.io.options import guess
from jaxnet.data.io.text import BLANKS
from jaxnet.errors import InputError, listing

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_LIST = re.compile(r"\b((?:row|col|column|matrix|level)\s+)?labels?\s*:", re.IGNORECASE)
_EMBEDDED = re.compile(r"\b(?:(row|col|column)\s+)?labels?\s*=?\s*embedded\s*:?", re.IGNORECASE)
_SETTING = re.compile(r"\b(n|nr|nc|nm|format|diagonal)\b\s*=?\s*(\w+)", re.IGNORECASE)
_FORMATS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "el1": "edgelist1"}
_FORMATS |= {"nl1": "nodelist1", "edgelist": "edgelist1", "nodelist": "nodelist1"}


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def _number(word: str) -> float:
    return np.nan if word in BLANKS else float(word)


def from_dl(text: str, name: str) -> Relations:
    """Read each matrix of the file as a data frame or, if it has no labels, as an array."""
    if len(parts := re.split(r"(?i)\bdata\s*:", text, maxsplit=1)) < 2:
        raise InputError(f"{name} is a UCINET DL file, but has no line 'data:'.")
    sides = {(x or "both")[:3].lower() for x in _EMBEDDED.findall(parts[0])}
    opening, *lists = _LIST.split(_EMBEDDED.sub(" ", parts[0]))
    late = r"(?im)^\s*(?:format|diagonal)\b\s*=?\s*\w+\s*$"  # settings may follow the labels
    opening += " ".join(re.findall(late, " ".join(lists[1::2])))
    settings = {key.lower(): x.lower() for key, x in _SETTING.findall(opening)}
    named = {
        (kind or "row")[:3].lower(): _words(re.sub(late, "", words))
        for kind, words in zip(lists[::2], lists[1::2], strict=True)
    }
    layout = _FORMATS.get(x := settings.get("format", "fm"), x)
    size, columns = (int(settings.get(key, settings.get("n", 0))) for key in ("nr", "nc"))
    labels, above = named.get("row", named.get("col")), named.get("col")
    if size != columns or layout.endswith("2") or set(above or ()) - set(labels or ()):
        raise InputError(f"{name} {TWO_MODE}")
    if layout not in _FORMATS.values():
        raise InputError(
            f"{name} has UCINET's format {layout}, which is not read. Export edgelist1."
        )
    if not size or (labels and not len(set(labels)) == len(labels) == size):
        raise InputError(f"{name} must give n, and as many distinct labels if it has any.")
    limits.require_at_most(size, limits.MAX_GROUPS, name, "nodes")
    count = int(settings.get("nm", 1))
    if layout.endswith("list1"):
        blocks, labels = _lists(parts[1], layout, size, labels, bool(sides), name)
    else:
        absent = settings.get("diagonal", "").startswith("a")
        blocks, labels = _matrices(
            _words(parts[1]), layout, size, count, absent, sides, labels, above, name
        )
    titles = named.get("mat", named.get("lev")) or [str(k + 1) for k in range(count)]
    if not len(blocks) == len(set(titles)) == count:
        raise InputError(f"{name} should hold {count} matrices, each with a label of its own.")
    if "n" not in settings and not labels:
        guess(
            f"{name} gives nr and nc, as a two-mode file does, but its rows and columns are taken "
            "for the same nodes."
        )
    if labels:
        limits.require_dense((size,))
        blocks = [pd.DataFrame(sparse.coo_array(x).toarray(), labels, labels) for x in blocks]
    return Relations(dict(zip(titles, blocks, strict=True)), [str(k + 1) for k in range(count)])


def _lists(
    body: str, layout: str, size: int, labels: list[str] | None, embedded: bool, name: str
) -> tuple[list[sparse.coo_array], list[str] | None]:
    """Edge lists or lists of nominations. A line with ! or | ends a matrix."""
    blocks = [
        [row for line in x.splitlines() if (row := _words(line))]
        for x in re.split(r"(?m)^\s*[!|]\s*$", body)
    ]
    blocks = blocks[:-1] if len(blocks) > 1 and not blocks[-1] else blocks
    ends = slice(2 if layout == "edgelist1" else None)
    named = list(dict.fromkeys(x for rows in blocks for row in rows for x in row[ends]))
    known = list(dict.fromkeys([*(labels or ()), *named])) if embedded else range(1, size + 1)
    places = {str(label): at for at, label in enumerate(known[:size])}
    if odd := [x for x in named if x not in places]:
        raise InputError(f"{name} has {size} nodes, and these are not among them: {listing(odd)}.")
    found = []
    for rows in blocks:
        listed = [
            ((places[row[0]], places[end]), _number(row[2]) if ends.stop and row[2:] else 1.0)
            for row in rows
            for end in row[ends][1:]
        ]
        if len(cells := dict(listed)) < len(set(listed)):
            guess(f"In {name}, some pairs stand twice with different values. The last one counts.")
        index = tuple(np.array(list(cells), int).reshape(-1, 2).T)
        found.append(sparse.coo_array((list(cells.values()), index), (size, size)))
    isolates = [f"unlabelled {k + 1}" for k in range(size - len(places))]
    return found, [*places, *isolates] if embedded else labels


def _matrices(
    words: list[str],
    layout: str,
    size: int,
    count: int,
    absent: bool,
    sides: set[str],
    labels: list[str] | None,
    above: list[str] | None,
    name: str,
) -> tuple[list[np.ndarray], list[str] | None]:
    """Whole or half matrices. `sides` says where labels are embedded, and `absent` the diagonal."""
    limits.require_dense((size,))
    stated = {"upperhalf": np.triu, "lowerhalf": np.tril}.get(layout, np.asarray)(
        np.ones((size, size), bool)
    )
    stated &= ~np.eye(size, dtype=bool) | (not absent)
    has_rows, has_columns = (bool(sides & {"bot", side}) for side in ("row", "col"))
    if len(words) != count * (wanted := stated.sum() + size * (has_rows + has_columns)):
        raise InputError(
            f"{name} should have {count * wanted:,} cells and labels, not {len(words):,}."
        )
    stream, found = iter(words), []
    for _ in range(count):
        above = [next(stream) for _ in range(size)] if has_columns else above
        cells, beside = np.zeros((size, size)), []
        for row, places in zip(cells, stated, strict=True):
            beside += [next(stream)] if has_rows else []
            row[places] = [_number(next(stream)) for _ in range(places.sum())]
        cells = np.where(stated, cells, cells.T)
        labels = labels or beside or above
        if labels:
            frame = pd.DataFrame(cells, beside or labels, above or beside or labels)
            if any(sorted(axis) != sorted(labels) for axis in frame.axes):
                raise InputError(f"{name} {TWO_MODE}")
            cells = frame.loc[labels, labels].to_numpy()
        found.append(cells)
    return found, labels
