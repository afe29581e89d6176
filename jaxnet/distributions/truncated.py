"""A truncated normal value as a smooth function of a standard normal one."""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri


def log_density(standard: Array) -> Array:
    """Of the standard normal."""
    return -(standard**2 + math.log(2 * math.pi)) / 2


def below(bound: Array, noise: Array) -> Array:
    """The x with Φ(x) = Φ(bound) Φ(noise): standard normal below `bound` if `noise` is normal."""
    lower = log_ndtr(bound) + log_ndtr(noise)
    upper = jnp.logaddexp(log_ndtr(-noise), log_ndtr(noise) + log_ndtr(-bound))
    # Work in the smaller tail, where the logarithm keeps its digits.
    tail, sign = jnp.minimum(lower, upper), jnp.where(lower < upper, 1, -1)
    fixed = lax.stop_gradient(tail)
    far = -jnp.sqrt(jnp.maximum(-2 * fixed - jnp.log(-4 * math.pi * fixed), 1))
    guess = jnp.where(fixed < -60, far, ndtri(jnp.exp(jnp.maximum(fixed, -60))))
    # One Newton step mends the far tail, and carries the derivative.
    level = log_ndtr(guess)
    return sign * (guess + (tail - level) * jnp.exp(level - log_density(guess)))
