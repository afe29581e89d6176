"""The structural terms, and with them every term by its name in formulas, which follows R's ergm.

To add a term, write one function under `@term`; the generic tests find it in `CATALOGUE`. These
entries go into the docstring of each term here that has the parameter and no entry for it.

Args:
    k: a whole number from 1 up, or several.
    d: a whole number from 0 up, or several.
    decay: from 0 to 20. The larger it is, the more slowly the weights fall.
    fixed: must be true, as the decay cannot be estimated.
    type: on directed ties, who is a partner k of (i, j): "OTP" (i→k→j), "ITP" (j→k→i), "OSP" (both
        name k) or "ISP" (k names both).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxnet.errors import InputError, unknown
from jaxnet.terms import attributes, constraints, structural
from jaxnet.terms.base import CATALOGUE
from jaxnet.terms.census import TRIADS, TriadCount
from jaxnet.terms.registry import Statistics, fixed_decay, term, whole_numbers
from jaxnet.terms.structural import TYPES, Among, SharedPartners

if TYPE_CHECKING:
    from jaxnet.data.network import Network

__all__ = ["CATALOGUE", "attributes", "constraints"]  # importing these two adds their terms


@term(directed=True)
def mutual(net: Network) -> Statistics:
    """The number of pairs who name each other."""
    return [structural.Mutual("mutual")]


@term(directed=True)
def reciprocity(net: Network) -> Statistics:
    """The number of ties that are returned: tr W², which is twice `mutual`."""
    return [structural.Mutual("reciprocity", 2.0)]


@term(directed=True)
def congestion(net: Network) -> Statistics:
    """The ordered pairs of ties with one sender: Σ d (d - 1) over out-degrees d."""
    return [structural.Stars("congestion", "out", 2, 2.0)]


@term(directed=True)
def congestion2(net: Network) -> Statistics:
    """The sum of d (d - 1)² over out-degrees d."""
    return [structural.SquaredCongestion("congestion2", "out")]


@term(directed=True)
def popularity(net: Network) -> Statistics:
    """The ordered pairs of ties with one receiver: Σ e (e - 1) over in-degrees e."""
    return [structural.Stars("popularity", "in", 2, 2.0)]


@term(directed=True)
def transitive_triads(net: Network) -> Statistics:
    """The number of triples with i→j, j→k and i→k: tr W²W′."""
    return [structural.Triads("transitive_triads", 1, 0)]


@term(directed=True)
def three_cycles(net: Network) -> Statistics:
    """The cycles i→j→k→i, counted from each member: tr W³, which is three times `ctriple`."""
    return [structural.Triads("three_cycles", 0, 3)]


@term(directed=True)
def ttriple(net: Network) -> Statistics:
    """The same as `transitive_triads`, under ergm's name."""
    return [structural.Triads("ttriple", 1, 0)]


@term(directed=True)
def ctriple(net: Network) -> Statistics:
    """The number of cycles i→j→k→i."""
    return [structural.Triads("ctriple", 0, 1)]


@term()
def triangle(net: Network) -> Statistics:
    """The number of triangles; on directed ties, `ttriple` plus `ctriple`."""
    if net.directed:
        return [structural.Triads("triangle", 1, 1)]
    return [structural.Triangles("triangle")]


@term(directed=False)
def cyclic_triangles(net: Network) -> Statistics:
    """Twice the number of triangles."""
    return [structural.Triangles("cyclic_triangles", 2.0)]


def _stars(name: str, side: structural.Side, sizes: object) -> Statistics:
    return [structural.Stars(f"{name}{k}", side, k) for k in whole_numbers(sizes, name, 1)]


@term(directed=False)
def kstar(net: Network, k: int | Sequence[int]) -> Statistics:
    """The number of stars with k ties, for each k: Σ C(d, k) over degrees d."""
    return _stars("kstar", "both", k)


