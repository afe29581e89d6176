"""The table of nodes: which column has the ids, and the types of the others."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxnet.data.io import tables
from jaxnet.data.io.files import FilePath
from jaxnet.data.io.headers import IDS, plain
from jaxnet.data.io.layouts import TieTable
from jaxnet.data.io.matching import node_index
from jaxnet.data.io.options import Reading, guess, note
from jaxnet.data.io.tables import CANVAS_EGO, Table, find_column, identifiers, read_table, typed
from jaxnet.data.labels import aligned, column_of_ids, is_numbering, keys, keys_of
from jaxnet.errors import InputError, listing, unknown

_One: TypeAlias = FilePath | pd.DataFrame | pd.Series
#: One table of nodes, or several with the same nodes. A name stands for a file with no header.
NodeSource: TypeAlias = _One | Sequence[_One] | Mapping[str, _One]

_OTHER_IDS = (
    "nodeid",
    "vertexnames",
    "vertex",
    "egoid",
    "ego",
    "networkcanvasuuid",
    "label",
    "unnamed1",
)


def read_nodes(source: NodeSource | None, reading: Reading) -> list[Table]:
    """Read each table. The columns of one without a header are named after its file."""
    if source is None:
        return []
    several = source if isinstance(source, list | tuple) else [source]
    named = source.items() if isinstance(source, Mapping) else [(None, x) for x in several]
    found, header = [], None if reading.header else reading.header
    for title, one in named:
        if isinstance(one, pd.Series):
            one = one.to_frame(title or one.name or "x")
        table = read_table(one, "nodes", reading._replace(header=header))
        if table.headerless:
            stem = Path(re.sub(r".*#", "", table.name)).name.split(".")[0]
            stem = stem if isinstance(one, str | os.PathLike) else "x"
            table = table._replace(value=title or stem)
        found.append(table)
    return found


def with_people(
    found: TieTable, given: list[Table], reading: Reading
) -> tuple[Table, Table | None]:
    """The table of ties, and that of nodes with a column `id`: `given`, or else the source's own.

    The rows of a matrix without labels take the nodes' ids in order.
    """
    if not given:
        if found.people is not None and not found.by_row:
            return found.table, _with_id(found.people, found, reading)
        if reading.id is not None and found.people is None:
            raise InputError("id= names a column of the nodes, but there is no table of nodes.")
        return found.table, found.people
    if found.from_zero and not any(_has_ends(table, found) for table in given):
        edges = found.table.frame
        edges = edges.assign(source=edges["source"] + 1, target=edges["target"] + 1)
        found = found._replace(table=found.table._replace(frame=edges), unlabelled=True)
    several = [_with_id(table, found, reading, len(given) > 1) for table in given]
    people = _joined(several, found, reading)
    if not found.unlabelled:
        if found.from_zero and not _is_sorted(people.frame["id"]):
            guess(
                f"The labels 0, 1, ... of {found.table.name} are taken for ids. If the rows are in "
                "the order of the nodes instead, drop the labels with to_numpy()."
            )
        if found.people is not None and found.by_row:
            _note_silent(found.people, people)
        elif reading.group is None:
            _note_unused_group(found.table, people)
        return found.table, people
    assert found.people is not None
    size, edges = len(found.people.frame), found.table.frame
    column, rows = group_column(reading.group, people), people.frame
    if len(rows) != size:  # a panel's table may have one row a node and wave
        rows = rows.drop_duplicates(["id", column] if column else "id")
    if len(rows) != size:
        raise InputError(
            f"{found.table.name} is a matrix of {size:,} rows without labels, but {people.name} "
            f"has {len(rows):,} nodes" + ("." if people.headerless else " under its header.")
        )
    rows = people._replace(frame=rows)
    ids = identifiers(rows, "id").to_numpy()
    named = {end: ids[edges[end] - 1] for end in ("source", "target")}
    if column and pd.Index(ids).has_duplicates:
        groups = identifiers(rows, column).to_numpy()
        if (groups[edges["source"] - 1] != groups[edges["target"] - 1]).any():
            raise InputError(
                f"In {found.table.name}, some ties join different values of {column!r}."
            )
        named[column] = groups[edges["source"] - 1]
    note(f"The rows of {found.table.name} are the nodes of {people.name}, in order.")
    return found.table._replace(frame=edges.assign(**named)), people


def _has_ends(people: Table, found: TieTable) -> bool:
    """Whether the nodes' ids include those of the ties, or are some of them."""
    frame, ends = people.frame, _ends(found)
    labels = [] if people.row_labels is None else [people.row_labels.to_series()]
    if usual := find_column(people, ["id"]):
        ids = set(keys(frame[usual], loose=True))
        return ids <= ends or ends <= ids
    return any(_share(ends, ids) == 1 for ids in [*(frame[x] for x in frame), *labels])


