"""From a table of ties and a table of nodes to a checked `Network`."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io import tables
from jaxnet.data.io.files import FilePath
from jaxnet.data.io.layouts import TieSource, TieTable, end_columns, read_ties
from jaxnet.data.io.tables import IDS, Table, find_column, identifiers, keys, read_table, typed
from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, unknown, warn


def read_network(
    edges: TieSource,
    nodes: FilePath | pd.DataFrame | None = None,
    *,
    directed: bool,
    group: str | bool | None = None,
    drop_unknown: bool = False,
    threshold: float | None = None,
    impute: Sequence[str] = (),
    symmetrize: str | None = None,
    missing: Sequence[float] = (),
    nominations: Sequence[str] | None = None,
) -> Network:
    """Read ties, and the attributes of nodes, from files or from objects in memory.

    Files may be delimited text, Excel (`"book.xlsx#Sheet"`), Stata, Parquet, GraphML or Pajek.
    Self-ties are dropped and repeated ties are merged, with a warning.

    Args:
        edges: the ties, as a path, a data frame, a matrix or a graph. A table has one row a tie,
            with the columns `source` and `target` (or from/to, ego/alter, sender/receiver) and
            optionally `weight` or `value`; or one row a person, with `id`, `friend1`, `friend2`,
            ...; or it is an adjacency matrix. A blank `value` or cell is a tie that is missing.
        nodes: a path or a data frame with one row a node, the column `id` and the attributes.
            Without it, the nodes are those in `edges`.
        directed: whether a tie has a direction.
        group: the column that splits the nodes into separate networks. By default it is the one
            named `group`, if there is one; False keeps all nodes in one network.
        drop_unknown: whether ties to unknown ids and ties across groups are dropped with a
            warning. Otherwise they are an error.
        threshold: the smallest `weight` or `value` that is a tie. Without it they must be 0 or 1.
        impute: node columns whose blanks get the column's mean, or its commonest category.
        symmetrize: whether a tie in `"either"` direction makes a mutual one, or only ties in
            `"both"`. With `directed=False`, lists take `"either"` by default, and a matrix that is
            not symmetric needs one of the two.
        missing: values that also mark a tie as missing, such as 9. Among nominations they name
            nobody.
        nominations: the columns that each name one friend, if they have other names than
            `friend1`, `friend2`, ...

    Returns:
        The network, with its nodes in the order given.

    Raises:
        InputError: if a file cannot be read or its layout is not recognised; if an id is blank,
            repeated or unknown; or if the ties are not 0 or 1, or come from several waves.

    Examples:
        >>> import jaxnet as jn
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"source": ["ann", "bob"], "target": ["bob", "cat"]})
        >>> nodes = pd.DataFrame({"id": ["ann", "bob", "cat", "dan"], "age": [14, 15, 14, 16]})
        >>> jn.read_network(edges, nodes, directed=True)
        <Network: 4 nodes, 2 directed ties; columns id, age>

        A survey's nominations hold both the ties and the nodes:

        >>> survey = pd.DataFrame({"id": [1, 2, 3], "friend1": [2, 1, 1], "friend2": [3, 99, 99]})
        >>> jn.read_network(survey, directed=True, missing=[99])
        <Network: 3 nodes, 4 directed ties; columns id>
    """
    if not isinstance(directed, bool | np.bool_):
        raise InputError(f"directed must be True or False, not {directed!r}.")
    found = read_ties(edges, "ties", group, nominations, missing)
    ties, people = with_people(found, None if nodes is None else read_table(nodes, "nodes"), group)
    group = group_column(group, people or ties)
    ends = tie_ends(ties, group)
    if several_waves(ties):
        raise InputError(
            f"In {ties.name}, the ties come from several waves. Select one, or use read_panel."
        )
    table = implied_nodes(ends, group) if people is None else node_table(people, group)
    if table.empty:
        raise InputError(f"There are no nodes in {(people or ties).name}.")
    if group:
        limits.require_at_most(table[group].nunique(), limits.MAX_GROUPS, "The network", "groups")
    for name in [impute] if isinstance(impute, str) else impute:
        table[name] = _imputed(table, name)
    weights = tie_weights(ties, missing)
    if weights is None and threshold is not None:
        raise InputError(f"threshold needs a column named weight or value in {ties.name}.")
    values = np.ones(len(ends)) if weights is None else binary(*weights, threshold)
    pairs, kept = locate(ends[values != 0], table, group, ties.name, drop_unknown)
    symmetrize = symmetrize or ("either" if found.undirected else None)
    known, unseen = tie_sets(
        pairs, values[values != 0][kept], bool(directed), symmetrize, found.matrix
    )
    return Network(table, known, bool(directed), group, _missing=unseen)


def several_waves(ties: Table) -> bool:
    wave = find_column(ties, ["wave"])
    return wave is not None and ties.frame[wave].nunique() > 1


def with_people(
    found: TieTable, people: Table | None, group: str | bool | None
) -> tuple[Table, Table | None]:
    """The table of ties, and that of nodes: `people`, or else those that the ties' source lists.

    The rows of a matrix without labels take the ids of `people`, in order.
    """
    if people is None or not found.unlabelled:
        if people is not None and found.people is not None and found.by_row:
            _note_silent(found.people, people)
        return found.table, people or found.people
    assert found.people is not None
    size, edges = len(found.people.frame), found.table.frame
    if find_column(people, IDS) is None:
        numbers = found.people.frame["id"].reindex(people.frame.index)
        ids = numbers if people.delimiter is None else numbers.astype(str).astype(object)
        people = people._replace(frame=people.frame.assign(id=ids))
    column = group_column(group, people)
    rows = people.frame
    if len(rows) != size:  # a panel's table may have one row a node and wave
        rows = rows.drop_duplicates([x for x in (find_column(people, IDS), column) if x])
    if len(rows) != size:
        raise InputError(
            f"{found.table.name} is a matrix of {size:,} rows without labels, but {people.name} "
            f"has {len(rows):,} nodes under its header."
        )
    rows = people._replace(frame=rows)
    ids = identifiers(rows, str(find_column(rows, IDS))).to_numpy()
    named = {end: ids[edges[end] - 1] for end in ("source", "target")}
    if column and pd.Index(ids).has_duplicates:
        groups = identifiers(rows, column).to_numpy()
        if (groups[edges["source"] - 1] != groups[edges["target"] - 1]).any():
            raise InputError(
                f"In {found.table.name}, some ties join different values of {column!r}."
            )
        named[column] = groups[edges["source"] - 1]
    return found.table._replace(frame=edges.assign(**named)), people


def _note_silent(respondents: Table, people: Table) -> None:
    """Warn of nodes that have no row among the nominations or in the matrix."""
    ids = [find_column(x, IDS) for x in (people, respondents)]
    wave = find_column(respondents, ["wave"])
    if None in ids or find_column(people, ["wave"]):
        return
    everyone, asked = (
        keys(x.frame[name].dropna(), loose=True)
        for x, name in zip((people, respondents), ids, strict=True)
    )
    waves = asked.groupby(respondents.frame[wave]) if wave else [(None, asked)]
    if silent := sorted({x for _, rows in waves for x in set(everyone) - set(rows)}):
        warn(
            f"{len(silent)} node(s) lack a row in {respondents.name}, and count as naming nobody: "
            f"{listing(silent)}. If they did not answer, give their ties a blank value in an edge "
            "list or a matrix, which marks them as missing."
        )


def group_column(group: str | bool | None, table: Table) -> str | None:
    """The column that a reader's argument `group` stands for, or None for one network."""
    if group is None or group is False:
        return find_column(table, ["group"]) if group is None else None
    if not isinstance(group, str) or group not in table.frame:
        raise unknown(f"group column in {table.name}:", group, table.frame.columns)
    return group


