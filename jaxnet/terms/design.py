"""A formula bound to a network's nodes: everything a kernel needs but the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxnet.errors import InputError, listing
from jaxnet.terms.base import Array, Dyadic, Formula, Statistic, Structural
from jaxnet.terms.formula import as_formula

if TYPE_CHECKING:
    from jaxnet.data.network import Network


def _static() -> Any:
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Made by `jaxnet.design`. A pytree, so it can be an argument of a jitted function.

    `names` has one label a coefficient. The other attributes are internal.
    """

    dyadic: Array  # [..., dyadic statistics, nodes, nodes]
    allowed: Array  # [..., nodes, nodes], False on the diagonal and on padding
    present: Array  # [..., nodes]
    cap: Array  # [..., nodes]: the most ties that a node may send
    names: tuple[str, ...] = _static()
    structural: tuple[Structural, ...] = _static()
    order: tuple[int, ...] = _static()  # places in `names`: dyadic statistics, then structural
    directed: bool = _static()
    capped: bool = _static()  # whether any cap can bind
    largest_cap: int = _static()
    invertible: bool = _static()  # whether a graph and its complement can both respect the caps

    @property
    def shape(self) -> tuple[int, ...]:
        """[nodes] or [groups, nodes]."""
        return tuple(self.present.shape)

    @property
    def tractable(self) -> bool:
        """Whether the normaliser is a product over dyads, or over rows with a cap."""
        return not self.structural and (self.directed or not self.capped)

    def split(self, coef: Array) -> tuple[Array, Array]:
        """Coefficients [..., names] as those of the dyadic and of the structural statistics."""
        ordered, first = coef[..., np.array(self.order, int)], self.dyadic.shape[-3]
        return ordered[..., :first], ordered[..., first:]

    def over_dyads(self, cells: Array) -> Array:
        """Sum [..., nodes, nodes] so that each dyad counts once."""
        return cells.sum((-2, -1)) / (1 if self.directed else 2)

    def statistics(self, ties: Array) -> Array:
        """The statistics of 0/1 `ties` [..., nodes, nodes]: [..., names]."""
        xp = np if isinstance(ties, np.ndarray) else jax.numpy
        present = xp.broadcast_to(self.present, ties.shape[:-1])
        dyadic = xp.einsum("...kij,...ij->...k", self.dyadic, ties) / (1 if self.directed else 2)
        parts = [term.statistic(ties, present)[..., None] for term in self.structural]
        return xp.concatenate([dyadic, *parts], axis=-1)[..., np.argsort(self.order)]

    def __repr__(self) -> str:
        return f"<Design: {', '.join(self.names)}>"


def design(net: Network, formula: Formula | str, *, max_degree: Any = None) -> Design:
    """Bind a formula to a network, for use in a distribution.

    Args:
        net: the network, whose nodes and attributes the terms refer to.
        formula: such as "edges + nodematch('sex') + gwesp(0.5)".
        max_degree: the most ties a node may send (or have, if undirected): a number, one number a
            node, or the name of a column that holds them.
    """
    require_network(net)
    shape, present = net.adjacency.shape, net.present
    built = _build(net, as_formula(formula))
    dyadic = {at: one for at, one in enumerate(built) if isinstance(one, Dyadic)}
    structural = {at: one for at, one in enumerate(built) if isinstance(one, Structural)}
    allowed = present[..., :, None] & present[..., None, :] & ~np.eye(shape[-1], dtype=bool)
    values = np.zeros((*shape[:-2], len(dyadic), *shape[-2:]))
    for place, one in enumerate(dyadic.values()):
        values[..., place, :, :] = one.values * allowed
    room = allowed.sum(-1)
    cap = room if max_degree is None else np.minimum(degree_caps(net, max_degree), room)
    return Design(
        dyadic=values,
        allowed=allowed,
        present=present,
        cap=cap.astype(float),
        names=tuple(one.name for one in built),
        structural=tuple(structural.values()),
        order=(*dyadic, *structural),
        directed=net.directed,
        capped=bool((cap < room).any()),
        largest_cap=int(cap.max()),
        invertible=bool((2 * cap >= room).all(-1).any()),
    )


def require_network(net: object) -> None:
    """Refuse anything but a `Network`."""
    from jaxnet.data.network import Network  # here, so that kernels do not load pandas

    if not isinstance(net, Network):
        raise InputError(
            f"Expected a Network, not {type(net).__name__}. Make one with jaxnet.read_network or "
            "a Network.from_* method."
        )


def _build(net: Network, formula: Formula) -> list[Statistic]:
    built: list[Statistic] = []
    for term in formula.terms:
        if term.directed not in (None, net.directed):
            needs, has = ("directed", "undirected")[:: 1 if term.directed else -1]
            raise InputError(
                f"The term {term.name} needs {needs} ties, but this network's are {has}. For "
                f"{has} ties see {_COUNTERPARTS[net.directed]}."
            )
        statistics = term.build(net)
        if not statistics:
            raise InputError(f"The term {term.name} has no statistic: its column has one value.")
        built += statistics
    names = [one.name for one in built]
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise InputError(f"The formula has {listing(sorted(repeated))} more than once.")
    return built


_COUNTERPARTS = {
    True: "ostar, istar, odegree, idegree, gwodegree, gwidegree, ttriple and ctriple",
    False: "kstar, degree, gwdegree, triangle, nodecov and nodefactor",
}


def degree_caps(net: Network, max_degree: Any) -> np.ndarray:
    """`max_degree` as a padded array, checked against the observed ties."""
    given = net._numbers(max_degree) if isinstance(max_degree, str) else np.asarray(max_degree)
    numeric = given.dtype.kind in "iuf" and given.shape in ((), (len(net.nodes),))
    if not numeric or not (np.isfinite(given) & (given >= 0) & (given == np.floor(given))).all():
        raise InputError(
            "max_degree must be a whole number from 0 up, one such number a node, or the name of "
            "a column of them."
        )
    caps = np.broadcast_to(given, len(net.nodes))
    degrees = net.unpad(net.adjacency.sum(-1))
    above = degrees > caps
    if above.any():
        raise InputError(
            f"{above.sum()} node(s) have more ties than max_degree allows: "
            f"{listing(net._names(above))}. The largest degree is {degrees.max():.0f}; raise "
            "max_degree."
        )
    return net.pad(caps)
