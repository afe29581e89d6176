"""Terms that users write."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.errors import InputError
from jaxnet.terms.base import Formula, Statistic, Structural, Term
from jaxnet.terms.dyad import Dyad, unpack
from jaxnet.types import Adjacency, ByNode, Tensor

if TYPE_CHECKING:
    from jaxnet.data.network import Network

_CHECKED_DYADS = 10  # tied ones, and as many untied


@dataclass(frozen=True)
class CustomStatistic(Structural):
    """A user's statistic. It sees dense ties, so its author need not know the packed sets."""

    native = False
    function: Callable[[Array], Array]
    difference: Callable[[Array, Array, Array], Array] | None
    directed: bool

    def statistic(self, ties: Adjacency, present: ByNode) -> Tensor:
        each = jnp.vectorize(lambda x: 1.0 * self.function(x), signature="(n,n)->()")
        if not isinstance(ties, np.ndarray):
            return each(ties)
        with jax.core.eval_context():
            return np.asarray(each(ties), ties.dtype)

    def change(self, dyad: Dyad) -> Array:
        nodes = len(dyad.out)
        i, j = (unpack(end, nodes)[:, 0] for end in (dyad.i, dyad.j))

        def one(ties: Array, out_i: Array, in_i: Array) -> Array:
            ties = jnp.where(i[:, None], out_i[None], jnp.where(i[None], in_i[:, None], ties)) * 1.0
            if self.difference is not None:
                return 1.0 * self.difference(ties, i.argmax(), j.argmax())
            tie = i[:, None] & j[None]
            added = ties + (tie if self.directed else tie | tie.T)
            return 1.0 * self.function(added) - self.function(ties)

        return jax.vmap(one, -1)(*(unpack(x, nodes) for x in (dyad.out, dyad.out_i, dyad.in_i)))


def _check(term: CustomStatistic, ties: np.ndarray) -> None:
    """Check that the functions give numbers, and agree at some tied and some untied dyads."""

    def number(function: Callable[..., Array], *arguments: Tensor) -> float:
        value = jax.jit(function)(*arguments)
        if jnp.shape(value) or not np.isfinite(value):
            raise InputError(f"The term {term.name} must give one finite number, not {value}.")
        return float(value)

    rng, scale = np.random.default_rng(0), abs(number(term.function, ties))
    if term.difference is None:
        return
    for cells in (ties, 1 - ties - np.eye(len(ties))):
        for i, j in rng.permutation(np.argwhere(cells))[:_CHECKED_DYADS]:
            pair = np.stack([ties, ties])
            pair[:, i, j] = 1, 0
            if not term.directed:
                pair[:, j, i] = 1, 0
            wanted = number(term.function, pair[0]) - number(term.function, pair[1])
            found = number(term.difference, pair[1], i, j)
            # A difference of two float32 statistics has a rounding error in step with their size.
            if abs(found - wanted) > 1e-3 * abs(wanted) + 1e-5 * scale + 1e-6:
                raise InputError(
                    f"At the dyad ({i}, {j}), the change of {term.name} is {found:g}, but its "
                    f"statistic changes by {wanted:g}."
                )


def custom(
    name: str,
    statistic: Callable[[Array], Array],
    change: Callable[[Array, Array, Array], Array] | None = None,
) -> Formula:
    """Make a term of your own from a function written in `jax.numpy`.

    It works wherever a built-in term does, but is much slower, as it sees dense matrices.

    Args:
        name: the coefficient's label.
        statistic: `statistic(ties)` gives one number for one group's 0/1 matrix, in which smaller
            groups are padded with isolates.
        change: `change(ties, i, j)` is what adding the absent tie i→j adds to the statistic, which
            is checked. Without it, the statistic is evaluated twice for each tie, which is slow.

    Returns:
        A formula of this one term.

    Raises:
        InputError: if `name` is not a string, or a function is not callable.

    Examples:
        >>> import numpy as np
        >>> import jaxnet as jn
        >>> net = jn.Network.from_adjacency(np.array([[0, 1, 1], [0, 0, 1], [0, 0, 0]]))
        >>> hub = jn.terms.custom("hub", lambda ties: ties.sum(0).max())
        >>> jn.statistics(net, "edges" + hub).to_dict()
        {'edges': 3.0, 'hub': 2.0}
    """
    if not (isinstance(name, str) and callable(statistic) and (change is None or callable(change))):
        raise InputError("custom takes a name, a function of the ties, and optionally its change.")

    def build(net: Network) -> list[Statistic]:
        term = CustomStatistic(name, statistic, change, net.directed)
        groups = net.adjacency.reshape(-1, *net.adjacency.shape[-2:])
        with jax.core.eval_context():
            _check(term, groups[net.sizes.argmax()])
        return [term]

    return Formula((Term(name, build, None, ("custom", (name, statistic, change), {})),))
