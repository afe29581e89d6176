"""Every term by the name it has in formulas. Labels and arguments follow R's ergm.

To add a term, write one function under `@term`; the generic tests find it in `CATALOGUE`.
"""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np

from jaxnet.errors import InputError, unknown
from jaxnet.terms import structural
from jaxnet.terms.base import Dyadic, Formula, Statistic, Term

if TYPE_CHECKING:
    from jaxnet.data.network import Network

Arguments = ParamSpec("Arguments")
Statistics = list[Statistic]

CATALOGUE: dict[str, Callable[..., Formula]] = {}


def term(
    directed: bool | None = None,
) -> Callable[
    [Callable[Concatenate[Network, Arguments], Statistics]], Callable[Arguments, Formula]
]:
    """Turn `build(network, *arguments)` into the constructor `name(*arguments)`."""

    def register(
        build: Callable[Concatenate[Network, Arguments], Statistics],
    ) -> Callable[Arguments, Formula]:
        name = build.__name__
        signature = inspect.Signature(list(inspect.signature(build).parameters.values())[1:])

        @functools.wraps(build)
        def construct(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Formula:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                takes = ", ".join(signature.parameters) or "no arguments"
                raise InputError(f"The term {name} takes {takes}: {error}.") from None
            shown = [*map(repr, args), *(f"{key}={value!r}" for key, value in kwargs.items())]
            text = f"{name}({', '.join(shown)})" if shown else name
            return Formula((Term(text, lambda net: build(net, *args, **kwargs), directed),))

        construct.__signature__ = signature  # type: ignore[attr-defined]
        CATALOGUE[name] = construct
        return construct

    return register


def _whole_numbers(values: Any, name: str, least: int) -> list[int]:
    listed = list(values) if isinstance(values, list | tuple | range | np.ndarray) else [values]
    if not listed or not all(
        isinstance(value, numbers.Real) and float(value).is_integer() and float(value) >= least
        for value in listed
    ):
        raise InputError(f"The term {name} needs whole numbers from {least} up, not {values!r}.")
    return [int(value) for value in listed]


def _decay(decay: Any, fixed: bool, name: str) -> float:
    if not fixed:
        raise InputError(f"The term {name} cannot estimate its decay (fixed=FALSE). Give a value.")
    if not isinstance(decay, numbers.Real) or not 0 <= float(decay) <= 20:
        raise InputError(f"The term {name} needs a decay from 0 to 20, not {decay!r}.")
    return float(decay)


def _ends(net: Network, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One value a node as the sender's and as the receiver's value of each dyad."""
    padded = net.pad(values)
    return padded[..., :, None], padded[..., None, :]


def _factor(net: Network, name: str, attr: str, levels: Any, ends: tuple[int, ...]) -> Statistics:
    codes, labels = net._levels(attr)
    if levels is not True and levels != -1:
        raise InputError(f"The term {name} takes levels=TRUE (all) or -1 (all but the first).")
    sides = _ends(net, codes)
    return [
        Dyadic(f"{name}.{attr}.{label}", np.asarray(sum(sides[end] == code for end in ends)))
        for code, label in enumerate(labels)
        if code or levels is True
    ]


@term()
def edges(net: Network) -> Statistics:
    """The number of ties."""
    return [Dyadic("edges", np.ones(()))]


@term()
def nodematch(net: Network, attr: str, diff: bool = False) -> Statistics:
    """Ties between nodes with the same value; with `diff`, one count for each value."""
    codes, labels = net._levels(attr)
    sender, receiver = _ends(net, codes)
    if not diff:
        return [Dyadic(f"nodematch.{attr}", sender == receiver)]
    return [
        Dyadic(f"nodematch.{attr}.{label}", (sender == code) & (receiver == code))
        for code, label in enumerate(labels)
    ]


@term()
def absdiff(net: Network, attr: str, pow: float = 1) -> Statistics:
    """The sum over ties of |x_i - x_j| ** pow."""
    if not isinstance(pow, numbers.Real) or not pow > 0:
        raise InputError(f"The term absdiff needs a positive pow, not {pow!r}.")
    sender, receiver = _ends(net, net._numbers(attr))
    return [
        Dyadic(f"absdiff{'' if pow == 1 else f'{pow:g}'}.{attr}", abs(sender - receiver) ** pow)
    ]


@term()
def nodecov(net: Network, attr: str) -> Statistics:
    """The sum over ties of x_i + x_j."""
    return [Dyadic(f"nodecov.{attr}", np.add(*_ends(net, net._numbers(attr))))]


@term(directed=True)
def nodeocov(net: Network, attr: str) -> Statistics:
    """The sum over ties of the sender's value."""
    return [Dyadic(f"nodeocov.{attr}", _ends(net, net._numbers(attr))[0])]


@term(directed=True)
def nodeicov(net: Network, attr: str) -> Statistics:
    """The sum over ties of the receiver's value."""
    return [Dyadic(f"nodeicov.{attr}", _ends(net, net._numbers(attr))[1])]


@term()
def nodefactor(net: Network, attr: str, levels: Any = -1) -> Statistics:
    """The ends of ties in each category but the first, or in all with `levels=TRUE`."""
    return _factor(net, "nodefactor", attr, levels, (0, 1))


@term(directed=True)
def nodeofactor(net: Network, attr: str, levels: Any = -1) -> Statistics:
    """As `nodefactor`, for senders."""
    return _factor(net, "nodeofactor", attr, levels, (0,))


@term(directed=True)
def nodeifactor(net: Network, attr: str, levels: Any = -1) -> Statistics:
    """As `nodefactor`, for receivers."""
    return _factor(net, "nodeifactor", attr, levels, (1,))


@term()
def edgecov(net: Network, x: str) -> Statistics:
    """The sum over ties of a dyad covariate, named in `Network.with_dyads`."""
    if not isinstance(x, str) or x not in net._dyads:
        raise unknown("dyad covariate", x, net._dyads)
    return [Dyadic(f"edgecov.{x}", net._dyads[x])]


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
    return [structural.Stars(f"{name}{k}", side, k) for k in _whole_numbers(sizes, name, 1)]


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
    return [structural.DegreeCount(f"{name}{d}", side, d) for d in _whole_numbers(degrees, name, 0)]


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
    value = _decay(decay, fixed, name)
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


@term()
def gwesp(net: Network, decay: float, fixed: bool = True) -> Statistics:
    """As `gwdegree`, over each tie's shared partners; on directed ties, those with i→k→j."""
    value = _decay(decay, fixed, "gwesp")
    label = f"gwesp{'.OTP' if net.directed else ''}.fixed.{value:.15g}"
    return [structural.GeometricSharedPartners(label, value, net.directed)]
