"""Paths of ministeps as tables, with one row a step."""

import os
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxnet.data.io.tables import read_table, typed
from jaxnet.data.labels import keys
from jaxnet.data.panel import Panel
from jaxnet.effects import connect
from jaxnet.effects.connect import ALTER, CHOICE, EGO, SIGN, TIME, VARIABLE, Path
from jaxnet.effects.design import ActorDesign
from jaxnet.errors import InputError, listing

_COLUMNS = ["group", "wave", "time", "variable", "ego", "alter", "change"]


def _ids(panel: Panel, group: Hashable) -> np.ndarray:
    nodes, column = panel.nodes, panel._people.group
    return (nodes if column is None else nodes[nodes[column] == group])["id"].to_numpy()


def to_table(panel: Panel, design: ActorDesign, path: Path) -> pd.DataFrame:
    """Write each period's path as rows.

    Rows at the time 0 turn the filled-in first wave into the one that the path starts from.
    """
    tables = []
    for m, (group, wave) in enumerate(design.periods):
        rows = []
        for k, one in enumerate(design.rules.variables):
            filled = design.data.variables[one.name].start[m]
            change = np.asarray(path.start[one.name][m], float) - filled
            change = np.triu(change) if one.rule == "forcing" else change
            cells = np.argwhere(change)
            rows += [[0, k, cell[0], cell[-1], change[tuple(cell)], np.nan] for cell in cells]
        taken = np.asarray(path.steps[m, : path.length[m], : CHOICE + 1])
        steps = np.array([*rows, *taken]).reshape(-1, CHOICE + 1)
        whole, ids = steps[:, VARIABLE:CHOICE].astype(int).T, _ids(panel, group)
        variables = np.array(design.variables)[whole[0]]
        values = group, wave, steps[:, TIME], variables, *ids[whole[1:3]], whole[3]
        columns = dict(zip(_COLUMNS, values, strict=True))
        tables.append(pd.DataFrame(columns).assign(log_choice=steps[:, CHOICE]))
    table = pd.concat(tables, ignore_index=True)
    return table if panel._people.group else table.drop(columns="group")


def from_table(
    panel: Panel, design: ActorDesign, source: pd.DataFrame | str | os.PathLike[str]
) -> Path:
    """The inverse of `to_table`, from a data frame or a file. The paths must link the waves."""
    given = read_table(source, "paths")
    if absent := set(_COLUMNS[not panel._people.group :]) - set(given.frame):
        raise InputError(f"In {given.name}, the column(s) {listing(sorted(absent))} are missing.")
    table = given.frame.assign(group=given.frame.get("group", 0))
    columns = (pd.to_numeric(typed(given, name), errors="coerce") for name in ("time", "change"))
    times, changes = (column.to_numpy(float) for column in columns)
    start = {name: x.start * 1.0 for name, x in design.data.variables.items()}
    lists, used = [], np.zeros(len(table), bool)
    for m, period in enumerate(design.periods):
        labels = keys(pd.Series(period, dtype=object))
        ids = pd.Index(keys(pd.Series(_ids(panel, period[0]))))
        rows = ((keys(table["group"]) == labels[0]) & (keys(table["wave"]) == labels[1])).to_numpy()
        places = [pd.Index(design.variables).get_indexer(table["variable"][rows].astype(str))]
        places += [ids.get_indexer(keys(table[end][rows])) for end in ("ego", "alter")]
        steps = np.column_stack([times[rows], *places, changes[rows]])
        found = (steps[:, :SIGN] >= 0).all(1)
        used[rows] = found & (steps[:, TIME] < 1) & (steps[:, SIGN] % 1 == 0)
        if not used[rows].all():
            break
        steps = steps[np.argsort(steps[:, TIME], kind="stable")]
        for k, name in enumerate(design.variables):
            start[name][m] = _followed(design, m, k, steps[steps[:, VARIABLE] == k])
        lists.append(steps[steps[:, TIME] > 0])
    if not used.all():
        raise InputError(
            f"In {given.name}, data row {used.argmin() + 1} is no step of this model: check its "
            "period, variable, ids, change, and that its time is from 0 to below 1."
        )
    return connect.packed(design, lists, start)


def _followed(design: ActorDesign, m: int, k: int, steps: np.ndarray) -> np.ndarray:
    """The first state of variable k, once its `steps` are seen to lead to the next wave."""
    one = design.rules.variables[k]
    periods = design.data.variables[one.name]
    x = type(periods)(*(part[m] for part in periods))
    state, movable = np.asarray(x.start) * 1.0, connect.movable(design.data, one)[m]
    movable = movable | movable.T
    first, fault = state.copy(), None
    for step in steps:
        i, j, sign = int(step[EGO]), int(step[ALTER]), step[SIGN]
        tie = (i, j) if one.rule == "directed" else ([i, j], [j, i])
        cells = tie if one.is_network else (i,)
        state[cells] += sign
        low, high = (0, 1) if one.is_network else (x.low, x.high)
        inside = low <= np.min(state[cells]) <= high and np.all(movable[cells] & x.free[cells])
        if step[TIME] == 0:
            first, allowed = state.copy(), not np.any(x.known[cells])
        else:
            capped = one.is_network and sign > 0 and np.any((state.sum(1) > x.high)[cells[0]])
            allowed = abs(sign) == 1 and bool(x.up if sign > 0 else x.down) and not capped
        if not (inside and allowed and one.is_network == (i != j) if sign else i == j):
            fault = f"has an impossible step at the time {step[TIME]:g}"
            break
    if fault or ((state != x.end) & x.final & movable & x.free).any():
        raise InputError(
            f"The path of {one.name} from wave {design.periods[m][1]} "
            f"{fault or 'does not lead to the next wave'}."
        )
    return first
