"""Observed statistics as a table."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxnet.data.network import Network
from jaxnet.errors import warn
from jaxnet.terms.base import Formula, Structural
from jaxnet.terms.design import Design, unhinted
from jaxnet.terms.dyadics import Lists
from jaxnet.terms.packed import Around, Packed, ties_of

_TIE_BY_TIE_FROM = 2_000  # nodes in a group, for which products of dense matrices are slow


def statistics(net: Network, formula: Formula | str) -> pd.Series:
    """Compute a formula's statistics on the observed ties.

    Missing ties count as absent, with a warning.

    Args:
        net: the network.
        formula: such as `"edges + nodematch('sex') + gwesp(0.5)"`, or objects of `jaxnet.terms`.

    Returns:
        The statistics by label, summed over the groups, in float64.

    Raises:
        InputError: if the formula cannot be read or does not fit the network.

    Examples:
        >>> import numpy as np
        >>> import jaxnet as jn
        >>> net = jn.Network.from_adjacency(1 - np.eye(4))
        >>> jn.statistics(net, "edges + triangle").to_dict()
        {'edges': 6.0, 'triangle': 4.0}
    """
    bound, lists = unhinted(net, formula)
    if len(net._missing):
        warn(f"These statistics count {len(net._missing):,} missing tie(s) as absent.")
    if net.shape[-1] >= _TIE_BY_TIE_FROM and all(term.native for term in bound.structural):
        values = _tie_by_tie(bound, lists, net.sizes)
    else:
        by_group = np.asarray(bound.statistics(net.adjacency.astype(float)))
        values = by_group.reshape(-1, len(bound.names)).sum(0)
    return pd.Series(values, index=list(bound.names), name="statistic")


def _when_empty(term: Structural, size: int) -> float:
    """The statistic of `size` isolates. It counts at most triads, so it is a cubic in `size`."""
    small = [term.statistic(np.zeros((n, n)), np.ones(n)) for n in range(4)]
    return sum(math.comb(size, k) * np.diff(small, k)[0] for k in range(4))


def _tie_by_tie(design: Design, lists: Lists, sizes: np.ndarray) -> np.ndarray:
    """Add up what each tie takes with it as all are removed."""
    (group, *ends), terms = ties_of(lists.bits), design.structural
    dyadic = [x.sum() for x in lists.estimated.listed(group, *ends)]

    def remove(graph: Packed, pair: jax.Array) -> tuple[Packed, jax.Array]:
        graph = graph.toggled(pair[0], pair[1], jnp.ones((), bool))
        return graph, jnp.array(Around(graph, *pair).changes(terms))

    totals = np.zeros(len(terms))
    for number, size in enumerate(sizes if terms else ()):
        with jax.enable_x64():
            pairs = np.stack(ends, 1)[group == number]
            totals += np.array(jax.lax.scan(remove, Packed.of(lists.bits[number]), pairs)[1]).sum(0)
        totals += [_when_empty(term, size) for term in terms]
    return np.append(dyadic, totals)[np.argsort(design.order)]
