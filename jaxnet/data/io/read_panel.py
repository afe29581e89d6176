"""From tables of ties by wave, and a table of nodes, to a checked `Panel`."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io import read
from jaxnet.data.io.layouts import read_ties
from jaxnet.data.io.tables import Table, find_column, identifiers, keys, read_table
from jaxnet.data.network import Network
from jaxnet.data.panel import MISSING, STRUCTURAL_ONE, STRUCTURAL_ZERO, Panel
from jaxnet.errors import InputError, listing, unknown, warn


def read_panel(
    edges: Any,
    nodes: Any = None,
    *,
    directed: bool | Mapping[str, bool],
    waves: Sequence[Any] | int | None = None,
    group: str | bool | None = None,
    joins: str | None = None,
    leaves: str | None = None,
    drop_unknown: bool = False,
    missing: Sequence[float] = (),
    nominations: Sequence[str] | None = None,
) -> Panel:
    """Read ties that were observed in several waves, from files or data frames.

    Args:
        edges: one row a tie, with `source`, `target` and `wave`. In an optional column `value`, a
            blank is a missing tie variable, and 10 and 11 are structural zeros and ones. Several
            networks are a mapping from names to such tables, or one with a column `network`. In
            place of a table, a list has one file or matrix a wave, as `read_network` takes them.
        nodes: one row a node, or with a column `wave` one row a node and wave. Someone who has no
            row in a wave counts as missing in it.
        directed: whether ties have a direction, or that for each network by name.
        waves: the waves to use, in order, or their number if they are 1, 2, ... By default, all.
        group, drop_unknown, missing, nominations: as for `read_network`.
        joins, leaves: node columns with the time at which someone joins or leaves, such as 1.5 for
            halfway between waves 1 and 2. A blank means that they do not.
    """
    given = None if nodes is None else read_table(nodes, "nodes")
    tables, given = _networks(edges, given, (group, nominations, missing, waves), directed)
    kinds = {name: direction_of(directed, name) for name in tables}
    if waves is None and isinstance(edges, list | tuple):
        waves = len(edges)
    group = read.group_column(group, given or next(iter(tables.values())))
    ends = {name: read.tie_ends(table, group) for name, table in tables.items()}
    times = {name: _wave_column(table) for name, table in tables.items()}
    labels = _labels(pd.concat(times.values()), waves)
    if given is None:
        table, absent = read.implied_nodes(pd.concat(ends.values()), group), None
    else:
        table, absent = _node_table(given, group, labels)
    if table.empty:
        raise InputError("The panel has no nodes.")
    people = Network(table, np.zeros((0, 2), int), True, group)
    limits.require_dense(people.shape, len(labels) * len(tables) // 2)
    shape = len(labels), len(people.groups), *people.shape[-1:] * 2
    codes, listed = {}, np.zeros(shape[:2], bool)
    for name, ties in tables.items():
        wave = pd.Index(keys(pd.Series(labels))).get_indexer(keys(times[name]))
        used = np.flatnonzero(wave >= 0)
        pairs, found = read.locate(ends[name].iloc[used], table, group, ties.name, drop_unknown)
        rows = used[found]
        cells = wave[rows], people._grouping[0][pairs[:, 0]], *people._slots[-1][pairs.T]
        codes[name] = _coded(shape, cells, _values(ties, missing)[rows], kinds[name], ties.name)
        listed[cells[:2]] = True
        if absent is not None:
            codes[name] = _without(codes[name], people, absent, kinds[name])
    lengths = _lengths(people, listed) if waves is None else np.full(shape[1], len(labels))
    spells = np.stack(
        [_times(people, joins, labels, -np.inf), _times(people, leaves, labels, np.inf)]
    )
    if (spells[0] >= spells[1]).any():
        late = listing(people._names(spells[0] >= spells[1]))
        raise InputError(f"These nodes leave no later than they join: {late}.")
    return Panel(people, labels, kinds, codes, lengths, spells)


def _in_waves(
    source: Any, role: str, people: Table | None, options: tuple[Any, ...], directed: Any
) -> tuple[Table, Table | None]:
    """One network's ties, from one source or from one a wave, and the nodes."""
    if not isinstance(source, list | tuple):
        return read.with_people(read_ties(source, role, *options[:3]), people, options[0])
    parts, listed = [], []
    places = list(range(1, len(source) + 1))
    named = (
        places if isinstance(options[3], numbers.Integral | None) else np.ravel(options[3]).tolist()
    )
    if not set(named) <= set(places) and len(named) != len(places):
        raise InputError(
            f"waves has {len(named)} labels, but the {role} are a list of {len(places)}."
        )
    for wave, one in zip(places if set(named) <= set(places) else named, source, strict=True):
        found = read_ties(one, f"{role} of wave {wave}", *options[:3])
        ties, own = read.with_people(found, people, options[0])
        for name, wanted in (("wave", [wave]), ("network", None)):
            stated = (
                set(keys(ties.frame[column].dropna()))
                if (column := find_column(ties, [name]))
                else set()
            )
            if len(stated) > 1 or (wanted and stated - set(keys(pd.Series(wanted)))):
                raise InputError(
                    f"{ties.name} stands for wave {wave} of one network, but its column {column!r} "
                    f"has {listing(sorted(stated))}. Give waves=, or join the files into one table."
                )
        part = read.tie_ends(ties, read.group_column(options[0], own or ties))
        part["value"] = (read.tie_weights(ties, ()) or [1.0])[0]
        turned = part.rename(columns={"source": "target", "target": "source"})
        if found.matrix and not directed and len(part.merge(turned)) < len(part):
            raise InputError(
                f"The matrix in {ties.name} is not symmetric, so its ties are directed."
            )
        part = pd.concat([part, turned]) if found.undirected and directed else part
        parts.append(part.assign(wave=wave).rename(columns={"group": options[0] or "group"}))
        if own is not None and own is not people:
            listed.append(
                read.node_table(own, read.group_column(options[0], own)).assign(wave=wave)
            )
    if len(parts) < 2:
        raise InputError(
            f"A panel needs two or more waves, but the {role} are a list of {len(parts)}."
        )
    if len(listed) == len(parts):
        people = Table(pd.concat(listed, ignore_index=True), "the nodes", None)
    return Table(pd.concat(parts, ignore_index=True), f"the {role}", None), people


