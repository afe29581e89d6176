"""One network, or many separate ones of unequal size, with the attributes of their nodes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxnet import limits
from jaxnet.data.io.matrices import order_of
from jaxnet.errors import InputError, listing, unknown


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Nodes and 0/1 ties. Make one with `read_network` or a `from_*` method.

    Arrays for models are padded: with a group column their shape starts with
    [groups, largest size], and without one with [nodes].

    Attributes:
        nodes: one row a node in the order given, with the column `id` and the attributes.
        directed: whether a tie has a direction.
        group: the column of `nodes` that splits them into separate networks, or None.
    """

    nodes: pd.DataFrame
    _pairs: np.ndarray  # [ties, 2] rows of `nodes`; an undirected tie stands once
    directed: bool
    group: str | None = None
    _dyads: Mapping[str, np.ndarray] = field(default_factory=dict)
    _missing: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))  # as `_pairs`

    @classmethod
    def from_adjacency(
        cls,
        adjacency: Any,
        nodes: pd.DataFrame | None = None,
        *,
        directed: bool | None = None,
        symmetrize: str | None = None,
        threshold: float | None = None,
    ) -> Network:
        """Read a dense or sparse matrix, or a list of them with one a group.

        `nodes` has one row a node, group after group. Without `directed`, symmetric matrices are
        undirected. `symmetrize` is "either" or "both": the ties needed for an undirected one.
        A weight of at least `threshold` is a tie, and NaN is a tie that is missing.
        """
        from jaxnet.data.convert import from_adjacency

        return from_adjacency(adjacency, nodes, directed, symmetrize, threshold)

    @classmethod
    def from_networkx(cls, graph: Any, *, group: str | bool | None = None) -> Network:
        """Read a networkx graph with its node attributes. An edge whose `na` is true is missing.

        Other edge attributes are not read.
        """
        from jaxnet.data.convert import from_graph

        return from_graph(graph, group)

    @classmethod
    def from_igraph(cls, graph: Any, *, group: str | bool | None = None) -> Network:
        """Read an igraph graph with its vertex attributes; `name`, if there is one, is the id."""
        from jaxnet.data.convert import from_graph

        return from_graph(graph, group)

    @cached_property
    def _grouping(self) -> tuple[np.ndarray, list[Any]]:
        if self.group is None:
            return np.zeros(len(self.nodes), int), [0]
        codes, labels = pd.factorize(self.nodes[self.group])
        return codes, labels.tolist()

    @property
    def groups(self) -> list[Any]:
        """The groups' labels in order of first appearance; `[0]` without a group column."""
        return self._grouping[1]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of nodes in each group."""
        sizes = np.bincount(self._grouping[0])
        sizes.flags.writeable = False
        return sizes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a padded array with one value a node."""
        largest = int(self.sizes.max())
        return (largest,) if self.group is None else (len(self.groups), largest)

    @cached_property
    def _slots(self) -> tuple[np.ndarray, ...]:
        """Each node's index into a padded array."""
        codes = self._grouping[0]
        place = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        return (place,) if self.group is None else (codes, place)

    @property
    def present(self) -> np.ndarray:
        """True where a padded array holds a node."""
        return self.pad(np.ones(len(self.nodes), bool))

    def _cells(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair's group, and the places of its two ends in that group."""
        source, target = self._slots[-1][pairs.T]
        return self._grouping[0][pairs[:, 0]], source, target

    def _matrices(self, pairs: np.ndarray, dtype: type) -> np.ndarray:
        limits.require_dense(self.shape)
        cells: np.ndarray = np.zeros((len(self.groups), *self.shape[-1:] * 2), dtype)
        cells[self._cells(pairs)] = 1
        cells = (cells if self.directed else cells + cells.mT).reshape(*self.shape, -1)
        cells.flags.writeable = False
        return cells

    @cached_property
    def adjacency(self) -> np.ndarray:
        """The padded 0/1 matrices, read-only: [nodes, nodes] or [groups, nodes, nodes].

        A missing tie is 0 here.
        """
        return self._matrices(self._pairs, np.float32)

    @property
    def missing(self) -> np.ndarray:
        """True where `adjacency` is not known."""
        return self._matrices(self._missing, bool)

    @cached_property
    def _degrees(self) -> np.ndarray:
        """The ties that each row of `nodes` sends, or has if they are undirected."""
        ends = self._pairs[:, 0] if self.directed else self._pairs.ravel()
        return np.bincount(ends, minlength=len(self.nodes))

    @property
    def edges(self) -> pd.DataFrame:
        """The ties by id, in the form that `read_network` reads. Missing ones have a NaN value."""
        ends = np.concatenate([self._pairs, self._missing]).T
        source, target = (self.nodes["id"].iloc[end].reset_index(drop=True) for end in ends)
        table = pd.DataFrame({"source": source, "target": target})
        if self.group is not None:
            table.insert(0, self.group, self.nodes[self.group].iloc[ends[0]].array)
        if len(self._missing):
            table["value"] = np.where(table.index < len(self._pairs), 1.0, np.nan)
        return table

    def to_networkx(self) -> Any:
        """A networkx graph with the nodes' attributes. Where ids repeat, a node is (group, id).

        A missing tie is an edge whose attribute `na` is true.
        """
        from jaxnet.data.convert import to_networkx

        return to_networkx(self)

    def to_igraph(self) -> Any:
        """As `to_networkx`, with the ids as `name`."""
        from jaxnet.data.convert import to_igraph

        return to_igraph(self)

    def to_scipy(self) -> Any:
        """A sparse matrix over all rows of `nodes`, with NaN where a tie is missing."""
        from jaxnet.data.convert import to_scipy

        return to_scipy(self)

    def pad(self, values: Any) -> np.ndarray:
        """Arrange [rows of `nodes`, ...] as a padded array, with zeros as padding."""
        values = np.asarray(values)
        padded = np.zeros(self.shape + values.shape[1:], values.dtype)
        padded[self._slots] = values
        return padded

    def unpad(self, padded: Any) -> np.ndarray:
        """The inverse of `pad` on the last axes: [..., groups, nodes] to [..., rows of `nodes`]."""
        index: Any = (..., *self._slots)
        return np.asarray(padded)[index]

    def column(self, name: str, *, missing: bool = False) -> np.ndarray:
        """A numeric attribute as a padded array. With `missing`, blanks are NaN, not an error."""
        return self.pad(self._numbers(name, missing))

    def with_dyads(self, **matrices: Any) -> Network:
        """A copy with dyad covariates for `edgecov`: a matrix, or one a group, under each name."""
        limits.require_dense(self.shape)
        shape, dyads = (*self.shape, self.shape[-1]), dict(self._dyads)
        for name, given in matrices.items():
            padded = self._blocks(name, given)
            if not np.isfinite(padded).all():
                raise InputError(f"The dyad covariate {name!r} has missing or infinite values.")
            if not self.directed and not np.allclose(padded, padded.mT):
                raise InputError(f"The ties are undirected, so {name!r} must be symmetric.")
            dyads[name] = padded.reshape(shape)
        return replace(self, _dyads=dyads)

    def _blocks(self, name: str, given: Any) -> np.ndarray:
        """A dyad covariate as [groups, nodes, nodes], with zeros on the diagonal and on padding."""
        square = self.shape[-1:] * 2
        blocks = [given] if self.group is None else list(given)
        padded = np.zeros((len(self.groups), *square))
        fits = len(blocks) == len(padded) and all(
            np.shape(block) in ((size, size), square)
            for block, size in zip(blocks, self.sizes, strict=True)
        )
        if not fits:
            raise InputError(
                f"The dyad covariate {name!r} needs one square matrix a group, of the sizes "
                f"{listing(self.sizes)}."
            )
        for group, (cells, block, size) in enumerate(zip(padded, blocks, self.sizes, strict=True)):
            if isinstance(block, pd.DataFrame) and not isinstance(block.index, pd.RangeIndex):
                ids = self.nodes["id"][self._grouping[0] == group]
                orders = [order_of(ids, labels) for labels in block.axes]
                block = (
                    block if any(x is None for x in orders) else block.iloc[orders[0], orders[1]]
                )
            try:
                cells[:size, :size] = np.asarray(block, float)[:size, :size]
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The dyad covariate {name!r} must hold numbers: {error}."
                ) from error
            np.fill_diagonal(cells, 0)
        return padded

    def with_columns(self, columns: Mapping[str, Any]) -> Network:
        """A copy with these attributes added or replaced, each with one value a row of `nodes`."""
        nodes = self.nodes.copy()
        for name, values in columns.items():
            if name in ("id", self.group):
                raise InputError(f"The column {name!r} identifies the nodes and cannot be changed.")
            if np.ndim(values) and len(values) != len(nodes):
                raise InputError(f"{name!r} has {len(values)} values for {len(nodes)} nodes.")
            nodes[name] = values.array if isinstance(values, pd.Series) else values
        return replace(self, nodes=nodes)

    def _with_ties(self, adjacency: Any) -> Network:
        """A copy with the ties of a padded array."""
        ties = np.asarray(adjacency).reshape(len(self.groups), *self.shape[-1:] * 2)
        return self._with_cells(*np.nonzero(ties if self.directed else np.triu(ties)))

    def _rows(self, group: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The inverse of `_cells`."""
        rows = self.pad(np.arange(len(self.nodes))).reshape(len(self.groups), -1)
        return np.stack([rows[group, source], rows[group, target]], 1)

    def _with_cells(self, *cells: np.ndarray) -> Network:
        """A copy with these ties alone, and none missing."""
        return replace(self, _pairs=self._rows(*cells), _missing=self._missing[:0])

    def _names(self, rows: Any) -> list[str]:
        """Nodes as a user knows them, for messages and labels."""
        chosen = self.nodes.iloc[np.asarray(rows)]
        if self.group is None:
            return [str(node) for node in chosen["id"]]
        pairs = zip(chosen["id"], chosen[self.group], strict=True)
        return [f"{node} ({self.group} {group})" for node, group in pairs]

    def _attribute(self, name: str, missing: bool = False) -> pd.Series:
        if not isinstance(name, str) or name not in self.nodes:
            raise unknown("column", name, self.nodes.columns)
        blank = self.nodes[name].isna().to_numpy()
        if blank.any() and not missing:
            raise InputError(
                f"The column {name!r} is missing for {blank.sum()} node(s): "
                f"{listing(self._names(blank))}. Fill these in, or read the network with "
                f"impute=[{name!r}]."
            )
        return self.nodes[name]

    def _numbers(self, name: str, missing: bool = False) -> np.ndarray:
        given = self._attribute(name, missing)
        values = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float)
        bad = ~np.isfinite(values) & given.notna().to_numpy()
        if bad.any():
            raise InputError(
                f"The column {name!r} must hold finite numbers, but has "
                f"{listing(map(repr, given[bad].unique().tolist()), 3)} at node(s) "
                f"{listing(self._names(bad), 3)}."
            )
        return values

    def _levels(self, name: str) -> tuple[np.ndarray, list[str]]:
        """A categorical attribute as a code for each row of `nodes`, and the sorted labels."""
        codes, levels = pd.factorize(self._attribute(name), sort=True)
        return codes, [_label(level) for level in levels.tolist()]

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        parts = f"{len(self.nodes):,} nodes, {len(self._pairs):,} {kind} ties"
        if len(self._missing):
            parts += f", {len(self._missing):,} missing"
        if self.group is not None:
            parts += f", {len(self.groups)} groups of {self.sizes.min()} to {self.sizes.max()}"
        return f"<Network: {parts}; columns {listing(self.nodes.columns, 12)}>"


def _label(level: Any) -> str:
    """A category as R prints it, so that labels match ergm's."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
