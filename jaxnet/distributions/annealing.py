"""Carry an auxiliary network from one law to another, which quietens an exchange ratio.

This is the bridging of Murray, Ghahramani and MacKay (2006). The laws in between are plain ERGMs,
with any incentive made linear, so a sweep costs half as much.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.distributions.ergm import ERGM

_SWEEPS = 2  # at each level


def anneal(
    key: Array,
    laws: tuple[ERGM, ERGM],
    relabel: Callable[[Array], Array],
    ties: Array,
    levels: int,
) -> tuple[Array, Array]:
    """Move `ties` from the first law to the second, whose matrices `relabel` brings into line.

    With f and g the laws' potentials and w the result, g(w) - f(ties) plus the number returned is
    the log of an unbiased estimate of the ratio of their normalisers. The laws must differ in
    dyads' log odds and incentives alone, and allow the same graphs.
    """
    first, second = (law._plain() for law in laws)
    design, offset = first.design, 0 if first.offset is None else first.offset
    gap = jnp.where(design.allowed, relabel(second._field()) - first._field(), 0)

    def level(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        law = ERGM(design, first.coef, offset=offset + (number + 0.5) / levels * gap)
        moved = law.step(jax.random.fold_in(key, number), carry[0], _SWEEPS)
        return moved, carry[1] + design.over_dyads(gap * (carry[0] + moved)) / (2 * levels)

    last, work = lax.fori_loop(0, levels, level, (ties, jnp.zeros(first.batch_shape)))
    ends = first.contrast(ties, last) - design.over_dyads(gap * last)
    return last, work + ends
