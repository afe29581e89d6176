"""From tables of ties by wave, and a table of nodes, to a checked `Panel`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io import nodes as node_tables
from jaxnet.data.io import read
from jaxnet.data.io.layouts import TieSource, read_ties
from jaxnet.data.io.matching import locate, node_index
from jaxnet.data.io.nodes import NodeSource, group_column, node_table, with_people
from jaxnet.data.io.options import Column, Missing, Reading, Relation, guess
from jaxnet.data.io.tables import Table, column_error, find_column, identifiers
from jaxnet.data.io.values import tie_values, tie_weights
from jaxnet.data.labels import keys
from jaxnet.data.network import Network
from jaxnet.data.panel import MISSING, Directed, Panel, Wave
from jaxnet.errors import InputError, listing

#: One network's ties in all waves: a table with the column `wave`, or one source a wave.
WaveSource: TypeAlias = "TieSource | Sequence[TieSource]"
Cells: TypeAlias = tuple[np.ndarray, ...]  #: the wave, group, sender and receiver of each tie


def read_panel(
    edges: WaveSource | Mapping[str, WaveSource],
    nodes: NodeSource | None = None,
    *,
    directed: bool | Mapping[str, bool],
    waves: Sequence[Wave] | int | None = None,
    group: str | bool | None = None,
    joins: str | None = None,
    leaves: str | None = None,
    drop_unknown: bool = False,
    missing: Missing = (),
    nominations: Sequence[str] | None = None,
    threshold: float | None = None,
    id: Column | None = None,
    source: Column | None = None,
    target: Column | None = None,
    value: Column | None = None,
    relation: Relation | None = None,
    header: bool | None = None,
    structural: bool | None = None,
) -> Panel:
    """Read ties that were observed in several waves, from files or from objects in memory.

    The file formats are those of `read_network`. Self-ties are dropped and repeated ties are
    merged, with a warning.

    Args:
        edges: a path or a data frame with one row a tie and the columns `source`, `target` and
            `wave`. In an optional column `value`, a blank is a missing tie variable, and 10 and 11
            are structural zeros and ones. In place of that table, a list has one file, table,
            matrix or graph a wave, in any layout of `read_network`. Several networks are a mapping
            from their names to such tables or lists, or one table with a column `network`.
        nodes: a path or a data frame with one row a node, the column `id` and the attributes; a
            changing one has a column a wave, such as `alcohol_1` and `alcohol_2`. With a column
            `wave` it has one row a node and wave, and someone who has no row in a wave counts as
            missing in it. Without `nodes`, the nodes are those in `edges`. Several tables are a
            list, or a mapping whose keys name files with no header, such as RSiena's.
        directed: whether ties have a direction, or that for each network by name.
        waves: the labels of the waves to use, in order, or their number if they are 1, 2, ... By
            default all are used. Labels that are not numbers must be listed.
        group: the column that splits the nodes into separate networks. By default it is the one
            named `group`, if there is one; False keeps all nodes in one network.
        joins: a node column with the time at which each joins, such as 1.5 for halfway between
            waves 1 and 2. A blank means that they are there from the start.
        leaves: a node column with the time at which each leaves. A blank means that they stay.
        drop_unknown: whether ties to unknown ids and ties across groups are dropped with a
            warning. Otherwise they are an error.
        missing: numbers or text that also mark a tie as missing, such as `[9]`. Among nominations
            they name nobody. A mapping gives codes for attributes too, as in
            `{"ties": [9], "age": [99]}`.
        nominations: the columns that each name one friend, if they have other names than
            `friend1`, `friend2`, ...
        threshold: the smallest `weight` or `value` that is a tie. Without it they must be 0 or 1.
        id: the column with the ids, in the table of nodes or of nominations. A column is given by
            its name, or by its position counted from 0. Without a header the names are V1, V2, ...
        source: the column with each tie's sender, if it has another name than the usual ones.
        target: the column with each tie's receiver.
        value: the column that says whether, or how strongly, a pair is tied. By default it is the
            one named `weight` or `value`. False says that every row is a tie.
        relation: the kind of tie to read from a file that has several, such as `"advice"`. Where
            that leaves the column in doubt, give `{"column": "advice"}`.
        header: whether the first row of the ties is a header. By default the cells decide.
        structural: whether 10 and 11 are RSiena's structural codes, and not weights. By default
            the other values decide, with a warning.

    Returns:
        The panel. A single network without a name is called `"network"`.

    Raises:
        InputError: if a file cannot be read or its layout is not recognised; if an id is blank,
            repeated or unknown; if a tie has an unknown code, or two values in one wave; if there
            are fewer than two waves; or if someone leaves no later than they join.

    Examples:
        >>> import jaxnet as jn
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"source": [1, 1, 2], "target": [2, 2, 3], "wave": [1, 2, 2]})
        >>> nodes = pd.DataFrame({"id": [1, 2, 3], "mood_1": [1, 2, 2], "mood_2": [2, 2, 3]})
        >>> panel = jn.read_panel(edges, nodes, directed=True)
        >>> panel.waves
        (1, 2)
        >>> panel.wave(2)
        <Network: 3 nodes, 2 directed ties; columns id, mood_1, mood_2>
    """
    columns = id, source, target, value
    shared = group, nominations, missing, *columns, relation, header, threshold, structural
    reading = Reading(*shared, panel=True).checked()
    sources = node_tables.read_nodes(nodes, reading)
    tables, given = _networks(edges, sources, reading, waves, directed)
    kinds = {name: direction_of(directed, name) for name in tables}
    if waves is None and isinstance(edges, list | tuple):
        waves = len(edges)
    group = group_column(group, given or next(iter(tables.values())))
    ends = {name: read.tie_ends(table, group, given) for name, table in tables.items()}
    times = {name: _wave_column(table) for name, table in tables.items()}
    labels = _labels(pd.concat(times.values()), waves)
    if given is None:
        table, absent = node_tables.implied_nodes(pd.concat(ends.values()), group, reading), None
    else:
        table, absent = _node_table(given, group, labels, reading)
    if table.empty:
        raise InputError("The panel has no nodes.")
    people = Network(table, np.zeros((0, 2), int), True, group)
    limits.require_dense(people.shape, len(labels) * len(tables) // 2)
    shape = len(labels), len(people.groups), *people.shape[-1:] * 2
    codes, listed = {}, np.zeros(shape[:2], bool)
    named = np.zeros((len(labels), len(table)), bool) if absent is None else ~absent
    for name, ties in tables.items():
        wave = pd.Index(keys(pd.Series(labels))).get_indexer(keys(times[name]))
        used = np.flatnonzero(wave >= 0)
        pairs, found = locate(ends[name].iloc[used], table, group, ties.name, drop_unknown)
        rows = used[found]
        cells = wave[rows], *people._cells(pairs)
        codes[name] = _coded(shape, cells, _values(ties, reading)[rows], kinds[name], ties.name)
        named[wave[rows, None], pairs] |= absent is None
        listed[cells[:2]] = True
        if absent is not None:
            codes[name] = _without(codes[name], people, absent, kinds[name])
    if (
        nodes is None
        and (given is None or absent is not None)
        and (later := ~named[0] & named.any(0)).any()
    ):
        guess(
            f"{later.sum()} id(s) first appear after the first wave: "
            f"{listing(people._names(later))}. They count as "
            "people of their own, so check that none is another spelling of an earlier id. A "
            "table of nodes ends this warning."
        )
    lengths = _lengths(people, listed) if waves is None else np.full(shape[1], len(labels))
    spells = np.stack(
        [_times(people, joins, labels, -np.inf), _times(people, leaves, labels, np.inf)]
    )
    if (spells[0] >= spells[1]).any():
        late = listing(people._names(spells[0] >= spells[1]))
        raise InputError(f"These nodes leave no later than they join: {late}.")
    return Panel(people, labels, kinds, codes, lengths, spells)


def _in_waves(
    source: WaveSource,
    role: str,
    given: list[Table],
    reading: Reading,
    waves: Sequence[Wave] | int | None,
    directed: bool | None,
) -> tuple[Table, Table | None]:
    """Read one network's ties, from one source or from one a wave, and the nodes."""
    group, people = reading.group, None
    if not isinstance(source, list | tuple):
        found = read_ties(source, role, reading)
        ties, people = with_people(found, given, reading)
        if found.undirected and directed:
            turned = ties.frame.rename(columns={"source": "target", "target": "source"})
            ties = ties._replace(frame=pd.concat([ties.frame, turned], ignore_index=True))
        return read.without_nobody(ties, people, reading), people
    columns: set[str | None] = set()
    unlabelled: set[bool] = set()
    parts, listed, places = [], [], list(range(1, len(source) + 1))
    named = places if isinstance(waves, numbers.Integral | None) else np.ravel(waves).tolist()
    if not set(named) <= set(places) and len(named) != len(places):
        raise InputError(
            f"waves has {len(named)} labels, but the {role} are a list of {len(places)}."
        )
    for wave, one in zip(places if set(named) <= set(places) else named, source, strict=True):
        found = read_ties(one, f"{role} of wave {wave}", reading)
        ties, nodes = with_people(found, given, reading)
        ties, people = read.without_nobody(ties, nodes, reading), nodes if given else None
        for name, wanted in (("wave", [wave]), ("network", None)):
            column = find_column(ties, [name])
            stated = set(keys(ties.frame[column].dropna())) if column else set()
            if len(stated) > 1 or (wanted and stated - set(keys(pd.Series(wanted)))):
                raise InputError(
                    f"{ties.name} stands for wave {wave} of one network, but its column {column!r} "
                    f"has {listing(sorted(stated))}. Give waves=, or join the files into one table."
                )
        part = read.tie_ends(ties, group_column(group, nodes or ties), nodes)
        part["value"] = tie_weights(ties, reading)
        turned = part.rename(columns={"source": "target", "target": "source"})
        if found.matrix and not directed and len(part.merge(turned)) < len(part):
            raise InputError(
                f"The matrix in {ties.name} is not symmetric, so its ties are directed."
            )
        part = pd.concat([part, turned]) if found.undirected and directed else part
        parts.append(part.assign(wave=wave).rename(columns={"group": group or "group"}))
        columns.add(ties.value)
        unlabelled |= {found.unlabelled} if found.matrix else set()
        if nodes is not None and not given:
            listed.append(
                node_table(nodes, group_column(group, nodes), Reading()).assign(wave=wave)
            )
    if len(parts) < 2:
        raise InputError(
            f"A panel needs two or more waves, but the {role} are a list of {len(parts)}."
        )
    if len(unlabelled) > 1 and not given:
        guess(
            f"Only some matrices of the {role} have labels. The rows of the others are taken for "
            "the ids 1, 2, ... A table of nodes gives them its order."
        )
    if len(listed) == len(parts):
        people = Table(pd.concat(listed, ignore_index=True), "the nodes", None)
    # The waves are joined before the threshold, as all their values show what is a code.
    if reading.threshold is not None and None in columns:
        raise InputError(f"threshold needs the ties' weights, but a wave of the {role} has none.")
    column = "weight" if {str(x).lower() for x in columns} == {"weight"} else "value"
    frame = pd.concat(parts, ignore_index=True).rename(columns={"value": column})
    return Table(frame, f"the {role}", None, column), people


