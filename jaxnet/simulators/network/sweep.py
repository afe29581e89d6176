"""Sweeps over all rows of many networks at once.

Groups, and chains or draws that `vmap` adds, become lanes: one trailing axis whose networks all
visit the same dyad. Each lane has its own key, so its draws do not depend on the other lanes.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network import incentive, rows
from jaxnet.simulators.network.equilibrium import Activity
from jaxnet.simulators.network.rows import DenseLaw, Graph, Nodes, SweepConfig
from jaxnet.simulators.xla.batching import TILE_WORDS, over_batch
from jaxnet.simulators.xla.loops import VECTOR
from jaxnet.simulators.xla.native import native, native_with
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.dyad import unpack
from jaxnet.terms.indexing import take
from jaxnet.types import Adjacency, Key, Simulated

# Lanes run in tiles of about this many cells, which fit a core's cache.
_TILE_CELLS = 140_000
# However large the networks are, a tile may hold enough lanes to fill whole vectors.
_LEAST_LANES, _LEAST_WITH_INCENTIVES = 2 * VECTOR, VECTOR


def sweep(
    config: SweepConfig, key: Key, ties: Adjacency, law: DenseLaw, sweeps: Array | int
) -> Simulated:
    """Update every tie of 0/1 `ties` [..., nodes, nodes] `sweeps` times.

    Here the arrays of `law` have the leading axes of `ties` in place of a last axis of lanes.
    """
    return over_batch(_tiled, key, ties.shape[:-2], (ties, law), sweeps, config)


def _tiled(config: SweepConfig, sweeps: Array, lanes: tuple[Array, Array, DenseLaw]) -> Array:
    """Sweep `lanes`, which are the seeds, the ties and the law, one tile of lanes at a time."""
    total, nodes = lanes[1].shape[:2]
    least = _LEAST_WITH_INCENTIVES if config.censored else _LEAST_LANES
    widest = max(_TILE_CELLS // nodes**2, least)
    widest = max(min(widest, TILE_WORDS // math.ceil(nodes / 32)), 1)
    # LLVM vectorises two lanes with scatters, which is several times slower than one at a time.
    tiles = total if total == 2 else math.ceil(total / widest)
    width = math.ceil(total / tiles)
    # Lanes beyond the last whole vector run one by one.
    width += -width % VECTOR if width % VECTOR >= VECTOR // 2 and width > VECTOR else 0

    live = (lanes[2].field > -jnp.inf) | (lanes[1] != 0)
    sizes = ((live.any(1) | live.any(2)) * jnp.arange(1, nodes + 1)[None]).max(1)

    def run(tile: tuple[Array, Array, Array, DenseLaw]) -> Array:
        sizes, seeds, *rest = tile
        ties, law = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), rest)
        return jnp.moveaxis(_sweeps(config, seeds, ties, law, sizes.max(), sweeps), -1, 0)

    def on_cpu(lanes: tuple[Array, Array, Array, DenseLaw]) -> Array:
        # Groups of like size share a tile, whose loops stop at its largest.
        order = jnp.argsort(sizes)
        chosen = order[jnp.minimum(jnp.arange(tiles * width), total - 1)]
        ties = lax.map(run, jax.tree.map(lambda leaf: leaf[chosen.reshape(tiles, -1)], lanes))
        return ties.reshape(-1, nodes, nodes)[jnp.argsort(order)]

    sized = sizes, *lanes
    if width == total:
        return run(sized)
    if jax.default_backend() == "cpu":  # tracing for another platform would take as long again
        return on_cpu(sized)
    return lax.platform_dependent(sized, cpu=on_cpu, default=run)


@functools.partial(jax.jit, static_argnums=0)
def _sweeps(
    config: SweepConfig, seeds: Array, ties: Array, law: DenseLaw, size: Array, sweeps: Array
) -> Array:
    """Sweep one tile, whose arrays have their lanes last and only padding from node `size` on."""
    nodes, shared = len(ties), Nodes.of(len(ties), size)
    keys = lane_keys(seeds)
    width = config.passes * nodes
    shape = nodes, width + rows.UNIFORMS

    def equilibria(
        ties: Array, out: Array, size: Array, activities: tuple[Activity, ...]
    ) -> tuple[tuple[incentive.Censored | None, ...], tuple[incentive.Linear, ...]]:
        linear = tuple(incentive.start_linear(x, out, size, config.normalize) for x in activities)
        censored = tuple(
            incentive.start_censored(activity, ties, size, config.normalize) if needed else None
            for activity, needed in zip(activities, config.censored, strict=True)
        )
        return censored, linear

    def all_rows(
        graph: Graph, law: DenseLaw, shared: Nodes, noise: Array, drawn: Array, back: Array | None
    ) -> Graph:
        def one_row(step: Array, graph: Graph) -> Graph:
            i = step if back is None else jnp.where(back, shared.size - 1 - step, step)
            row_noise = take(noise, i).reshape(config.passes, nodes, -1)
            view = rows.RowView(config, law, graph, shared, i)
            return rows.update_row(view, row_noise, take(drawn, i), back)

        return lax.fori_loop(0, shared.size, one_row, graph)

    def one_sweep(number: Array, graph: Graph) -> Graph:
        def draw(key: Array) -> Array:
            return jax.random.uniform(jax.random.fold_in(key, number), shape)

        uniform = jax.vmap(draw, out_axes=-1)(keys)
        # Half a step of the grid keeps the noise finite and its two tails equal.
        centred = uniform[:, :width] + jnp.finfo(uniform.dtype).eps / 2
        noise = jnp.log(centred / (1 - centred))
        drawn, back = uniform[:, width:], number % 2 == 1 if config.palindrome else None
        return native_with(config.terms, all_rows, graph, law, shared, noise, drawn, back)

    graph = rows.packed(config, ties)
    if law.activities:
        censored, linear = native(equilibria, ties, graph.out, shared.size, law.activities)
        graph = graph._replace(linear=linear, censored=censored)
    return unpack(lax.fori_loop(0, sweeps, one_sweep, graph).out, nodes).astype(float)
