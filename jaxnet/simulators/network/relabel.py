"""Let two people trade places in the network, which changes no structural statistic.

Tight clusters form and dissolve slowly under single ties, and so who is in them would change
slowly too. Trading places mixes that at a small cost.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.xla.batching import folded, over_batch
from jaxnet.simulators.xla.loops import over_nodes, per_lane
from jaxnet.simulators.xla.native import native
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import take


def trade_places(
    key: Array, ties: Array, score: Array, cap: Array, size: Array, count: Array | int
) -> Array:
    """Make `count` Metropolis trades between random pairs, reversibly for exp Σ score_ij w_ij.

    `ties` and the finite `score` are [..., nodes, nodes]; nodes from `size` on are padding, and
    `count` is at most `nodes`.
    """
    return over_batch(_folded, key, ties.shape[:-2], (ties, score, cap, size), count)


def _cells(matrices: Array, rows: Array, columns: Array) -> Array:
    """Of [lanes, nodes, nodes], at `rows` and `columns` [..., lanes]."""
    lanes, nodes, _ = matrices.shape
    lane, rows, columns = jnp.broadcast_arrays(jnp.arange(lanes), rows, columns)
    cells = matrices.reshape(-1).at[(lane * nodes + rows) * nodes + columns]
    return cells.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _places(ties: Array, score: Array, limits: Any, drawn: Any, count: Array) -> Array:
    """Each person's place after the trades: [nodes, lanes]."""
    (degree, cap), places = limits, lax.broadcasted_iota(int, limits[0].shape, 0)

    def trade(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (person, place), (a, b, threshold) = state, (take(x, number) for x in drawn)
        first, second = per_lane(person, a), per_lane(person, b)

        def gain(ties_at: Any, score_at: Any) -> Array:
            moved = ties_at(a, places) - ties_at(b, places)
            return moved * (score_at(second, person) - score_at(first, person))

        gains = gain(lambda *at: _cells(ties, *at), lambda *at: _cells(score, *at))
        gains += gain(lambda i, j: _cells(ties, j, i), lambda i, j: _cells(score, j, i))
        change = over_nodes(jnp.where((places == a[None]) | (places == b[None]), 0, gains))
        between = _cells(score, second, first) - _cells(score, first, second)
        change += (_cells(ties, a, b) - _cells(ties, b, a)) * between
        go = per_lane(degree, a) <= per_lane(cap, second)
        go &= (per_lane(degree, b) <= per_lane(cap, first)) & (threshold < change)

        def swapped(values: Array, one: Array, other: Array) -> Array:
            either = go[None] & ((values == one[None]) | (values == other[None]))
            return jnp.where(either, (one + other)[None] - values, values)

        return swapped(person, first, second), swapped(place, a, b)

    return lax.fori_loop(0, count, trade, (places, places))[1]


def _traded(count: Array, lanes: Any) -> Array:
    seeds, ties, score, cap, size = lanes
    draw = jax.vmap(lambda key: jax.random.uniform(key, (3, ties.shape[-1])), out_axes=-1)
    uniforms, size = draw(lane_keys(seeds)), size[None]
    a, b = (jnp.minimum(x * size, size - 1).astype(int) for x in uniforms[:2])
    place = native(
        _places, ties, score, (ties.sum(-1).T, cap.T), (a, b, jnp.log(uniforms[2])), count
    )

    def permuted(ties: Array, place: Array) -> Array:
        rows = ties.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return rows.at[:, place].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.vmap(permuted, (0, 1))(ties, place)


_folded = folded(_traded)
