"""The triad census."""

import itertools
from dataclasses import dataclass

from jax import Array

from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, count
from jaxnet.terms.structural import distinct_pairs
from jaxnet.types import Adjacency, ByNode, Tensor

#: Each kind's dyads i-j, j-k and k-i (null -, one-way > or <, mutual =), and in how many orders of
#: its nodes it looks like that.
TRIADS = {
    "003": ("---", 6), "012": (">--", 1), "102": ("=--", 2), "021D": ("<>-", 2),
    "021U": ("><-", 2), "021C": (">>-", 1), "111D": ("=<-", 1), "111U": ("=>-", 1),
    "030T": (">><", 1), "030C": (">>>", 3), "201": ("==-", 2), "120D": ("<>=", 2),
    "120U": ("><=", 2), "120C": (">>=", 1), "210": ("==>", 1), "300": ("===", 6),
}  # fmt: skip
_MIRRORED = str.maketrans("<>", "><")


@dataclass(frozen=True)
class TriadCount(Structural):
    """The number of triads of one kind, in groups of `size` nodes."""

    beneficiaries, triadic = 3, True
    kind: str
    directed: bool
    size: int

    @property
    def replacement(self) -> str:
        return "gwdsp" if "-" in TRIADS[self.kind][0] else "gwesp"

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        code, orders = TRIADS[self.kind]
        null, one_way = (1 - ties) * (1 - ties.mT) * distinct_pairs(present), ties * (1 - ties.mT)
        dyads = {"-": null, ">": one_way, "<": one_way.mT, "=": ties * ties.mT}
        first, second, third = (dyads[state] for state in code)
        return (first @ second * third.mT).sum((-2, -1)) / orders

    def change(self, dyad: Dyad) -> Array:
        code, thirds = TRIADS[self.kind][0], ~(dyad.i | dyad.j)
        turned = {(code * 2)[k : k + 3] for k in range(3)}
        alike = turned | {x[::-1].translate(_MIRRORED) for x in turned}

        def having(sent: Array, received: Array, state: str) -> Array:
            return (sent if state in ">=" else ~sent) & (received if state in "<=" else ~received)

        returned = count(dyad.out_j & dyad.i)
        one_way = [("-", ">", 1 - returned), ("<", "=", returned)]  # the dyad before and after
        steps = one_way if self.directed else [("-", "=", 1)]
        total = 0 * returned
        for jk, ki in itertools.product("-><=" if self.directed else "-=", repeat=2):
            members = having(dyad.out_j, dyad.in_j, jk) & having(dyad.in_i, dyad.out_i, ki)
            if jk + ki == "--":  # a set's spare bits would pass for strangers, so count the others
                number = self.size - 2 - count(~members & thirds)
            else:
                number = count(members & thirds)
            for before, after, weight in steps:
                if sign := (after + jk + ki in alike) - (before + jk + ki in alike):
                    total += sign * weight * number
        return total
