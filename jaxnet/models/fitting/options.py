"""The keywords that the `fit_*` functions share: their types, defaults, checks and descriptions."""

from __future__ import annotations

import inspect
import math
import numbers
import os
import re
import textwrap
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypedDict, TypeVar

from jax.sharding import Mesh

from jaxnet.errors import InputError, listing, unknown, whole_number
from jaxnet.infer.runtime.devices import mesh_of
from jaxnet.results.posterior import MAX_MINUTES, Devices

_Function = TypeVar("_Function", bound=Callable[..., object])
_SAMPLERS = ("exchange", "langevin")
_LEAST = {"seed": 0, "chains": 1, "draws": 20, "max_draws": 20, "sweeps": 1}

BUDGET = ("max_minutes", "progress", "checkpoint")  #: the keywords that every method takes
CHAINS = ("chains", "draws", "max_draws", "sweeps", "devices")  #: and those of every posterior


class FitOptions(TypedDict, total=False):
    """The keywords that the `fit_*` functions share, beside `seed`.

    Attributes:
        chains: the number of chains, 4 by default.
        draws: the draws of each chain, at least 20. By default, as many as convergence needs.
        max_draws: the most draws of each chain that convergence may take, 40,000 by default.
        max_minutes: the most minutes that convergence may take, 60 by default.
        sampler: "exchange" or "langevin". By default, the one that suits the model.
        sweeps: the length of the auxiliary run in each step. By default, warm-up calibrates it.
        progress: whether to show a progress bar. By default, only in a terminal or notebook.
        checkpoint: a file that keeps the work so far. The same call resumes from it.
        devices: the devices that share the work: "all", their number, or a list or table of them.
            By default, one.
    """

    chains: int
    draws: int | None
    max_draws: int
    max_minutes: float
    sampler: str | None
    sweeps: int | None
    progress: bool | None
    checkpoint: str | os.PathLike[str] | None
    devices: Devices


def documents_options(function: _Function, without: Collection[str] = ()) -> _Function:
    """Describe each shared keyword in a function's docstring, after its `**options:` entry.

    The descriptions are those of `FitOptions`. `without` names keywords that the function refuses.
    """
    if function.__doc__ and FitOptions.__doc__:  # `python -OO` drops both
        shared = textwrap.dedent(inspect.cleandoc(FitOptions.__doc__).split("Attributes:\n")[1])
        entries = [x for x in re.split(r"\n(?=\w)", shared) if x.split(":")[0] not in without]
        function.__doc__ = re.sub(
            r"(?m)^( *)\*\*options:.*(\n\1 +\S.*)*",
            lambda entry: "\n".join([entry[0], *(textwrap.indent(x, entry[1]) for x in entries)]),
            function.__doc__,
        )
    return function


def check_keywords(method: str, given: Iterable[str], takes: Mapping[str, Collection[str]]) -> None:
    """Refuse an unknown method, and keywords that it does not take.

    `takes` has each method's keywords, beside those of the `BUDGET`.
    """
    if method not in list(takes):
        raise unknown("method", method, takes)
    for name in (name for name in given if name not in (*BUDGET, *takes[method])):
        if takers := [repr(other) for other, names in takes.items() if name in names]:
            raise InputError(f"method={method!r} takes no {name}, which is for {listing(takers)}.")
        raise unknown("keyword", name, [*BUDGET, *takes[method]])


@dataclass(frozen=True)
class Options:
    """The seed and the `FitOptions` of one fit, with their defaults."""

    seed: int = 0
    chains: int = 4
    draws: int | None = None
    max_draws: int = 40_000
    max_minutes: float = MAX_MINUTES
    sampler: str | None = None
    sweeps: int | None = None
    progress: bool | None = None
    checkpoint: str | os.PathLike[str] | None = None
    devices: Mesh | None = None
    began: float = field(default_factory=time.monotonic)  # so that building the model counts too

    @property
    def deadline(self) -> float:
        """When the work must end, by `time.monotonic`. A fixed number of draws has no limit."""
        return self.began + 60 * self.max_minutes if self.draws is None else math.inf

    @classmethod
    def of(cls, **keywords: Any) -> Options:
        """Check a user's keywords, and arrange the devices in a mesh."""
        names = [one.name for one in fields(cls) if one.name != "began"]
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
