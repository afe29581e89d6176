"""Tables of one or several fits, in which users' text stays text."""

import html
import math
import re
from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.results.fit import COLUMN_FORMATS, Fit

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{mark: f"{{{mark}}}" for mark in '[]*`"'},  # some of these would be read as part of \\
}
_FORMATS = ("text", "csv", "markdown", "latex", "html")


class _Comparison(Protocol):
    @property
    def fits(self) -> Mapping[str, Fit]: ...


def _named(fits: object) -> dict[str, Fit]:
    fits = [fits] if isinstance(fits, Fit) else getattr(fits, "fits", fits)
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not (isinstance(fits, Mapping) and fits and all(isinstance(x, Fit) for x in fits.values())):
        raise InputError("table needs a fit, a list of fits, or a mapping from names to fits.")
    return {str(name): fit for name, fit in fits.items()}


def _numbers(row: pd.Series, digits: int) -> dict[str, str]:
    """Format a row with `digits` decimals, or as many more as give its sd two digits."""
    needed = 1 - math.floor(math.log10(row["sd"])) if 0 < row["sd"] < math.inf else 0
    usual = f".{max(digits, needed)}f" if needed <= 8 else f".{digits}e"
    return {str(name): format(x, COLUMN_FORMATS.get(str(name), usual)) for name, x in row.items()}


def _cells(fits: dict[str, Fit], alone: bool, digits: int) -> list[list[str]]:
    """The header, the parameters' rows and the verdict."""
    found = [
        {str(at): _numbers(row, digits) for at, row in fit.summary().iterrows()}
        for fit in fits.values()
    ]
    verdicts = ["yes" if fit.converged else "NO" for fit in fits.values()]
    if alone:
        header = list(next(iter(found[0].values())))
        rows = [[label, *row.values()] for label, row in found[0].items()]
        return [["", *header], *rows, ["converged", *verdicts, *[""] * (len(header) - 1)]]
    rows = [
        [label, *("{estimate} ({sd})".format(**x[label]) if label in x else "" for x in found)]
        for label in dict.fromkeys(label for rows in found for label in rows)
    ]
    return [["", *fits], *rows, ["converged", *verdicts]]


def _csv(fits: dict[str, Fit], alone: bool) -> str:
    def inert(text: str) -> str:
        """A spreadsheet would run what starts like a formula."""
        return f"'{text}" if re.match(r"\s*[-=+@]|[\t\r]", text) else text

    tables = {inert(name): fit.summary().rename(index=inert) for name, fit in fits.items()}
    if not alone:
        verdicts = {inert(name): fit.converged for name, fit in fits.items()}
        tables = {name: x.assign(converged=verdicts[name]) for name, x in tables.items()}
    whole = next(iter(tables.values())) if alone else pd.concat(tables, names=["model"])
    # Quoted, so that a program which splits at semicolons cannot find a formula further in.
    return whole.to_csv(lineterminator="\n", quoting=2)


def _text(rows: list[list[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    aligned = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return ["  ".join(row).rstrip() for row in aligned]


def _markdown(rows: list[list[str]]) -> list[str]:
    marks = re.compile(r"([\\`*_\[\]|$~])")
    escaped = [[marks.sub(r"\\\1", html.escape(x, False)) for x in row] for row in rows]
    escaped.insert(1, [":---", *["---:"] * (len(rows[0]) - 1)])
    return [f"| {' | '.join(row)} |" for row in escaped]


def _latex(rows: list[list[str]]) -> list[str]:
    escaped = [["".join(_LATEX.get(mark, mark) for mark in x) for x in row] for row in rows]
    for row in escaped[1:]:
        row[1:] = [re.sub(r"^-", "$-$", x) for x in row[1:]]
    head, *body, last = (" & ".join(row) + r" \\" for row in escaped)
    begin, rule = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline"
    return [begin, rule, head, rule, *body, rule, last, rule, r"\end{tabular}"]


def _html(rows: list[list[str]]) -> list[str]:
    def line(row: list[str], tag: str) -> str:
        cells = (f"<{tag}>{html.escape(x)}</{tag}>" for x in row[1:])
        return f"<tr><th>{html.escape(row[0])}</th>{''.join(cells)}</tr>"

    return ["<table>", line(rows[0], "th"), *(line(row, "td") for row in rows[1:]), "</table>"]


def table(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit] | _Comparison,
    format: str = "text",
    *,
    digits: int = 3,
) -> str:
    """Write a table of one fit's summary, or of several fits side by side as "estimate (sd)".

    Args:
        fits: a fit, a list of fits, a mapping from names to fits, or a comparison.
        format: "text", "csv", "markdown", "latex" or "html". CSV has every digit, and for several
            fits one row for each model and parameter.
        digits: the decimals, which grow where an sd is small.

    Returns:
        The table as text, in which labels are escaped as the format requires.

    Raises:
        InputError: if `fits` holds anything but fits, or the format is unknown.
    """
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    named, alone = _named(fits), isinstance(fits, Fit)
    if format == "csv":
        return _csv(named, alone)
    cells = _cells(named, alone, whole_number("digits", digits, 0))
    rows = [[re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", x) for x in row] for row in cells]
    write = {"text": _text, "markdown": _markdown, "latex": _latex, "html": _html}[format]
    return "\n".join(write(rows)) + "\n"