def _networks(
    edges: Any, people: Table | None, options: tuple[Any, ...], directed: Any
) -> tuple[dict[str, Table], Table | None]:
    if isinstance(edges, Mapping):
        if not edges:
            raise InputError("edges must hold at least one network.")
        found = {
            str(name): _in_waves(
                one, f"ties of {name}", people, options, direction_of(directed, str(name))
            )
            for name, one in edges.items()
        }
        return {name: x[0] for name, x in found.items()}, next(iter(found.values()))[1]
    kind = direction_of(directed, "network") if isinstance(edges, list | tuple) else None
    ties, people = _in_waves(edges, "ties", people, options, kind)
    column = find_column(ties, ["network"])
    if column is None or ties.frame.empty:
        return {"network": ties}, people
    parts = ties.frame.groupby(identifiers(ties, column).astype(str), sort=False)
    tables = {str(name): ties._replace(frame=rows.reset_index(drop=True)) for name, rows in parts}
    return tables, people


def direction_of(directed: Any, name: str) -> bool:
    value = directed.get(name) if isinstance(directed, Mapping) else directed
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"directed must be True or False for {name!r}, not {value!r}.")
    return bool(value)


def _wave_column(table: Table) -> pd.Series:
    column = find_column(table, ["wave"])
    if column is None:
        raise InputError(
            f"In {table.name}, no column is named wave; the columns are "
            f"{listing(map(repr, table.frame.columns))}."
        )
    given = identifiers(table, column)
    values = pd.to_numeric(given.astype(object), errors="coerce")
    if values.isna().any():
        return given.astype(str)
    return values.astype("int64") if (values % 1 == 0).all() else values


def _labels(found: pd.Series, waves: Any) -> tuple[Any, ...]:
    if waves is None:
        if len(found) and found.dtype.kind not in "iuf":
            raise InputError(
                f"The waves are {listing(found.unique())}, which are not numbers. Give their "
                "order in waves=."
            )
        labels = sorted(found.unique().tolist())
    else:
        counted = isinstance(waves, numbers.Integral)
        labels = list(range(1, int(waves) + 1)) if counted else np.atleast_1d(waves).tolist()
        if empty := [wave for wave in labels if keys(pd.Series([wave]))[0] not in set(keys(found))]:
            warn(f"No tie is listed for wave(s) {listing(empty)}, so those networks are empty.")
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise InputError(f"A panel needs two or more distinct waves, not {labels}.")
    return tuple(labels)


