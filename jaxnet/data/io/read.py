"""From a table of ties and a table of nodes to a checked `Network`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io.layouts import TieSource, read_ties
from jaxnet.data.io.matching import locate
from jaxnet.data.io.nodes import (
    NodeSource,
    group_column,
    implied_nodes,
    node_table,
    read_nodes,
    with_people,
)
from jaxnet.data.io.options import Column, Missing, Reading, Relation, guess
from jaxnet.data.io.tables import Table, find_column, identifiers
from jaxnet.data.io.values import tie_values
from jaxnet.data.labels import keys
from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, unknown


def read_network(
    edges: TieSource,
    nodes: NodeSource | None = None,
    *,
    directed: bool,
    group: str | bool | None = None,
    drop_unknown: bool = False,
    threshold: float | None = None,
    impute: Sequence[str] = (),
    symmetrize: str | None = None,
    missing: Missing = (),
    nominations: Sequence[str] | None = None,
    id: Column | None = None,
    source: Column | None = None,
    target: Column | None = None,
    value: Column | None = None,
    relation: Relation | None = None,
    header: bool | None = None,
    structural: bool | None = None,
) -> Network:
    """Read ties, and the attributes of nodes, from files or from objects in memory.

    Files may be delimited text, Excel, Stata, SPSS, R, Parquet, GraphML, GEXF, GML, Pajek, UCINET
    DL or Matrix Market, also in gzip or zip. `"book.xlsx#Sheet"` names a part of a file.
    Self-ties are dropped and repeated ties are merged, with a warning.

    Args:
        edges: the ties, as a path, a data frame, a matrix or a graph. A table has one row a tie,
            with the columns `source` and `target` (or from/to, ego/alter, sender/receiver) and
            optionally `weight` or `value`; or one row a person, with `id`, `friend1`, `friend2`,
            ...; or it is an adjacency matrix. A blank `value` or cell is a tie that is missing.
        nodes: a path or a data frame with one row a node, the column `id` and the attributes.
            Without it, the nodes are those in `edges`. Several tables are a list, or a mapping
            whose keys name the attributes of files with no header.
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
        missing: numbers or text that also mark a tie as missing, such as `[9]`. Among nominations
            they name nobody. A mapping gives codes for attributes too, as in
            `{"ties": [9], "age": [99]}`.
        nominations: the columns that each name one friend, if they have other names than
            `friend1`, `friend2`, ...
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
    columns = id, source, target, value
    shared = group, nominations, missing, *columns, relation, header, threshold, structural
    reading = Reading(*shared).checked()
    found = read_ties(edges, "ties", reading)
    ties, people = with_people(found, read_nodes(nodes, reading), reading)
    ties, group = without_nobody(ties, people, reading), group_column(group, people or ties)
    ends = tie_ends(ties, group, people)
    if several_waves(ties):
        raise InputError(
            f"In {ties.name}, the ties come from several waves. Select one, or use read_panel."
        )
    table = (
        implied_nodes(ends, group, reading)
        if people is None
        else node_table(people, group, reading)
    )
    if table.empty:
        raise InputError(f"There are no nodes in {(people or ties).name}.")
    if group:
        limits.require_at_most(table[group].nunique(), limits.MAX_GROUPS, "The network", "groups")
    for name in [impute] if isinstance(impute, str) else impute:
        table[name] = _imputed(table, name)
    values = tie_values(ties, reading)
    pairs, kept = locate(ends[values != 0], table, group, ties.name, drop_unknown)
    symmetrize = symmetrize or ("either" if found.undirected else None)
    known, unseen = tie_sets(
        pairs, values[values != 0][kept], bool(directed), symmetrize, found.matrix
    )
    return Network(table, known, bool(directed), group, _missing=unseen)


def several_waves(ties: Table) -> bool:
    wave = find_column(ties, ["wave"])
    return wave is not None and ties.frame[wave].nunique() > 1


def without_nobody(ties: Table, people: Table | None, reading: Reading) -> Table:
    """Drop the rows whose receiver is a missing code and no node.

    In a list with values the codes may be meant for those, so only the nodes can say who is none.
    """
    if not (codes := reading.tie_codes):
        return ties
    frame = ties.frame
    ids = set(keys(people.frame["id"] if people else frame["source"]))
    if people is None and ties.value is not None:
        ids |= set(keys(frame["target"]))
        codes = codes - set(keys(frame[ties.value]))
    if people is None and (both := sorted(codes & ids)):
        guess(
            f"In {ties.name}, {listing(both)} is in missing=, but counts as an id. If it means "
            "nobody, remove those rows."
        )
    nobody = keys(frame["target"]).isin(codes - ids)
    if ties.value is not None and nobody.any():
        guess(f"Dropped {nobody.sum()} row(s) of {ties.name} whose target is a code in missing=.")
    if len(frame) and nobody.all() and not reading.panel:
        raise InputError(f"The codes in missing= leave no tie in {ties.name}.")
    return ties._replace(frame=frame[~nobody].reset_index(drop=True))


def tie_ends(ties: Table, group: str | None, people: Table | None = None) -> pd.DataFrame:
    """The columns `source`, `target` and, if the ties have one, `group`."""
    ends = {end: identifiers(ties, end) for end in ("source", "target")}
    if people is None and ends["target"].dtype.kind not in "iuf":
        texts = (x for x in ends["target"].unique() if isinstance(x, str))
        if lists := [
            x
            for x in texts
            if re.fullmatch(r"\d+(?:\s*[;| ]\s*\d+|,\s*\d\d?\b)+", x)
            and keys(pd.Series([x]), loose=True)[0] == x
        ]:
            guess(
                f"In {ties.name}, {listing(map(repr, lists), 3)} each count as one person. If they "
                "are lists of people, give their column in nominations=."
            )
    column = find_column(ties, [group.lower()]) if group else None
    return pd.DataFrame(ends | ({"group": identifiers(ties, column)} if column else {}))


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
        guess(f"Dropped {(loops & is_tie).sum()} self-tie(s) and merged {repeats} repeated tie(s).")
    if matrix and not directed and symmetrize is None:
        one_way = [x[~np.isin(x, turned(x))] for x in (ties, possible)]
        if count := len(_distinct(np.concatenate([np.minimum(x, turned(x)) for x in one_way]))):
            raise InputError(
                f"The matrix is not symmetric in {count} pair(s). Pass directed=True, or "
                'symmetrize="either" or "both".'
            )
    if symmetrize == "both":
        if len(ties) and not np.isin(ties, turned(possible)).any():
            raise InputError('No tie is returned, so symmetrize="both" would leave none.')
        ties, possible = (x[np.isin(x, turned(x))] for x in (ties, possible))
    elif symmetrize or not directed:
        ties, possible = (_distinct(np.append(x, turned(x))) for x in (ties, possible))
    found = [np.stack(np.divmod(x, base), 1) for x in (ties, possible[~np.isin(possible, ties)])]
    known, missing = (x if directed else x[x[:, 0] < x[:, 1]] for x in found)
    return known, missing


def _distinct(codes: np.ndarray) -> np.ndarray:
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=-1) != 0]


def _imputed(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise unknown("column to impute", name, table.columns)
    values = table[name]
    if values.isna().all():
        raise InputError(f"The column {name!r} has no value to impute from.")
    if values.dtype.kind in "fiu":
        return values.astype(float).fillna(values.mean())
    return values.fillna(values.mode().iloc[0])