def _networks(
    edges: WaveSource | Mapping[str, WaveSource],
    given: list[Table],
    reading: Reading,
    waves: Sequence[Wave] | int | None,
    directed: Directed,
) -> tuple[dict[str, Table], Table | None]:
    """Read each network's table of ties, by name, and the nodes."""
    if isinstance(edges, Mapping):
        if not edges:
            raise InputError("edges must hold at least one network.")
        found = {
            str(name): _in_waves(
                one, f"ties of {name}", given, reading, waves, direction_of(directed, str(name))
            )
            for name, one in edges.items()
        }
        return {name: x[0] for name, x in found.items()}, next(iter(found.values()))[1]
    kind = (
        direction_of(directed, "network")
        if isinstance(edges, list | tuple) or not isinstance(directed, Mapping)
        else None
    )
    ties, people = _in_waves(edges, "ties", given, reading, waves, kind)
    column = find_column(ties, ["network"])
    if column is None or ties.frame.empty:
        return {"network": ties}, people
    parts = ties.frame.groupby(identifiers(ties, column).astype(str), sort=False)
    tables = {str(name): ties._replace(frame=rows.reset_index(drop=True)) for name, rows in parts}
    return tables, people


def direction_of(directed: Directed, name: str) -> bool:
    """Whether the network of this name is directed, by the argument `directed`."""
    value = directed.get(name) if isinstance(directed, Mapping) else directed
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"directed must be True or False for {name!r}, not {value!r}.")
    return bool(value)


