"""Cheap chains over who holds which of a group's latent positions, on the observed ties alone."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.simulators.network.adjacent_swaps import SwapLaw, pass_neighbours
from jaxnet.types import Tensor

_FLIP_SHARE = 0.02  # of a shuffle's moves, which reflect the trait
_HOT = 0.7  # the power to which a tempered transition flattens the density
#: The transitions in a jump, the rounds of adjacent swaps in heating or cooling, and each person's
#: moves while hot. More of each mixes better, and costs in proportion.
_CYCLES, _ROUNDS, _HOT_MOVES = 2, 5, 2


class Guide(NamedTuple):
    """One group's log posterior of its centred traits, as far as trades change it."""

    ends: Array  # [2, pairs]: who is tied
    distance: Array  # [traits, pairs]: the coefficient of |z_i - z_j|
    product: Array  # [traits, pairs]: of z_i z_j
    linear: Array  # [traits, nodes]

    def at(self, traits: Array) -> Array:
        """The log density of centred traits [traits, nodes]."""
        first, second = (traits.at[:, end].get(mode="promise_in_bounds") for end in self.ends)
        pairs = self.distance * abs(first - second) + self.product * first * second
        return pairs.sum() + (self.linear * traits).sum()


class Shuffled(NamedTuple):
    """The end of a reversible chain, for each group."""

    source: Array  # [groups, nodes]: whose position each person takes
    signs: Array  # [groups, traits]
    gain: Array  # [groups]: in the chain's log density


def _shuffle(key: Array, guide: Guide, traits: Array, size: Tensor, moves: int) -> Shuffled:
    """One group's chain. It reverses or rotates a stretch, swaps its ends, or reflects a trait."""
    dims, nodes = traits.shape
    along = jax.random.randint(jax.random.fold_in(key, 1), (), 0, dims)
    holders = jnp.argsort(jnp.where(jnp.arange(nodes) < size, traits[along], jnp.inf))
    slots = traits[:, holders]
    uniform = jax.random.uniform(key, (5, moves * nodes))
    # Small steps mix short stretches anyway, and each person who moves adds noise to the ratio.
    least = jnp.maximum(size / 3, 2)
    length = jnp.clip(least * ((size + 1) / least) ** uniform[0], 1, size).astype(int)
    first = jnp.minimum(uniform[1] * (size - length + 1), size - length).astype(int)
    kind, turn = uniform[2], 1 + (uniform[3] * (length - 1)).astype(int)
    turn = jnp.where(kind < 0.7, turn, jnp.where(kind < 0.85, 1, length - 1))

    def move(state: tuple[Array, ...], drawn: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (rank, signs, value), (first, length, kind, turn, threshold) = state, drawn
        place, flip = rank - first, kind < _FLIP_SHARE
        rotated = jnp.where(place + turn < length, place + turn, place + turn - length)
        moving = (place >= 0) & (place < length) & ~flip
        moving &= (kind >= 0.25) | (place == 0) | (place == length - 1)
        new = jnp.where(moving, first + jnp.where(kind < 0.5, length - 1 - place, rotated), rank)
        turned = jnp.where(flip & (jnp.arange(dims) == along), -signs, signs)
        found = guide.at(turned[:, None] * slots.at[:, new].get(mode="promise_in_bounds"))
        accept = threshold < found - value
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), (new, turned, found), state), None

    start: tuple[Array, ...] = jnp.argsort(holders), jnp.ones(dims), guide.at(traits)
    (rank, signs, value), _ = lax.scan(
        move, start, (first, length, kind, turn, jnp.log(uniform[4]))
    )
    return Shuffled(holders[rank], signs, value - start[2])


def shuffle(key: Array, guide: Guide, traits: Array, sizes: Tensor, moves: int = 12) -> Shuffled:
    """Run a chain for `guide`, with `moves` a person. `traits` is [groups, traits, nodes]."""
    one = functools.partial(_shuffle, moves=moves)
    return jax.vmap(one)(jax.random.split(key, len(sizes)), guide, traits, sizes)


def expected_ties(positions: Array, link: Array, counts: Tensor, pairs: Tensor) -> Array:
    """Roughly, the chance of each tie: a group's own number, spread over `pairs` by distance."""
    apart = abs(positions[:, :, None] - positions[:, None])
    return jax.nn.softmax(link * apart, (1, 2), where=pairs) * counts.sum((1, 2), keepdims=True)


def reheat(
    key: Array,
    guide: Guide,
    positions: Array,
    sizes: Tensor,
    link: Array,
    counts: Tensor,
    field: Array,
) -> Shuffled:
    """For one trait, tempered transitions (Neal 1996) that all but forget the arrangement.

    People pass their neighbours while the density is heated and cooled, with a `shuffle` in
    between. The chain's density is the guide less the expected sum of `field` over the ties, which
    is how the normaliser changes to first order. `field` is the log odds apart from distances, and
    `counts` the ties of each pair above the diagonal.
    """
    group, stay = np.indices(positions.shape)
    present = stay < sizes[:, None]
    pairs = present[:, :, None] & present[:, None] & ~np.eye(stay.shape[1], dtype=bool)
    field = jnp.where(pairs, field, 0)
    # The passes see only each person's own share of that sum.
    appeal = -(field + field.mT).sum(-1) / np.maximum(sizes - 1, 1)[:, None]
    crowd, pull = expected_ties(positions, link, counts, pairs).sum(-1), link * (counts + counts.mT)
    hot = Guide(guide.ends, *(_HOT * part for part in guide[1:]))

    def score(z: Array) -> Array:
        normaliser = (expected_ties(z, link, counts, pairs) * field).sum((1, 2))
        return jax.vmap(Guide.at)(guide, z[:, None]) - normaliser

    def held(state: Shuffled) -> Array:
        return positions[group, state.source] * state.signs

    def passed(key: Array, state: Shuffled, *powers: float) -> Shuffled:
        line = SwapLaw(held(state), crowd[group, state.source], guide.linear[:, 0], appeal, pull)
        source, gain = pass_neighbours(key, line, jnp.asarray(sizes), jnp.array(powers), _ROUNDS)
        return Shuffled(state.source[group, source], state.signs, state.gain + gain)

    def cycle(state: Shuffled, keys: Array) -> tuple[Shuffled, None]:
        warm = passed(keys[0], state, 1, _HOT)
        source, signs, gain = shuffle(keys[1], hot, held(warm)[:, None], sizes, _HOT_MOVES)
        moved = Shuffled(warm.source[group, source], warm.signs * signs, warm.gain + gain)
        cold = passed(keys[2], moved, _HOT, 1)
        found = cold._replace(gain=score(held(cold)) - first)
        accept = jnp.log(jax.random.uniform(keys[3], sizes.shape)) < found.gain - cold.gain
        return jax.tree.map(jax.vmap(jnp.where), Shuffled(*[accept] * 3), found, state), None

    first = score(positions)
    start = Shuffled(jnp.asarray(stay), jnp.ones((len(sizes), 1)), jnp.zeros_like(first))
    return lax.scan(cycle, start, jax.random.split(key, (_CYCLES, 4)))[0]
