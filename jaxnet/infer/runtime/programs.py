"""Compiled functions that take their data as arguments and run on all of a CPU's cores."""

import contextvars
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered

from jaxnet.infer.runtime import clock, devices
from jaxnet.simulators.xla import native
from jaxnet.types import Key, PyTree, Tensor

Item = TypeVar("Item")
Result = TypeVar("Result")
Call = tuple[PyTree, ...]  # a program's arguments

KEYS = "threefry2x32"  # fixed, so that saved keys mean the same under any JAX setting
_CALLS_A_CHECK = 32  # of each core, between two looks at the clock
_MOST_EXECUTABLES = 48  # kept for later fits, which bounds their memory
#: Once a block of this size has been freed, glibc keeps smaller ones for reuse. Otherwise each call
#: gets its buffers from the system anew, and their page faults take up to half of its time.
_KEPT_BYTES = 33_400_000


def new_keys(rng: np.random.Generator, count: int) -> Key:
    """JAX keys from the host's generator."""
    data = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
    return jax.random.wrap_key_data(jnp.asarray(data), impl=KEYS)


def like_keys(count: int) -> Key:
    """Stand-ins for `new_keys`, which leave the generator as it is."""
    return new_keys(np.random.default_rng(0), count)


def cores() -> int:
    """How many programs can run side by side. An accelerator takes one wide program."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers(tasks: int) -> int:
    """The most threads that share `tasks` evenly, so that all run the same program."""
    if devices.current() is not None:
        return 1
    return max(count for count in range(1, min(cores(), tasks) + 1) if tasks % count == 0)


def side_by_side(
    function: Callable[[Item], Result], items: Iterable[Item], stop: threading.Event | None = None
) -> list[Result]:
    """Map over threads, which run XLA programs in parallel with no global setting changed.

    An interruption waits for the calls that are under way, which should heed `stop`.
    """
    items = list(items)
    if len(items) == 1 or cores() == 1:
        return [jax.block_until_ready(function(item)) for item in items]
    context, wide = contextvars.copy_context(), jnp.result_type(float) == np.float64

    def call(item: Item) -> Result:
        with jax.enable_x64(wide):  # a new thread knows neither this one's precision nor its clock
            return jax.block_until_ready(context.copy().run(function, item))

    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(call, items))
        finally:
            if stop is not None:
                stop.set()


def in_waves(function: Callable[[Item], Result], items: list[Item], each: int = 1) -> list[Result]:
    """`side_by_side`, with a look at the clock whenever `each` items a core are done."""
    results, wave = [], 1 if devices.current() else each * cores()
    for first in range(0, len(items), wave):
        clock.check()
        results += side_by_side(function, items[first : first + wave])
    return results


@dataclass(frozen=True)
class _Source:
    """A lowered program, which is equal to any other with the same text."""

    digest: bytes
    lowered: Lowered = field(compare=False)


@functools.lru_cache(maxsize=_MOST_EXECUTABLES)
def _executable(source: _Source) -> Compiled:
    """Compile once a text: another fit of the same shapes has new closures but the same text."""
    return native.compiled(source.lowered)


def _compiling(source: _Source) -> Callable[[], Compiled]:
    """A function that waits for the executable, which another thread compiles meanwhile."""
    if devices.current() is not None:  # hosts could not agree on when to stop waiting
        ready = _executable(source)
        return lambda: ready
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_executable, source)
    pool.shutdown(wait=False)
    return functools.partial(clock.result, future)


def _abstract(leaf: Tensor) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


class _Built(NamedTuple):
    run: Callable[..., PyTree]
    shapes: PyTree  # of the results


class Program(Generic[Result]):
    """Like `jax.jit`, but closed-over arrays become arguments, which XLA does not constant-fold.

    With `axes`, as for `jax.vmap`, it runs many chains, on the fit's devices if it has any.
    """

    def __init__(
        self, function: Callable[..., Result], axes: tuple[int | None, ...] | None = None
    ) -> None:
        self._function = function if axes is None else jax.vmap(function, axes)
        self._axes, self._compiled = axes, dict[Hashable, _Built]()
        self.cells = 0  #: of the closed-over arrays, once it has been traced

    @property
    def _mesh(self) -> Mesh | None:
        return None if self._axes is None else devices.current()

    def _sharded(
        self, mesh: Mesh, arguments: Call
    ) -> tuple[Callable[..., Result], list[NamedSharding]]:
        """Each row of devices runs its own chains, and XLA shares a row's groups out."""
        by_chain = [axis is not None for axis in self._axes or ()]
        places = [
            devices.sharding(mesh, leaf, split)
            for tree, split in zip(arguments, by_chain, strict=True)
            for leaf in jax.tree.leaves(tree)
        ]
        rows = PartitionSpec(next(place.spec[0] for place in places if place.spec))
        function = jax.shard_map(
            self._function,
            mesh=mesh,
            in_specs=tuple(rows if split else PartitionSpec() for split in by_chain),
            out_specs=rows,
            axis_names={devices.CHAINS, *[devices.GROUPS] * (mesh.shape[devices.GROUPS] == 1)},
            check_vma=False,
        )
        return function, places

    def _build(self, arguments: Call) -> _Built:
        np.empty(_KEPT_BYTES, np.uint8)
        mesh, leaves, options = self._mesh, jax.tree.leaves(arguments), dict[str, PyTree]()
        function, places = self._sharded(mesh, arguments) if mesh else (self._function, [])
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        data, (results, outputs) = jax.device_put(traced.consts), jax.tree.flatten(shapes)
        self.cells = sum(x.size for x in data)

        def given(leaves: list[Tensor]) -> Iterable[Tensor]:
            return map(devices.placed, leaves, places) if mesh else leaves

        def run(*leaves: jax.Array) -> list[jax.Array]:
            return jax.core.eval_jaxpr(traced.jaxpr, leaves[: len(data)], *leaves[len(data) :])

        run.__name__ = getattr(self._function, "__name__", "run")  # for profiles and JAX's logs
        if mesh:
            data = [devices.placed(x, devices.sharding(mesh, x, False)) for x in data]
            options["out_shardings"] = [devices.sharding(mesh, x, True) for x in results]
        lowered = jax.jit(run, keep_unused=True, **options).lower(*data, *given(leaves))
        text = str((jax.config.values["jax_default_device"], mesh and mesh.device_ids.tolist()))
        digest = hashlib.sha256((text + lowered.as_text()).encode()).digest()
        executable = _compiling(_Source(digest, lowered))

        def call(*arguments: PyTree) -> Result:
            found = executable()(*data, *given(jax.tree.leaves(arguments)))
            return jax.tree.unflatten(outputs, found)

        return _Built(call, shapes)

    def _built(self, arguments: Call) -> _Built:
        clock.check()
        leaves, tree = jax.tree.flatten(arguments)
        signature = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), self._mesh
        if signature not in self._compiled:
            self._compiled[signature] = self._build(arguments)
        return self._compiled[signature]

    def compiled(self, *arguments: PyTree) -> Callable[..., Result]:
        """The executable for arguments of these shapes, whose results stay on their devices.

        Tracing uses NumPyro's global stack of handlers, so call this from one thread only.
        """
        return self._built(arguments).run

    def prepare(self, *arguments: PyTree) -> PyTree:
        """Compile on a spare core for arguments like these. Returns the shapes of the results.

        Compiling hardly uses a second core, and takes much of a first fit's time.
        """
        if self._mesh is not None:  # placing the arguments needs their values
            return None
        return self._built(jax.tree.map(_abstract, arguments)).shapes

    def __call__(self, *arguments: PyTree) -> Result:
        arguments = jax.device_put(arguments)
        results = self.compiled(*arguments)(*arguments)
        return devices.gathered(results) if self._mesh else results

    def map(self, calls: Iterable[Call]) -> list[Result]:
        """Make several calls of the same shapes side by side."""
        # Placed here, in this thread's precision, which the other threads may not share.
        placed = [jax.device_put(call) for call in calls]
        if len(placed) < 2 or self._mesh:
            return [self(*call) for call in placed]
        executable = self.compiled(*placed[0])
        return in_waves(lambda call: executable(*call), placed, _CALLS_A_CHECK)
