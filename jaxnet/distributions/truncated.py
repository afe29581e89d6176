"""A truncated normal value as a smooth function of a standard normal one."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtri

_FAR = -60  # below this log probability, near the underflow of 32 bits, an expansion gives x


def log_density(standard: Array) -> Array:
    """The log density of the standard normal."""
    return -(standard**2 + math.log(2 * math.pi)) / 2


@jax.custom_jvp
def below(bound: Array, noise: Array) -> Array:
    """The x with Φ(x) = Φ(bound) Φ(noise): standard normal below `bound` if `noise` is normal."""
    # One stacked call, as each copy of `log_ndtr` is slow to compile.
    inside, share, outside, rest = log_ndtr(jnp.stack([bound, noise, -bound, -noise]))
    lower, upper = inside + share, jnp.logaddexp(rest, share + outside)
    # Work in the smaller tail, where the logarithm keeps its digits.
    tail, sign = jnp.minimum(lower, upper), jnp.where(lower < upper, 1, -1)
    far = -jnp.sqrt(jnp.maximum(-2 * tail - jnp.log(-4 * math.pi * tail), 1))
    far = -jnp.sqrt(jnp.maximum(-2 * (tail + jnp.log(-far) + far**-2) - math.log(2 * math.pi), 1))
    return sign * jnp.where(tail < _FAR, far, ndtri(jnp.exp(jnp.maximum(tail, _FAR))))


@below.defjvp
def _below_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value, both = below(*primals), jnp.stack(primals)
    slopes = jnp.exp(log_density(both) + log_ndtr(both)[::-1] - log_density(value)[None])
    return value, slopes[0] * tangents[0] + slopes[1] * tangents[1]
