"""Indexing and sums in forms that are fast inside a native loop."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax


def take(array: Array, index: Array | int, axis: int = 0) -> Array:
    """One slice, at an index that all lanes share."""
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, update: Array, index: Array | int, axis: int = 0) -> Array:
    """Replace one slice."""
    return lax.dynamic_update_index_in_dim(array, update, index, axis, allow_negative_indices=False)


def over_nodes(values: Array) -> Array:
    """Sum [nodes, lanes] over nodes. XLA would hand a large `sum` to a library."""
    return lax.fori_loop(
        0, len(values), lambda node, total: total + take(values, node), jnp.zeros_like(values[0])
    )


def mix(weights: Array, rows: Array) -> Array:
    """Σ_j weights[j, lane] rows[j, lane, :], four rows a pass to save memory traffic."""

    def term(node: Array | int) -> Array:
        return take(weights, node)[:, None] * take(rows, node)

    passes = len(rows) // 4
    rest = sum((term(node) for node in range(4 * passes, len(rows))), jnp.zeros_like(rows[0]))
    return lax.fori_loop(
        0, passes, lambda at, total: total + sum(term(4 * at + k) for k in range(4)), rest
    )


def pick(weights: Array, uniform: Array) -> Array:
    """Draw one node a lane in proportion to `weights` [nodes, lanes]: its index, as a float."""
    target = uniform * over_nodes(weights)

    def advance(node: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        passed, chosen = state
        weight = take(weights, node)
        return passed + weight, jnp.where((passed <= target) & (weight > 0), node, chosen)

    return lax.fori_loop(0, len(weights), advance, (0 * target, 0 * target - 1))[1]
