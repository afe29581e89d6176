"""Find each tie's ends among the nodes, and say why where one is not there."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxnet.data.io.headers import plain
from jaxnet.data.io.options import guess
from jaxnet.data.labels import keys
from jaxnet.errors import InputError, listing


def node_index(ids: pd.Series, groups: pd.Series | None, loose: bool = False) -> pd.Index:
    """An index that identifies each node by its id and, if given, its group."""
    texts = keys(ids, loose=loose)
    if groups is None:
        return pd.Index(texts)
    return pd.MultiIndex.from_arrays([keys(groups, loose=loose), texts])


def locate(
    ends: pd.DataFrame, table: pd.DataFrame, group: str | None, where: str, drop: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find each tie's ends among the rows of the node table.

    Returns the rows `[kept ties, 2]`, and a mask of the kept ties among `ends`. A tie to an unknown
    id or across groups is dropped if `drop`, and is otherwise an error. So is dropping them all.
    """
    node_groups, tie_groups = (table[group], ends["group"]) if "group" in ends else (None, None)
    if (known := node_index(table["id"], node_groups)).has_duplicates:
        raise InputError(f"Ids repeat across groups, so {where} need(s) the column {group!r} too.")
    sides = [ends["source"], ends["target"]]
    alike = [x if sides[0].dtype == sides[1].dtype else x.astype(object) for x in sides]
    both = pd.concat(alike, ignore_index=True)
    both_groups = None if tie_groups is None else pd.concat([tie_groups] * 2, ignore_index=True)
    rows = known.get_indexer(node_index(both, both_groups))
    # A spreadsheet may have turned 007 into 7 in one file, which is safe to match when unique.
    if (rows < 0).any() and (loose := node_index(table["id"], node_groups, True)).is_unique:
        rows = np.where(rows < 0, loose.get_indexer(node_index(both, both_groups, True)), rows)
    pairs = rows.reshape(2, -1).T
    bad = np.asarray((pairs < 0).any(1))
    if bad.any():
        strangers = both[rows < 0].astype(str)
        near = _near(strangers.unique(), table["id"])
        if bad.all() or not drop:
            advice = (
                "Add the nodes, list in missing= the codes that mean nobody, or pass "
                "drop_unknown=True."
            )
            if near or bad.mean() > 0.5:
                advice = near or (
                    f"The nodes' ids are {listing(table['id'], 3)}. If the ties' ids are in "
                    "another column of the nodes, name it with id=."
                )
            if both_groups is not None:
                strangers = strangers + f" ({group} " + both_groups[rows < 0].astype(str) + ")"
                advice += f" If {group!r} is only an attribute, pass group=False."
            none_left = "No tie would be left without them. " * bool(bad.all())
            raise InputError(
                f"In {where}, {bad.sum()} tie(s) have an id that is not among the nodes: "
                f"{listing(strangers.unique())}. {none_left}{advice}"
            )
        if near:
            guess(f"In {where}, ties are dropped that may only be misspelt. {near}")
    if group:
        codes = pd.factorize(table[group])[0]
        across = ~bad & (codes[pairs[:, 0]] != codes[pairs[:, 1]])
        if across.any() and (not drop or (bad | across).all()):
            names = (sides[0].astype(str) + "-" + sides[1].astype(str))[across]
            ending = ", or else drop_unknown=True to drop them."
            if (bad | across).all():
                ending = ". No tie would be left without them."
            raise InputError(
                f"In {where}, {across.sum()} tie(s) join different values of {group!r}: "
                f"{listing(names)}. Pass group=False if the column is an attribute and all nodes "
                f"form one network{ending}"
            )
        bad |= across
    if bad.any():
        guess(f"Dropped {bad.sum()} tie(s) to unknown ids or across groups from {where}.")
    return pairs[~bad], ~bad


def _near(strangers: Iterable[str], ids: pd.Series) -> str:
    """A sentence on an unknown id that is a node's but for its case or marks, if there is one."""
    known = {plain(x): x for x in ids.astype(str)}
    found = (
        f"{x!r} may be {known[plain(x)]!r}. Make the spellings agree."
        for x in strangers
        if plain(x) and known.get(plain(x), x) != x and x[0] != "-"
    )
    return next(found, "")