def _is_sorted(ids: pd.Series) -> bool:
    return pd.to_numeric(ids.drop_duplicates(), errors="coerce").is_monotonic_increasing


def _note_unused_group(ties: Table, people: Table) -> None:
    column = find_column(ties, ["group"])
    if column and not find_column(people, ["group"]) and ties.frame[column].nunique() > 1:
        guess(
            f"The column {column!r} of {ties.name} is left out, as {people.name} has none. Give "
            "the nodes one too, or choose one kind of tie with relation=, or pass group=False."
        )


def _with_id(people: Table, found: TieTable, reading: Reading, optional: bool = False) -> Table:
    """Name the column of ids `id`. With `optional`, a table may stay without one."""
    frame = people.frame
    if people.headerless:
        return _headerless(people, found, reading)
    column, rows, ends_in_rows = None, people.row_labels, False
    if reading.id is not None and (reading.id in frame or not (optional or found.by_row)):
        column = tables.named_column(people, reading.id)
    names = {plain(x): x for x in reversed(frame.columns)}
    usual = [x for x in (find_column(people, [name]) for name in IDS) if x]
    others = [names[x] for x in _OTHER_IDS[: 3 if found.unlabelled else None] if x in names]
    if column is None and (len(usual + others) > 1 or not usual) and not found.unlabelled:
        ends = _ends(found)
        shares = {x: _share(ends, frame[x]) for x in dict.fromkeys(usual + others)}
        usual_fits = bool(usual) and shares[usual[0]] > 0 and CANVAS_EGO not in names
        if usual_fits or not ends:
            column = next(iter(shares), None)
        elif any(shares.values()):
            column = max(shares, key=lambda x: shares[x])
            if usual and usual[0] != column and plain(column) != "nodeid":
                guess(
                    f"In {people.name}, the ids are taken from {column!r}, as the ties' are not in "
                    f"{usual[0]!r}."
                )
        elif rows is not None:
            ends_in_rows = _share(ends, rows.to_series()) > 0
    column = column or next(iter(usual or others * found.unlabelled), None)
    if ends_in_rows or (column is None and rows is not None and rows.dtype.kind not in "iu"):
        frame, column = frame.assign(**{"row name": rows}), "row name"
    if column is None:
        if optional:
            return people
        if not found.unlabelled:
            raise tables.column_error(
                people, "no column is named id. Name the one with the ids with id="
            )
        return _numbered(people)
    note(f"In {people.name}, the ids are in {column!r}.")
    if column != "id":
        frame = frame.rename(columns={"id": "id_attribute", column: "id"})
    return people._replace(frame=frame, ids=column)


def ids_for_labels(table: pd.DataFrame, labels: list[Hashable]) -> ArrayLike | None:
    """The ids in a table that has no column `id`, for matrices with these `labels`, if any.

    This is stricter than `_with_id`, as the table's rows can also be the matrices' in order.
    """
    wanted = set(keys_of(labels))
    for name in table:
        if str(name).lower() in IDS and wanted & set(keys_of(table[name])):
            return np.asarray(table[name])
    if not is_numbering(table.index):
        rows = table.index.get_level_values(-1)
        fits = rows.name is not None or rows.dtype.kind not in "iu" or wanted & set(keys_of(rows))
        if str(rows.name).lower() == "id" or (labels and fits):
            return np.asarray(rows)
    column = column_of_ids(table, labels, "nodes") if labels else None
    return None if column is None else table[column]


