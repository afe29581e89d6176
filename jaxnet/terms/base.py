"""What a term is: a statistic of a network, and its change when one tie is added."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from jaxnet import limits
from jaxnet.errors import InputError

if TYPE_CHECKING:
    from jaxnet.data.network import Network
    from jaxnet.terms.dyad import Dyad

# Statistics use only operators and methods, so NumPy can evaluate them and JAX can trace them.
Array = Any


#: A function of the sender's and the receiver's value, and then any further arguments to it.
CallForm = tuple[Any, ...]
Role = Literal["estimated", "offset", "fixed", "forbidden"]


class Dyadic(NamedTuple):
    """A dyad-independent statistic: the sum over the ties of a value of each dyad."""

    name: str
    values: np.ndarray  # [..., nodes], or without a form [..., nodes, nodes]
    form: CallForm | None = None
    role: Role = "estimated"
    weight: float = 1.0  # of an offset


class Structural(ABC):
    """A statistic whose change depends on other ties. Subclasses are frozen dataclasses."""

    #: How many people enjoy each unit of an undirected statistic, which is its weight in welfare.
    beneficiaries: ClassVar[int] = 2
    #: Whether `change` keeps to what a native loop can hold.
    native: ClassVar[bool] = True
    #: Whether a shared partner can make a tie much likelier, so that kernels should seek those.
    triadic: ClassVar[bool] = False
    #: Whether its change grows in step with the ties around, which can make a model degenerate.
    explosive: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str:
        """The coefficient's label."""

    @property
    def written(self) -> str:
        """The term as a formula has it."""
        return self.name

    @property
    def replacement(self) -> str | None:
        """A geometrically weighted term for the same tendency, which seldom runs away."""
        return None

    def advice(self, others: tuple[Structural, ...]) -> str:
        """What to do if this term runs away in a formula that has these structural terms."""
        if self.replacement is None:
            return (
                f"Replace {self.written} by a term whose change is bounded, such as gwesp(0.5), "
                "or set max_degree."
            )
        family = self.replacement.removesuffix("ree")  # ergm's labels have "gwdeg" for gwdegree
        if any(term.name.startswith(family) for term in others):
            return f"Drop {self.written}, as {self.replacement} stands for the same tendency."
        return f"Replace {self.written} by {self.replacement}(0.5), which usually works."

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
    call: tuple[str, tuple[Any, ...], dict[str, Any]]  # what made it, and with which arguments


_COUNTERPARTS = {
    True: "ostar, istar, odegree, idegree, gwodegree, gwidegree, ttriple and ctriple",
    False: "kstar, degree, gwdegree, triangle, nodecov and nodefactor",
}


@dataclass(frozen=True)
class Formula:
    """Terms in order. Join formulas, or a formula and a string, with `+`."""

    terms: tuple[Term, ...]

    def build(self, net: Network) -> list[Statistic]:
        """Every term's statistics on these nodes."""
        built: list[Statistic] = []
        for term in self.terms:
            if term.directed not in (None, net.directed):
                needs, has = ("directed", "undirected")[:: 1 if term.directed else -1]
                raise InputError(
                    f"The term {term.name} needs {needs} ties, but this network's are {has}. For "
                    f"{has} ties see {_COUNTERPARTS[net.directed]}."
                )
            statistics = term.build(net)
            if not statistics:
                raise InputError(
                    f"The term {term.name} has no statistic: its column has one value."
                )
            built += statistics
            limits.require_at_most(len(built), limits.MAX_STATISTICS, "The formula", "statistics")
        return built

    def __add__(self, other: Formula | str) -> Formula:
        from jaxnet.terms.formula import as_formula

        return Formula(self.terms + as_formula(other).terms)

    def __radd__(self, other: str) -> Formula:
        from jaxnet.terms.formula import as_formula

        return as_formula(other) + self

    def __repr__(self) -> str:
        return " + ".join(term.name for term in self.terms)
