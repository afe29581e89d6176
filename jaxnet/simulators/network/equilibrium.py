"""Outcomes in equilibrium on a given network, y = λWy + Wc + b, with their derivatives."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.simulators.network import listed
from jaxnet.types import ByDyad, ByNode, Outcomes, Tensor

MAX_ITERATIONS = 2_000  #: enough for a contraction by 0.99 to settle in 32 bits
_ROUNDING = 4  # an iteration stops once it moves by no more than so many units of rounding
_UNSETTLED = 1e-4  # a relative move in the last iteration that rounding cannot explain


class Activity(NamedTuple):
    """One outcome that people have in mind when they choose ties."""

    incentive: Array  # δ
    peer: Array  # λ
    base: Array  # b, one a node: own effects and the shock
    context: Array  # c, one a node: what a tie to that node adds


def peer_weights(ties: Array, normalize: bool) -> Array:
    """W: the ties, or with `normalize` each row over its sum. An empty row stays empty."""
    return ties / jnp.maximum(ties.sum(-1, keepdims=True), 1) if normalize else ties


def apply(weights: Tensor, values: Tensor) -> Array:
    """Multiply W and v, over any leading axes."""
    if isinstance(weights, np.ndarray) and listed.suits(weights, values):
        return listed.times(weights, values)
    return jnp.einsum("...ij,...j->...i", weights, values, precision="highest")


def _fixed_point(update: Callable[[Array], Array], start: Array) -> Array:
    """Iterate a contraction until rounding is all that moves it; NaN if it never settles."""
    tolerance = _ROUNDING * jnp.finfo(start.dtype).eps

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, _, iteration = carry
        updated = update(value)
        size = jnp.maximum(abs(updated), abs(start)).max(-1)
        return updated, abs(updated - value).max(-1) / jnp.where(size > 0, size, 1), iteration + 1

    first = start, jnp.ones(start.shape[:-1], start.dtype), jnp.array(0)
    value, moved, _ = lax.while_loop(
        lambda c: (c[1] > tolerance).any() & (c[2] < MAX_ITERATIONS), iterate, first
    )
    return jnp.where(moved[..., None] < _UNSETTLED, value, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _solve(weights: Array, peer: Array, push: Array, censored: bool) -> Array:
    """Solve y* = push + λWy. Derivatives come from the solution, not through the iterations."""

    def update(latent: Array) -> Array:
        return push + peer * apply(weights, jnp.maximum(latent, 0) if censored else latent)

    return _fixed_point(update, push)


@_solve.defjvp
def _solve_jvp(
    censored: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (weights, peer, push), (_, peer_dot, push_dot) = primals, tangents
    latent = _solve(weights, peer, push, censored)
    active = latent > 0 if censored else jnp.ones_like(latent, bool)

    def solve(operator: Callable[[Array], Array], right: Array) -> Array:
        return _fixed_point(lambda value: right + value - operator(value), right)

    return latent, lax.custom_linear_solve(
        lambda value: value - peer * apply(weights, active * value),
        push_dot + peer_dot * apply(weights, active * latent),
        solve,
        solve,
    )


def equilibrium(
    weights: ByDyad, peer: Tensor, base: ByNode, context: ByNode, censored: bool = False
) -> Outcomes:
    """The y* with y* = λ W y + W c + b, where y is y*, or max(0, y*) if `censored`.

    `weights` is [..., nodes, nodes], `peer` [...], `base` and `context` [..., nodes]. Iterating
    costs less than factorising and stays clear of threaded BLAS. It needs λ times the spectral
    radius of W below 1 in size, and gives NaN otherwise.
    """
    shape = jnp.broadcast_shapes(
        weights.shape[:-1], (*jnp.shape(peer), 1), jnp.shape(base), jnp.shape(context)
    )
    weights = lax.stop_gradient(jnp.broadcast_to(weights, (*shape, shape[-1])).astype(float))
    push = jnp.broadcast_to(base, shape) + apply(weights, jnp.broadcast_to(context, shape))
    return _solve(weights, jnp.broadcast_to(peer, shape[:-1])[..., None] * 1.0, push, censored)
