"""Multiply by a large, sparse W that is known beforehand, at the cost of its ties."""

import functools
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.simulators.xla.loops import gather
from jaxnet.types import Tensor

#: Smaller or denser matrices are as quick in full, and like data sets then share their programs.
_LEAST_CELLS, _MOST_DENSITY = 150_000, 0.06
_FAN = 6  # values in one sum. A longer row is summed in stages, so that it does not pad the others

#: For each stage, the places and the weights [terms, sums] of what it adds up.
_Stages: TypeAlias = list[tuple[np.ndarray, np.ndarray]]


def suits(weights: np.ndarray, values: Tensor) -> bool:
    """Whether `times` takes these, and is quicker than a dense product."""
    if weights.size < _LEAST_CELLS:
        return False
    alike = jnp.shape(values)[1 - weights.ndim :] == weights.shape[:-1]
    return alike and 0 < int(np.count_nonzero(weights)) < _MOST_DENSITY * weights.size


def times(weights: np.ndarray, values: Tensor) -> Array:
    """W v, for W [..., nodes, nodes] and v with any further leading axes."""
    cells = np.flatnonzero(weights)
    found = cells.tobytes(), weights.flat[cells].astype(float).tobytes(), weights.shape
    forward, backward = _both(*found)
    flat = jnp.asarray(values, float).reshape(*jnp.shape(values)[: 1 - weights.ndim], -1)
    # JAX would transpose a gather into a scatter, which is ten times as slow on a CPU. This is the
    # one public way to give a linear map its own transpose that also works under jvp and vmap.
    product = lax.custom_linear_solve(
        lambda x: x, flat, lambda _, x: _summed(forward, x), lambda _, x: _summed(backward, x)
    )
    return product.reshape(jnp.shape(values))


@functools.lru_cache(maxsize=8)
def _both(cells: bytes, entries: bytes, shape: tuple[int, ...]) -> tuple[_Stages, _Stages]:
    """The stages of W and of its transpose, which a model's next trace finds cached."""
    rows, within = np.divmod(np.frombuffer(cells, np.intp), shape[-1])
    columns, weights = rows - rows % shape[-1] + within, np.frombuffer(entries)
    size, order = int(np.prod(shape[:-1])), np.argsort(columns, kind="stable")
    transposed = columns[order], rows[order], weights[order]
    return _stages(size, rows, columns, weights), _stages(size, *transposed)


def _stages(size: int, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> _Stages:
    """Plan the sums of entries that are sorted by their `rows`."""
    counts = np.bincount(rows, minlength=size)
    last = counts.max() <= _FAN
    sums = np.ones(size, int) if last else -(-counts // _FAN)
    further, term = np.divmod(np.arange(len(rows)) - (counts.cumsum() - counts)[rows], _FAN)
    places, factors = (np.zeros((term.max() + 1, sums.sum()), kind) for kind in (np.int32, float))
    where = term, (sums.cumsum() - sums)[rows] + further
    places[where], factors[where] = columns, weights
    owners = np.repeat(np.arange(size), sums)
    rest = [] if last else _stages(size, owners, np.arange(len(owners)), np.ones(len(owners)))
    return [(places, factors), *rest]


def _summed(stages: _Stages, values: Array) -> Array:
    """Apply the stages to `values` [..., nodes of all groups]."""

    # XLA's gathers are quick only on a flat array that is already in memory, so batches take turns.
    @jax.custom_batching.sequential_vmap
    def one(values: Array, stages: list[tuple[Array, Array]]) -> Array:
        for places, factors in stages:
            terms = factors * gather(lax.optimization_barrier(values), places)
            values = functools.reduce(jnp.add, jnp.where(factors != 0, terms, 0))
        return values

    placed = jax.tree.map(jnp.asarray, stages)
    return jnp.vectorize(lambda x: one(x, placed), signature="(n)->(n)")(values)
