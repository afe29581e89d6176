"""One network, or many separate ones of unequal size, with the attributes of their nodes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import EllipsisType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from jaxnet import limits
from jaxnet.data.io.layouts import Matrices, as_floats
from jaxnet.data.labels import by_node, labelled, matrix_order, warn_if_ids
from jaxnet.errors import InputError, listing, unknown

if TYPE_CHECKING:
    import igraph
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Nodes with attributes, and 0/1 ties among them, in one network or in separate groups.

    Make one with `read_network` or a `from_*` method, which check the data; the constructor does
    not. The `with_*` methods return copies.

    Arrays for models are padded with zeros: with a group column their shape starts with
    `[groups, nodes]`, where `nodes` is the size of the largest group, and without one with
    `[nodes]`.

    Args:
        nodes: one row a node in the order given, with the column `id` and the attributes.
        _pairs: the ties as `[ties, 2]` row numbers of `nodes`. An undirected tie stands once.
        directed: whether a tie has a direction.
        group: the column of `nodes` that splits them into separate networks, or None.
        _dyads: the padded dyad covariates by name.
        _missing: the pairs whose tie is not known, in the form of `_pairs`.
    """

    nodes: pd.DataFrame
    _pairs: np.ndarray
    directed: bool
    group: str | None = None
    _dyads: Mapping[str, np.ndarray] = field(default_factory=dict)
    _missing: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))

    @classmethod
    def from_adjacency(
        cls,
        adjacency: Matrices,
        nodes: pd.DataFrame | None = None,
        *,
        directed: bool | None = None,
        symmetrize: str | None = None,
        threshold: float | None = None,
        structural: bool | None = None,
    ) -> Network:
        """Make a network from an adjacency matrix, or from one for each group.

        Args:
            adjacency: a square array, sparse matrix or data frame with a row for each sender, or a
                list of them with one a group. NaN is a tie that is missing.
            nodes: the attributes, with one row a node, group after group. Without a column `id`,
                the ids are a data frame's row labels, or else 0, 1, ... in each group. A data
                frame's labels are matched to the ids, and must be the same ids.
            directed: whether a tie has a direction. By default the ties are undirected if all
                matrices are symmetric or `symmetrize` is given.
            symmetrize: whether a tie in `"either"` direction makes a mutual one, or only ties in
                `"both"`.
            threshold: the smallest weight that is a tie. Without it the cells must be 0 or 1.
            structural: whether 10 and 11 are RSiena's structural codes, and not weights. By default
                the other values decide, with a warning.

        Returns:
            The network. From a list of matrices, it has the group column `group`.

        Raises:
            InputError: if a matrix is not square, holds other values, or is not symmetric though
                the ties are undirected; or if `nodes` does not fit the matrices.

        Examples:
            >>> import jaxnet as jn
            >>> import numpy as np
            >>> path = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
            >>> jn.Network.from_adjacency(path)
            <Network: 3 nodes, 2 undirected ties; columns id>
            >>> jn.Network.from_adjacency([path, path[:2, :2]]).adjacency.shape
            (2, 3, 3)
        """
        from jaxnet.data.convert import network_from_matrices

        return network_from_matrices(adjacency, nodes, directed, symmetrize, threshold, structural)

    @classmethod
    def from_networkx(cls, graph: nx.Graph, *, group: str | bool | None = None) -> Network:
        """Make a network from a networkx graph, with the attributes of its nodes.

        Args:
            graph: the graph. An edge whose attribute `na` is true is a missing tie. Every other
                edge is a tie; `read_network` can choose them by their attributes.
            group: the node attribute that splits the nodes into separate networks. By default it
                is the one named `group`, if there is one; False keeps all nodes in one network.

        Returns:
            The network, which is directed if the graph is.

        Raises:
            InputError: if the graph has no nodes, `group` is unknown, or a tie joins two groups.

        Examples:
            >>> import jaxnet as jn
            >>> import networkx as nx
            >>> jn.Network.from_networkx(nx.karate_club_graph())
            <Network: 34 nodes, 78 undirected ties; columns id, club>
        """
        from jaxnet.data.convert import from_graph

        return from_graph(graph, group)

    @classmethod
    def from_igraph(cls, graph: igraph.Graph, *, group: str | bool | None = None) -> Network:
        """Make a network from an igraph graph, with the attributes of its vertices.

        Args:
            graph: the graph. The ids are the vertex attribute `name`, or else 0, 1, ... An edge
                whose attribute `na` is true is a missing tie. Every other edge is a tie.
            group: the vertex attribute that splits the nodes into separate networks. By default it
                is the one named `group`, if there is one; False keeps all nodes in one network.

        Returns:
            The network, which is directed if the graph is.

        Raises:
            InputError: if the graph has no nodes, `group` is unknown, or a tie joins two groups.

        Examples:
            >>> import igraph
            >>> import jaxnet as jn
            >>> jn.Network.from_igraph(igraph.Graph([(0, 1), (1, 2)], directed=True))
            <Network: 3 nodes, 2 directed ties; columns id>
        """
        from jaxnet.data.convert import from_graph

        return from_graph(graph, group)

    @cached_property
    def _grouping(self) -> tuple[np.ndarray, list[Hashable]]:
        """The number of each node's group, and the groups' labels."""
        if self.group is None:
            return np.zeros(len(self.nodes), int), [0]
        codes, labels = pd.factorize(self.nodes[self.group])
        return codes, labels.tolist()

    @property
    def groups(self) -> list[Hashable]:
        """The groups' labels in order of first appearance; `[0]` without a group column."""
        return self._grouping[1]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of nodes in each group, as a read-only array `[groups]`."""
        sizes = np.bincount(self._grouping[0])
        sizes.flags.writeable = False
        return sizes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a padded array with one value a node: `[nodes]` or `[groups, nodes]`."""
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
        """A padded array that is True at a node and False on padding."""
        return self.pad(np.ones(len(self.nodes), bool))

    def _cells(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair's group, and the places of its two ends in that group."""
        source, target = self._slots[-1][pairs.T]
        return self._grouping[0][pairs[:, 0]], source, target

    def _matrices(self, pairs: np.ndarray, dtype: type) -> np.ndarray:
        """Read-only padded matrices that are 1 at these pairs."""
        limits.require_dense(self.shape)
        cells: np.ndarray = np.zeros((len(self.groups), *self.shape[-1:] * 2), dtype)
        cells[self._cells(pairs)] = 1
        cells = (cells if self.directed else cells + cells.mT).reshape(*self.shape, -1)
        cells.flags.writeable = False
        return cells

    @cached_property
    def adjacency(self) -> np.ndarray:
        """The padded 0/1 matrices, read-only: `[nodes, nodes]` or `[groups, nodes, nodes]`.

        A row holds the ties that a node sends. A missing tie is 0 here.

        Raises:
            InputError: if the network is too large for dense matrices.
        """
        return self._matrices(self._pairs, np.float32)

    @property
    def missing(self) -> np.ndarray:
        """A read-only array of the shape of `adjacency` that is True where a tie is not known.

        Raises:
            InputError: if the network is too large for dense matrices.
        """
        return self._matrices(self._missing, bool)

    @cached_property
    def _degrees(self) -> np.ndarray:
        """The number of ties that each row of `nodes` sends, or has if they are undirected."""
        ends = self._pairs[:, 0] if self.directed else self._pairs.ravel()
        return np.bincount(ends, minlength=len(self.nodes))

    @property
    def edges(self) -> pd.DataFrame:
        """The ties by id, as a table that `read_network` reads.

        Its columns are the group column, if there is one, `source` and `target`. If any tie is
        missing, a column `value` is NaN for those and 1 for the others.
        """
        ends = np.concatenate([self._pairs, self._missing]).T
        source, target = (self.nodes["id"].iloc[end].reset_index(drop=True) for end in ends)
        table = pd.DataFrame({"source": source, "target": target})
        if self.group is not None:
            table.insert(0, self.group, self.nodes[self.group].iloc[ends[0]].array)
        if len(self._missing):
            table["value"] = np.where(table.index < len(self._pairs), 1.0, np.nan)
        return table

    def _graph_ids(self) -> list[Hashable]:
        """Each node's id, or its group and id if ids repeat."""
        ids = self.nodes["id"].tolist()
        if self.nodes["id"].is_unique:
            return ids
        return list(zip(self.nodes[self.group].tolist(), ids, strict=True))

    def to_networkx(self) -> nx.Graph:
        """Convert the network to a networkx graph, with the attributes of its nodes.

        Returns:
            A `DiGraph` or a `Graph` of all groups. A node is its id, or `(group, id)` if ids
                repeat. A missing tie is an edge whose attribute `na` is true.
        """
        import networkx as nx

        graph, ids = nx.DiGraph() if self.directed else nx.Graph(), self._graph_ids()
        columns = {name: x.tolist() for name, x in self.nodes.items() if name != "id"}
        attributes = ({name: x[row] for name, x in columns.items()} for row in range(len(ids)))
        graph.add_nodes_from(zip(ids, attributes, strict=True))
        graph.add_edges_from((ids[i], ids[j]) for i, j in self._pairs.tolist())
        graph.add_edges_from(((ids[i], ids[j]) for i, j in self._missing.tolist()), na=True)
        return graph

    def to_igraph(self) -> igraph.Graph:
        """Convert the network to an igraph graph, with the attributes of its nodes.

        Returns:
            A graph of all groups. The vertex attribute `name` is the id, or `(group, id)` if ids
                repeat, and a column called `name` becomes `name_attribute`. A missing tie is an
                edge whose attribute `na` is true.

        Raises:
            InputError: if igraph is not installed.
        """
        try:
            import igraph
        except ImportError as error:
            raise InputError(
                "to_igraph needs the package igraph. Install that, or jaxnet with the extra "
                "[igraph]."
            ) from error

        pairs = np.concatenate([self._pairs, self._missing]).tolist()
        graph = igraph.Graph(len(self.nodes), pairs, self.directed)
        for name, values in self.nodes.drop(columns="id").items():
            graph.vs["name_attribute" if name == "name" else str(name)] = values.tolist()
        graph.vs["name"] = self._graph_ids()
        if len(self._missing):
            graph.es["na"] = [number >= len(self._pairs) for number in range(len(pairs))]
        return graph

    def to_scipy(self) -> sparse.csr_array:
        """Convert the ties to one sparse matrix.

        Returns:
            A square matrix over all rows of `nodes`, with 1 for a tie and NaN for a missing one.
        """
        values = np.repeat([1, np.nan], [len(self._pairs), len(self._missing)])
        ends = tuple(np.concatenate([self._pairs, self._missing]).T)
        ties = sparse.csr_array((values, ends), (len(self.nodes),) * 2)
        return ties if self.directed else ties + ties.T

    def pad(self, values: ArrayLike) -> np.ndarray:
        """Arrange values that are in the order of `nodes` as a padded array.

        Args:
            values: an array `[rows of nodes, ...]`.

        Returns:
            An array `[groups, nodes, ...]` with zeros as padding, or `[nodes, ...]` without groups.
        """
        values = np.asarray(values)
        padded = np.zeros(self.shape + values.shape[1:], values.dtype)
        padded[self._slots] = values
        return padded

    def unpad(self, padded: ArrayLike) -> np.ndarray:
        """Put the last axes of a padded array back in the order of `nodes`.

        Args:
            padded: an array `[..., groups, nodes]`, or `[..., nodes]` without groups.

        Returns:
            An array `[..., rows of nodes]`.
        """
        index: tuple[EllipsisType | np.ndarray, ...] = (..., *self._slots)
        return np.asarray(padded)[index]

    def column(self, name: str, *, missing: bool = False) -> np.ndarray:
        """Return a numeric attribute as a padded array.

        Args:
            name: a column of `nodes`.
            missing: whether blanks become NaN. Otherwise they are an error.

        Returns:
            An array of floats whose shape is `shape`.

        Raises:
            InputError: if the column is unknown, holds anything but finite numbers, or has blanks
                and `missing` is false.
        """
        return self.pad(self._numbers(name, missing))

    def with_dyads(self, **matrices: Matrices) -> Network:
        """Return a copy with dyad covariates added or replaced, for terms such as `edgecov`.

        Args:
            **matrices: under each covariate's name, a square matrix, or with groups one a group,
                padded or not. Rows and columns are in the order of `nodes`, unless a data frame
                has labels, which must be the ids. One labelled frame may serve all groups. The
                diagonal is ignored.

        Returns:
            The new network.

        Raises:
            InputError: if a matrix has the wrong size, holds anything but finite numbers, or is not
                symmetric though the ties are undirected; or if the network is too large for dense
                matrices.
        """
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

    def _blocks(self, name: str, given: Matrices) -> np.ndarray:
        """A dyad covariate as `[groups, nodes, nodes]`, with zeros on diagonals and padding."""
        what, square = f"the dyad covariate {name!r}", self.shape[-1:] * 2
        members = np.split(np.argsort(self._grouping[0], kind="stable"), np.cumsum(self.sizes)[:-1])
        if self.group is not None and isinstance(given, pd.DataFrame):
            cells, labels = labelled(given, what)
            if labels is None or not self.nodes["id"].is_unique:
                raise InputError(
                    f"As one matrix for all groups, {what} needs labels that are unique ids."
                )
            order = matrix_order(self.nodes["id"], labels, what)
            given = [pd.DataFrame(cells).to_numpy()[np.ix_(order[x], order[x])] for x in members]
        is_one = self.group is None or not np.iterable(given)
        blocks = [labelled(x, what) for x in ([given] if is_one else list(given))]
        misfit = InputError(
            f"The dyad covariate {name!r} needs one square matrix a group, of the sizes "
            f"{listing(self.sizes)}."
        )
        if len(blocks) != len(members):
            raise misfit
        padded = np.zeros((len(members), *square))
        for cells, rows, (block, labels) in zip(padded, members, blocks, strict=True):
            ids = self.nodes["id"].iloc[rows]
            order = matrix_order(ids, labels, what)
            if np.shape(block) not in ((len(ids), len(ids)), square):
                raise misfit
            if labels is None and isinstance(block, pd.DataFrame):
                warn_if_ids(ids, block.index, what)
            try:
                cells[: len(order), : len(order)] = as_floats(block)[np.ix_(order, order)]
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The dyad covariate {name!r} must hold numbers: {error}."
                ) from error
            np.fill_diagonal(cells, 0)
        return padded

    def with_columns(self, columns: Mapping[str, ArrayLike | pd.Series]) -> Network:
        """Return a copy with node attributes added or replaced.

        Args:
            columns: by each attribute's name, one value for each row of `nodes`, or one for all.
                A series or a mapping is aligned by its labels: ids, `(group, id)` pairs, or in a
                series the row numbers of `nodes`. Other values are taken in order.

        Returns:
            The new network.

        Raises:
            InputError: if a name is `id` or the group column, if labels do not match the ids,
                or if the number of values is wrong.
        """
        nodes = self.nodes.copy()
        for name, values in columns.items():
            if name in ("id", self.group):
                raise InputError(f"The column {name!r} identifies the nodes and cannot be changed.")
            ordered = self._by_node(values, repr(name))
            if (shape := np.shape(ordered)) and shape[0] != len(nodes):
                raise InputError(f"{name!r} has {shape[0]} values for {len(nodes)} nodes.")
            nodes[name] = ordered
        return replace(self, nodes=nodes)

    def _by_node(self, values: ArrayLike, what: str) -> ArrayLike:
        """Values with one a node in the order of `nodes`, which labels override."""
        return by_node(values, self.nodes, self.group, what)

    def _with_ties(self, adjacency: ArrayLike) -> Network:
        """A copy with the ties of a padded array."""
        ties = np.asarray(adjacency).reshape(len(self.groups), *self.shape[-1:] * 2)
        return self._with_cells(*np.nonzero(ties if self.directed else np.triu(ties)))

    def _rows(self, group: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Pairs as `[pairs, 2]` rows of `nodes`, from their groups and places: undoes `_cells`."""
        rows = self.pad(np.arange(len(self.nodes))).reshape(len(self.groups), -1)
        return np.stack([rows[group, source], rows[group, target]], 1)

    def _with_cells(self, *cells: np.ndarray) -> Network:
        """A copy with only the ties at these `(group, source, target)`, and none missing."""
        return replace(self, _pairs=self._rows(*cells), _missing=self._missing[:0])

    def _names(self, rows: ArrayLike) -> list[str]:
        """The ids of these rows of `nodes`, with their groups, for messages and labels."""
        chosen = self.nodes.iloc[np.asarray(rows)]
        if self.group is None:
            return [str(node) for node in chosen["id"]]
        pairs = zip(chosen["id"], chosen[self.group], strict=True)
        return [f"{node} ({self.group} {group})" for node, group in pairs]

    def _attribute(self, name: str, missing: bool = False) -> pd.Series:
        """A column of `nodes`, which may have blanks only if `missing`."""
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
        """A column of `nodes` as finite floats, with NaN for blanks if `missing`."""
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


def _label(level: object) -> str:
    """A category as R prints it, so that labels match ergm's."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
