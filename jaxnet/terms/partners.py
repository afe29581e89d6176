"""Statistics of shared partners."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from jax import Array

from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, count
from jaxnet.terms.structural import Floats, distinct_pairs, geometric, power
from jaxnet.types import Adjacency, ByNode, Tensor

Among = Literal["ties", "dyads", "non-ties"]
OUT, IN = 0, 1
#: Which ties of a, and which of b, lead to a partner of the pair (a, b).
TYPES = {"OTP": (OUT, IN), "ITP": (IN, OUT), "OSP": (OUT, OUT), "ISP": (IN, IN)}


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
