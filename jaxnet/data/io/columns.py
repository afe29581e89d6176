"""Which column of a table of ties plays which part. None that may matter is passed over unsaid."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxnet.data.io.graphs import TWO_MODE
from jaxnet.data.io.headers import ENDS, plain
from jaxnet.data.io.options import Reading, guess, note
from jaxnet.data.io.tables import CANVAS_EGO, Table, column_error, find_column, named_column
from jaxnet.data.io.text import BLANKS
from jaxnet.data.labels import keys, keys_of
from jaxnet.errors import InputError, listing, unknown

YES_NO = {"1": 1, "true": 1, "yes": 1, "y": 1, "t": 1, "0": 0, "false": 0, "no": 0, "n": 0, "f": 0}
_RELATIONS = re.compile(
    r".*(?:relation|relationship|type|kind|layer|network)|rel|label|sign|valence|polarity"
)
_TIE = re.compile(r".*(?:tie|tied|link|linked|edge|friend|friendship|connected|connection)s?|y")
#: Columns that number, name or draw the rows, and say nothing of whether a tie is there.
_HARMLESS = re.compile(
    r"|id|key|index|(?:edge|tie|row)(?:id|no|number)|networkcanvas.*uuid|notes?"
    r"|comments?|colou?r|viz|graphics|networkxkey"
)
_ROW_NAMES = re.compile(r"unnamed\d+|x1?")  # as R and pandas call them, but an indicator may be x
_NEGATIVE = re.compile(r"-$|-\d|neg(?:ative)?$")
_TICK = 20  # seconds, in which SocioPatterns counts its times
_MOST_WAVES, _MOST_COLUMNS = 20, 5  # of a list with no header; more waves are taken for times


def end_columns(table: Table) -> tuple[str, str] | None:
    """The columns of the sender and of the receiver, if the table is an edge list."""
    named = {plain(x): x for x in reversed(table.frame.columns)}
    return next(((named[i], named[j]) for i, j in ENDS if i in named and j in named), None)


def name_columns(
    table: Table, comments: tuple[str, ...], reading: Reading
) -> tuple[Table, Reading, bool]:
    """Say what the columns of a list with no header are, and whether its ties are undirected.

    This knows the lists of SNAP, KONECT, SocioPatterns and Siena, and ragged nominations.
    """
    frame, name = table.frame, table.name
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments[0]) if comments else None
    if konect and konect[1] == "bip":
        raise InputError(f"{name} {TWO_MODE}")
    undirected = bool(konect and konect[1] == "sym") or any(
        re.match(r"#\s*Undirected graph", x) for x in comments
    )
    if reading.nominations is not None or reading.source is not None:
        return table, reading, undirected
    width = frame.shape[1]
    hint = "Name other columns with source=, target= and value=, as V1, V2, ..."
    is_binary = frame.head(1000).apply(lambda x: keys(x).isin(["0", "1", *BLANKS]).all())
    if is_binary.all() and min(frame.shape) > 1 and frame.size > 4:
        raise InputError(
            f"{name} is a matrix of {len(frame):,} rows and {width:,} columns. An adjacency matrix "
            "is square, and a two-mode one is not read."
        )
    ragged = (frame.iloc[:, 1:] == "").any(axis=None) and not (
        width == 3 and is_binary.iloc[2] and frame["V2"].all()
    )
    if ragged and frame["V1"].is_unique and not konect:
        (guess if width <= _MOST_COLUMNS else note)(
            f"{name} has no header and rows of unequal length, so each is taken for a person and "
            f"those whom they name. {hint}"
        )
        if frame["V1"].str.endswith(":").all():  # as in "1: 2 3"
            table = table._replace(frame=frame.assign(V1=frame["V1"].str[:-1].astype(object)))
        return table, reading._replace(id="V1", nominations=list(frame.columns[1:])), undirected
    if not 2 <= width <= _MOST_COLUMNS:
        raise InputError(
            f"{name} has no header, and its {width} column(s) are no edge list. If each row is a "
            f"person and those whom they name, give id='V1' and nominations=. {hint}"
        )
    parts = {"V1": "source", "V2": "target", "V3": "value"}
    if width in (3, 5) and not konect and not is_binary.iloc[2] and _are_ticks(frame["V1"]):
        parts = {
            "V1": "time",
            "V2": "source",
            "V3": "target",
            "V4": "class of source",
            "V5": "class of target",
        }
        undirected = True
    elif width == 3 and (frame["V3"] == "{}").all():  # as networkx writes a tie without attributes
        frame, width = frame[["V1", "V2"]], 2
    elif width == 4:
        few = frame["V4"].nunique() <= _MOST_WAVES and frame["V4"].str.fullmatch(r"\d{1,4}").all()
        parts["V4"] = "wave" if reading.panel or (few and not konect) else "time"
    if reading.value is not None:
        parts = {column: part for column, part in parts.items() if part != "value"}
    roles = listing(
        parts.get(x, "used as the value" if x == reading.value else "left out") for x in frame
    )
    numbered = frame["V1"].head(1000).str.fullmatch(r"\d+").all()
    said = reading.header is False and width == 2
    plain_columns = width == 2 or (width == 3 and is_binary.iloc[2])
    sure = konect or said or (numbered and plain_columns)
    if reading.header is None and not comments and _starts_like_pandas(table):
        sure = False
        hint = "If 0, 1 only numbers the columns, as pandas does, remove that row."
    text = f"{name} has no header, so its first row is a tie, and its columns are: {roles}."
    note(text) if sure else guess(f"{text} {hint}")
    kept = {x: part for x, part in parts.items() if part in ("source", "target", "value", "wave")}
    frame = frame[
        [x for x in frame if x in kept or x == reading.value or reading.relation is not None]
    ]
    return table._replace(frame=frame.rename(columns=kept)), reading, undirected


def _are_ticks(cells: pd.Series) -> bool:
    """Whether these are times as SocioPatterns writes them."""
    times = pd.to_numeric(cells, errors="coerce")
    rising = times.nunique() > 1 and times.is_monotonic_increasing
    return bool(rising and (times.diff()[1:] % _TICK == 0).all())


def _starts_like_pandas(table: Table) -> bool:
    """Whether the first row is 0, 1 and may be a header, as no other row has a node 0."""
    frame = table.frame
    if table.delimiter == " " or frame.iloc[0].tolist() != list(map(str, range(frame.shape[1]))):
        return False
    return not (frame.iloc[1:, :2] == "0").any(axis=None)


def edge_list(table: Table, reading: Reading) -> Table:
    """The rows of the chosen relation, with the columns `source` and `target` and the value's."""
    ends = end_columns(table)
    if reading.source is not None and reading.target is not None:
        ends = named_column(table, reading.source), named_column(table, reading.target)
    if ends is None or ends[0] == ends[1]:
        raise column_error(
            table,
            "no two columns name the ends of a tie. If the first row is a tie, pass header=False. "
            "Is it a header? Call them source and target, name them with source= and target=, or "
            "list in nominations= those that each name a friend. A two-mode matrix is not read",
        )
    group = [reading.group.lower()] if isinstance(reading.group, str) else []
    parts = [*group, "group", "wave", CANVAS_EGO, "na", *["network"] * reading.panel]
    used = {*ends, *(find_column(table, [x]) for x in parts)}
    frame, relation = _one_relation(table, reading, [x for x in table.frame if x not in ends])
    table, others = table._replace(frame=frame), [x for x in frame if x not in {*used, relation}]
    value = find_column(table, ["weight", "value"]) if reading.value is None else None
    if reading.value is not None and reading.value is not False:
        value = named_column(table, reading.value)
    others = [x for x in others if x != value]
    if (kind := find_column(table, ["type"])) in others and _is_direction(frame[kind]):
        others.remove(kind)
        table = _both_ways(table, ends, frame[kind].str.lower() != "directed")
    doubtful = [x for x in others if _may_matter(frame[x], x)]
    if value is None and reading.value is None:
        value = _indicator(table, ends, doubtful, [x for x in used - set(ends) if x])
    doubtful = [
        x
        for x in doubtful
        if x != value and (reading.value is None or _RELATIONS.fullmatch(plain(x)))
    ]
    left = listing(repr(x) for x in others if x != value)
    note(
        f"{table.name} is an edge list from {ends[0]!r} to {ends[1]!r}"
        + (f", with the value {value!r}." if value else ", and every row is a tie.")
        + (f" Left out: {left}." if left else "")
    )
    if doubtful:
        _say_unused(table, value, doubtful, reading)
    frame = table.frame.drop(columns=[x for x in frame if x not in used and x != value])
    return table._replace(
        frame=frame.rename(columns=dict(zip(ends, ("source", "target"), strict=True))), value=value
    )