def _numbered(people: Table) -> Table:
    numbers = pd.Series(np.arange(len(people.frame)) + 1, people.frame.index)
    ids = numbers if people.delimiter is None else numbers.astype(str).astype(object)
    return people._replace(frame=people.frame.assign(id=ids))


def _ends(found: TieTable) -> set[str]:
    frames = [found.table.frame[end] for end in ("source", "target")]
    listed = [found.people.frame["id"]] if found.by_row and found.people else []
    ends = pd.concat([x.astype(object) for x in frames + listed]).drop_duplicates()
    return set(keys(ends, loose=True))


def _share(ends: set[str], ids: pd.Series) -> float:
    """The share of the ties' ends that are among these ids."""
    return len(ends & set(keys(ids.astype(str), loose=True))) / max(len(ends), 1)


def _headerless(people: Table, found: TieTable, reading: Reading) -> Table:
    """RSiena's covariate files have a row an actor and a column a wave. Others start with an id."""
    frame, stem, first = people.frame, people.value or "x", people.frame.iloc[0]
    if (
        found.unlabelled
        and found.people
        and len(frame) == len(found.people.frame) + 1
        and first.is_unique
        and reading.header is None
    ):
        guess(
            f"{people.name} has one row more than the matrix, so its first is taken for a header."
        )
        frame = frame[1:].set_axis(list(first), axis=1).reset_index(drop=True)
        return _numbered(people._replace(frame=frame, headerless=False))
    column = None
    if reading.id is not None and (reading.id in frame or not found.by_row):
        column = tables.named_column(people, reading.id)
    elif not found.unlabelled and frame["V1"].is_unique and _share(_ends(found), frame["V1"]) > 0.5:
        column = "V1"
    rest = [x for x in frame if x != column]
    names = [stem] if len(rest) == 1 else [f"{stem}_{k + 1}" for k in range(len(rest))]
    frame = frame.rename(columns=dict(zip(rest, names, strict=True)) | {column: "id"})
    rows = f"its column {column} has the ids" if column else "its rows are the nodes 1, 2, ..."
    text = f"{people.name} has no header, so {rows}. Its attributes are {listing(names) or 'none'}."
    (note if found.unlabelled or reading.id is not None else guess)(text)
    people = people._replace(frame=frame)
    return people if column else _numbered(people._replace(ids=""))


def _joined(several: list[Table], found: TieTable, reading: Reading) -> Table:
    """Put tables of the same nodes side by side: by id, or in order if one has no ids."""
    if len(several) == 1:
        return several[0]
    has_ids = ["id" in x.frame and x.ids != "" for x in several]
    first = several[has_ids.index(True)] if any(has_ids) else _numbered(several[0])
    if not any(has_ids) and not found.unlabelled:
        guess("No table of nodes has ids, so their rows are the nodes 1, 2, ...")
    group = group_column(None, first) if reading.group is None else reading.group
    group = group if isinstance(group, str) and group in first.frame else None
    frame = node_table(first, group, Reading(), True)
    for table, labelled in zip(several, has_ids, strict=True):
        if table.name == first.name and table.frame.columns.difference(first.frame.columns).empty:
            continue
        more = pd.DataFrame({x: typed(table, x) for x in table.frame if x != "id"})
        column: Hashable = "id" if labelled else None
        if not labelled and any(has_ids) and not table.headerless:
            column = column_of_ids(table.frame, frame["id"], table.name)
        if column is None and first.row_labels is not None and table.row_labels is not None:
            more = more.iloc[aligned(first.row_labels, table.row_labels, table.name)]
        elif column is not None:
            more = more.iloc[aligned(frame["id"], identifiers(table, str(column)), table.name)]
        if len(more) != len(frame):
            raise InputError(
                f"{table.name} has {len(more):,} nodes, and {first.name} has {len(frame):,}."
            )
        if len(both := more.columns.intersection(frame.columns)):
            raise InputError(
                f"{table.name} has the column(s) {listing(both)}, as another table does."
            )
        frame = frame.join(more.reset_index(drop=True))
    return Table(frame, "the nodes", None)


