"""The terms of shared partners."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxnet.errors import unknown
from jaxnet.terms.base import Array
from jaxnet.terms.dyad import Dyad, count
from jaxnet.terms.registry import Statistics, fixed_decay, term, whole_numbers
from jaxnet.terms.structural import Named, geometric, power

if TYPE_CHECKING:
    from jaxnet.data.network import Network

Among = Literal["ties", "dyads", "non-ties"]
OUT, IN = 0, 1
#: Which ties of a, and which of b, lead to a partner of the pair (a, b).
_TYPES = {"OTP": (OUT, IN), "ITP": (IN, OUT), "OSP": (OUT, OUT), "ISP": (IN, IN)}


@dataclass(frozen=True)
class SharedPartners(Named):
    """A function of the number of shared partners, summed over pairs, ordered if directed."""

    beneficiaries = 3  # as for triangles, which `gwesp` counts when the decay is large
    triadic, explosive = True, False
    among: Among
    kind: str | None  # None if undirected
    decay: float | None  # geometric weights,
    exactly: int | None = None  # or else whether there are this many

    def of(self, number: Array) -> Array:
        return (
            (number == self.exactly) * 1.0 if self.decay is None else geometric(self.decay, number)
        )

    def step(self, number: Array) -> Array:
        if self.decay is None:
            return self.of(number + 1) - self.of(number)
        return power(self.decay, number)

    def statistic(self, ties: Array, present: Array) -> Array:
        first, second = ((ties, ties.mT)[side] for side in _TYPES[self.kind or "OTP"])
        pairs = ties
        if self.among != "ties":
            others = np.expand_dims(
                ~np.eye(ties.shape[-1], dtype=bool), tuple(range(ties.ndim - 2))
            )
            pairs = present[..., None] * present[..., None, :] * others * 1.0
            pairs -= ties * (self.among == "non-ties")
        return (pairs * self.of(first @ second.mT)).sum((-2, -1)) / (1 if self.kind else 2)

    def change(self, dyad: Dyad) -> Array:
        of_i, of_j = (dyad.out_i, dyad.in_i), (dyad.out_j, dyad.in_j)
        sides = _TYPES[self.kind or "OTP"]
        own = self.of(count(of_i[sides[0]] & of_j[sides[1]]))
        total = {"ties": own, "dyads": 0 * own, "non-ties": -own}[self.among]
        if self.among == "ties" and not self.kind:  # both passes below would visit the same nodes

            def both(out_k: Array, _: Array) -> Array:
                return sum(self.step(count(out_k & end)) for end in (dyad.out_i, dyad.out_j))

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


def _kind(net: Network, kind: Any) -> str | None:
    if not isinstance(kind, str) or kind not in _TYPES:
        raise unknown("type of shared partner", kind, _TYPES)
    return kind if net.directed else None


def _weighted(
    net: Network, name: str, among: Among, decay: Any, fixed: bool, kind: Any
) -> Statistics:
    value, kind = fixed_decay(decay, fixed, name), _kind(net, kind)
    label = f"{name}{f'.{kind}' if kind else ''}.fixed.{value:.15g}"
    return [SharedPartners(label, among, kind, value)]


def _counted(net: Network, name: str, among: Among, numbers: Any, kind: Any) -> Statistics:
    kind = _kind(net, kind)
    return [
        SharedPartners(f"{name}{f'.{kind}' if kind else ''}{n}", among, kind, None, n)
        for n in whole_numbers(numbers, name, 0)
    ]


@term()
def gwesp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """As `gwdegree`, over each tie's shared partners; by default those with i→k→j."""
    return _weighted(net, "gwesp", "ties", decay, fixed, type)


@term()
def gwdsp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """As `gwesp`, over all pairs."""
    return _weighted(net, "gwdsp", "dyads", decay, fixed, type)


@term()
def gwnsp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """As `gwesp`, over the pairs without a tie."""
    return _weighted(net, "gwnsp", "non-ties", decay, fixed, type)


@term()
def dgwesp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """Another name of `gwesp`."""
    return _weighted(net, "gwesp", "ties", decay, fixed, type)


@term()
def dgwdsp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """Another name of `gwdsp`."""
    return _weighted(net, "gwdsp", "dyads", decay, fixed, type)


@term()
def esp(net: Network, d: Any, type: str = "OTP") -> Statistics:
    """The number of ties with exactly d shared partners, for each d."""
    return _counted(net, "esp", "ties", d, type)


@term()
def dsp(net: Network, d: Any, type: str = "OTP") -> Statistics:
    """As `esp`, over all pairs."""
    return _counted(net, "dsp", "dyads", d, type)


@term()
def transitiveties(net: Network) -> Statistics:
    """The number of ties i→j with some path i→k→j."""
    return [SharedPartners("transitiveties", "ties", _kind(net, "OTP"), 0.0)]


@term()
def cyclicalties(net: Network) -> Statistics:
    """The number of ties i→j with some path j→k→i."""
    return [SharedPartners("cyclicalties", "ties", _kind(net, "ITP"), 0.0)]
