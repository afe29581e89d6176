"""Carry an auxiliary network from one law to another, which quietens an exchange ratio.

This is annealed importance sampling, which Murray, Ghahramani and MacKay (2006) call bridging. The
laws in between are plain ERGMs, with any incentive made linear, so a sweep costs half as much.

The way back must be the time reversal of the way there, however each labels the nodes. So the
nodes are put in a random order, and the moves form a palindrome: each level sweeps forwards and
then backwards, and people trade places between the levels.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.distributions.ergm import ERGM
from jaxnet.distributions.size_buckets import stepped
from jaxnet.simulators.network.sweep import sweep
from jaxnet.terms.design import Design
from jaxnet.terms.dyadics import Cells

_SWEEPS = 2  # at each level; an even number, as they come in pairs
_PEOPLE_A_TRADE = 4  # between two levels, one trade of places is tried for so many people


def anneal(
    key: Array, laws: tuple[ERGM, ERGM], relabel: Callable[[Array], Array], ties: Array, levels: int
) -> tuple[Array, Array]:
    """Move `ties` from the first law to the second, whose matrices `relabel` brings into line.

    With f and g the laws' potentials and w the result, g(w) - f(ties) plus the number returned is
    the log of an unbiased estimate of the ratio of their normalisers. The laws must differ in
    dyads' log odds and incentives alone, and allow the same graphs.
    """
    first, second = (law._plain() for law in laws)
    design, start = first.design, first._law(first.batch_shape)
    gap = jnp.where(design.allowed, relabel(second._field()) - first._field(), 0)

    order_key, key = jax.random.split(key)
    order = _random_order(order_key, jnp.broadcast_to(design.present, start.cap.shape))
    bare = _structure_alone(design, jnp.take_along_axis(start.cap, order, -1))
    field, slope = _reordered(start.field, order), _reordered(gap, order)
    trades = -(-ties.shape[-1] // _PEOPLE_A_TRADE)

    def between(level: Array) -> ERGM:
        return ERGM(bare, start.coef, offset=field + level / levels * slope)

    def level(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        trade_key, sweep_key = jax.random.split(jax.random.fold_in(key, number))
        ties, work = carry
        if design.structural:
            # None come before the first level, as none follow the last.
            ties = stepped(_trades, between(number), trade_key, ties, trades * (number > 0))
        moved = stepped(_there_and_back, between(number + 0.5), sweep_key, ties, _SWEEPS)
        return moved, work + design.over_dyads(slope * (ties + moved)) / (2 * levels)

    carry = _reordered(ties, order), jnp.zeros(first.batch_shape)
    last, work = lax.fori_loop(0, levels, level, carry)
    last = _reordered(last, jnp.argsort(order, -1))
    ends = first.contrast(ties, last) - design.over_dyads(gap * last)
    return last, work + ends


def _random_order(key: Array, present: Array) -> Array:
    """Draw an order of each group's nodes, with the padding last."""
    ranks = jax.random.bits(key, present.shape, jnp.uint32) >> 1
    return jnp.argsort(jnp.where(present, ranks, jnp.uint32(1 << 31)), -1)


def _reordered(cells: Array, order: Array) -> Array:
    return jnp.vectorize(lambda x, at: x[at][:, at], signature="(n,n),(n)->(n,n)")(cells, order)


def _structure_alone(design: Design, cap: Array) -> Design:
    """Keep only the structural terms, for a law whose offset holds the rest and the constraints."""
    cells, names = design.cells, tuple(term.name for term in design.structural)
    stored = Cells(cells.dyadic[..., :0, :, :], jnp.ones_like(cells.allowed), None, None)
    return dataclasses.replace(
        design.densified, stored=stored, cap=cap, names=names, order=tuple(range(len(names)))
    )


def _trades(law: ERGM, key: Array, ties: Array, count: Array) -> Array:
    return law._trade_places(key, ties, law._law(ties.shape[:-2]), count)


def _there_and_back(law: ERGM, key: Array, ties: Array, sweeps: int) -> Array:
    config = dataclasses.replace(law._config(), palindrome=True)
    return sweep(config, key, ties, law._law(ties.shape[:-2]), sweeps)
