"""Recognise an adjacency matrix in a file's cells, with labels above and beside it or without."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from jaxnet.data.io.files import Grid
from jaxnet.data.io.tables import BLANKS, HEAD_ROWS, Table, identifiers, keys, typed
from jaxnet.errors import InputError, listing, warn

_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|true|false|-", re.IGNORECASE)


def order_of(labels: Collection[Hashable], among: Collection[Hashable]) -> np.ndarray | None:
    """The position of each of `labels` in `among`, or None unless both hold the same labels."""
    if len(labels) != len(among):
        return None
    wanted, given = (keys(pd.Series(list(x), dtype=object).fillna("")) for x in (labels, among))
    alike = given.is_unique and set(wanted) == set(given)
    return pd.Index(given).get_indexer(wanted) if alike else None


def _as_in_r(label: str) -> str:
    """A label as R's `make.names` writes it above a column: "1" becomes "X1"."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.(?!\d)", label) else f"X{label}")


def _is_number(text: str) -> bool:
    return text in BLANKS or bool(_NUMBER.fullmatch(text))


def _trimmed(rows: list[list[str]]) -> list[list[str]]:
    """Drop the titles above the cells, and the empty columns at either edge."""
    first = 0
    while len(rows) - first > 2 and sum(map(bool, rows[first])) == 1:
        if all(map(_is_number, rows[first])) or (not rows[first][0] and len(rows[-1]) == 2):
            break
        first += 1
    rows = rows[first:]
    left = min(next(k for k, cell in enumerate(row) if cell) for row in rows)
    right = max(len(row) - next(k for k, x in enumerate(reversed(row)) if x) for row in rows)
    return [row[left:right] for row in rows]


def _split(rows: list[list[str]], name: str) -> tuple[list[str] | None, list[list[str]]] | None:
    """Split a matrix's rows into its labels, if any, and its cells. None if they are no matrix."""
    header, body, width = rows[0], rows[1:], len(rows[-1])
    if not body or not 0 <= len(rows) - width <= 1 or any(len(row) != width for row in body):
        return None
    above, beside = header[-len(body) :], [row[0] for row in body]
    unnamed = above == [f"V{k + 1}" for k in range(len(body))]
    if len(rows) > width:
        fits = len(header) == width and all(_is_number(x) for row in body for x in row)
        return (None if unnamed else header, body) if fits else None
    if unnamed:
        numbered = beside == [str(k + 1) for k in range(len(body))]
        return None if numbered else beside, [row[1:] for row in body]
    for labels in () if set(header + beside) <= {"0", "1"} else (beside, map(_as_in_r, beside)):
        if (order := order_of(list(labels), above)) is not None:
            return beside, [[row[1 + k] for k in order] for row in body]
    plain = len(header) == width and all(map(_is_number, header + beside))
    if plain and (header[0] or set(beside) <= {"0", "1", *BLANKS}):
        return None, rows
    if header[0] and len(header) >= width:
        return None
    odd = set(above) ^ set(beside) or {x for x in beside if beside.count(x) > 1}
    raise InputError(
        f"{name} looks like a matrix, but these do not label one row and one column each: "
        f"{listing(sorted(odd))}."
    )


def matrix_of(grid: Grid) -> tuple[np.ndarray, pd.Series | None] | None:
    """A matrix's numbers `[nodes, nodes]` and its labels, if any. None if `grid` is no matrix."""
    rows = grid.rows
    if not rows or len(rows) > len(rows[-1]) + HEAD_ROWS or not all(map(any, rows)):
        return None
    if (found := _split(_trimmed(rows), grid.name)) is None:
        return None
    labels, texts = found[0], np.array(found[1], object)
    np.fill_diagonal(texts, np.where(np.diag(texts) == "-", "", np.diag(texts)))
    blank, upper = texts == "", np.triu(np.ones(texts.shape, bool), 1)

    def column(values: Collection[str]) -> Table:
        return Table(pd.DataFrame({"cells": values}, dtype=object), grid.name, grid.delimiter)

    values = typed(column(texts.ravel()), "cells").astype(object)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if len(odd := values[values.notna() & numbers.isna()].unique()):
        raise InputError(f"{grid.name} looks like a matrix, but holds {listing(map(repr, odd))}.")
    cells, others = numbers.to_numpy().reshape(texts.shape), upper | upper.T
    halves = [half for half in (upper, upper.T) if len(texts) > 2 and blank[half].all()]
    if blank[others].any() and not (cells[others] == 0).any():
        warn(f"{grid.name} has blanks and no zeros, so its blanks count as pairs without a tie.")
        cells = np.where(blank, 0, cells)
    elif halves:  # only one half is filled in
        cells = np.where(halves[0], cells.T, cells)
    return cells, None if labels is None else identifiers(column(labels), "cells")
