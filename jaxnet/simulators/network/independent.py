"""The normaliser of a row of independent ties that may not exceed a cap."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

_BLOCK = 4  # trials between two rescalings; more that are all but certain would underflow
_WRITTEN_OUT = 16  # counts up to which a maximum is written out, which spares a library call


def log_within_cap(chance: Array, cap: Array, largest: int) -> Array:
    """log P(at most `cap` successes) in independent trials with `chance` [..., trials].

    `largest` bounds `cap`. The counts' distribution is built a few trials at a time and rescaled on
    the way, so a row that nearly always overflows stays finite.
    """
    inside = jnp.arange(largest + 1).reshape(-1, *[1] * (chance.ndim - 1)) <= cap[None]

    def add_trials(counts: Array, chances: Array) -> tuple[Array, Array]:
        exactly = _successes(chances)
        shifted = jnp.pad(counts, [(_BLOCK, 0)] + [(0, 0)] * (counts.ndim - 1))
        terms = (x[None] * shifted[_BLOCK - k :][: len(counts)] for k, x in enumerate(exactly))
        counts = jnp.where(inside, sum(terms), 0)
        scale = lax.stop_gradient(functools.reduce(jnp.maximum, counts) if few else counts.max(0))
        return counts / scale[None], scale

    few = largest < _WRITTEN_OUT
    start = jnp.zeros((largest + 1, *chance.shape[:-1])).at[0].set(1)
    bounded = jnp.moveaxis(jnp.minimum(chance, 1 - jnp.finfo(chance.dtype).eps), -1, 0)
    padded = jnp.pad(bounded, [(0, -len(bounded) % _BLOCK)] + [(0, 0)] * (chance.ndim - 1))
    blocks = padded.reshape(-1, _BLOCK, *padded.shape[1:])
    counts, scales = lax.scan(jax.checkpoint(add_trials), start, blocks)
    return jnp.log(counts.sum(0)) + jnp.log(scales).sum(0)


def _successes(chances: Array) -> list[Array]:
    """The probability of each number of successes in a few trials, which are the first axis."""
    exactly = [1 - chances[0], chances[0]]
    for chance in chances[1:]:
        pairs = zip([*exactly, 0], [0, *exactly], strict=True)
        exactly = [same * (1 - chance) + fewer * chance for same, fewer in pairs]
    return exactly
