"""An ERGM's chains on packed ties: the sparse sweep, and the imputation of missing ties."""

import dataclasses
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.distributions.intractable import Imputation
from jaxnet.simulators.network import imputation, sparse
from jaxnet.simulators.network.rows import SweepConfig
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.terms.design import Design
from jaxnet.terms.packed import Packed, bits_of, with_ties
from jaxnet.types import Key, Tensor

# A chain has left the data's phase once a degree passes twice the largest observed one by this.
_HEADROOM = 40


class Links(Protocol):
    """What these chains read of an `ERGM`."""

    design: Design
    coef: Array
    batch_shape: tuple[int, ...]

    @property
    def sparse(self) -> bool: ...
    def _field(self) -> Array: ...
    def _config(self) -> SweepConfig: ...


def is_packed(design: Design, value: Tensor) -> bool:
    """Whether a value has the form of a sparse design's `observed`, which is packed into bits."""
    return design.lists is not None and (
        (jnp.shape(value), jnp.result_type(value)) == (design.observed.shape, np.uint32)
    )


def _pairs(design: Design) -> tuple[Tensor, Tensor, Tensor]:
    """The group and the two ends of each missing dyad, which broadcast to [groups, dyads]."""
    return np.arange(len(design.missing))[:, None], design.missing[..., 0], design.missing[..., 1]


def _by_group(law: Links, values: Tensor) -> Array:
    """Broadcast `values` [..., last axis] to [groups, last axis]."""
    shape = *law.batch_shape, values.shape[-1]
    return jnp.broadcast_to(values, shape).reshape(len(law.design.missing), shape[-1])


def start(design: Design, value: Tensor, fill: Imputation | None = None) -> SparseState:
    """Start a chain at the observed ties, with the missing ones as in `fill`, or else absent."""
    groups, floats, bits = len(design.missing), jnp.result_type(float), value
    if not is_packed(design, value):
        bits = bits_of(design.completed(value, False) != 0, design.directed)
    xp = np if isinstance(bits, np.ndarray) else jnp
    largest = xp.bitwise_count(bits).sum((1, 3), dtype=np.int32).max(1)
    ceiling = (2 * largest + _HEADROOM).astype(floats)
    if design.lists is not None:
        ceiling = (ceiling + design.lists.ceiling).astype(floats)
    if fill is not None:
        bits = with_ties(bits, *_pairs(design), fill.values)
    gap = np.zeros((groups, len(design.names)), floats) if fill is None else fill.gap
    return SparseState(Packed.of(bits), gap, np.zeros(groups, bool), ceiling)


def step(law: Links, key: Key, state: SparseState, sweeps: Array | int) -> SparseState:
    """Advance a chain by `sweeps` sparse sweeps."""
    design, lists = law.design, law.design.lists
    assert lists is not None and lists.rare is not None and lists.probes is not None
    dyadic, structural = design.split(_by_group(law, law.coef))
    coef = jnp.concatenate([dyadic, lists.weights, structural], 1)
    cap, size = _by_group(law, design.cap), _by_group(law, design.present).sum(1)
    terms, hints = (lists.estimated, lists.offsets, lists.held), (lists.rare, lists.probes)
    given = sparse.SparseLaw(*terms, coef, cap, size, lists.density, *hints)
    return sparse.sweep(law._config(), key, given, state, sweeps)


def impute(
    law: Links,
    key: Key,
    value: Tensor,
    fill: Imputation,
    *,
    added: Tensor | float = 0.0,
    unit: Tensor | float = 1.0,
    pulls: tuple[imputation.Pull, ...] = (),
    normalize: bool = False,
    share: Tensor | float = 1.0,
) -> tuple[Imputation, Array]:
    """Draw the missing ties again. Also return what each group's potential has gained.

    The log odds are `unit` [groups, 1] times those of `law` plus `added` [groups, dyads]. The
    `pulls` are the outcomes' likelihoods, in which W averages over friends if `normalize`. `share`
    is the part of the most updates that each group makes.
    """
    design, lists, (group, i, j) = law.design, law.design.lists, _pairs(law.design)
    dyadic, structural = design.split(_by_group(law, law.coef))
    if law.sparse and lists is not None:
        listed = jnp.asarray((lists.estimated + lists.offsets).listed(group, i, j))
        listed = listed.reshape(-1, *i.shape)
        field = (jnp.concatenate([dyadic, lists.weights], 1).T[..., None] * listed).sum(0)
    else:
        field = law._field().reshape(len(group), *design.shape[-1:] * 2)[group, i, j]
    conditional = imputation.Conditional(
        design.missing, (field + added) * unit, structural * unit, _by_group(law, design.cap), pulls
    )
    config = dataclasses.replace(law._config(), normalize=normalize)
    graph, share = start(design, value, fill).graph, jnp.broadcast_to(share, len(group))
    found = imputation.impute(config, key, conditional, graph, share)
    values = found.graph.bits[group, 0, i, j >> 5] >> (j & 31).astype(jnp.uint32) & 1 != 0
    if not law.sparse:
        return fill._replace(values=values), found.gain
    moved = (listed[: dyadic.shape[1]] * (1.0 * values - 1.0 * fill.values)[None]).sum(-1)
    return Imputation(values, fill.gap + jnp.concatenate([moved.T, found.gap], 1)), found.gain
