"""Let two people trade places in the network, which changes no structural statistic.

Tight clusters form and dissolve slowly under single ties, and so who is in them would change
slowly too. Trading places mixes that at a small cost.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.xla.batching import over_batch
from jaxnet.simulators.xla.loops import Read, gather, per_lane
from jaxnet.simulators.xla.native import native
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms import dyad
from jaxnet.terms.dyad import over_members, pack, singleton
from jaxnet.terms.indexing import take
from jaxnet.types import Adjacency, ByDyad, ByNode, Key, Simulated, Tensor


def trade_places(
    key: Key, ties: Adjacency, score: ByDyad, cap: ByNode, size: Array, count: Array | int
) -> Simulated:
    """Make `count` Metropolis trades between random pairs, reversibly for exp Σ score_ij w_ij.

    `ties` and the finite `score` are [..., nodes, nodes]; nodes from `size` on are padding, and
    `count` is at most `nodes`.
    """
    return over_batch(_traded, key, ties.shape[:-2], (ties, score, cap, size), count)


def _cells(matrices: Array, rows: Tensor, columns: Tensor) -> Array:
    """Read `matrices` [lanes, nodes, nodes] at `rows` and `columns` [..., lanes]."""
    lanes, nodes, _ = matrices.shape
    lane, rows, columns = jnp.broadcast_arrays(jnp.arange(lanes), rows, columns)
    return gather(matrices.reshape(-1), (lane * nodes + rows) * nodes + columns)


def _places(
    sets: tuple[Array, ...],
    score: Array,
    limits: tuple[Array, ...],
    drawn: tuple[Array, ...],
    count: Array,
) -> Array:
    """Return each person's place after the trades, as [nodes, lanes].

    `sets` has whom each place names and who names it, as [nodes, lanes, words]. `limits` has the
    degrees and the caps, and `drawn` each trade's two places and log uniform.
    """
    (degree, cap), places = limits, lax.broadcasted_iota(int, limits[0].shape, 0)

    def trade(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (person, place), (a, b, threshold) = state, (take(x, number) for x in drawn)
        first, second = per_lane(person, a), per_lane(person, b)
        only_a, only_b = (singleton(x, sets[0].shape[-1]) for x in (a, b))

        def gain(rows: Array, score_at: Read) -> Array:
            of_a, of_b = per_lane(rows, a).T, per_lane(rows, b).T

            def moved(other: Array) -> Array:
                sign = 2 * dyad.count(of_a & singleton(other, len(of_a))) - 1
                third = per_lane(person, other)
                return sign * (score_at(second, third) - score_at(first, third))

            return over_members((of_a ^ of_b) & ~(only_a | only_b), moved, jnp.zeros(len(a)))

        change = gain(sets[0], lambda i, j: _cells(score, i, j))
        change += gain(sets[1], lambda i, j: _cells(score, j, i))
        between = _cells(score, second, first) - _cells(score, first, second)
        named, naming = (dyad.count(per_lane(rows, a).T & only_b) for rows in sets)
        change += (named - naming) * between
        go = per_lane(degree, a) <= per_lane(cap, second)
        go &= (per_lane(degree, b) <= per_lane(cap, first)) & (threshold < change)

        def swapped(values: Array, one: Array, other: Array) -> Array:
            either = go[None] & ((values == one[None]) | (values == other[None]))
            return jnp.where(either, (one + other)[None] - values, values)

        return swapped(person, first, second), swapped(place, a, b)

    return lax.fori_loop(0, count, trade, (places, places))[1]


def _traded(count: Array, lanes: tuple[Array, ...]) -> Array:
    """Run `trade_places` on the seeds, ties, scores, caps and sizes of all lanes."""
    seeds, ties, score, cap, size = lanes
    draw = jax.vmap(lambda key: jax.random.uniform(key, (3, ties.shape[-1])), out_axes=-1)
    uniforms, size = draw(lane_keys(seeds)), size[None]
    a, b = (jnp.minimum(x * size, size - 1).astype(int) for x in uniforms[:2])
    limits, drawn = (ties.sum(-1).T, cap.T), (a, b, jnp.log(uniforms[2]))
    both = (pack(ties.transpose(*axes, 0)).mT for axes in ((1, 2), (2, 1)))
    place = native(_places, tuple(both), score, limits, drawn, count)

    def permuted(ties: Array, place: Array) -> Array:
        return gather(gather(ties, place), (slice(None), place))

    return jax.vmap(permuted, (0, 1))(ties, place)