def _note_silent(respondents: Table, people: Table) -> None:
    """Warn of nodes that have no row among the nominations or in the matrix."""
    wave = find_column(respondents, ["wave"])
    if find_column(people, ["wave"]):
        return
    everyone, asked = (keys(x.frame["id"].dropna(), loose=True) for x in (people, respondents))
    if not asked.isin(everyone).any():
        raise InputError(
            f"No label in {respondents.name} ({listing(asked, 3)}) is an id in {people.name} "
            f"({listing(everyone, 3)}). Make them agree, or name the nodes' column that has these "
            "labels with id=."
        )
    if len(strangers := asked[~asked.isin(everyone)].unique()):
        guess(f"These have a row in {respondents.name}, but are no nodes: {listing(strangers)}.")
    waves = asked.groupby(respondents.frame[wave]) if wave else [(None, asked)]
    if silent := sorted({x for _, rows in waves for x in set(everyone) - set(rows)}):
        guess(
            f"{len(silent)} node(s) lack a row in {respondents.name}, and count as naming nobody: "
            f"{listing(silent)}. If they did not answer, give their ties a blank value in an edge "
            "list or a matrix, which marks them as missing."
        )


def group_column(group: str | bool | None, table: Table) -> str | None:
    """The column that a reader's argument `group` stands for, or None for one network."""
    if group is None or group is False:
        ego = find_column(table, [CANVAS_EGO])  # each interview numbers its own people
        ego = ego if ego and table.frame[ego].nunique() > 1 else None
        return (find_column(table, ["group"]) or ego) if group is None else None
    if not isinstance(group, str) or group not in table.frame:
        raise unknown(f"group column in {table.name}:", group, table.frame.columns)
    return group


def node_table(
    people: Table, group: str | None, reading: Reading, repeats: bool = False
) -> pd.DataFrame:
    """Type the nodes' columns, and blank their missing codes. Ids may repeat only if `repeats`."""
    frame = people.frame.copy(deep=False)
    for name, codes in reading.node_codes.items():
        # A changing attribute is named without its waves.
        changing = [x for x in frame if re.fullmatch(rf"{re.escape(name)}_[^_]+", x)]
        if name in ("id", group) or not (columns := [name] if name in frame else changing):
            raise unknown("attribute in missing=:", name, frame.columns.difference(["id"]))
        for column in columns:
            frame[column] = tables.without_codes(people, column, codes)[0]
    people = people._replace(frame=frame)
    table = pd.DataFrame(
        {x: (identifiers if x in ("id", group) else typed)(people, x) for x in frame}
    )
    repeated = node_index(table["id"], table[group] if group else None).duplicated()
    if repeated.any() and not repeats:
        within = " within a group" if group else ""
        ids = listing(table["id"][repeated].unique())
        raise InputError(f"In {people.name}, these ids stand more than once{within}: {ids}.")
    return table


def implied_nodes(ends: pd.DataFrame, group: str | None, reading: Reading) -> pd.DataFrame:
    """A node table of those who have a tie, in order of first appearance."""
    if reading.node_codes:
        raise InputError(
            f"missing= names {listing(reading.node_codes)}, but the nodes have no attributes."
        )
    sides = [ends[end] for end in ("source", "target")]
    kind = str if sorted(x.dtype.kind for x in sides) == ["O", "i"] else object  # typed alike
    ids = np.stack([x.astype(kind).astype(object) for x in sides], 1).ravel()
    table = pd.DataFrame({"id": ids}).infer_objects()
    if group:
        table.insert(0, group, np.repeat(ends["group"].to_numpy(), 2))
    table = table[~node_index(table["id"], table[group] if group else None).duplicated()]
    if table["id"].dtype.kind not in "iuf":
        loose = keys(table["id"], loose=True).str.casefold()
        alike = node_index(loose, table[group] if group else None).duplicated(keep=False)
        if alike.any():
            guess(
                f"These ids count as different people, though they may be spellings of one: "
                f"{listing(map(repr, table['id'][alike]))}. "
                "A table of nodes would settle that."
            )
    return table.reset_index(drop=True)