def tie_ends(ties: Table, group: str | None) -> pd.DataFrame:
    """The columns `source`, `target` and, if the ties have one, `group`."""
    if (columns := end_columns(ties)) is None:
        raise tables.column_error(
            ties,
            "no two columns name the ends of a tie. Call them source and target, or list in "
            "nominations= those that each name a friend",
        )
    source, target = columns
    ends = {"source": identifiers(ties, source), "target": identifiers(ties, target)}
    column = find_column(ties, [group.lower()]) if group else None
    return pd.DataFrame(ends | ({"group": identifiers(ties, column)} if column else {}))


def tie_weights(ties: Table, missing: Sequence[float]) -> tuple[np.ndarray, str] | None:
    """Each row's `weight` or `value`, with NaN if missing, and the column's name for messages.

    Returns None if there is no such column.
    """
    column = find_column(ties, ["weight", "value"])
    if column is None:
        if other := find_column(ties, ["tie", "tied", "link", "edge", "friend", "friendship"]):
            warn(
                f"Every row of {ties.name} counts as a tie. "
                f"If {other!r} says which are, call it value."
            )
        return None
    given, where = typed(ties, column), f"the column {column!r} of {ties.name}"
    weights = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float)
    if (text := np.isnan(weights) & given.notna().to_numpy()).any():
        raise InputError(f"Ties are numbers, but {where} has {listing(given[text].unique(), 4)}.")
    if column.lower() == "weight" and np.isnan(weights).any():
        warn(f"{np.isnan(weights).sum():,} blank(s) in {where} count as ties that are missing.")
    return np.where(np.isin(weights, missing), np.nan, weights), where


