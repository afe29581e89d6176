"""Recognise an adjacency matrix in a file's cells, with labels above and beside it or without."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxnet.data.io.headers import HEAD_ROWS, is_number
from jaxnet.data.io.options import Reading, guess
from jaxnet.data.io.tables import Table, identifiers, typed, without_codes
from jaxnet.data.io.text import BLANKS, Grid
from jaxnet.data.labels import keys_of, order_of
from jaxnet.errors import InputError, listing

_LIST_WIDTH = 5  # a block of numbers that is no wider may also be a short list of ties
_BINARY = {"0", "1", "-", "true", "false", *(x.lower() for x in BLANKS)}


def _is_number(text: str) -> bool:
    return text in BLANKS or text == "-" or is_number(text)


def _binary(rows: list[list[str]], more: Collection[str] = ()) -> bool:
    return {x.lower() for x in keys_of({cell for row in rows for cell in row})} <= {*_BINARY, *more}


def _is_list(rows: list[list[str]], reading: Reading) -> bool:
    """Whether a few rows of numbers are likelier ties than a matrix, whose diagonal is constant."""
    if len(rows[0]) > _LIST_WIDTH or _binary(rows, ("9", "10", "11", *reading.tie_codes)):
        return False
    whole = all(x.isdecimal() for row in rows for x in row[:2]) and len(rows[0]) == len(rows[-1])
    body = rows[len(rows) - len(rows[0]) :]
    has_labels = (
        len(rows) == len(rows[0])
        and len(rows) > 2
        and set(rows[0][1:]) == {row[0] for row in rows[1:]}
        and len(set(rows[0][1:])) == len(rows) - 1
    )
    diagonal = [row[k] for k, row in enumerate(body)][has_labels:]
    if len(rows) > len(body) and _binary(body):
        return False
    return whole and (
        len(set(keys_of(diagonal)) - set(BLANKS)) > 1 or (len(rows[0]) == 2 and diagonal[0] != "0")
    )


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


def _split(
    rows: list[list[str]], name: str, reading: Reading
) -> tuple[list[str] | None, list[list[str]]] | None:
    """Split a matrix's rows into its labels, if any, and its cells. None if they are no matrix."""
    header, body, width = rows[0], rows[1:], len(rows[-1])
    if not body or not 0 <= len(rows) - width <= 1 or any(len(row) != width for row in body):
        return None
    above, beside = header[-len(body) :], [row[0] for row in body]
    codes, numbered = reading.tie_codes, all(map(_is_number, header))
    if numbered and len(header) == width and _is_list(rows, reading):
        return None
    if reading.header is False:
        fits = len(rows) == width == len(header)
        return (
            (None, rows)
            if fits and all(_is_number(x) or x in codes for x in header + beside)
            else None
        )
    unnamed = above == [f"V{k + 1}" for k in range(len(body))]
    if len(rows) > width:
        fits = len(header) == width and all(
            _is_number(x) or x in codes for row in body for x in row
        )
        if not fits or (numbered and len(set(header)) < width):
            return None
        if numbered and reading.header is None and not _binary(body, codes) and not _counts(header):
            guess(
                f"The first row of {name} is taken for labels. If it is data, the matrix is not "
                "square."
            )
        return None if unnamed else header, body
    if unnamed:
        return None if _counts(beside) else beside, [row[1:] for row in body]
    order = None if _binary([header, beside], codes) and header[0] else order_of(beside, above)
    if len(body) == 1 and header[0] and not _is_number(body[0][-1]):
        return None  # two ties, such as "a b" and "b c"
    if (
        order is not None
        and len(header) == width
        and is_number(header[0])
        and reading.header is None
    ):
        # In a symmetric matrix, the first row and the first column are alike too.
        inner = [row[1:] for row in body]
        is_labels = _counts(beside) or (
            _binary(inner, codes) and not _binary([beside], ("9", "10", "11"))
        )
        guess(
            f"The first row and column of {name} are taken for "
            f"{'labels' if is_labels else 'data'}. "
            f"If they are not, pass header={not is_labels}."
        )
        order = order if is_labels else None
    if order is not None:
        return beside, [[row[1 + k] for k in order] for row in body]
    plain = len(header) == width and all(_is_number(x) or x in codes for x in header + beside)
    if plain and not reading.header and (header[0] or set(beside) <= {"0", "1", *BLANKS}):
        return None, rows
    if (
        header[0]
        and len(header) >= width
        and not (plain or len(set(above) & set(beside)) > max(len(above) / 2, 1))
    ):
        return None
    odd = set(above) ^ set(beside) or {x for x in beside if beside.count(x) > 1}
    raise InputError(
        f"{name} looks like a matrix, but these do not label one row and one column each: "
        f"{listing(sorted(odd))}."
        + " A two-mode matrix is not read."
        * (not set(above) & set(beside))
    )


def _counts(labels: list[str]) -> bool:
    return labels == [str(k + 1) for k in range(len(labels))]


def matrix_of(grid: Grid, reading: Reading) -> tuple[np.ndarray, pd.Series | None] | None:
    """A matrix's numbers `[nodes, nodes]` and its labels, if any. None if `grid` is no matrix."""
    rows = grid.rows
    if not rows or len(rows) > len(rows[-1]) + HEAD_ROWS or not all(map(any, rows)):
        return None
    if (found := _split(_trimmed(rows), grid.name, reading)) is None:
        return None
    labels, texts = found[0], np.array(found[1], object)
    np.fill_diagonal(texts, np.where(np.diag(texts) == "-", "", np.diag(texts)))
    blank, upper = texts == "", np.triu(np.ones(texts.shape, bool), 1)

    def column(values: Collection[str]) -> Table:
        return Table(pd.DataFrame({"cells": values}, dtype=object), grid.name, grid.delimiter)

    cells_as_text = without_codes(column(texts.ravel()), "cells", reading.tie_codes)[0]
    values = typed(column(cells_as_text), "cells").astype(object)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if len(odd := values[values.notna() & numbers.isna()].unique()):
        raise InputError(
            f"{grid.name} looks like a matrix, but holds {listing(map(repr, odd))}. "
            "If that means that a tie is not known, list it in missing=."
        )
    cells, others = numbers.to_numpy().reshape(texts.shape), upper | upper.T
    halves = [half for half in (upper, upper.T) if len(texts) > 2 and blank[half].all()]
    if blank[others].any() and not (cells[others] == 0).any():
        guess(f"{grid.name} has blanks and no zeros, so its blanks count as pairs without a tie.")
        cells = np.where(blank, 0, cells)
    elif halves:  # only one half is filled in
        cells = np.where(halves[0], cells.T, cells)
    return cells, None if labels is None else identifiers(column(labels), "cells")
