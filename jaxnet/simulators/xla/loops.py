"""Indexing and sums in forms that are fast inside a native loop."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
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


def summed(value: Callable[[Array], Any], size: Array) -> Any:
    """Σ value(node) over the nodes below `size`, for a tree of [lanes].

    LLVM unrolls a short loop over the lanes in place of vectorising it, so a pass takes four nodes.
    """

    def add(at: Array, totals: Any) -> Any:
        for node in (4 * at + k for k in range(4)):
            found = jax.tree.map(lambda x, node=node: jnp.where(node < size, x, 0), value(node))
            totals = jax.tree.map(jnp.add, totals, found)
        return totals

    return lax.fori_loop(0, (size + 3) // 4, add, jax.tree.map(jnp.zeros_like, value(0 * size)))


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

    def halve(step: Array, passed: Array) -> Array:
        further = passed + (1 << (nodes.bit_length() - 1) >> step)
        below = per_lane(running, jnp.minimum(further, size) - 1) <= target
        return jnp.where((further <= size) & below, further, passed)

    chosen = lax.fori_loop(0, nodes.bit_length(), halve, jnp.zeros(len(uniform), int))
    return jnp.where(chosen < size, chosen, -1)
