"""The normaliser of a row of independent ties that may not exceed a cap."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def log_within_cap(chance: Array, cap: Array, largest: int) -> Array:
    """log P(at most `cap` successes) in independent trials with `chance` [..., trials].

    `largest` bounds `cap`. The counts' distribution is built trial by trial and rescaled on the
    way, so a row that nearly always overflows stays finite.
    """
    inside = jnp.arange(largest + 1).reshape(-1, *[1] * (chance.ndim - 1)) <= cap[None]

    def add_trial(counts: Array, chance: Array) -> tuple[Array, Array]:
        shifted = jnp.concatenate([jnp.zeros_like(counts[:1]), counts[:-1]])
        counts = jnp.where(inside, counts + chance[None] * (shifted - counts), 0)
        scale = lax.stop_gradient(counts.max(0))
        return counts / scale[None], scale

    start = jnp.zeros((largest + 1, *chance.shape[:-1])).at[0].set(1)
    bounded = jnp.minimum(chance, 1 - jnp.finfo(chance.dtype).eps)
    counts, scales = lax.scan(jax.checkpoint(add_trial), start, jnp.moveaxis(bounded, -1, 0))
    return jnp.log(counts.sum(0)) + jnp.log(scales).sum(0)
