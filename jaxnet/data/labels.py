"""Match labels to the nodes' ids. Every labelled input is aligned here.

Position counts only where there are no labels.
"""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxnet.errors import InputError, listing, warn

#: Whole numbers as programs spell them: 7.0, 7,0, 1e+05, 1.00E+05. A code such as 12e3 stays text.
_SPELT = re.compile(r"[-+]?\d+(?:[.,]0*|(?:[.,]\d+[eE]\+?|[eE]\+)\d\d?)|\+\d{1,6}")
_ID_NAME = re.compile(r"(?i)(?:id|code|key|no|nr)$|^id|^(?:node|vertex|actor|ego|label)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'\s])\d{3}(?:\1\d{3})*")  # 1,001 or 1 001


def keys(values: pd.Series, *, loose: bool = False) -> pd.Series:
    """The text by which ids are matched, which is the same for every spelling of a whole number.

    With `loose`, leading zeros and marks between thousands are dropped too. Those can also tell
    ids apart, so they are only a second try.
    """
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    texts = [str(value).strip() for value in distinct.tolist()]
    # Plain digits, and plain text that starts with a letter, are their own keys.
    plain = (x.isascii() and (x[:1].isalpha() or (not loose and x.isdecimal())) for x in texts)
    if odd := [at for at, is_plain in enumerate(plain) if not is_plain]:
        # 1.000 is one, unless it stands beside the like of 1.001.
        found = (_GROUPED.fullmatch(texts[at]) for at in odd)
        thousands = {x[1] for x in found if x and not x[0].endswith(f"{x[1]}000")} | {","}
        for at in odd:
            texts[at] = _key(texts[at], loose, thousands)
    return pd.Series(np.array(texts, object)[codes], index=values.index, dtype=object)


def _key(text: str, loose: bool, thousands: set[str]) -> str:
    if not text.isascii():  # as with wide digits, or a space that does not break
        text = unicodedata.normalize("NFKC" if text.isdecimal() else "NFC", text).replace(
            "\xa0", " "
        )
    if not text[:1].isdecimal() and text[:1] not in "+-":
        return text
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[1] != "." or "." in thousands):
        return text.replace(grouped[1], "") if loose else text
    if _SPELT.fullmatch(text) and (number := Decimal(text.replace(",", "."))) == int(number):
        padded = re.match(r"0\d+(?=[.,]0*$)", text)
        text = padded[0] if padded else str(int(number))
    return (text.lstrip("0") or "0") if loose and text.isdecimal() else text


def keys_of(labels: Iterable[Hashable], loose: bool = False) -> list[str]:
    """`keys` for any labels."""
    return keys(pd.Series(list(labels), dtype=object), loose=loose).tolist()


def as_in_r(label: object) -> str:
    """A label as R's `make.names` writes it above a column: "1" becomes "X1"."""
    text = str(label)
    return re.sub(r"[^\w.]", ".", text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}")


def order_of(
    labels: Collection[Hashable], among: Collection[Hashable], loose: bool = True
) -> np.ndarray | None:
    """The position of each of `labels` in `among`, or None unless both hold the same labels.

    With `loose`, `among` may also have lost leading zeros, or have been renamed by R.
    """
    if len(labels) != len(among):
        return None
    tries = [(labels, False), *[(labels, True), (list(map(as_in_r, labels)), False)] * loose]
    if loose and getattr(getattr(labels, "dtype", None), "kind", "") == "f":  # R's X1 is for 1.0
        tries.append((list(map(as_in_r, keys_of(labels))), False))
    for spelt, loosely in tries:
        wanted, given = keys_of(spelt, loosely), pd.Index(keys_of(among, loosely))
        if given.is_unique and set(wanted) == set(given):
            return given.get_indexer(wanted)
    return None


def aligned(ids: Collection[Hashable], labels: Collection[Hashable], what: str) -> np.ndarray:
    """The position of each of `ids` among the `labels` of `what`, which must be those ids."""
    if (order := order_of(ids, labels)) is not None:
        return order
    wanted, given = keys_of(ids), pd.Index(keys_of(labels))
    odd = {
        "These are no ids": given[~given.isin(wanted)],
        "These ids are not among them": pd.Index(wanted).difference(given, sort=False),
        "These stand twice": given[given.duplicated()].unique(),
        "These ids stand twice": pd.Index(wanted)[pd.Index(wanted).duplicated()].unique(),
    }
    found = "".join(f" {text}: {listing(x)}." for text, x in odd.items() if len(x))
    raise InputError(
        f"The labels of {what} do not match the ids.{found} Mend them, or if the order is surely "
        "that of the nodes, drop the labels with to_numpy()."
    )


def _counts(labels: pd.Index, first: int) -> bool:
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)) + first)


def is_numbering(labels: pd.Index) -> bool:
    """Whether an axis only has the numbers that pandas gives it, or R's V1, V2, ..."""
    in_r = labels.tolist() == [f"V{k + 1}" for k in range(len(labels))]
    return in_r or (labels.name is None and _counts(labels, 0))