@term(directed=True)
def ostar(net: Network, k: int | Sequence[int]) -> Statistics:
    """The number of out-stars with k ties, for each k: Σ C(d, k) over out-degrees d."""
    return _stars("ostar", "out", k)


@term(directed=True)
def istar(net: Network, k: int | Sequence[int]) -> Statistics:
    """The number of in-stars with k ties, for each k: Σ C(d, k) over in-degrees d."""
    return _stars("istar", "in", k)


def _degrees(name: str, side: structural.Side, degrees: object) -> Statistics:
    return [structural.DegreeCount(f"{name}{d}", side, d) for d in whole_numbers(degrees, name, 0)]


@term(directed=False)
def degree(net: Network, d: int | Sequence[int]) -> Statistics:
    """The number of nodes with degree d, for each d."""
    return _degrees("degree", "both", d)


@term(directed=True)
def odegree(net: Network, d: int | Sequence[int]) -> Statistics:
    """The number of nodes with out-degree d, for each d."""
    return _degrees("odegree", "out", d)


@term(directed=True)
def idegree(net: Network, d: int | Sequence[int]) -> Statistics:
    """The number of nodes with in-degree d, for each d."""
    return _degrees("idegree", "in", d)


@term()
def isolates(net: Network) -> Statistics:
    """The number of nodes without any tie."""
    return [structural.Isolates("isolates")]


def _geometric_degrees(name: str, side: structural.Side, decay: float, fixed: bool) -> Statistics:
    value = fixed_decay(decay, fixed, name)
    return [structural.GeometricDegrees(f"{name[:-3]}.fixed.{value:.15g}", side, value)]


@term(directed=False)
def gwdegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """Geometrically weighted degrees d: `Σ exp(decay) (1 - (1 - exp(-decay))^d)`."""
    return _geometric_degrees("gwdegree", "both", decay, fixed)


@term(directed=True)
def gwodegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """Geometrically weighted out-degrees d: `Σ exp(decay) (1 - (1 - exp(-decay))^d)`."""
    return _geometric_degrees("gwodegree", "out", decay, fixed)


@term(directed=True)
def gwidegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """Geometrically weighted in-degrees d: `Σ exp(decay) (1 - (1 - exp(-decay))^d)`."""
    return _geometric_degrees("gwidegree", "in", decay, fixed)


@term(directed=True)
def asymmetric(net: Network) -> Statistics:
    """The number of ties that are not returned."""
    return [structural.Asymmetric("asymmetric")]


@term()
def twopath(net: Network) -> Statistics:
    """The number of paths i→k→j between different people; on undirected ties, `kstar(2)`."""
    if net.directed:
        return [structural.TwoPaths("twopath")]
    return [structural.Stars("twopath", "both", 2)]


@term(directed=False)
def concurrent(net: Network) -> Statistics:
    """The number of nodes with two or more ties."""
    return [structural.Concurrent("concurrent", "both")]


@term(directed=False)
def degree1_5(net: Network) -> Statistics:
    """The sum of d^1.5 over degrees d. In a string, also `degree1.5`."""
    return [structural.DegreeRoot("degree1.5", "both")]


@term()
def cycle(net: Network, k: int | Sequence[int]) -> Statistics:
    """The number of cycles of each length k, up to 4.

    Args:
        k: a length or several: 3 or 4, and on directed ties also 2.
    """
    kinds = {3: structural.Triangles("cycle3"), 4: structural.FourCycles("cycle4", net.directed)}
    if net.directed:
        kinds |= {2: structural.Mutual("cycle2"), 3: structural.Triads("cycle3", 0, 1)}
    lengths = whole_numbers(k, "cycle", min(kinds))
    if max(lengths) > max(kinds):
        raise InputError(f"The term cycle takes lengths up to {max(kinds)}, not {max(lengths)}.")
    return [kinds[length] for length in lengths]


