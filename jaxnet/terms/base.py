"""What a term is: a statistic of a network, and its change when one tie is added."""

from __future__ import annotations

import collections
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np
from jax import Array

from jaxnet import limits
from jaxnet.errors import InputError, listing
from jaxnet.terms.dyad import Dyad
from jaxnet.terms.parser import parse
from jaxnet.types import Adjacency, ByNode, Tensor

if TYPE_CHECKING:
    from jaxnet.data.network import Network

#: A function of the sender's and the receiver's value, and then any further arguments to it.
CallForm = tuple[Callable[..., Tensor], *tuple[float, ...]]
Role = Literal["estimated", "offset", "fixed", "forbidden"]


class Dyadic(NamedTuple):
    """A dyad-independent statistic: the sum over the ties of a value of each dyad."""

    name: str
    values: np.ndarray  # [..., nodes], or without a form [..., nodes, nodes]
    form: CallForm | None = None
    role: Role = "estimated"
    weight: float = 1.0  # of an offset


@dataclass(frozen=True)
class Structural(ABC):
    """A statistic whose change depends on other ties.

    Attributes:
        name: the coefficient's label.
        beneficiaries: how many people enjoy each unit of an undirected statistic, which is its
            weight in welfare.
        native: whether `change` keeps to the operations that a native loop can hold.
        triadic: whether a shared partner can make a tie much likelier, so that simulators should
            seek out such dyads.
        explosive: whether its change grows in step with the ties around, which can make a model
            degenerate.
    """

    name: str
    beneficiaries: ClassVar[int] = 2
    native: ClassVar[bool] = True
    triadic: ClassVar[bool] = False
    explosive: ClassVar[bool] = True

    @property
    def written(self) -> str:
        """The term as a formula has it."""
        return re.sub(r"^([kio]star|cycle)(\d+)$", r"\1(\2)", self.name)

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
    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        """The value on 0/1 `ties` [..., nodes, nodes]; `present` [..., nodes] is 0 on padding.

        It uses only operators and methods, so that NumPy can evaluate it and JAX can trace it.
        """

    @abstractmethod
    def change(self, dyad: Dyad) -> Array:
        """The statistic with the dyad's tie minus the statistic without it: [lanes]."""


Statistic = Dyadic | Structural


class Term(NamedTuple):
    """One entry of a formula. `directed` is the kind of network it needs, or None for either."""

    name: str
    build: Callable[[Network], list[Statistic]]
    directed: bool | None
    call: tuple[str, tuple[object, ...], dict[str, object]]  # its constructor's name and arguments


_COUNTERPARTS = {
    True: "ostar, istar, odegree, idegree, gwodegree, gwidegree, ttriple and ctriple",
    False: "kstar, degree, gwdegree, triangle, nodecov and nodefactor",
}


@dataclass(frozen=True)
class Formula:
    """The terms of a model of ties, in order, as the functions of `jaxnet.terms` return them.

    Join formulas, or a formula and a string, with `+`.

    Args:
        terms: the entries of the formula.
    """

    terms: tuple[Term, ...]

    def build(self, net: Network) -> list[Statistic]:
        """Make every term's statistics for a network's nodes.

        Args:
            net: the network, whose attributes the terms refer to.

        Returns:
            The statistics in order. A term may have several.

        Raises:
            InputError: if a term does not fit the network, or statistics repeat or are too many.
        """
        built: list[Statistic] = []
        for term in self.terms:
            if term.directed not in (None, net.directed):
                needs, has = ("directed", "undirected")[:: 1 if term.directed else -1]
                raise InputError(
                    f"The term {term.name} needs {needs} ties, but this network's are {has}. For "
                    f"{has} ties see {_COUNTERPARTS[net.directed]}."
                )
            if not (statistics := term.build(net)):
                raise InputError(
                    f"The term {term.name} has no statistic: its column has one value."
                )
            built += statistics
            limits.require_at_most(len(built), limits.MAX_STATISTICS, "The formula", "statistics")
        counts = collections.Counter(one.name for one in built)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(f"The formula has {listing(sorted(repeated))} more than once.")
        return built

    def __add__(self, other: Formula | str) -> Formula:
        return Formula(self.terms + as_formula(other).terms)

    def __radd__(self, other: str) -> Formula:
        return as_formula(other) + self

    def __repr__(self) -> str:
        return " + ".join(term.name for term in self.terms)


#: The built-in terms by name. `registry.term` adds each, as the package is imported.
CATALOGUE: dict[str, Callable[..., Formula]] = {}


def as_formula(formula: Formula | str) -> Formula:
    """Parse a string; pass a `Formula` through."""
    return formula if isinstance(formula, Formula) else parse(formula, CATALOGUE)
