"""Statistics of degrees, mutual ties, paths, cycles and shared partners."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, count
from jaxnet.types import Adjacency, ByDyad, ByNode, Tensor

Side = Literal["out", "in", "both"]
Floats = TypeVar("Floats", Array, np.ndarray)
Among = Literal["ties", "dyads", "non-ties"]
OUT, IN = 0, 1
#: Which ties of a, and which of b, lead to a partner of the pair (a, b).
TYPES = {"OTP": (OUT, IN), "ITP": (IN, OUT), "OSP": (OUT, OUT), "ISP": (IN, IN)}


def _total(cells: ByDyad) -> Tensor:
    return cells.sum((-2, -1))


def distinct_pairs(present: ByNode) -> ByDyad:
    """1 for two different nodes that are not padding: [..., nodes, nodes]."""
    others = np.expand_dims(~np.eye(present.shape[-1], dtype=bool), tuple(range(present.ndim - 1)))
    return present[..., None] * present[..., None, :] * others


@dataclass(frozen=True)
class _OfDegrees(Structural):
    """The sum over nodes of a function of the degree. "both" is the degree of undirected ties."""

    side: Side

    @property
    def replacement(self) -> str:
        return {"out": "gwodegree", "in": "gwidegree", "both": "gwdegree"}[self.side]

    @abstractmethod
    def of(self, degree: Floats) -> Floats:
        """What a node of this degree adds to the statistic."""

    def step(self, degree: Array) -> Array:
        """What one more tie adds to that."""
        return self.of(degree + 1) - self.of(degree)

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return (self.of(ties.sum(-2 if self.side == "in" else -1)) * present).sum(-1)

    def change(self, dyad: Dyad) -> Array:
        sender = 0 if self.side == "in" else self.step(dyad.out_degree_i)
        receiver = 0 if self.side == "out" else self.step(count(dyad.in_j))
        return jnp.asarray(sender + receiver)


def _choose(n: Floats, k: int) -> Floats:
    return math.prod((n - lower for lower in range(k)), start=1 + 0 * n) / math.factorial(k)


@dataclass(frozen=True)
class Stars(_OfDegrees):
    """`weight` times the number of `size`-stars."""

    size: int
    weight: float = 1.0

    def of(self, degree: Floats) -> Floats:
        return self.weight * _choose(degree, self.size)

    def step(self, degree: Array) -> Array:
        return self.weight * _choose(degree, self.size - 1)


@dataclass(frozen=True)
class SquaredCongestion(_OfDegrees):
    """Σ d (d - 1)²."""

    def of(self, degree: Floats) -> Floats:
        return degree * (degree - 1) ** 2

    def step(self, degree: Array) -> Array:
        return degree * (3 * degree - 1)


@dataclass(frozen=True)
class DegreeCount(_OfDegrees):
    """The number of nodes with exactly this degree."""

    degree: int
    explosive = False

    def of(self, degree: Floats) -> Floats:
        return (degree == self.degree) * 1.0


@dataclass(frozen=True)
class Concurrent(_OfDegrees):
    """The number of nodes with at least two ties."""

    explosive = False

    def of(self, degree: Floats) -> Floats:
        return (degree > 1) * 1.0


@dataclass(frozen=True)
class DegreeRoot(_OfDegrees):
    """Σ d √d."""

    def of(self, degree: Floats) -> Floats:
        return degree * degree.__array_namespace__().sqrt(degree)


def power(decay: float, number: Array) -> Array:
    """(1 - exp(-decay)) ** number, through `exp`, which vectorises where `pow` does not."""
    if decay == 0:
        return (number == 0) * 1.0
    return number.__array_namespace__().exp(math.log1p(-math.exp(-decay)) * number)


def geometric(decay: float, number: Floats) -> Floats:
    """1 + r + ... + r^(number - 1) for r = 1 - exp(-decay)."""
    if decay == 0:
        return (number > 0) * 1.0
    exponent = math.log1p(-math.exp(-decay)) * number
    return -math.exp(decay) * number.__array_namespace__().expm1(exponent)


@dataclass(frozen=True)
class GeometricDegrees(_OfDegrees):
    """Degrees with geometrically falling weights."""

    decay: float
    explosive = False

    def of(self, degree: Floats) -> Floats:
        return geometric(self.decay, degree)

    def step(self, degree: Array) -> Array:
        return power(self.decay, degree)


@dataclass(frozen=True)
class Isolates(Structural):
    """The number of nodes that neither send nor receive a tie."""

    explosive = False

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return ((ties.sum(-1) + ties.sum(-2) == 0) * present).sum(-1)

    def change(self, dyad: Dyad) -> Array:
        alone_i, alone_j = count(dyad.out_i | dyad.in_i) == 0, count(dyad.out_j | dyad.in_j) == 0
        return -1.0 * alone_i - 1.0 * alone_j


@dataclass(frozen=True)
class Mutual(Structural):
    """`weight` times the number of pairs who name each other."""

    explosive = False
    weight: float = 1.0

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return self.weight / 2 * _total(ties * ties.mT)

    def change(self, dyad: Dyad) -> Array:
        return self.weight * count(dyad.out_j & dyad.i)


@dataclass(frozen=True)
class Triads(Structural):
    """Weighted counts of transitive triples (i→j, j→k, i→k) and of 3-cycles, each counted once."""

    triadic, replacement = True, "gwesp"
    transitive: float
    cyclic: float

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return _total((ties @ ties) * (self.transitive * ties + self.cyclic / 3 * ties.mT))

    def change(self, dyad: Dyad) -> Array:
        change: Array | float = self.cyclic * count(dyad.out_j & dyad.in_i) if self.cyclic else 0
        if self.transitive:
            sides = (dyad.out_i, dyad.in_j), (dyad.out_i, dyad.out_j), (dyad.in_i, dyad.in_j)
            change += self.transitive * sum(count(one & other) for one, other in sides)
        return jnp.asarray(change)


@dataclass(frozen=True)
class Triangles(Structural):
    """`weight` times the number of triangles of an undirected network."""

    beneficiaries, triadic, replacement = 3, True, "gwesp"
    weight: float = 1.0

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return self.weight / 6 * _total((ties @ ties) * ties)

    def change(self, dyad: Dyad) -> Array:
        return self.weight * count(dyad.out_i & dyad.out_j)


@dataclass(frozen=True)
class Asymmetric(Structural):
    """The number of ties that are not returned."""

    explosive = False

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return _total(ties * (1 - ties.mT))

    def change(self, dyad: Dyad) -> Array:
        return 1 - 2 * count(dyad.out_j & dyad.i)


@dataclass(frozen=True)
class TwoPaths(Structural):
    """The number of directed paths of two ties that do not return."""

    replacement = "gwdsp"

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        return (ties.sum(-1) * ties.sum(-2)).sum(-1) - _total(ties * ties.mT)

    def change(self, dyad: Dyad) -> Array:
        return count(dyad.out_j & ~dyad.i) + count(dyad.in_i & ~dyad.j)


@dataclass(frozen=True)
class FourCycles(Structural):
    """The number of cycles through four different nodes."""

    beneficiaries, replacement = 4, "gwdsp"
    directed: bool

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        paths, mutual = ties @ ties, (ties * ties.mT).sum(-1)
        retraced = (mutual * (2 * mutual - 1)).sum(-1)
        return (_total(paths * paths.mT) - retraced) / (4 if self.directed else 8)

    def change(self, dyad: Dyad) -> Array:
        last = dyad.in_i & ~dyad.j
        return dyad.total(dyad.out_j & ~dyad.i, lambda out_k, _: count(out_k & last))


@dataclass(frozen=True)
class SharedPartners(Structural):
    """A function of the number of shared partners, summed over pairs, ordered if directed."""

    beneficiaries = 3  # as for triangles, which `gwesp` counts when the decay is large
    triadic, explosive = True, False
    among: Among
    kind: str | None  # None if undirected
    parameter: float  # the decay of geometric weights, or with `exactly` the number that counts
    exactly: bool = False

    def of(self, number: Floats) -> Floats:
        """What a pair with this number of shared partners adds to the statistic."""
        if self.exactly:
            return (number == self.parameter) * 1.0
        return geometric(self.parameter, number)

    def step(self, number: Array) -> Array:
        """What one more shared partner adds to that."""
        if self.exactly:
            return self.of(number + 1) - self.of(number)
        return power(self.parameter, number)

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        first, second = ((ties, ties.mT)[side] for side in TYPES[self.kind or "OTP"])
        shared: Any = first @ second.mT  # of NumPy or of JAX, which `of` takes alike
        pairs = ties
        if self.among != "ties":
            pairs = distinct_pairs(present) * 1.0 - ties * (self.among == "non-ties")
        return (pairs * self.of(shared)).sum((-2, -1)) / (1 if self.kind else 2)

    def change(self, dyad: Dyad) -> Array:
        of_i, of_j = (dyad.out_i, dyad.in_i), (dyad.out_j, dyad.in_j)
        sides = TYPES[self.kind or "OTP"]
        direct = self.of(count(of_i[sides[0]] & of_j[sides[1]]))
        total = {"ties": direct, "dyads": 0 * direct, "non-ties": -direct}[self.among]
        if self.among == "ties" and not self.kind:  # both passes below would visit the same nodes

            def both(out_k: Array, _: Array) -> Array:
                return self.step(count(out_k & dyad.out_i)) + self.step(count(out_k & dyad.out_j))

            return total + dyad.total(dyad.out_i & dyad.out_j, both)

        # The new tie gives one of its ends a partner, which is the other end. That changes each
        # pair of that end with someone who already has the same partner.
        for place, (near, far) in enumerate([sides, sides[::-1]]):
            end, itself, partner = (of_i, dyad.i, of_j) if near == OUT else (of_j, dyad.j, of_i)
            others = partner[1 - far] & ~itself
            if self.among != "dyads":
                others &= end[place] if self.among == "ties" else ~end[place]

            def gain(*of_k: Array, mine: Array = end[near], far: int = far) -> Array:
                return self.step(count(mine & of_k[far if self.kind else OUT]))

            total += dyad.total(others, gain)
        return total
