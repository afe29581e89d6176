"""One network, or many separate ones of unequal size, with the attributes of their nodes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.errors import InputError, listing, unknown

#: The most cells (groups × largest size²) that the dense arrays of a model may have.
MAX_CELLS = 50_000_000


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
        A weight of at least `threshold` is a tie.
        """
        from jaxnet.data.convert import from_adjacency

        return from_adjacency(adjacency, nodes, directed, symmetrize, threshold)

    @classmethod
    def from_networkx(cls, graph: Any, *, group: str | bool | None = None) -> Network:
        """Read a networkx graph with its node attributes. Edge attributes are not read."""
        from jaxnet.data.convert import from_graph

        attributes = [values for _, values in graph.nodes(data=True)]
        return from_graph(list(graph), attributes, list(graph.edges()), graph.is_directed(), group)

    @classmethod
    def from_igraph(cls, graph: Any, *, group: str | bool | None = None) -> Network:
        """Read an igraph graph with its vertex attributes; `name`, if there is one, is the id."""
        from jaxnet.data.convert import from_graph

        named = "name" in graph.vs.attributes()
        ids = graph.vs["name"] if named else list(range(graph.vcount()))
        ties = [(ids[source], ids[target]) for source, target in graph.get_edgelist()]
        attributes = [vertex.attributes() for vertex in graph.vs]
        return from_graph(ids, attributes, ties, graph.is_directed(), group)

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

    @property
    def sizes(self) -> np.ndarray:
        """The number of nodes in each group."""
        return np.bincount(self._grouping[0])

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

    @cached_property
    def adjacency(self) -> np.ndarray:
        """The padded 0/1 matrices, read-only: [nodes, nodes] or [groups, nodes, nodes]."""
        cells = int(np.prod(self.shape)) * self.shape[-1]
        if cells > MAX_CELLS:
            raise InputError(
                f"{len(self.groups)} group(s) of up to {self.shape[-1]:,} nodes need {cells:,} "
                f"cells, and the limit is {MAX_CELLS:,}. Split the network into groups."
            )
        ties = np.zeros((*self.shape, self.shape[-1]), np.float32)
        source, target = self._pairs.T
        ties[(*(slot[source] for slot in self._slots), self._slots[-1][target])] = 1
        ties = ties if self.directed else ties + ties.mT
        ties.flags.writeable = False
        return ties

    @property
    def edges(self) -> pd.DataFrame:
        """The ties by id, in the form that `read_network` reads."""
        source, target = (self.nodes.iloc[end].reset_index(drop=True) for end in self._pairs.T)
        table = pd.DataFrame({"source": source["id"], "target": target["id"]})
        if self.group is not None:
            table.insert(0, self.group, source[self.group])
        return table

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
        shape, dyads = self.adjacency.shape, dict(self._dyads)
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
        for cells, block, size in zip(padded, blocks, self.sizes, strict=True):
            cells[:size, :size] = np.asarray(block, float)[:size, :size]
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
        ties = np.asarray(adjacency)
        *groups, source, target = np.nonzero(ties if self.directed else np.triu(ties))
        rows = self.pad(np.arange(len(self.nodes)))
        return replace(self, _pairs=np.stack([rows[*groups, source], rows[*groups, target]], 1))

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
        if self.group is not None:
            parts += f", {len(self.groups)} groups of {self.sizes.min()} to {self.sizes.max()}"
        return f"<Network: {parts}; columns {listing(self.nodes.columns, 12)}>"


def _label(level: Any) -> str:
    """A category as R prints it, so that labels match ergm's."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
