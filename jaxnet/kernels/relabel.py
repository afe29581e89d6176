"""Let two people trade places in the network, which changes no structural statistic.

Tight clusters form and dissolve slowly under single ties, and so who is in them would change
slowly too. Trading places mixes that at the cost of a third of a sweep.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax


def trade_places(
    key: Array, ties: Array, score: Array, cap: Array, size: Array, count: Array
) -> Array:
    """Make `count` Metropolis trades between random pairs, reversibly for exp Σ score_ij w_ij.

    `ties` and the finite `score` are [nodes, nodes]; nodes from `size` on are padding, and `count`
    is at most `nodes`.
    """
    nodes, degree = len(ties), ties.sum(1)
    uniforms, places = jax.random.uniform(key, (nodes, 3)), jnp.arange(nodes)
    pairs = jnp.minimum(uniforms[:, :2] * size, size - 1).astype(int)
    # Both directions as rows, so that every read is along the last axis.
    tied, scores = jnp.stack([ties, ties.T], 1), jnp.stack([score, score.T], 1)

    def trade(number: Array, person: Array) -> Array:
        a, b = pairs[number]
        first, second = person[a], person[b]
        gains = (tied[a] - tied[b]) * (scores[second] - scores[first])[:, person]
        change = jnp.where(((places == a) | (places == b))[None], 0, gains).sum()
        change += (ties[a, b] - ties[b, a]) * (score[second, first] - score[first, second])
        fits = (degree[a] <= cap[second]) & (degree[b] <= cap[first])
        traded = jnp.where(places == a, second, jnp.where(places == b, first, person))
        return jnp.where(fits & (jnp.log(uniforms[number, 2]) < change), traded, person)

    place = jnp.argsort(lax.fori_loop(0, count, trade, places))
    return ties[place][:, place]