def _node_table(
    given: Table, group: str | None, labels: tuple[Any, ...]
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """One row a node. From one row a node and wave, also who is absent: [waves, nodes]."""
    column = find_column(given, ["wave"])
    if column is None:
        return read.node_table(given, group), None
    frame, wave = given.frame.drop(columns=column), keys(_wave_column(given))
    long = read.node_table(given._replace(frame=frame), group, repeats=True)
    person = pd.factorize(read.node_index(long["id"], long[group] if group else None))[0]
    if pd.MultiIndex.from_arrays([person, wave]).has_duplicates:
        raise InputError(f"In {given.name}, some ids stand more than once in a wave.")
    table = long.groupby(person).first()
    by_wave = [long.set_index(person)[(wave == key).to_numpy()] for key in keys(pd.Series(labels))]
    counts = long.groupby(person).nunique().max()
    gaps = (long.isna() & table.loc[person].notna().to_numpy()).any() & (counts <= 1)
    if gaps.any():
        warn(
            f"In {given.name}, {listing(long.columns[gaps])} never change(s), so blanks there were "
            "filled in from other waves. To keep them, give one column a wave."
        )
    for name in long.columns[counts > 1].difference(["id"]):
        changing = {f"{name}_{at}": rows[name] for at, rows in zip(labels, by_wave, strict=True)}
        table = table.drop(columns=name).assign(**changing)
    return table, np.array([~table.index.isin(rows.index) for rows in by_wave])


def _values(ties: Table, missing: Any) -> np.ndarray:
    if (found := read.tie_weights(ties, missing)) is None:
        return np.ones(len(ties.frame), np.int8)
    (values, where), blank = found, np.isnan(found[0])
    if (bad := ~blank & ~np.isin(values, (0, 1, STRUCTURAL_ZERO, STRUCTURAL_ONE))).any():
        raise InputError(
            f"A tie is 0 or 1, blank if missing, or 10 or 11 if it is structurally 0 or 1, but "
            f"{where} has {listing((f'{x:g}' for x in np.unique(values[bad])), 4)}. List in "
            "missing= the codes for unknown ties."
        )
    return np.where(blank, MISSING, values).astype(np.int8)


def _coded(
    shape: tuple[int, ...], cells: tuple[Any, ...], values: np.ndarray, directed: bool, where: str
) -> np.ndarray:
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
        warn(f"Dropped {ties.sum()} self-tie(s) and merged {repeats.sum()} repeated tie(s).")
    return codes * ~np.eye(shape[-1], dtype=bool)


def _without(codes: np.ndarray, people: Network, absent: np.ndarray, directed: bool) -> np.ndarray:
    """Whom the absent would have named is missing, unless it is listed."""
    present = people.present.reshape(codes.shape[1:3])
    gone = np.moveaxis(people.pad(absent.T), -1, 0).reshape(codes.shape[:3])
    unseen = gone[..., None] & present[:, None] & ~np.eye(codes.shape[-1], dtype=bool)
    return np.where((unseen if directed else unseen | unseen.mT) & (codes == 0), MISSING, codes)


def _lengths(people: Network, listed: np.ndarray) -> np.ndarray:
    """A group with no row at all in the last of three or more waves was not observed in them."""
    lengths = np.maximum(len(listed) - listed[::-1].argmax(0), 2)
    if (short := lengths < len(listed)).any():
        warn(
            f"The group(s) {listing(np.array(people.groups)[short])} have no ties in their last "
            "wave(s), which count as not observed. Pass waves= to take them as empty networks."
        )
    return lengths


def _times(
    people: Network, column: str | None, labels: tuple[Any, ...], never: float
) -> np.ndarray:
    """On the scale on which wave k, counted from zero, is at time k."""
    if column is None:
        return np.full(len(people.nodes), never)
    if column not in people.nodes:
        raise unknown("column", column, people.nodes.columns)
    given, places = people._numbers(column, missing=True), np.arange(len(labels))
    ordered = all(isinstance(wave, numbers.Real) for wave in labels) and (np.diff(labels) > 0).all()
    times = np.interp(given, labels if ordered else places + 1, places, -1, len(labels))
    return np.where(np.isnan(given), never, times)
