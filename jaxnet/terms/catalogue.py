"""Every term by the name it has in formulas. Labels and arguments follow R's ergm.

To add a term, write one function under `@term`; the generic tests find it in `CATALOGUE`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxnet.errors import InputError
from jaxnet.terms import attributes, census, constraints, partners, structural
from jaxnet.terms.registry import CATALOGUE, Statistics, fixed_decay, term, whole_numbers

if TYPE_CHECKING:
    from jaxnet.data.network import Network

__all__ = ["CATALOGUE", "attributes", "census", "constraints", "partners"]  # each adds its terms


@term(directed=True)
def mutual(net: Network) -> Statistics:
    """The number of pairs who name each other."""
    return [structural.Mutual("mutual")]


@term(directed=True)
def reciprocity(net: Network) -> Statistics:
    """tr W², which is twice `mutual`."""
    return [structural.Mutual("reciprocity", 2.0)]


@term(directed=True)
def congestion(net: Network) -> Statistics:
    """Σ d (d - 1) over out-degrees d."""
    return [structural.Stars("congestion", "out", 2, 2.0)]


@term(directed=True)
def congestion2(net: Network) -> Statistics:
    """Σ d (d - 1)² over out-degrees d."""
    return [structural.SquaredCongestion("congestion2", "out")]


@term(directed=True)
def popularity(net: Network) -> Statistics:
    """Σ e (e - 1) over in-degrees e."""
    return [structural.Stars("popularity", "in", 2, 2.0)]


@term(directed=True)
def transitive_triads(net: Network) -> Statistics:
    """tr W²W′: the triples with i→j, j→k and i→k."""
    return [structural.Triads("transitive_triads", 1, 0)]


@term(directed=True)
def three_cycles(net: Network) -> Statistics:
    """tr W³, which is three times `ctriple`."""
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
    return [
        structural.Triads("triangle", 1, 1) if net.directed else structural.Triangles("triangle")
    ]


@term(directed=False)
def cyclic_triangles(net: Network) -> Statistics:
    """Twice the number of triangles."""
    return [structural.Triangles("cyclic_triangles", 2.0)]


def _stars(name: str, side: structural.Side, sizes: Any) -> Statistics:
    return [structural.Stars(f"{name}{k}", side, k) for k in whole_numbers(sizes, name, 1)]


@term(directed=False)
def kstar(net: Network, k: Any) -> Statistics:
    """Σ C(d, k) over degrees d, for each k."""
    return _stars("kstar", "both", k)


@term(directed=True)
def ostar(net: Network, k: Any) -> Statistics:
    """As `kstar`, for out-degrees."""
    return _stars("ostar", "out", k)


@term(directed=True)
def istar(net: Network, k: Any) -> Statistics:
    """As `kstar`, for in-degrees."""
    return _stars("istar", "in", k)


def _degrees(name: str, side: structural.Side, degrees: Any) -> Statistics:
    return [structural.DegreeCount(f"{name}{d}", side, d) for d in whole_numbers(degrees, name, 0)]


@term(directed=False)
def degree(net: Network, d: Any) -> Statistics:
    """The number of nodes with degree d, for each d."""
    return _degrees("degree", "both", d)


@term(directed=True)
def odegree(net: Network, d: Any) -> Statistics:
    """As `degree`, for out-degrees."""
    return _degrees("odegree", "out", d)


@term(directed=True)
def idegree(net: Network, d: Any) -> Statistics:
    """As `degree`, for in-degrees."""
    return _degrees("idegree", "in", d)


@term()
def isolates(net: Network) -> Statistics:
    """The number of nodes without any tie."""
    return [structural.Isolates("isolates")]


def _geometric_degrees(name: str, side: structural.Side, decay: Any, fixed: bool) -> Statistics:
    value = fixed_decay(decay, fixed, name)
    return [structural.GeometricDegrees(f"{name[:-3]}.fixed.{value:.15g}", side, value)]


@term(directed=False)
def gwdegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """Σ exp(decay) (1 - (1 - exp(-decay))^d) over degrees d."""
    return _geometric_degrees("gwdegree", "both", decay, fixed)


@term(directed=True)
def gwodegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """As `gwdegree`, for out-degrees."""
    return _geometric_degrees("gwodegree", "out", decay, fixed)


@term(directed=True)
def gwidegree(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """As `gwdegree`, for in-degrees."""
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
    """Σ d^1.5 over degrees d. In a string, also `degree1.5`."""
    return [structural.DegreeRoot("degree1.5", "both")]


@term()
def cycle(net: Network, k: Any) -> Statistics:
    """The number of cycles of each length k, up to 4."""
    kinds = {3: structural.Triangles("cycle3"), 4: structural.FourCycles("cycle4", net.directed)}
    if net.directed:
        kinds |= {2: structural.Mutual("cycle2"), 3: structural.Triads("cycle3", 0, 1)}
    lengths = whole_numbers(k, "cycle", min(kinds))
    if max(lengths) > 4:
        raise InputError(f"The term cycle takes lengths up to 4, not {max(lengths)}.")
    return [kinds[length] for length in lengths]
