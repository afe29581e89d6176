"""JAX's persistent cache for the length of a fit, so that a later process compiles less."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 300_000_000


def _folder() -> str | None:
    """None if the user has switched it off or set up JAX's own, or if it cannot be written."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    folder = os.environ.get("JAXNET_CACHE", platformdirs.user_cache_dir("jaxnet"))
    try:
        os.makedirs(folder, 0o700, exist_ok=True)  # private, as its programs get run
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _configure(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@contextmanager
def on_disk() -> Iterator[None]:
    """Leaves JAX's settings as it found them."""
    if (folder := _folder()) is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": folder,
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.2,
    }
    before = {name: jax.config.values[name] for name in settings}
    _configure(settings)
    try:
        yield
    finally:
        _configure(before)