def binary(weights: np.ndarray, where: str, threshold: float | None) -> np.ndarray:
    """Turn weights into 0 and 1, and keep NaN. `where` names them in messages."""
    if threshold is not None:
        if not isinstance(threshold, numbers.Real) or not threshold > 0:
            raise InputError("threshold must be above 0, the weight of a pair without a tie.")
        return np.where(np.isnan(weights), np.nan, weights >= threshold)
    others = np.setdiff1d(weights[~np.isnan(weights)], [0, 1])
    if len(others):
        raise InputError(
            f"Ties are 0 or 1, but {where} has {listing(others, 4)}. Pass threshold=, the "
            "smallest weight that counts as a tie, or list in missing= the codes for unknown ties."
        )
    return weights


def tie_sets(
    pairs: np.ndarray, values: np.ndarray, directed: bool, symmetrize: str | None, matrix: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sort listed pairs into the ties that exist and those that are missing, each `[ties, 2]`.

    `pairs` is `[rows, 2]`, and each of `values` is 1 or NaN. An undirected tie stands once in the
    result. Self-ties are dropped and repeats merged, with one warning that counts them. `matrix`
    says that both directions of every pair were stated, so that they must agree if undirected.
    """
    if symmetrize not in (None, "either", "both"):
        raise unknown("value of symmetrize", symmetrize, ["either", "both"])
    base, loops = int(pairs.max(initial=0)) + 1, pairs[:, 0] == pairs[:, 1]
    codes, is_tie = pairs[:, 0].astype(np.int64) * base + pairs[:, 1], values == 1

    def turned(codes: np.ndarray) -> np.ndarray:
        return codes % base * base + codes // base

    ties, possible = _distinct(codes[is_tie & ~loops]), _distinct(codes[~loops])
    if (repeats := int((~loops).sum()) - len(possible)) or (loops & is_tie).any():
        warn(f"Dropped {(loops & is_tie).sum()} self-tie(s) and merged {repeats} repeated tie(s).")
    if matrix and not directed and symmetrize is None:
        one_way = [x[~np.isin(x, turned(x))] for x in (ties, possible)]
        if count := len(_distinct(np.concatenate([np.minimum(x, turned(x)) for x in one_way]))):
            raise InputError(
                f"The matrix is not symmetric in {count} pair(s). Pass directed=True, or "
                'symmetrize="either" or "both".'
            )
    if symmetrize == "both":
        ties, possible = (x[np.isin(x, turned(x))] for x in (ties, possible))
    elif symmetrize or not directed:
        ties, possible = (_distinct(np.append(x, turned(x))) for x in (ties, possible))
    found = [np.stack(np.divmod(x, base), 1) for x in (ties, possible[~np.isin(possible, ties)])]
    known, missing = (x if directed else x[x[:, 0] < x[:, 1]] for x in found)
    return known, missing


def _distinct(codes: np.ndarray) -> np.ndarray:
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=-1) != 0]


def node_table(people: Table, group: str | None, repeats: bool = False) -> pd.DataFrame:
    """Type the nodes' columns, and name that of the ids `id`. Ids may repeat only if `repeats`."""
    column = find_column(people, IDS)
    if column is None:
        raise tables.column_error(people, "no column is named id")
    readers = {name: identifiers if name in (column, group) else typed for name in people.frame}
    table = pd.DataFrame({"id" if x == column else x: f(people, x) for x, f in readers.items()})
    repeated = node_index(table["id"], table[group] if group else None).duplicated()
    if repeated.any() and not repeats:
        within = " within a group" if group else ""
        ids = listing(table["id"][repeated].unique())
        raise InputError(f"In {people.name}, these ids stand more than once{within}: {ids}.")
    return table


def implied_nodes(ends: pd.DataFrame, group: str | None) -> pd.DataFrame:
    """A node table of those who have a tie, in order of first appearance."""
    sides = [ends[end] for end in ("source", "target")]
    kind = str if sorted(x.dtype.kind for x in sides) == ["O", "i"] else object  # typed alike
    ids = np.stack([x.astype(kind).astype(object) for x in sides], 1).ravel()
    table = pd.DataFrame({"id": ids}).infer_objects()
    if group:
        table.insert(0, group, np.repeat(ends["group"].to_numpy(), 2))
    first = ~node_index(table["id"], table[group] if group else None).duplicated()
    return table[first].reset_index(drop=True)


def _imputed(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise unknown("column to impute", name, table.columns)
    values = table[name]
    if values.isna().all():
        raise InputError(f"The column {name!r} has no value to impute from.")
    if values.dtype.kind in "fiu":
        return values.astype(float).fillna(values.mean())
    return values.fillna(values.mode().iloc[0])


def node_index(ids: pd.Series, groups: pd.Series | None, loose: bool = False) -> pd.Index:
    """An index that identifies each node by its id and, if given, its group."""
    texts = keys(ids, loose=loose)
    return pd.Index(texts) if groups is None else pd.MultiIndex.from_arrays([keys(groups), texts])


def locate(
    ends: pd.DataFrame, table: pd.DataFrame, group: str | None, where: str, drop: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find each tie's ends among the rows of the node table.

    Returns the rows `[kept ties, 2]`, and a mask of the kept ties among `ends`. A tie to an unknown
    id or across groups is dropped if `drop`, and is otherwise an error.
    """
    node_groups, tie_groups = (table[group], ends["group"]) if "group" in ends else (None, None)
    if node_index(table["id"], node_groups).has_duplicates:
        raise InputError(f"Ids repeat across groups, so {where} need(s) the column {group!r} too.")
    sides = [ends["source"], ends["target"]]
    pairs = np.full((len(ends), 2), -1)
    # A spreadsheet may have turned 007 into 7 in one file, which is safe to match when unique.
    for loose in (False, True):
        known = node_index(table["id"], node_groups, loose)
        if known.is_unique and (pairs < 0).any():
            found = [known.get_indexer(node_index(side, tie_groups, loose)) for side in sides]
            pairs = np.where(pairs < 0, np.stack(found, 1), pairs)
    bad = np.asarray((pairs < 0).any(1))
    if bad.any() and not drop:
        suffix = "" if tie_groups is None else f" ({group} " + tie_groups.astype(str) + ")"
        names = [(side.astype(str) + suffix)[pairs[:, end] < 0] for end, side in enumerate(sides)]
        advice = f" If {group!r} is only an attribute, pass group=False."
        raise InputError(
            f"In {where}, {bad.sum()} tie(s) have an id that is not among the nodes: "
            f"{listing(pd.concat(names).unique())}. Add the nodes, or pass drop_unknown=True."
            + ("" if tie_groups is None else advice)
        )
    if group:
        codes = pd.factorize(table[group])[0]
        across = ~bad & (codes[pairs[:, 0]] != codes[pairs[:, 1]])
        if across.any() and not drop:
            names = (sides[0].astype(str) + "-" + sides[1].astype(str))[across]
            raise InputError(
                f"In {where}, {across.sum()} tie(s) join different values of {group!r}: "
                f"{listing(names)}. Pass drop_unknown=True to drop them, or group=False if the "
                "column is an attribute and all nodes form one network."
            )
        bad |= across
    if bad.any():
        warn(f"Dropped {bad.sum()} tie(s) to unknown ids or across groups from {where}.")
    return pairs[~bad], ~bad
