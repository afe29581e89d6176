"""Networks from an ERGM."""

from __future__ import annotations

import dataclasses

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnet import limits
from jaxnet.data.network import Network
from jaxnet.distributions import ERGM
from jaxnet.errors import InputError, whole_number
from jaxnet.models.ergm.simulator import CROWDED
from jaxnet.models.simulation import over_draws, parameter_values
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, design
from jaxnet.terms.packed import ties_of

_HEADROOM = 60  # more ties that a node may reach, as the start may be much sparser than the model


def networks(
    net: Network, bound: Design, coef: np.ndarray, sweeps: int, seed: int
) -> list[Network]:
    """Draw one network for each row of `coef`, by chains that start from the observed ties."""

    def one(key: jax.Array, coef: jax.Array) -> jax.Array | tuple[jax.Array, jax.Array]:
        law = ERGM(bound, coef)
        state = law.step(key, law.first(bound.observed), sweeps)
        return (state.graph.bits, state.crowded) if law.sparse else state != 0

    if bound.lists is not None:
        limits.require_memory(3 * len(coef) * bound.observed.nbytes, f"{len(coef):,} networks")
        bits, crowded = over_draws(one, coef, seed, None)
        if not crowded.any():
            return [net._with_cells(*ties_of(x)) for x in bits]
        if not limits.fits_dense(net.shape):
            raise InputError(CROWDED)
        bound = bound.densified
    return [net._with_ties(ties) for ties in over_draws(one, coef, seed, bound.observed.size)]


def simulate_ergm(
    net: Network,
    formula: Formula | str,
    coef: ArrayLike,
    *,
    n: int = 1,
    max_degree: ArrayLike | None = None,
    sweeps: int = 200,
    seed: int = 0,
) -> list[Network]:
    """Draw networks from an exponential-family random graph model.

    Args:
        net: gives the nodes, their attributes, and the ties from which each chain starts.
        formula: the terms, such as `"edges + gwesp(0.5)"`.
        coef: one coefficient for each of the formula's statistics, in order.
        n: the number of networks.
        max_degree: the most ties that a node may send: a number, one a node, or a column's name.
        sweeps: the length of each network's chain, in sweeps over all dyads.
        seed: fixes the draws.

    Returns:
        `n` networks with the nodes of `net`.

    Raises:
        InputError: if an argument is invalid, or if a network that is too large for a dense matrix
            does not stay sparse.
    """
    bound = design(net, formula, max_degree=max_degree)
    if bound.lists is not None:
        lists = bound.lists._replace(ceiling=bound.lists.ceiling + _HEADROOM)
        bound = dataclasses.replace(bound, lists=lists)
    coef = parameter_values({"coef": coef}, {"coef": (len(bound.names),)})["coef"]
    repeated = np.tile(coef, (whole_number("n", n), 1))
    return networks(net, bound, repeated, whole_number("sweeps", sweeps), seed)
