"""Networks and attributes that were observed in several waves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxnet.data.io.layouts import Matrices
from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, unknown

#: The codes of a tie variable beside 0 and 1. The structural ones are RSiena's.
MISSING, STRUCTURAL_ZERO, STRUCTURAL_ONE = -1, 10, 11
Wave: TypeAlias = float | str  #: a wave's label
Directed: TypeAlias = bool | Mapping[str, bool]  #: for all networks, or for each by name
#: One network's matrices in each wave, or those of several networks by name.
WaveMatrices: TypeAlias = Sequence[Matrices] | np.ndarray | Mapping[str, Sequence[Matrices]]


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """One or more networks on the same nodes, observed in two or more waves.

    Make one with `read_panel` or `Panel.from_adjacency`, which check the data; the constructor does
    not. The `with_*` methods return copies.

    Node columns that end in a wave, such as `alcohol_1` and `alcohol_2`, are also the changing
    variable `alcohol`.

    Args:
        _people: the nodes and their groups, as a network without ties.
        waves: the waves' labels in order.
        directed: by the name of each network, whether its ties have a direction.
        _codes: by the name of each network, its tie variables `[waves, groups, nodes, nodes]`: 0,
            1, -1 if missing, or 10 and 11 if structurally 0 and 1.
        _lengths: how many of the waves each group has, `[groups]`.
        _spells: when each node joins and leaves, `[2, rows of nodes]`, with wave k at time k,
            counted from 0.
        _dyads: the dyad covariates by name, `[periods, groups, nodes, nodes]`. A constant one has
            one period.
    """

    _people: Network
    waves: tuple[Wave, ...]
    directed: Mapping[str, bool]
    _codes: Mapping[str, np.ndarray]
    _lengths: np.ndarray
    _spells: np.ndarray
    _dyads: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_adjacency(
        cls,
        waves: WaveMatrices,
        nodes: pd.DataFrame | None = None,
        *,
        directed: bool | Mapping[str, bool],
        **options: Any,
    ) -> Panel:
        """Make a panel from one adjacency matrix a wave. The waves are labelled 1, 2, ...

        Args:
            waves: a list with a square array, sparse matrix or data frame for each wave, or a
                mapping from several networks' names to such lists. With groups, each wave is a list
                with one matrix a group. Cells are 0, 1, NaN if missing, or 10 and 11 if
                structurally 0 and 1.
            nodes: the attributes, with one row a node, group after group. A data frame's labels are
                matched to the ids; other matrices are in the nodes' order. Without a column `id`,
                the ids are those labels, or else 0, 1, ... in each group.
            directed: whether ties have a direction, or that for each network by name.
            **options: the keywords of `read_panel` that follow.
            group: the column of `nodes` that labels the groups. By default it is `group`.
            joins: a node column with the time at which each joins, such as 1.5 for halfway between
                waves 1 and 2. A blank means that they are there from the start.
            leaves: a node column with the time at which each leaves. A blank means that they stay.
            drop_unknown: whether ties across the groups of a single matrix are dropped with a
                warning. Otherwise they are an error.
            missing: values that also mark a tie as missing, such as 9.
            threshold: the smallest weight that is a tie.
            structural: whether 10 and 11 are structural codes, and not weights.
            nominations: of no use for matrices; leave it out.

        Returns:
            The panel. A single network without a name is called `"network"`.

        Raises:
            InputError: if there are fewer than two waves; if a matrix is not square, changes its
                size, holds other values, or is not symmetric though the ties are undirected; or if
                `nodes` does not fit the matrices.

        Examples:
            >>> import jaxnet as jn
            >>> import numpy as np
            >>> before = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
            >>> after = np.array([[0, 1, 0], [1, 0, 1], [0, 0, 0]])
            >>> jn.Panel.from_adjacency([before, after], directed=True)
            <Panel: 3 nodes; waves 1, 2; network with 1, 3 directed ties; columns id>
        """
        from jaxnet.data.convert import panel_from_matrices

        return panel_from_matrices(waves, nodes, directed, options)

    @property
    def nodes(self) -> pd.DataFrame:
        """The table of nodes: one row a node, with the column `id` and the attributes."""
        return self._people.nodes

    @property
    def groups(self) -> list[Hashable]:
        """The groups' labels in order of first appearance; `[0]` without a group column."""
        return self._people.groups

    @property
    def edges(self) -> pd.DataFrame:
        """Every tie variable that is not 0, as a table that `read_panel` reads.

        Its columns are the group column, if there is one, `source`, `target`, `wave`, `value` and,
        with several networks, `network`. A `value` is 1, NaN if missing, or 10 or 11 if structural.
        """
        tables = []
        for name, codes in self._codes.items():
            wave, group, i, j = cells = np.nonzero(codes if self.directed[name] else np.triu(codes))
            ties = self._people._with_cells(group, i, j).edges
            value = np.where(codes[cells] == MISSING, np.nan, codes[cells])
            ties = ties.assign(wave=np.array(self.waves)[wave], value=value)
            tables.append(ties.assign(network=name) if len(self._codes) > 1 else ties)
        return pd.concat(tables, ignore_index=True)

    def wave(self, label: Wave, network: str | None = None) -> Network:
        """Return the network of one wave.

        Args:
            label: one of `waves`.
            network: the name of a network. By default it is the first.

        Returns:
            All nodes and their attributes, with the ties that are known to exist, structural ones
                included. Missing ties count as absent, and dyad covariates are left out.

        Raises:
            InputError: if the wave or the network is unknown.
        """
        name = next(iter(self.directed)) if network is None else network
        if name not in self.directed:
            raise unknown("network", name, self.directed)
        if label not in self.waves:
            raise unknown("wave", label, self.waves)
        ties = np.isin(self._codes[name][self.waves.index(label)], (1, STRUCTURAL_ONE))
        people = replace(self._people, directed=self.directed[name])
        return people._with_ties(ties.reshape(*people.shape, -1))

    def with_columns(self, columns: Mapping[str, ArrayLike | pd.Series]) -> Panel:
        """Return a copy with node attributes added or replaced.

        Args:
            columns: by each attribute's name, one value for each row of `nodes`, or one for all.
                A series or a mapping is aligned by its labels, as in `Network.with_columns`. A
                changing attribute has a name for each wave, such as `alcohol_1` and `alcohol_2`.

        Returns:
            The new panel.

        Raises:
            InputError: if a name is `id` or the group column, or the number of values is wrong.
        """
        return replace(self, _people=self._people.with_columns(columns))

    def with_dyads(self, **covariates: Matrices | Mapping[Wave, Matrices]) -> Panel:
        """Return a copy with dyad covariates added or replaced.

        Args:
            **covariates: under each covariate's name, a square matrix, or with groups one a group.
                A changing covariate is a mapping from each wave but the last to those. Rows and
                columns are in the order of `nodes`, unless a data frame has labels, which must be
                the ids. NaN is missing, and the diagonal is ignored.

        Returns:
            The new panel.

        Raises:
            InputError: if a wave is lacking, or a matrix has the wrong size or holds text or
                infinite values.
        """
        dyads = dict(self._dyads)
        for name, given in covariates.items():
            by_wave = [given]
            if isinstance(given, Mapping):
                if lacks := set(self.waves[:-1]) - set(given):
                    raise InputError(f"The dyad covariate {name!r} lacks wave(s) {listing(lacks)}.")
                by_wave = [given[at] for at in self.waves[:-1]]
            dyads[name] = np.stack([self._people._blocks(name, one) for one in by_wave])
            if np.isinf(dyads[name]).any():
                raise InputError(f"The dyad covariate {name!r} has infinite values.")
        return replace(self, _dyads=dyads)

    def _grouped(self, values: ArrayLike) -> np.ndarray:
        """Pad values `[rows of nodes]` to `[groups, nodes]`, even without a group column."""
        return self._people.pad(values).reshape(len(self.groups), -1)

    def _variables(self) -> list[str]:
        """The names of the constant and of the changing attributes."""
        suffix = f"_{self.waves[0]}"
        columns = [str(column) for column in self.nodes.columns]
        return columns + [name.removesuffix(suffix) for name in columns if name.endswith(suffix)]

    def _columns(self, name: str, waves: Sequence[Wave]) -> list[str]:
        """The column that holds an attribute in each of these waves."""
        if name not in self._variables():
            raise unknown("column", name, self._variables())
        columns = [f"{name}_{wave}" for wave in waves]
        absent = [column for column in columns if column not in self.nodes]
        if absent and name not in self.nodes:
            raise InputError(
                f"The changing variable {name!r} lacks the column(s) {listing(absent)}."
            )
        return [name] * len(waves) if absent else columns

    def __repr__(self) -> str:
        parts = [f"{len(self.nodes):,} nodes", f"waves {listing(self.waves)}"]
        if self._people.group is not None:
            parts.append(f"{len(self.groups)} groups")
        for name, codes in self._codes.items():
            ties = np.isin(codes, (1, STRUCTURAL_ONE)).sum((1, 2, 3)) // (2 - self.directed[name])
            kind = "directed" if self.directed[name] else "undirected"
            parts.append(f"{name} with {listing(ties)} {kind} ties")
        return f"<Panel: {'; '.join(parts)}; columns {listing(self.nodes.columns, 12)}>"
