"""Ask XLA's CPU backend to compile a loop as one native function.

Otherwise each operation of the loop's body is dispatched by itself, which costs more than the
arithmetic. The request is an undocumented attribute, so this is the only place that makes it: on
the CPU, for the JAX releases it was tested with, unless `JAXNET_NATIVE_LOOPS=0`. The plain loop
gives the same draws.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

Result = TypeVar("Result")

_TESTED_RELEASES = ((0, 10),)


def enabled() -> bool:
    """Whether loops are compiled natively on the CPU."""
    tested = jax.__version_info__[:2] in _TESTED_RELEASES
    return tested and os.environ.get("JAXNET_NATIVE_LOOPS", "1") != "0"


def native(loop: Callable[..., Result], *arguments: Any) -> Result:
    """Return `loop(*arguments)`.

    The loop must close over no array and hold no scatter, sort, matrix product or large reduction.
    """
    if not enabled():
        return loop(*arguments)
    from jax.experimental.xla_metadata import set_xla_metadata

    leaves, tree = jax.tree.flatten(arguments)

    def native_loop(filled: list[Any]) -> tuple[Result, Any]:
        rest = iter(filled)
        given = [next(rest) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        # XLA aborts the process on an argument that is empty or never read, so each is read once.
        witness = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in filled)
        return loop(*jax.tree.unflatten(tree, given)), witness

    def on_cpu(*arguments: Any) -> Result:
        # A constant argument would be folded into the loop, and so never be read.
        filled = lax.optimization_barrier([x for x in jax.tree.leaves(arguments) if x.size])
        both = jax.jit(native_loop)(filled)
        both = set_xla_metadata(both, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(both)[0]

    return lax.platform_dependent(*arguments, cpu=on_cpu, default=loop)
