"""Indexing and sums in forms that are fast inside a native loop."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.terms.indexing import put, take
from jaxnet.types import Tensor

Tree = TypeVar("Tree")
#: Indexes by node: `take` for a node that all lanes share, or `per_lane` for one node a lane.
Read = Callable[[Tensor, Array], Array]

VECTOR = 8  #: the 32-bit numbers that fill a vector register of 256 bits
_PASS = 4  # nodes in one pass of a loop; `summed` and `mix` say why it is more than one


def when(flag: Array, function: Callable[[Tree], Tree], value: Tree) -> Tree:
    """`function(value)` or `value`, as a loop, which updates in place where `cond` would copy."""
    return lax.fori_loop(0, flag.astype(int), lambda _, value: function(value), value)


def gather(array: Tensor, index: Array | tuple[slice, Array]) -> Array:
    """Return `array[index]` without checks, for an index that is in bounds and not negative."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def per_lane(array: Tensor, node: Array) -> Array:
    """Return `array[node[lane], lane]` of [nodes, lanes, ...], through one flat index."""
    return gather(array.reshape(-1, *array.shape[2:]), node * len(node) + jnp.arange(len(node)))


def over_nodes(values: Array) -> Array:
    """Sum [nodes, lanes] over nodes. XLA would hand a large `sum` to a library."""
    return lax.fori_loop(
        0, len(values), lambda node, total: total + take(values, node), jnp.zeros_like(values[0])
    )


def summed(value: Callable[[Array], Tree], size: Array) -> Tree:
    """Σ value(node) over the nodes below `size`, for a tree of [lanes].

    LLVM unrolls a short loop over the lanes in place of vectorising it, so a pass takes four nodes.
    """

    def add(at: Array, totals: Tree) -> Tree:
        for node in (_PASS * at + k for k in range(_PASS)):
            found = jax.tree.map(lambda x, node=node: jnp.where(node < size, x, 0), value(node))
            totals = jax.tree.map(jnp.add, totals, found)
        return totals

    zeros = jax.tree.map(jnp.zeros_like, value(0 * size))
    return lax.fori_loop(0, (size + (_PASS - 1)) // _PASS, add, zeros)


def mix(weights: Array, rows: Array, size: Array) -> Array:
    """Σ_j weights[j, lane] rows[j, lane, :], whose terms from `size` on are zero.

    Four rows a pass save memory traffic.
    """

    def term(node: Array | int) -> Array:
        return take(weights, node)[:, None] * take(rows, node)

    passes = len(rows) // _PASS
    rest = sum((term(node) for node in range(_PASS * passes, len(rows))), jnp.zeros_like(rows[0]))
    if not passes:
        return rest
    needed = jnp.minimum(passes, (size + (_PASS - 1)) // _PASS)
    return lax.fori_loop(
        0, needed, lambda at, total: total + sum(term(_PASS * at + k) for k in range(_PASS)), rest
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
