"""JAX's persistent cache for the length of a fit, so that a later process compiles less."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 300_000_000  # so that the cache cannot fill a disk
_LEAST_SECONDS = 0.2  # a program that compiles faster is not worth a file


def _folder() -> str | None:
    """The cache's folder, or None if it is switched off, unwritable, or JAX has its own."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    folder = os.environ.get("JAXNET_CACHE", platformdirs.user_cache_dir("jaxnet"))
    try:
        os.makedirs(folder, 0o700, exist_ok=True)  # private, as its programs get run
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _configure(settings: Mapping[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@contextmanager
def on_disk() -> Iterator[None]:
    """Keep compiled programs on disk within this context, and then restore JAX's settings."""
    if (folder := _folder()) is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": folder,
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": _LEAST_SECONDS,
    }
    before = {name: jax.config.values[name] for name in settings}
    _configure(settings)
    try:
        yield
    finally:
        _configure(before)