def _wave_column(table: Table) -> pd.Series:
    """Each row's wave: as numbers if all are, and otherwise as text."""
    column = find_column(table, ["wave"])
    if column is None:
        raise column_error(table, "no column is named wave")
    given = identifiers(table, column)
    values = pd.to_numeric(given.astype(object), errors="coerce")
    if values.isna().any():
        return given.astype(str)
    return values.astype("int64") if (values % 1 == 0).all() else values


def _labels(found: pd.Series, waves: Sequence[Wave] | int | None) -> tuple[Wave, ...]:
    """The waves' labels in order: those that `waves` asks for, or else all that were `found`."""
    if waves is None:
        if len(found) and found.dtype.kind not in "iuf":
            raise InputError(
                f"The waves are {listing(found.unique())}, which are not numbers. Give their "
                "order in waves=."
            )
        labels = sorted(found.unique().tolist())
    else:
        labels = np.atleast_1d(waves).tolist()
        if isinstance(waves, numbers.Integral):
            labels = list(range(1, int(waves) + 1))
        if empty := [wave for wave in labels if keys(pd.Series([wave]))[0] not in set(keys(found))]:
            guess(f"No tie is listed for wave(s) {listing(empty)}, so those networks are empty.")
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise InputError(f"A panel needs two or more distinct waves, not {labels}.")
    return tuple(labels)


