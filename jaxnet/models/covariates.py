"""Covariates and outcomes as padded arrays [groups, nodes, ...]."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing
from jaxnet.types import Tensor

_Values = TypeVar("_Values", Array, np.ndarray, Tensor)


def names_of(argument: str, given: str | Iterable[str]) -> tuple[str, ...]:
    """One column's name, or several, as a tuple."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"{argument} must be a column's name or a list of distinct names: {given!r}."
        )
    return names


def with_groups(net: Network, padded: np.ndarray) -> np.ndarray:
    """A padded array with a group axis, which has length one if the network has no groups."""
    return padded if net.group is not None else padded[None]


def by_node(net: Network, values: ArrayLike) -> np.ndarray:
    """Turn padded values [..., groups, nodes] into [..., rows of `net.nodes`]."""
    values = np.asarray(values)
    return net.unpad(values.reshape(*values.shape[:-2], *net.shape))


class Covariates(NamedTuple):
    """Numeric columns as they are; others as indicators of each category but the first."""

    values: np.ndarray  # [groups, nodes, names]
    names: tuple[str, ...]
    sources: tuple[str, ...]  # the column behind each name
    levels: Mapping[str, list[str]]


def read_covariates(
    net: Network, columns: Sequence[str], levels: Mapping[str, list[str]] | None = None
) -> Covariates:
    """Read and code the columns. With `levels`, categories are coded as in an earlier call."""
    found: list[tuple[str, str, np.ndarray]] = []
    coded = {}
    for column in columns:
        if not _is_categorical(net._attribute(column)) and column not in (levels or {}):
            found.append((column, column, net._numbers(column)))
            continue
        codes, labels = net._levels(column)
        if levels is None and len(labels) < 2:
            raise InputError(f"The covariate {column!r} is constant. Remove it.")
        coded[column] = labels if levels is None else levels.get(column, [])
        if new := set(labels) - set(coded[column]):
            raise InputError(f"The column {column!r} has new categories: {listing(sorted(new))}.")
        text = np.array(labels)[codes]
        found += [(f"{column}.{label}", column, text == label) for label in coded[column][1:]]
    values = np.array([one[2] for one in found], float).reshape(len(found), len(net.nodes)).T
    names, sources = (tuple(str(one[part]) for one in found) for part in (0, 1))
    return Covariates(with_groups(net, net.pad(values)), names, sources, coded)


def _is_categorical(column: pd.Series) -> bool:
    """Text is categorical. Among many different numbers it is a mistake, such as "refused"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biuf":
        return False
    numbers = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    return bool(numbers.nunique() < 5 and numbers.notna().mean() < 0.8)


def read_outcome(net: Network, name: str, kind: str, missing: bool = True) -> np.ndarray:
    """Read and check an outcome of this kind: [groups, nodes], with NaN where it is missing."""
    values = net._numbers(name, missing)
    known = ~np.isnan(values)
    faults = {
        "censored": ("negative", values < 0),
        "binary": ("neither 0 nor 1", known & ~np.isin(values, (0, 1))),
    }
    if kind in faults and faults[kind][1].any():
        raise InputError(
            f"The {kind} outcome {name!r} is {faults[kind][0]} for {faults[kind][1].sum()} "
            f"node(s): {listing(net._names(faults[kind][1]))}."
        )
    if len(np.unique(values[known])) < 2:
        raise InputError(f"The outcome {name!r} does not vary, so there is nothing to explain.")
    return with_groups(net, net.pad(values))


def group_means(values: _Values, present: np.ndarray) -> _Values:
    """Average values [groups, nodes, ...] over each group's nodes that are `present`."""
    weights = present / np.maximum(present.sum(1, keepdims=True), 1)
    return (values * weights.reshape(weights.shape + (1,) * (values.ndim - 2))).sum(1)
