"""Gibbs updates of the missing ties alone, in random order, which makes the chain reversible."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network.rows import SweepConfig
from jaxnet.simulators.network.sparse import has_room
from jaxnet.simulators.xla.batching import each
from jaxnet.simulators.xla.native import native_with
from jaxnet.simulators.xla.noise import lane_keys, lane_seeds
from jaxnet.terms.dyad import Dyad, Members
from jaxnet.terms.indexing import take
from jaxnet.terms.packed import IN, OUT, Around, Packed
from jaxnet.types import Key, Tensor

PASSES = 2  # the most updates in a call, for each missing dyad


class Pull(NamedTuple):
    """Adds -precision_i/2 · (aim_i - Σ_j w_ij gain_j)² to the potential. Each is [nodes]."""

    aim: Array
    gain: Array
    precision: Array


class Conditional(NamedTuple):
    """One group's law of its missing ties, given the others."""

    pairs: Tensor  # [dyads, 2], padded with (0, 0)
    field: Array  # [dyads]
    coef: Tensor  # [structural terms]
    cap: Array
    pulls: tuple[Pull, ...]


class Imputed(NamedTuple):
    """The ties after the updates, and what the updates changed."""

    graph: Packed
    gap: Array  # what the structural statistics have gained
    gain: Array  # what the potential has gained


#: The updates so far, then the last one's sign, i, j, log odds and changes in the statistics.
_Visit = tuple[Array, Array, Array, Array, Array, tuple[Array, ...]]


def _changes(config: SweepConfig, graph: Packed, dyad: Around) -> tuple[Array, ...]:
    """Each structural term's change at the dyad."""
    if all(term.native for term in config.terms):
        return dyad.changes(config.terms)
    # A user's term needs the whole network, as the row sweep holds it.
    sets = [getattr(dyad, name) for name in Dyad._fields[:6]]
    words = jnp.arange(graph.bits.shape[-1])
    whole = graph.bits[OUT][..., None], graph.bits[IN][..., None]
    columns = [jax.vmap(x.word)(words)[:, None] for x in sets]
    lane = Dyad._make([*columns, dyad.out_degree_i, *whole])
    return tuple(jnp.reshape(term.change(lane), ()) * 1.0 for term in config.terms)


def _pulled(config: SweepConfig, pull: Pull, friends: Members, i: Array, j: Array) -> Array:
    """What a tie from i to j adds to i's term of the pull."""
    total = friends.fold(lambda k, x: x + take(pull.gain, k), jnp.zeros(()))
    degree = friends.count() if config.normalize else jnp.zeros(())
    before = take(pull.aim, i) - total / jnp.maximum(degree, 1)
    after = take(pull.aim, i) - (total + take(pull.gain, j)) / (degree + 1)
    return take(pull.precision, i) / 2 * (before - after) * (before + after)


def _in_group(
    config: SweepConfig, law: Conditional, seed: Array, graph: Packed, share: Array
) -> Imputed:
    def run(law: Conditional, state: Imputed, picks: Array, noise: Array, count: Array) -> Imputed:
        def meet(graph: Packed, at: _Visit) -> _Visit:
            picked = take(picks, at[0])
            i, j = take(law.pairs, picked)
            dyad = Around(graph, i, j)
            changes = _changes(config, graph, dyad)
            odds = take(law.field, picked) + sum(law.coef[k] * x for k, x in enumerate(changes))
            ends = [(dyad.out_i, i, j), (dyad.out_j, j, i)][: 2 - config.directed]
            odds += sum(_pulled(config, pull, *end) for pull in law.pulls for end in ends)
            tied = (odds + take(noise, at[0]) > 0) & has_room(config, law.cap, dyad, i, j)
            return at[0] + 1, 1.0 * tied - 1.0 * dyad.tied, i, j, odds, changes

        def until_change(carry: tuple[Imputed, Array]) -> tuple[Imputed, Array]:
            (state, k), zero = carry, jnp.zeros(())
            k, sign, i, j, odds, changes = lax.while_loop(
                lambda at: (at[0] < count) & (at[1] == 0),
                functools.partial(meet, state.graph),
                (k, zero, k, k, zero, (zero,) * len(config.terms)),
            )
            gap = state.gap + sign * jnp.array(changes)
            gain = state.gain + jnp.where(sign == 0, 0, sign * odds)
            return Imputed(state.graph.toggled(i, j, sign != 0), gap, gain), k

        return lax.while_loop(lambda c: c[1] < count, until_change, (state, jnp.zeros((), int)))[0]

    dyads = (law.pairs[:, 0] != law.pairs[:, 1]).sum()
    first, second = jax.random.split(lane_keys(seed))
    picks = jax.random.randint(first, (PASSES * len(law.pairs),), 0, jnp.maximum(dyads, 1))
    start = Imputed(graph, jnp.zeros(len(config.terms)), jnp.zeros(()))
    count, noise = jnp.ceil(share * PASSES * dyads), jax.random.logistic(second, picks.shape)
    law = law._replace(pairs=law.pairs.astype(int))
    return native_with(config.terms, run, law, start, picks, noise, count.astype(int))


@functools.partial(jax.jit, static_argnums=0)
def impute(config: SweepConfig, key: Key, law: Conditional, graph: Packed, share: Array) -> Imputed:
    """Make a `share` of the `PASSES` updates a dyad. All arrays have a first axis of groups."""
    seeds = lane_seeds(key, len(share))
    return each(functools.partial(_in_group, config), law, seeds, graph, share)