def _distinct(cells: pd.Series) -> list[str]:
    """A column's values as lower-case keys, whatever they are."""
    try:
        values = cells.unique()
    except TypeError:  # such as lists
        values = cells.astype(str).unique()
    blanks = (*BLANKS, "None", "<NA>")
    return list(dict.fromkeys("" if key in blanks else key.lower() for key in keys_of(values)))


def _may_matter(cells: pd.Series, column: str) -> bool:
    if _HARMLESS.fullmatch(plain(column)):
        return False
    values = _distinct(cells)
    if _ROW_NAMES.fullmatch(plain(column)) and len(values) == len(cells):
        return False
    return len(values) > 1 or any(YES_NO.get(x) == 0 or _NEGATIVE.match(x) for x in values)


def _is_direction(cells: pd.Series) -> bool:
    """Whether this is Gephi's column Type."""
    return len(cells) > 0 and set(_distinct(cells)) <= {"directed", "undirected", "mutual"}


def _both_ways(table: Table, ends: tuple[str, str], mutual: pd.Series) -> Table:
    turned = table.frame[mutual].rename(columns=dict(zip(ends, ends[::-1], strict=True)))
    listed = pd.MultiIndex.from_frame(table.frame[list(ends)])
    turned = turned[~pd.MultiIndex.from_frame(turned[list(ends)]).isin(listed)]
    return table._replace(frame=pd.concat([table.frame, turned], ignore_index=True))


