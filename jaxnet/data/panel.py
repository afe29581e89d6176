"""Networks and attributes that were observed in several waves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, unknown

#: The codes of a tie variable beside 0 and 1. The structural ones are RSiena's.
MISSING, STRUCTURAL_ZERO, STRUCTURAL_ONE = -1, 10, 11


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """One or more networks on the same nodes over time. Make one with `read_panel`.

    Node columns such as `alcohol_1` and `alcohol_2`, which end in a wave, are also the changing
    variable `alcohol`.

    Attributes:
        waves: the waves' labels in order.
        directed: by the name of each network, whether its ties have a direction.
    """

    _people: Network  # without ties
    waves: tuple[Any, ...]
    directed: Mapping[str, bool]
    _codes: Mapping[str, np.ndarray]  # [waves, groups, nodes, nodes]
    _lengths: np.ndarray  # [groups]: how many of the waves each group has
    _spells: np.ndarray  # [2, rows of `nodes`]: when each joins and leaves, with wave k at time k
    _dyads: Mapping[str, np.ndarray] = field(default_factory=dict)  # [waves or 1, groups, ...]

    @classmethod
    def from_adjacency(
        cls, waves: Any, nodes: pd.DataFrame | None = None, *, directed: bool, **options: Any
    ) -> Panel:
        """Read one matrix a wave, or a mapping from networks' names to such lists.

        With groups, a wave is a list of matrices. Cells are 0, 1, NaN if missing, or 10 and 11 if
        structurally 0 and 1. `nodes` has one row a node, and `options` are those of `read_panel`.
        """
        from jaxnet.data.panel_matrices import from_matrices

        return from_matrices(waves, nodes, directed, options)

    @property
    def nodes(self) -> pd.DataFrame:
        """One row a node, with the column `id` and the attributes."""
        return self._people.nodes

    @property
    def groups(self) -> list[Any]:
        """The groups' labels; `[0]` without a group column."""
        return self._people.groups

    @property
    def edges(self) -> pd.DataFrame:
        """Every cell but the zeros, in the form that `read_panel` reads."""
        people, tables = self._people, []
        rows = self._grouped(np.arange(len(self.nodes)))
        for name, codes in self._codes.items():
            wave, group, i, j = cells = np.nonzero(codes if self.directed[name] else np.triu(codes))
            ties = replace(people, _pairs=np.stack([rows[group, i], rows[group, j]], 1)).edges
            value = np.where(codes[cells] == MISSING, np.nan, codes[cells])
            ties = ties.assign(wave=np.array(self.waves)[wave], value=value)
            tables.append(ties.assign(network=name) if len(self._codes) > 1 else ties)
        return pd.concat(tables, ignore_index=True)

    def wave(self, label: Any, network: str | None = None) -> Network:
        """The ties that are known to exist in one wave."""
        name = next(iter(self.directed)) if network is None else network
        if name not in self.directed:
            raise unknown("network", name, self.directed)
        if label not in self.waves:
            raise unknown("wave", label, self.waves)
        ties = np.isin(self._codes[name][self.waves.index(label)], (1, STRUCTURAL_ONE))
        people = replace(self._people, directed=self.directed[name])
        return people._with_ties(ties.reshape(*people.shape, -1))

    def with_columns(self, columns: Mapping[str, Any]) -> Panel:
        """A copy with these attributes added or replaced, each with one value a row of `nodes`."""
        return replace(self, _people=self._people.with_columns(columns))

    def with_dyads(self, **covariates: Any) -> Panel:
        """A copy with dyad covariates, in which NaN is missing.

        Each is a matrix, or one a group. A changing one maps each wave but the last to those.
        """
        dyads = dict(self._dyads)
        for name, given in covariates.items():
            if isinstance(given, Mapping) and (lacks := set(self.waves[:-1]) - set(given)):
                raise InputError(f"The dyad covariate {name!r} lacks wave(s) {listing(lacks)}.")
            by_wave = (
                [given[at] for at in self.waves[:-1]] if isinstance(given, Mapping) else [given]
            )
            dyads[name] = np.stack([self._people._blocks(name, one) for one in by_wave])
            if np.isinf(dyads[name]).any():
                raise InputError(f"The dyad covariate {name!r} has infinite values.")
        return replace(self, _dyads=dyads)

    def _grouped(self, values: Any) -> np.ndarray:
        """[rows of `nodes`] as [groups, nodes]."""
        return self._people.pad(values).reshape(len(self.groups), -1)

    def _variables(self) -> list[str]:
        """The names of the constant and of the changing attributes."""
        suffix = f"_{self.waves[0]}"
        columns = [str(column) for column in self.nodes.columns]
        return columns + [name.removesuffix(suffix) for name in columns if name.endswith(suffix)]

    def _columns(self, name: str, waves: Sequence[Any]) -> list[str]:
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
