"""A panel from adjacency matrices."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.data.io.read_panel import direction_of, read_panel
from jaxnet.data.panel import Panel
from jaxnet.errors import InputError

_SHAPE = "Each network needs one square matrix of numbers a wave, all one size within a group."


def _is_list(wave: Any) -> bool:
    if isinstance(wave, list | tuple):
        return len(wave) > 0 and np.ndim(wave[0]) == 2
    return np.ndim(wave) == 3


def _labels(matrix: Any) -> pd.Index | None:
    named = isinstance(matrix, pd.DataFrame) and set(matrix.columns) == set(matrix.index)
    return matrix.index if named else None


def _stacked(matrices: tuple[Any, ...], labels: pd.Index | None) -> np.ndarray:
    """[waves, actors, actors], with labelled matrices in the order of `labels`."""
    dense = [x.toarray() if hasattr(x, "toarray") else x for x in matrices]
    for k, own in enumerate(map(_labels, matrices)):
        if labels is not None and own is not None:
            if set(own) != set(labels):
                raise ValueError("the matrices' labels differ")
            dense[k] = matrices[k].loc[labels, labels]
    stack = np.array(dense, float)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise ValueError(f"the shape is {stack.shape[1:]}")
    return stack


def from_matrices(waves: Any, nodes: Any, directed: Any, options: Mapping[str, Any]) -> Panel:
    """See `Panel.from_adjacency`."""
    named = waves if isinstance(waves, Mapping) else {"network": waves}
    try:
        first = next(iter(named.values()))[0]
        grouped = _is_list(first)
        labels = list(map(_labels, first if grouped else [first]))
        stacks = {
            name: [
                _stacked(*pair)
                for pair in zip(
                    zip(*given, strict=True) if grouped else [given], labels, strict=True
                )
            ]
            for name, given in named.items()
        }
        (shapes,) = {tuple(x.shape for x in found) for found in stacks.values()}
    except (TypeError, ValueError, LookupError, StopIteration) as error:
        raise InputError(f"{_SHAPE} Here {error}.") from error
    sizes = [shape[1] for shape in shapes]
    table = pd.DataFrame(index=range(sum(sizes))) if nodes is None else pd.DataFrame(nodes)
    if len(table) != sum(sizes):
        raise InputError(f"nodes has {len(table)} rows for matrices of size {sum(sizes)}.")
    if "id" not in table:
        ids = [range(n) if own is None else own for n, own in zip(sizes, labels, strict=True)]
        table = table.assign(id=[label for own in ids for label in own])
    group = options.get("group") or "group"
    if grouped:
        codes = np.repeat(np.arange(len(sizes)), sizes)
        table = table if group in table else table.assign(**{group: codes})
        if (pd.factorize(table[group])[0] != codes).any():
            raise InputError(f"The column {group!r} must give each matrix's rows their own label.")

    tables = {}
    for name, found in stacks.items():
        if not direction_of(directed, name) and not all(
            np.array_equal(x, x.mT, equal_nan=True) for x in found
        ):
            raise InputError(
                f"The matrices of {name!r} are not symmetric, so its ties are directed."
            )
        wave, source, target = np.concatenate(
            [
                np.argwhere(x) + np.array([1, n, n])
                for x, n in zip(found, np.cumsum([0, *sizes]), strict=False)
            ]
        ).T
        tables[name] = pd.DataFrame(
            {"wave": wave, "value": np.concatenate([x[x != 0] for x in found])}
        )
        tables[name]["source"], tables[name]["target"] = table["id"].to_numpy()[[source, target]]
        if grouped:
            tables[name][group] = table[group].to_numpy()[source]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No tie is listed")  # a matrix of zeros is no oversight
        return read_panel(tables, table, directed=directed, **{"waves": shapes[0][0], **options})