def _one_relation(
    table: Table, reading: Reading, columns: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """The rows of the relation that was asked for, and the column that has it."""
    if (label := reading.relation) is None:
        return table.frame, None
    likely = [x for x in columns if _RELATIONS.fullmatch(plain(x))]
    if isinstance(label, Mapping) and len(label) == 1:
        ((column, label),) = label.items()
        columns = likely = [named_column(table, column)]
    if isinstance(label, Mapping | list | tuple | set):
        raise InputError("relation must be one label, alone or as {column: label}.")
    (key,), cells = keys_of([label]), {x: keys(table.frame[x].astype(str)) for x in columns}
    having = [x for x in likely if (cells[x] == key).any()]
    having = having or [x for x in columns if not key.isdecimal() and (cells[x] == key).any()]
    if not having:
        if label in table.frame:
            raise InputError(
                f"In {table.name}, {label!r} is a column. If it says which pairs are tied, pass "
                f"value={label!r}. If it has the kinds of tie, give one of those in relation=."
            )
        raise unknown(
            f"relation in {table.name}:", label, (y for x in likely for y in cells[x].unique())
        )
    if len(having) > 1:
        raise InputError(
            f"In {table.name}, the columns {listing(map(repr, having))} all hold {label!r}. Say "
            f"which you mean, as in relation={ {having[0]: label}!r}."
        )
    rows = cells[having[0]] == key
    note(f"In {table.name}, the {rows.sum():,} row(s) with {label!r} in {having[0]!r} are read.")
    return table.frame[rows].reset_index(drop=True), having[0]


def _indicator(
    table: Table, ends: tuple[str, str], doubtful: list[str], within: list[str]
) -> str | None:
    """The column that plainly says which pairs are tied, in a table that lists every pair."""
    frame = table.frame
    binary = [x for x in doubtful if set(_distinct(frame[x])) <= {*YES_NO, ""}]
    chosen = binary if len(doubtful) == 1 else [x for x in binary if _TIE.fullmatch(plain(x))]
    if len(chosen) != 1:
        return None
    pairs = np.sort(
        pd.factorize(keys(pd.concat([frame[x] for x in ends]), loose=True))[0].reshape(2, -1), 0
    ).T
    for rows in frame.groupby(within, dropna=False).indices.values() if within else [slice(None)]:
        own = pairs[rows]
        size, listed = len(np.unique(own)), len(np.unique(own[own[:, 0] != own[:, 1]], axis=0))
        if size < 3 or listed < size * (size - 1) // 2:
            return None
    guess(
        f"{table.name} lists every pair, so its column {chosen[0]!r} is taken to say which are "
        "tied."
    )
    return chosen[0]


def _say_unused(table: Table, value: str | None, columns: list[str], reading: Reading) -> None:
    shown = (f"{x!r} ({listing(table.frame[x].astype(str).unique(), 3)})" for x in columns)
    rule = (
        f"{value!r} alone says which rows of {table.name} are ties"
        if value
        else f"Every row of {table.name} counts as a tie"
    )
    advice = "Choose one kind of tie with relation=."
    if reading.value is None:
        advice = (
            f"If {columns[0]!r} says which are, or how strong, pass value={columns[0]!r}. {advice} "
            f"If all is well, value={value or False!r} ends this warning."
        )
    guess(f"{rule}, whatever stands in the column(s) {listing(shown)}. {advice}")
