"""An ERGM's chains on packed ties: the sparse sweep, and the imputation of missing ties."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.distributions.intractable import Imputation
from jaxnet.simulators.network import imputation, sparse
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.terms.design import Design
from jaxnet.terms.packed import Packed, bits_of, with_ties

if TYPE_CHECKING:
    from jaxnet.distributions.ergm import ERGM

_HEADROOM = 40  # beyond twice the largest degree


def is_packed(design: Design, value: Any) -> bool:
    """Whether this is a sparse design's `observed`."""
    return design.lists is not None and (
        (jnp.shape(value), jnp.result_type(value)) == (design.observed.shape, np.uint32)
    )


def _pairs(design: Design) -> tuple[np.ndarray, Array, Array]:
    return np.arange(len(design.missing))[:, None], design.missing[..., 0], design.missing[..., 1]


def _by_group(law: ERGM, values: Array) -> Array:
    """[..., last axis] as [groups, last axis]."""
    shape = *law.batch_shape, values.shape[-1]
    return jnp.broadcast_to(values, shape).reshape(len(law.design.missing), shape[-1])


def start(design: Design, value: Any, fill: Imputation | None = None) -> SparseState:
    """At the observed ties, with the missing ones as in `fill`, or else absent."""
    groups = len(design.missing)
    if is_packed(design, value):
        bits = value
    else:
        bits = bits_of(design.completed(value, False) != 0, design.directed)
    count = np.bitwise_count if isinstance(bits, np.ndarray) else jnp.bitwise_count
    ceiling = (2 * count(bits).sum((1, 3), dtype=np.int32).max(1) + _HEADROOM).astype(
        jnp.result_type(float)
    )
    if design.lists is not None:
        ceiling = (ceiling + design.lists.ceiling).astype(ceiling.dtype)
    if fill is not None:
        bits = with_ties(bits, *_pairs(design), fill.values)
    gap = (
        np.zeros((groups, len(design.names)), jnp.result_type(float)) if fill is None else fill.gap
    )
    return SparseState(Packed.of(bits), gap, np.zeros(groups, bool), ceiling)


def step(law: ERGM, key: Array, walk: SparseState, sweeps: Array | int) -> SparseState:
    design, lists = law.design, law.design.lists
    assert lists is not None
    dyadic, structural = design.split(_by_group(law, law.coef))
    given = sparse.SparseLaw(
        lists.estimated,
        lists.offsets,
        lists.held,
        jnp.concatenate([dyadic, lists.weights, structural], 1),
        _by_group(law, design.cap),
        _by_group(law, design.present).sum(1),
        lists.density,
        lists.rare,
        lists.probes,
    )
    return sparse.sweep(law._rules(), key, given, walk, sweeps)


def impute(
    law: ERGM,
    key: Array,
    value: Any,
    fill: Imputation,
    *,
    added: Any = 0.0,
    unit: Any = 1.0,
    pulls: tuple[imputation.Pull, ...] = (),
    normalize: bool = False,
    share: Any = 1.0,
) -> tuple[Imputation, Array]:
    """The next fill, and what each group's potential has gained.

    The log odds are `unit` [groups, 1] times those of `law` plus `added` [groups, dyads].
    """
    design, lists, (group, i, j) = law.design, law.design.lists, _pairs(law.design)
    dyadic, structural = design.split(_by_group(law, law.coef))
    if law.sparse and lists is not None:
        listed = jnp.asarray((lists.estimated + lists.offsets).listed(group, i, j))
        listed = listed.reshape(-1, *i.shape)
        field = (jnp.concatenate([dyadic, lists.weights], 1).T[..., None] * listed).sum(0)
    else:
        field = law._field().reshape(len(group), *law.event_shape)[group, i, j]
    conditional = imputation.Conditional(
        design.missing, (field + added) * unit, structural * unit, _by_group(law, design.cap), pulls
    )
    rules = dataclasses.replace(law._rules(), normalize=normalize)
    graph, share = start(design, value, fill).graph, jnp.broadcast_to(share, len(group))
    found = imputation.impute(rules, key, conditional, graph, share)
    values = found.graph.bits[group, 0, i, j >> 5] >> (j & 31).astype(jnp.uint32) & 1 != 0
    if not law.sparse:
        return fill._replace(values=values), found.gain
    moved = (listed[: dyadic.shape[1]] * (1.0 * values - 1.0 * fill.values)[None]).sum(-1)
    return Imputation(values, fill.gap + jnp.concatenate([moved.T, found.gap], 1)), found.gain