def labelled(matrix: Any, what: str) -> tuple[Any, pd.Index | None]:
    """A matrix with its columns in the order of its rows, and their labels if it has any."""
    if hasattr(matrix, "to_pandas"):  # an xarray.DataArray
        matrix = matrix.to_pandas()
    if not isinstance(matrix, pd.DataFrame):
        return matrix, None
    if matrix.shape[1] == len(matrix) + 1 and is_numbering(matrix.index):
        matrix = matrix.set_index(matrix.columns[0])  # as `read_csv` leaves it without `index_col`
    rows, columns = matrix.axes
    if len(rows) != len(columns):
        return matrix, None
    if is_numbering(rows) and _counts(columns, 0) and isinstance(rows, pd.RangeIndex):
        return matrix, None
    if (order := order_of(rows, columns)) is not None:
        return matrix.iloc[:, order], rows
    if is_numbering(columns) or _counts(columns, 1):
        if is_numbering(rows):
            return matrix, None if is_numbering(columns) else columns
        from_r = columns.dtype.kind not in "iu" and not rows.name  # which numbers rows from 1
        numbered = keys_of(rows) == keys_of(range(1, len(rows) + 1))
        return matrix, None if from_r and numbered else rows
    if is_numbering(rows):
        return matrix, columns
    odd = sorted(set(keys_of(rows)) ^ set(keys_of(columns))) or rows[rows.duplicated()]
    raise InputError(
        f"In {what}, these do not label one row and one column each: {listing(odd)}. A two-mode "
        "matrix is not read."
    )


def matrix_order(ids: Collection[Hashable], labels: pd.Index | None, what: str) -> np.ndarray:
    """The row of a matrix for each of `ids`. `labels` are what `labelled` gave."""
    if labels is not None and not (_counts(labels, 0) and order_of(ids, labels) is None):
        return aligned(ids, labels, what)
    return np.arange(len(ids))


def warn_if_ids(ids: Collection[Hashable], numbers: pd.Index, what: str) -> None:
    """Warn if the row numbers of pandas or R, which are no labels, are the ids in another order."""
    order = order_of(ids, numbers, loose=False)
    if order is not None and (order != np.arange(len(ids))).any():
        warn(
            f"The labels of {what} are taken for row numbers, though they are also the "
            "ids in another order. If they are ids, name the index with rename_axis('id'), and "
            "otherwise drop them with to_numpy()."
        )


def column_of_ids(table: pd.DataFrame, ids: Collection[Hashable], what: str) -> Hashable | None:
    """The column, under whatever name, that holds these ids or most of them, each once.

    Numbers may be ranks or scores by chance, so they count only under a name such as `pupil_id`.
    """
    wanted = keys_of(ids)
    cells = {x: keys(table[x].astype(str)) for x in table.columns.drop_duplicates(keep=False)}
    if any(found.tolist() == wanted for found in cells.values()):
        return None  # the rows are in order as they stand
    for column, found in cells.items():
        if not found.is_unique or 2 * found.isin(wanted).sum() <= len(wanted):
            continue
        if _ID_NAME.search(str(column)) or not found.str.isdecimal().all():
            warn(f"The rows of {what} are matched to the ids by the column {column!r}.")
            return column
        if set(found) == set(wanted):
            warn(
                f"The rows of {what} are taken in order, though the column {column!r} has the "
                "same numbers as the ids. If it holds the ids, call it id."
            )
    return None


def by_node(values: ArrayLike, nodes: pd.DataFrame, group: str | None, what: str) -> ArrayLike:
    """Put a series or a mapping with one value a node in the order of `nodes`.

    The labels may be ids, (group, id) pairs, or in a series the row numbers of `nodes`.
    """
    if isinstance(values, Mapping):  # whose keys nobody gives by default
        values = pd.Series(values)
        values = values.rename_axis("id") if values.index.nlevels == 1 else values
    if isinstance(values, pd.DataFrame):
        if values.shape[1] != 1:
            raise InputError(f"{what} must be one column, not {values.shape[1]}.")
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        return values
    labels, ids = values.index, nodes["id"]
    if is_numbering(labels):
        warn_if_ids(ids, labels, what)
        return values.array
    if labels.nlevels == 2 and group:
        id_first = labels.names[0] == "id" or labels.names[1] == group
        pairs = (nodes[group], ids), map(labels.get_level_values, (1, 0) if id_first else (0, 1))
        wanted, given = (list(map(" ".join, zip(*map(keys_of, x), strict=True))) for x in pairs)
        return values.array[aligned(wanted, given, what)]
    if labels.name is None and labels.dtype.kind in "iu" and len(labels) == len(nodes):
        as_ids, as_rows = order_of(ids, labels), order_of(range(len(nodes)), labels)
        if as_rows is not None and as_ids is not None and (as_ids != as_rows).any():
            raise InputError(
                f"The labels of {what} may be ids or row numbers. If they are ids, name the index "
                "with rename_axis('id'), and otherwise use sort_index().to_numpy()."
            )
        if as_rows is not None:
            return values.array[as_rows]
        if as_ids is None and not set(keys_of(labels)) & set(keys_of(ids)):
            warn(f"No label of {what} is an id, so its values are taken in order.")
            return values.array
    return values.array[aligned(ids, labels, what)]