def _node_table(
    given: Table, group: str | None, labels: tuple[Wave, ...], reading: Reading
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Make a table with one row a node, and a column a wave for each attribute that changes.

    If `given` has one row a node and wave, the second result says who is absent: `[waves, nodes]`.
    """
    column = find_column(given, ["wave"])
    if column is None:
        return node_table(given, group, reading), None
    frame, wave = given.frame.drop(columns=column), keys(_wave_column(given))
    long = node_table(given._replace(frame=frame), group, reading, repeats=True)
    person = pd.factorize(node_index(long["id"], long[group] if group else None))[0]
    if pd.MultiIndex.from_arrays([person, wave]).has_duplicates:
        raise InputError(f"In {given.name}, some ids stand more than once in a wave.")
    table = long.groupby(person).first()
    by_wave = [long.set_index(person)[(wave == key).to_numpy()] for key in keys(pd.Series(labels))]
    counts = long.groupby(person).nunique().max()
    gaps = (long.isna() & table.loc[person].notna().to_numpy()).any() & (counts <= 1)
    if gaps.any():
        guess(
            f"In {given.name}, {listing(long.columns[gaps])} never change(s), so blanks there were "
            "filled in from other waves. To keep them, give one column a wave."
        )
    for name in long.columns[counts > 1].difference(["id"]):
        changing = {f"{name}_{at}": rows[name] for at, rows in zip(labels, by_wave, strict=True)}
        table = table.drop(columns=name).assign(**changing)
    return table, np.array([~table.index.isin(rows.index) for rows in by_wave])


def _values(ties: Table, reading: Reading) -> np.ndarray:
    """Each row's code: 0, 1, `MISSING`, or a structural zero or one."""
    return np.nan_to_num(tie_values(ties, reading), nan=MISSING).astype(np.int8)


def _coded(
    shape: tuple[int, ...], cells: Cells, values: np.ndarray, directed: bool, where: str
) -> np.ndarray:
    """Put the codes of the listed ties into an array `[waves, groups, nodes, nodes]`."""
    wave, group, source, target = cells
    loops, codes = source == target, np.zeros(shape, np.int8)
    repeats = pd.MultiIndex.from_arrays([*cells]).duplicated() & ~loops
    mirrored = wave, group, target, source
    codes[cells] = values
    if not directed:
        codes[mirrored] = values
    if (((codes[cells] != values) | (not directed) & (codes[mirrored] != values)) & ~loops).any():
        raise InputError(f"In {where}, some pair has two different values in one wave.")
    if (ties := loops & (values == 1)).any() or repeats.any():
        guess(f"Dropped {ties.sum()} self-tie(s) and merged {repeats.sum()} repeated tie(s).")
    return codes * ~np.eye(shape[-1], dtype=bool)


def _without(codes: np.ndarray, people: Network, absent: np.ndarray, directed: bool) -> np.ndarray:
    """Mark as missing the ties that absent nodes would have sent, except those that are listed."""
    present = people.present.reshape(codes.shape[1:3])
    gone = np.moveaxis(people.pad(absent.T), -1, 0).reshape(codes.shape[:3])
    unseen = gone[..., None] & present[:, None] & ~np.eye(codes.shape[-1], dtype=bool)
    return np.where((unseen if directed else unseen | unseen.mT) & (codes == 0), MISSING, codes)


def _lengths(people: Network, listed: np.ndarray) -> np.ndarray:
    """Count each group's waves, from whether it has a listed tie in each: `[waves, groups]`.

    Last waves without one count as not observed, but every group keeps at least two.
    """
    lengths = np.maximum(len(listed) - listed[::-1].argmax(0), 2)
    if (short := lengths < len(listed)).any():
        guess(
            f"The group(s) {listing(np.array(people.groups)[short])} have no ties in their last "
            "wave(s), which count as not observed. Pass waves= to take them as empty networks."
        )
    return lengths


def _times(
    people: Network, column: str | None, labels: tuple[Wave, ...], never: float
) -> np.ndarray:
    """Read times of joining or leaving, on a scale that has wave k, counted from 0, at time k.

    A blank becomes `never`.
    """
    if column is None:
        return np.full(len(people.nodes), never)
    given, places = people._numbers(column, missing=True), np.arange(len(labels))
    ordered = all(isinstance(wave, numbers.Real) for wave in labels) and (np.diff(labels) > 0).all()
    times = np.interp(given, np.array(labels) if ordered else places + 1, places, -1, len(labels))
    return np.where(np.isnan(given), never, times)
