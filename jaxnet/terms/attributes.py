"""The dyad-independent terms.

These entries go into the docstring of each term here that has the parameter.

Args:
    attr: the name of a column of the network's nodes.
    levels: -1 for every category but the first, or true for all.
"""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxnet import limits
from jaxnet.errors import InputError, unknown
from jaxnet.terms.base import Dyadic
from jaxnet.terms.registry import Statistics, term
from jaxnet.terms.structural import Floats
from jaxnet.types import Tensor

if TYPE_CHECKING:
    from jaxnet.data.network import Network

OfEnds = Callable[..., Tensor]  # a dyad's value, from those of its sender and its receiver


def _sender(first: Tensor, second: Tensor) -> Tensor:
    return first + 0 * second


def _receiver(first: Tensor, second: Tensor) -> Tensor:
    return _sender(second, first)


def _gap(first: Floats, second: Floats, power: float) -> Floats:
    return abs(first - second) ** power


def _mix(first: Tensor, second: Tensor, a: int, b: int, directed: bool) -> Tensor:
    forward = (first == a) & (second == b)
    return forward if directed else forward | (first == b) & (second == a)


def _by_node(net: Network, name: str, values: np.ndarray, form: OfEnds, *more: float) -> Dyadic:
    return Dyadic(name, net.pad(values), (form, *more))


def _levels(net: Network, name: str, attr: str, power: int = 1) -> tuple[np.ndarray, list[str]]:
    """Each node's category and the labels, if there is room for categories ** power statistics."""
    codes, labels = net._levels(attr)
    _require_room(net, f"{name}({attr!r})", len(labels) ** power)
    return codes, labels


def _require_room(net: Network, name: str, count: int) -> None:
    """Refuse too many statistics, or more than memory holds as two float64 copies a node."""
    limits.require_at_most(count, limits.MAX_STATISTICS, f"The term {name}", "statistics")
    limits.require_memory(16 * count * net.present.size, f"The statistics of {name}")


def _factor(net: Network, name: str, attr: str, levels: int, form: OfEnds) -> Statistics:
    codes, labels = _levels(net, name, attr)
    if levels is not True and levels != -1:
        raise InputError(f"The term {name} takes levels=TRUE (all) or -1 (all but the first).")
    return [
        _by_node(net, f"{name}.{attr}.{label}", codes == code, form)
        for code, label in enumerate(labels)
        if code or levels is True
    ]


@term()
def edges(net: Network) -> Statistics:
    """The number of ties."""
    return [_by_node(net, "edges", np.ones(len(net.nodes)), _sender)]


@term()
def nodematch(net: Network, attr: str, diff: bool = False) -> Statistics:
    """Ties between nodes with the same value; with `diff`, one count for each value.

    Args:
        diff: whether to count the ties within each category apart.
    """
    if diff:
        return _factor(net, "nodematch", attr, True, operator.mul)
    return [_by_node(net, f"nodematch.{attr}", net._levels(attr)[0], operator.eq)]


@term()
def absdiff(net: Network, attr: str, pow: float = 1) -> Statistics:
    """The sum over ties of `abs(x_i - x_j) ** pow`.

    Args:
        pow: a positive exponent.
    """
    if not isinstance(pow, numbers.Real) or not 0 < float(pow) < np.inf:
        raise InputError(f"The term absdiff needs a positive pow, not {pow!r}.")
    name = f"absdiff{'' if pow == 1 else f'{pow:g}'}.{attr}"
    return [_by_node(net, name, net._numbers(attr), _gap, pow)]


@term()
def nodecov(net: Network, attr: str) -> Statistics:
    """The sum over ties of `x_i + x_j`."""
    return [_by_node(net, f"nodecov.{attr}", net._numbers(attr), operator.add)]


@term(directed=True)
def nodeocov(net: Network, attr: str) -> Statistics:
    """The sum over ties of the sender's value."""
    return [_by_node(net, f"nodeocov.{attr}", net._numbers(attr), _sender)]


@term(directed=True)
def nodeicov(net: Network, attr: str) -> Statistics:
    """The sum over ties of the receiver's value."""
    return [_by_node(net, f"nodeicov.{attr}", net._numbers(attr), _receiver)]


@term()
def nodefactor(net: Network, attr: str, levels: bool | int = -1) -> Statistics:
    """The ends of ties in each category but the first, or in all with `levels=TRUE`."""
    return _factor(net, "nodefactor", attr, levels, operator.add)


@term(directed=True)
def nodeofactor(net: Network, attr: str, levels: bool | int = -1) -> Statistics:
    """The ties sent from each category but the first, or from all with `levels=TRUE`."""
    return _factor(net, "nodeofactor", attr, levels, _sender)


@term(directed=True)
def nodeifactor(net: Network, attr: str, levels: bool | int = -1) -> Statistics:
    """The ties received in each category but the first, or in all with `levels=TRUE`."""
    return _factor(net, "nodeifactor", attr, levels, _receiver)


@term()
def edgecov(net: Network, x: str) -> Statistics:
    """The sum over ties of a dyad covariate.

    Args:
        x: the name that the covariate has in `Network.with_dyads`.
    """
    if not isinstance(x, str) or x not in net._dyads:
        raise unknown("dyad covariate", x, net._dyads)
    return [Dyadic(f"edgecov.{x}", net._dyads[x])]


@term()
def nodemix(net: Network, attr: str, levels2: bool | int = -1) -> Statistics:
    """Ties between each two categories but the first pair, or all with `levels2=TRUE`.

    Args:
        levels2: -1 for every pair of categories but the first, or true for all.
    """
    codes, labels = _levels(net, "nodemix", attr, 2)
    if levels2 is not True and levels2 != -1:
        raise InputError("The term nodemix takes levels2=TRUE (all) or -1 (all but the first).")
    found: Statistics = [
        _by_node(net, f"mix.{attr}.{labels[a]}.{labels[b]}", codes, _mix, a, b, net.directed)
        for b in range(len(labels))
        for a in range(len(labels) if net.directed else b + 1)
    ]
    return found[levels2 is not True :]


def _each_node(net: Network, name: str, form: OfEnds) -> Statistics:
    _require_room(net, name, len(net.nodes))
    places = np.arange(1, len(net.nodes) + 1)
    return [_by_node(net, f"{name}{k}", places == k, form) for k in places[1:]]


@term(directed=True)
def sender(net: Network) -> Statistics:
    """The out-degree of each node but the first. Labels count the rows of `nodes` from 1."""
    return _each_node(net, "sender", _sender)


@term(directed=True)
def receiver(net: Network) -> Statistics:
    """The in-degree of each node but the first. Labels count the rows of `nodes` from 1."""
    return _each_node(net, "receiver", _receiver)
