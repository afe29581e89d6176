"""Compiled functions that take their data as arguments and run on all of a CPU's cores."""

from __future__ import annotations

import functools
import hashlib
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import jax


def cores() -> int:
    """How many programs can run side by side. An accelerator takes one wide program."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers(tasks: int) -> int:
    """The most threads that share `tasks` evenly, so that all run the same program."""
    return max(count for count in range(1, min(cores(), tasks) + 1) if tasks % count == 0)


def side_by_side(
    function: Callable[[Any], Any], items: Iterable[Any], stop: threading.Event | None = None
) -> list[Any]:
    """Map over threads, which run XLA programs in parallel with no global setting changed.

    An interruption waits for the calls that are under way, which should heed `stop`.
    """
    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(lambda item: jax.block_until_ready(function(item)), items))
        finally:
            if stop is not None:
                stop.set()


def on_device(tree: Any) -> Any:
    """Host arrays in the calling thread's precision, which other threads may not share."""
    return jax.device_put(tree)


@dataclass(frozen=True)
class _Source:
    """A lowered program, which is equal to any other with the same text."""

    digest: bytes
    lowered: Any = field(compare=False)


@functools.lru_cache(maxsize=48)
def _executable(source: _Source) -> Any:
    """Another fit of the same shapes has new closures but the same text, and compiles nothing."""
    return source.lowered.compile()


class Program:
    """Like `jax.jit`, but closed-over arrays become arguments, which XLA does not constant-fold."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[Any, Callable[..., Any]] = {}

    def compiled(self, *arguments: Any) -> Callable[..., Any]:
        """The executable for arguments of these shapes.

        Tracing uses NumPyro's global stack of handlers, so call this from one thread only.
        """
        leaves, tree = jax.tree.flatten(arguments)
        signature = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if signature not in self._compiled:
            traced, shapes = jax.make_jaxpr(self._function, return_shape=True)(*arguments)
            data, outputs = on_device(traced.consts), jax.tree.structure(shapes)

            def run(*leaves: Any) -> list[Any]:
                return jax.core.eval_jaxpr(traced.jaxpr, leaves[: len(data)], *leaves[len(data) :])

            lowered = jax.jit(run, keep_unused=True).lower(*data, *leaves)
            text = str(jax.config.values["jax_default_device"])
            digest = hashlib.sha256((text + lowered.as_text()).encode()).digest()
            executable = _executable(_Source(digest, lowered))
            self._compiled[signature] = lambda *arguments: jax.tree.unflatten(
                outputs, executable(*data, *jax.tree.leaves(arguments))
            )
        return self._compiled[signature]

    def __call__(self, *arguments: Any) -> Any:
        arguments = on_device(arguments)
        return self.compiled(*arguments)(*arguments)

    def map(self, calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Make several calls of the same shapes side by side."""
        placed = [on_device(call) for call in calls]
        if not placed:
            return []
        executable = self.compiled(*placed[0])
        return side_by_side(lambda call: executable(*call), placed)
