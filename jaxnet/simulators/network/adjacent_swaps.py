"""Metropolis swaps of people at adjacent positions on a line, while the positions stay fixed.

The log density is Σ_{i<j} pull_ij |z_i - z_j| + Σ_i (slope_i z_i + appeal_i crowd(z_i)). When two
neighbours change places, only the gap between them is crossed by other pairs than before. So every
second gap can be updated at once, and each costs a few operations however many pairs there are.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.xla.batching import over_batch
from jaxnet.simulators.xla.loops import gather
from jaxnet.simulators.xla.native import native
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import take

_SWEEPS = 40  # in a round, whose random numbers are drawn together


class SwapLaw(NamedTuple):
    """The terms of the log density, each [..., nodes], by who holds a position at the start."""

    positions: Array
    crowd: Array  # stays with the position
    slope: Array
    appeal: Array
    pull: Array  # [..., nodes, nodes]: symmetric, and zero on padding


class _Holders(NamedTuple):
    """The people at the even or at the odd positions, each field as [positions * lanes]."""

    person: Array
    drag: Array  # what the log density gains as the person moves a unit to the left
    appeal: Array


_State = tuple[_Holders, _Holders, Array]  # the even and odd holders, and each gap's gain so far
_Gaps = Sequence[Array]  # across every second gap, the differences in position and in `crowd`
Tree = TypeVar("Tree")


def pass_neighbours(
    key: Array, law: SwapLaw, size: Array, powers: Array, rounds: Array | int
) -> tuple[Array, Array]:
    """Run a chain for the density to a power, which goes from `powers[0]` to `powers[1]`.

    Returns whose position each person takes, and the log odds of this path against its reverse,
    which has the powers the other way round. Nodes from `size` on are padding.
    """
    batch = law.positions.shape[:-1]
    arrays = law, size, jnp.broadcast_to(powers, (*batch, 2))
    return over_batch(_swapped, key, batch, arrays, rounds)


def _round(
    state: _State, pull: Array, gaps: tuple[_Gaps, ...], thresholds: Array, powers: Array
) -> _State:
    """Sweep the even and then the odd gaps, once for each row of `thresholds` and `powers`."""
    lanes, nodes, _ = pull.shape
    first_cell = jnp.tile(jnp.arange(lanes) * nodes**2, nodes // 2)

    def swap(left: _Holders, right: _Holders, gap: _Gaps, threshold: Array, power: Array) -> _State:
        between = 2 * gather(pull.reshape(-1), first_cell + left.person * nodes + right.person)
        gain = gap[0] * (right.drag - left.drag + between) + gap[1] * (left.appeal - right.appeal)
        moved = right._replace(drag=right.drag + between), left._replace(drag=left.drag - between)
        go, before, after = threshold < power * gain, (left, right, 0), (*moved, power * gain)
        return jax.tree.map(lambda new, old: jnp.where(go, new, old), after, before)

    def written(whole: _Holders, part: _Holders, at: int) -> _Holders:
        return jax.tree.map(lambda x, new: lax.dynamic_update_slice(x, new, (at,)), whole, part)

    def sweep(number: Array, state: _State) -> _State:
        (even, odd, gains), drawn, power = state, take(thresholds, number), take(powers, number)
        left = jax.tree.map(lambda x: x[:-lanes], even)
        left, odd, first = swap(left, odd, gaps[0], drawn[0], power[0])
        even = written(even, left, 0)
        right = jax.tree.map(lambda x: x[lanes:], even)
        odd, right, second = swap(odd, right, gaps[1], drawn[1], power[1])
        return written(even, right, lanes), odd, gains + first + second

    return lax.fori_loop(0, len(thresholds), sweep, state)


def _swapped(rounds: Array, lanes: tuple[Array, SwapLaw, Array, Array]) -> tuple[Array, Array]:
    """Run `pass_neighbours` on the seeds, the laws, the sizes and the powers of all lanes."""
    seeds, law, size, powers = lanes
    nodes, (first, final) = law.positions.shape[-1], powers[0]  # all lanes have the same powers
    people = jnp.broadcast_to(jnp.arange(nodes)[None], law.positions.shape)
    holders = jnp.argsort(jnp.where(people < size[:, None], law.positions, jnp.inf))
    rank = jnp.argsort(holders)
    drag = (law.pull * jnp.sign(rank[:, None, :] - rank[:, :, None])).sum(-1) - law.slope

    def ordered(values: Array) -> Array:
        """[positions, lanes], padded so that there are as many odd gaps as even ones."""
        return jnp.pad(jnp.take_along_axis(values, holders, 1).T, ((0, 1 - nodes % 2), (0, 0)))

    def halves(tree: Tree) -> tuple[Tree, ...]:
        return tuple(jax.tree.map(lambda x, at=at: x[at::2].ravel(), tree) for at in (0, 1))

    state = halves(_Holders(*map(ordered, (people, drag, law.appeal))))
    gaps = halves([jnp.diff(ordered(x), axis=0) for x in (law.positions, law.crowd)])
    shut = jnp.stack(halves(~ordered(people < size[:, None])[1:]))

    def draw(key: Array, number: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, number), (_SWEEPS, 2, nodes // 2))

    def one(number: Array, state: _State) -> _State:
        uniforms = jax.vmap(draw, (0, None), -1)(lane_keys(seeds), number).reshape(_SWEEPS, 2, -1)
        time = (2 * _SWEEPS * number + jnp.arange(2 * _SWEEPS)).reshape(_SWEEPS, 2)
        last = 2 * _SWEEPS * rounds - 2  # a run ends with the gaps that begin its reverse
        thresholds = jnp.where(shut[None] | (time > last)[..., None], jnp.inf, jnp.log(uniforms))
        schedule = first * (final / first) ** (time / last)
        return native(_round, state, law.pull, gaps, thresholds, schedule)

    even, odd, gains = lax.fori_loop(0, rounds, one, (*state, jnp.zeros_like(state[1].drag)))
    order = ordered(people).at[::2].set(even.person.reshape(-1, len(size)))
    order = order.at[1::2].set(odd.person.reshape(-1, len(size)))[:nodes].T
    return jnp.take_along_axis(holders, jnp.argsort(order), 1), gains.reshape(-1, len(size)).sum(0)
