"""The triad census."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnet.errors import InputError
from jaxnet.terms.base import Array
from jaxnet.terms.dyad import Dyad, count
from jaxnet.terms.registry import Statistics, term, whole_numbers
from jaxnet.terms.structural import Named

if TYPE_CHECKING:
    from jaxnet.data.network import Network

#: Each kind's dyads i-j, j-k and k-i, and in how many orders of its nodes it looks like that.
TRIADS = {
    "003": ("---", 6), "012": (">--", 1), "102": ("=--", 2), "021D": ("<>-", 2),
    "021U": ("><-", 2), "021C": (">>-", 1), "111D": ("=<-", 1), "111U": ("=>-", 1),
    "030T": (">><", 1), "030C": (">>>", 3), "201": ("==-", 2), "120D": ("<>=", 2),
    "120U": ("><=", 2), "120C": (">>=", 1), "210": ("==>", 1), "300": ("===", 6),
}  # fmt: skip
_MIRRORED = str.maketrans("<>", "><")


@dataclass(frozen=True)
class TriadCount(Named):
    """The number of triads of one kind, in groups of `size` nodes."""

    beneficiaries, triadic = 3, True
    kind: str
    directed: bool
    size: int

    @property
    def replacement(self) -> str:
        return "gwdsp" if "-" in TRIADS[self.kind][0] else "gwesp"

    def statistic(self, ties: Array, present: Array) -> Array:
        others = np.expand_dims(~np.eye(ties.shape[-1], dtype=bool), tuple(range(ties.ndim - 2)))
        null = (1 - ties) * (1 - ties.mT) * others * present[..., None] * present[..., None, :]
        one_way = ties * (1 - ties.mT)
        dyads = {"-": null, ">": one_way, "<": one_way.mT, "=": ties * ties.mT}
        (first, second, third), orders = (
            (dyads[x] for x in TRIADS[self.kind][0]),
            TRIADS[self.kind][1],
        )
        return (first @ second * third.mT).sum((-2, -1)) / orders

    def change(self, dyad: Dyad) -> Array:
        code, thirds = TRIADS[self.kind][0], ~(dyad.i | dyad.j)
        turned = {(code * 2)[k : k + 3] for k in range(3)}
        alike = turned | {x[::-1].translate(_MIRRORED) for x in turned}

        def having(sent: Array, received: Array, state: str) -> Array:
            return (sent if state in ">=" else ~sent) & (received if state in "<=" else ~received)

        returned = count(dyad.out_j & dyad.i)
        steps = (
            [("-", ">", 1 - returned), ("<", "=", returned)] if self.directed else [("-", "=", 1)]
        )
        total = 0 * returned
        for jk, ki in itertools.product("-><=" if self.directed else "-=", repeat=2):
            members = having(dyad.out_j, dyad.in_j, jk) & having(dyad.in_i, dyad.out_i, ki)
            # A set's spare bits would pass for strangers, so those are counted from the others.
            number = (
                self.size - 2 - count(~members & thirds)
                if jk + ki == "--"
                else count(members & thirds)
            )
            for before, after, weight in steps:
                if sign := (after + jk + ki in alike) - (before + jk + ki in alike):
                    total += sign * weight * number
        return total


@term()
def triadcensus(net: Network, levels: Any = None) -> Statistics:
    """The triads of each kind in `levels`, counted from 0; by default all but the empty one."""
    kinds = [kind for kind in TRIADS if net.directed or kind[1] == "0"]
    chosen = whole_numbers(range(1, len(kinds)) if levels is None else levels, "triadcensus", 0)
    if max(chosen) >= len(kinds):
        raise InputError(f"The term triadcensus has the levels 0 to {len(kinds) - 1}.")
    if np.ptp(net.sizes) and any("--" in TRIADS[kinds[k]][0] for k in chosen):
        raise InputError(
            "The term triadcensus counts triads with an unconnected member only in groups of one "
            f"size. Give levels from {3 if net.directed else 2} up."
        )
    return [
        TriadCount(
            f"triadcensus.{kinds[k] if net.directed else k}",
            kinds[k],
            net.directed,
            int(net.sizes.max()),
        )
        for k in chosen
    ]
