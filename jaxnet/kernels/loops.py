"""Indexing and sums in forms that are fast inside a native loop."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.terms.indexing import put, take


def per_lane(array: Array, node: Array) -> Array:
    """array[node[lane], lane] of [nodes, lanes, ...], through one flat index."""
    flat = array.reshape(-1, *array.shape[2:]).at[node * len(node) + jnp.arange(len(node))]
    return flat.get(mode="promise_in_bounds", wrap_negative_indices=False)


def over_nodes(values: Array) -> Array:
    """Sum [nodes, lanes] over nodes. XLA would hand a large `sum` to a library."""
    return lax.fori_loop(
        0, len(values), lambda node, total: total + take(values, node), jnp.zeros_like(values[0])
    )


def mix(weights: Array, rows: Array, size: Array) -> Array:
    """Σ_j weights[j, lane] rows[j, lane, :], whose terms from `size` on are zero.

    Four rows a pass save memory traffic.
    """

    def term(node: Array | int) -> Array:
        return take(weights, node)[:, None] * take(rows, node)

    passes = len(rows) // 4
    rest = sum((term(node) for node in range(4 * passes, len(rows))), jnp.zeros_like(rows[0]))
    if not passes:
        return rest
    return lax.fori_loop(
        0,
        jnp.minimum(passes, (size + 3) // 4),
        lambda at, total: total + sum(term(4 * at + k) for k in range(4)),
        rest,
    )


def pick(weight: Callable[[Array], Array], nodes: int, size: Array, uniform: Array) -> Array:
    """Draw a node below `size` in each lane in proportion to `weight(node)`, or -1 if all are 0."""

    def accumulate(node: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total = state[1] + weight(node)
        return put(state[0], total, node), total

    start = jnp.zeros((nodes, len(uniform))), jnp.zeros_like(uniform)
    running, total = lax.fori_loop(0, size, accumulate, start)
    target = uniform * total

    def passed(node: Array, count: Array) -> Array:
        return count + (take(running, node) <= target)

    chosen = lax.fori_loop(0, size, passed, jnp.zeros(len(uniform), jnp.int32))
    return jnp.where(chosen < size, chosen, -1)
