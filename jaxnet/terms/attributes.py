"""The dyad-independent terms."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnet.errors import InputError, unknown
from jaxnet.terms.base import Dyadic
from jaxnet.terms.registry import Statistics, term

if TYPE_CHECKING:
    from jaxnet.data.network import Network

_MOST_CELLS = 100_000_000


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


def _require_room(net: Network, name: str, count: int) -> None:
    if count * net.adjacency.size > _MOST_CELLS:
        raise InputError(
            f"The term {name} would hold {count:,} matrices of {net.adjacency.size:,} cells, but "
            f"the limit is {_MOST_CELLS:,} cells in all."
        )


@term()
def nodemix(net: Network, attr: str, levels2: Any = -1) -> Statistics:
    """Ties between each two categories but the first pair, or all with `levels2=TRUE`."""
    codes, labels = net._levels(attr)
    if levels2 is not True and levels2 != -1:
        raise InputError("The term nodemix takes levels2=TRUE (all) or -1 (all but the first).")
    _require_room(net, "nodemix", len(labels) ** 2)
    first, second = _ends(net, codes)
    if not net.directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    found: Statistics = [
        Dyadic(f"mix.{attr}.{labels[a]}.{labels[b]}", (first == a) & (second == b))
        for b in range(len(labels))
        for a in range(len(labels) if net.directed else b + 1)
    ]
    return found[levels2 is not True :]


def _each_node(net: Network, name: str, end: int) -> Statistics:
    _require_room(net, name, len(net.nodes))
    places = _ends(net, np.arange(1, len(net.nodes) + 1))[end]
    return [Dyadic(f"{name}{k}", places == k) for k in range(2, len(net.nodes) + 1)]


@term(directed=True)
def sender(net: Network) -> Statistics:
    """The out-degree of each node but the first. Labels count the rows of `nodes` from 1."""
    return _each_node(net, "sender", 0)


@term(directed=True)
def receiver(net: Network) -> Statistics:
    """As `sender`, for in-degrees."""
    return _each_node(net, "receiver", 1)