@term()
def triadcensus(net: Network, levels: int | Sequence[int] | None = None) -> Statistics:
    """The triads of each kind in `levels`, counted from 0; by default all but the empty one.

    Args:
        levels: one kind or several. On directed ties, 0 to 15 stand for 003, 012, 102, 021D, 021U,
            021C, 111D, 111U, 030T, 030C, 201, 120D, 120U, 120C, 210 and 300. On undirected ties, 0
            to 3 are the numbers of ties. Triads with an unconnected member need groups of one size.
    """
    kinds = [kind for kind in TRIADS if net.directed or kind[1] == "0"]
    chosen = whole_numbers(range(1, len(kinds)) if levels is None else levels, "triadcensus", 0)
    if max(chosen) >= len(kinds):
        raise InputError(f"The term triadcensus has the levels 0 to {len(kinds) - 1}.")
    if np.ptp(net.sizes) and any("--" in TRIADS[kinds[k]][0] for k in chosen):
        raise InputError(
            "The term triadcensus counts triads with an unconnected member only in groups of one "
            f"size. Give levels from {3 if net.directed else 2} up."
        )
    labels, size = kinds if net.directed else range(len(kinds)), int(net.sizes.max())
    return [TriadCount(f"triadcensus.{labels[k]}", kinds[k], net.directed, size) for k in chosen]


def _kind(net: Network, kind: object) -> str | None:
    if not isinstance(kind, str) or kind not in TYPES:
        raise unknown("type of shared partner", kind, TYPES)
    return kind if net.directed else None


def _weighted(
    net: Network, name: str, among: Among, decay: float, fixed: bool, type: str
) -> Statistics:
    value, kind = fixed_decay(decay, fixed, name), _kind(net, type)
    label = f"{name}{f'.{kind}' if kind else ''}.fixed.{value:.15g}"
    return [SharedPartners(label, among, kind, value)]


def _counted(net: Network, name: str, among: Among, numbers: object, type: str) -> Statistics:
    kind = _kind(net, type)
    return [
        SharedPartners(f"{name}{f'.{kind}' if kind else ''}{n}", among, kind, n, exactly=True)
        for n in whole_numbers(numbers, name, 0)
    ]


@term()
def gwesp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """Each tie's shared partners, weighted as in `gwdegree`; by default those with i→k→j.

    A tie with n shared partners counts `exp(decay) (1 - (1 - exp(-decay))^n)`.
    """
    return _weighted(net, "gwesp", "ties", decay, fixed, type)


@term()
def gwdsp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """Each pair's shared partners, tied or not, weighted as in `gwdegree`.

    A pair with n shared partners counts `exp(decay) (1 - (1 - exp(-decay))^n)`.
    """
    return _weighted(net, "gwdsp", "dyads", decay, fixed, type)


@term()
def gwnsp(net: Network, decay: float, fixed: bool = True, type: str = "OTP") -> Statistics:
    """The shared partners of each pair without a tie, weighted as in `gwdegree`.

    A pair with n shared partners counts `exp(decay) (1 - (1 - exp(-decay))^n)`.
    """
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
def esp(net: Network, d: int | Sequence[int], type: str = "OTP") -> Statistics:
    """The number of ties with exactly d shared partners, for each d."""
    return _counted(net, "esp", "ties", d, type)


@term()
def dsp(net: Network, d: int | Sequence[int], type: str = "OTP") -> Statistics:
    """The number of pairs, tied or not, with exactly d shared partners, for each d."""
    return _counted(net, "dsp", "dyads", d, type)


@term()
def transitiveties(net: Network) -> Statistics:
    """The number of ties i→j with some path i→k→j."""
    return [SharedPartners("transitiveties", "ties", _kind(net, "OTP"), 0.0)]


@term()
def cyclicalties(net: Network) -> Statistics:
    """The number of ties i→j with some path j→k→i."""
    return [SharedPartners("cyclicalties", "ties", _kind(net, "ITP"), 0.0)]
