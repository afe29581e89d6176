"""What a term is: a statistic of a network, and its change when one tie is added."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jaxnet.data.network import Network
    from jaxnet.terms.dyad import Dyad

# Statistics use only operators and methods, so NumPy can evaluate them and JAX can trace them.
Array = Any


class Dyadic(NamedTuple):
    """A dyad-independent statistic: the sum of `values` ([..., nodes, nodes]) over the ties."""

    name: str
    values: np.ndarray


class Structural(ABC):
    """A statistic whose change depends on other ties. Subclasses are frozen dataclasses."""

    #: How many people enjoy each unit of an undirected statistic, which is its weight in welfare.
    beneficiaries: ClassVar[int] = 2
    #: Whether `change` keeps to what a native loop can hold.
    native: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str:
        """The coefficient's label."""

    @abstractmethod
    def statistic(self, ties: Array, present: Array) -> Array:
        """The value on 0/1 `ties` [..., nodes, nodes]; `present` [..., nodes] is 0 on padding."""

    @abstractmethod
    def change(self, dyad: Dyad) -> Array:
        """The statistic with the dyad's tie minus the statistic without it: [lanes]."""


Statistic = Dyadic | Structural


class Term(NamedTuple):
    """One entry of a formula. `directed` is the kind of network it needs, or None for either."""

    name: str
    build: Callable[[Network], list[Statistic]]
    directed: bool | None


@dataclass(frozen=True)
class Formula:
    """Terms in order. Join formulas, or a formula and a string, with `+`."""

    terms: tuple[Term, ...]

    def __add__(self, other: Formula | str) -> Formula:
        from jaxnet.terms.formula import as_formula

        return Formula(self.terms + as_formula(other).terms)

    def __radd__(self, other: str) -> Formula:
        from jaxnet.terms.formula import as_formula

        return as_formula(other) + self

    def __repr__(self) -> str:
        return " + ".join(term.name for term in self.terms)
