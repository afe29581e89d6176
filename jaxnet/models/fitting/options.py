"""The keywords that the `fit_*` functions share."""

from __future__ import annotations

import numbers
import os
from dataclasses import dataclass, fields, replace
from typing import Any

from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.infer.runtime.devices import mesh_of

_SAMPLERS = ("exchange", "langevin")
_LEAST = {"seed": 0, "chains": 1, "draws": 20, "max_draws": 20, "sweeps": 1}

#: Those that point estimates take too.
BUDGET = ("max_minutes", "progress", "checkpoint")


@dataclass(frozen=True)
class Options:
    seed: int = 0
    chains: int = 4
    draws: int | None = None  # a chain; by default, as many as convergence needs
    max_draws: int = 40_000
    max_minutes: float = 60.0
    sampler: str | None = None
    sweeps: int | None = None
    progress: bool | None = None  # by default, only in a terminal or notebook
    checkpoint: Any = None
    devices: Any = None  # a mesh, once `of` has read it

    @classmethod
    def of(cls, **keywords: Any) -> Options:
        names = [field.name for field in fields(cls)]
        for name in keywords.keys() - names:
            raise unknown("keyword", name, names)
        options = cls(**keywords)
        for name, least in _LEAST.items():
            if getattr(options, name) is not None or name not in ("draws", "sweeps"):
                whole_number(name, getattr(options, name), least)
        if not isinstance(options.max_minutes, numbers.Real) or not options.max_minutes > 0:
            raise InputError(f"max_minutes must be positive, not {options.max_minutes!r}.")
        if options.sampler not in (None, *_SAMPLERS):
            raise unknown("sampler", options.sampler, _SAMPLERS)
        if not isinstance(options.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a file's path, not {options.checkpoint!r}.")
        return replace(options, devices=mesh_of(options.devices, options.chains))
