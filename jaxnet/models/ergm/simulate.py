"""Networks from an ERGM."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxnet import limits
from jaxnet.data.network import Network
from jaxnet.distributions import ERGM
from jaxnet.errors import InputError, whole_number
from jaxnet.models.ergm.simulator import CROWDED
from jaxnet.models.simulation import over_draws, parameter_values
from jaxnet.terms.base import Formula
from jaxnet.terms.design import Design, design
from jaxnet.terms.packed import ties_of


def networks(net: Network, bound: Design, coef: Any, sweeps: int, seed: int) -> list[Network]:
    """One for each of `coef`, from the observed ties."""

    def one(key: jax.Array, coef: jax.Array) -> Any:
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
    coef: Any,
    *,
    n: int = 1,
    max_degree: Any = None,
    sweeps: int = 200,
    seed: int = 0,
) -> list[Network]:
    """Draw `n` networks on the nodes of `net`, each by `sweeps` sweeps from its ties."""
    bound = design(net, formula, max_degree=max_degree)
    if bound.lists is not None:  # the start may be much sparser than the model
        lists = bound.lists._replace(ceiling=bound.lists.ceiling + 60)
        bound = dataclasses.replace(bound, lists=lists)
    coef = parameter_values({"coef": coef}, {"coef": (len(bound.names),)})["coef"]
    repeated = np.tile(coef, (whole_number("n", n), 1))
    return networks(net, bound, repeated, whole_number("sweeps", sweeps), seed)
