"""Ask XLA's CPU backend to compile a loop as one native function.

Otherwise each operation of the loop's body is dispatched by itself, which costs more than the
arithmetic. The request is an undocumented attribute, so this is the only place that makes it: on
the CPU, for the JAX releases it was tested with, unless `JAXNET_NATIVE_LOOPS=0`. The plain loop
gives the same draws.
"""

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, TypeVarTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxnet.terms.base import Structural

Result = TypeVar("Result")
Args = TypeVarTuple("Args")

_TESTED_RELEASES = ((0, 10), (0, 12))
#: For JAX 0.10 on a CPU. Its older code generator compiles in a third less time. Where the CPU has
#: them, the widest vectors take a tenth off a sweep of 32 lanes.
OPTIONS: Any = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
_LIBRARY_SIZE = 4_096  # XLA hands a reduction of this many elements to a library
_PLAIN = frozenset(
    """abs add add_any and broadcast_in_dim ceil clamp clz concatenate convert_element_type
    custom_jvp_call div dynamic_slice dynamic_update_slice eq exp expm1 floor ge gt integer_pow
    iota is_finite jit le log log1p logistic lt max min mul ne neg not or pad population_count pow
    rem reshape rsqrt scan select_n shift_left shift_right_arithmetic shift_right_logical sign
    slice sqrt square squeeze stack stop_gradient sub tanh unstack while xor""".split()  # noqa: SIM905
)


def enabled() -> bool:
    """Whether loops are compiled natively on the CPU."""
    tested = jax.__version_info__[:2] in _TESTED_RELEASES
    return tested and os.environ.get("JAXNET_NATIVE_LOOPS", "1") != "0"


def compiled(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a program with the options that suit these loops."""
    older = enabled() and jax.__version_info__[:2] == (0, 10) and jax.default_backend() == "cpu"
    return lowered.compile(OPTIONS if older else None)


def native(loop: Callable[[*Args], Result], *arguments: *Args) -> Result:
    """Return `loop(*arguments)`, which a CPU runs as one native function.

    The loop must close over no array and hold no scatter, sort, matrix product or large reduction.
    """
    if not enabled():
        return loop(*arguments)
    from jax.experimental.xla_metadata import set_xla_metadata

    leaves, tree = jax.tree.flatten(arguments)
    traced = jax.jit(loop, inline=True)  # so that both platforms' branches share one trace

    def native_loop(filled: list[Array]) -> tuple[Result, Array | int]:
        rest = iter(filled)
        given = [next(rest) if leaf.size else jnp.zeros(leaf.shape, leaf.dtype) for leaf in leaves]
        # XLA aborts the process on an argument that is empty or never read, so each is read once.
        witness = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in filled)
        return traced(*jax.tree.unflatten(tree, given)), witness

    def on_cpu(*arguments: *Args) -> Result:
        # A constant argument would be folded into the loop, and so never be read.
        filled = lax.optimization_barrier([x for x in jax.tree.leaves(arguments) if x.size])
        both = jax.jit(native_loop)(filled)
        both = set_xla_metadata(both, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(both)[0]

    return lax.platform_dependent(*arguments, cpu=on_cpu, default=traced)


def native_with(
    terms: Iterable[Structural], loop: Callable[[*Args], Result], *arguments: *Args
) -> Result:
    """Run the loop natively, unless one of its `terms` may hold what a native loop cannot."""
    return native(loop, *arguments) if all(term.native for term in terms) else loop(*arguments)


def native_if_able(loop: Callable[[*Args], Result], *arguments: *Args) -> Result:
    """Trace a loop that runs users' code, and run it natively if a native loop can hold it."""
    if not enabled() or jax.default_backend() != "cpu":
        return loop(*arguments)
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(*arguments)

    def again(*arguments: *Args) -> Result:
        results = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    able = not traced.consts and _plain(traced.jaxpr)
    return native(again, *arguments) if able else again(*arguments)


def _plain(program: Jaxpr) -> bool:
    """Whether a native loop can hold every operation of a program."""
    for equation in program.eqns:
        name = equation.primitive.name
        size = max((getattr(x.aval, "size", 0) for x in equation.invars), default=0)
        if not (name in _PLAIN or (name.startswith("reduce_") and size < _LIBRARY_SIZE)):
            return False
        if not all(map(_plain, jaxprs_in_params(equation.params))):
            return False
    return True
