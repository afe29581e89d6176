"""Sweeps over all rows of many networks at once.

Groups, and chains or draws that `vmap` adds, become lanes: one trailing axis whose networks all
visit the same dyad. Each lane has its own key, so its draws do not depend on the other lanes.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network import incentive
from jaxnet.simulators.network.equilibrium import Activity
from jaxnet.simulators.network.rows import (
    UNIFORMS,
    DenseLaw,
    Graph,
    Nodes,
    SweepConfig,
    packed,
    update_row,
)
from jaxnet.simulators.xla.batching import TILE_WORDS, Kernel, folded, over_batch
from jaxnet.simulators.xla.native import native, native_with
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.dyad import unpack
from jaxnet.terms.indexing import take

# Lanes run in tiles of about this many cells, which fit a core's cache.
_TILE_CELLS = 140_000


def sweep(rules: SweepConfig, key: Array, ties: Array, law: DenseLaw, sweeps: Array | int) -> Array:
    """Update every tie of 0/1 `ties` [..., nodes, nodes] `sweeps` times.

    Here the arrays of `law` have the leading axes of `ties` in place of a last axis of lanes.
    """
    return over_batch(_folded(rules), key, ties.shape[:-2], (ties, law), sweeps)


@functools.cache
def _folded(rules: SweepConfig) -> Kernel:
    return folded(functools.partial(_tiled, rules))


def _tiled(rules: SweepConfig, sweeps: Array, lanes: Any) -> Array:
    total, nodes = lanes[1].shape[:2]
    widest = max(_TILE_CELLS // nodes**2, 8 if rules.censored else 16)
    widest = max(min(widest, TILE_WORDS // math.ceil(nodes / 32)), 1)
    # LLVM vectorises two lanes with scatters, which is several times slower than one at a time.
    tiles = total if total == 2 else math.ceil(total / widest)
    width = math.ceil(total / tiles)
    # Lanes beyond the last whole vector run one by one.
    width += -width % 8 if width % 8 > 3 and width > 8 else 0

    live = (lanes[2].field > -jnp.inf) | (lanes[1] != 0)
    sizes = ((live.any(1) | live.any(2)) * jnp.arange(1, nodes + 1)[None]).max(1)

    def run(tile: Any) -> Array:
        sizes, seeds, *rest = tile
        ties, law = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), rest)
        return jnp.moveaxis(_sweeps(rules, seeds, ties, law, sizes.max(), sweeps), -1, 0)

    def on_cpu(lanes: Any) -> Array:
        # Groups of like size share a tile, whose loops stop at its largest.
        order = jnp.argsort(sizes)
        rows = order[jnp.minimum(jnp.arange(tiles * width), total - 1)]
        ties = lax.map(run, jax.tree.map(lambda leaf: leaf[rows.reshape(tiles, -1)], lanes))
        return ties.reshape(-1, nodes, nodes)[jnp.argsort(order)]

    lanes = sizes, *lanes
    return run(lanes) if width == total else lax.platform_dependent(lanes, cpu=on_cpu, default=run)


def _sweeps(
    rules: SweepConfig, seeds: Array, ties: Array, law: DenseLaw, size: Array, sweeps: Array
) -> Array:
    nodes, shared = len(ties), Nodes.of(len(ties), size)
    keys = lane_keys(seeds)
    width = rules.passes * nodes

    def equilibria(
        ties: Array, out: Array, size: Array, activities: tuple[Activity, ...]
    ) -> dict[str, Any]:
        return {
            "linear": tuple(
                incentive.start_linear(activity, out, size, rules.normalize)
                for activity in activities
            ),
            "censored": tuple(
                incentive.start_censored(activity, ties, size, rules.normalize)
                if censored
                else None
                for activity, censored in zip(activities, rules.censored, strict=True)
            ),
        }

    def all_rows(
        graph: Graph,
        law: DenseLaw,
        shared: Nodes,
        noise: Array,
        uniforms: Array,
        back: Array | None,
    ) -> Graph:
        def one_row(step: Array, graph: Graph) -> Graph:
            i = step if back is None else jnp.where(back, shared.size - 1 - step, step)
            row_noise = take(noise, i).reshape(rules.passes, nodes, -1)
            return update_row(rules, law, graph, shared, i, row_noise, take(uniforms, i), back)

        return lax.fori_loop(0, shared.size, one_row, graph)

    def one_sweep(number: Array, graph: Graph) -> Graph:
        def draw(key: Array) -> Array:
            return jax.random.uniform(jax.random.fold_in(key, number), (nodes, width + UNIFORMS))

        uniform = jax.vmap(draw, out_axes=-1)(keys)
        # Half a step of the grid keeps the noise finite and its two tails equal.
        centred = uniform[:, :width] + jnp.finfo(uniform.dtype).eps / 2
        noise = jnp.log(centred / (1 - centred))
        uniforms, back = uniform[:, width:], number % 2 == 1 if rules.palindrome else None
        return native_with(rules.terms, all_rows, graph, law, shared, noise, uniforms, back)

    graph = packed(rules, ties)
    if law.activities:
        graph = graph._replace(**native(equilibria, ties, graph.out, shared.size, law.activities))
    return unpack(lax.fori_loop(0, sweeps, one_sweep, graph).out, nodes).astype(float)
