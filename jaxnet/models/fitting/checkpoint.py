"""A file from which an interrupted fit goes on as if nothing had happened."""

import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxnet.errors import InputError, warn
from jaxnet.infer.runtime import devices
from jaxnet.models.fitting.options import Options
from jaxnet.results.io import codec, storage, symbolic
from jaxnet.results.recipe import Recipe, StoredPriors

_Result = TypeVar("_Result")
SECONDS = 20.0  #: between two writes, unless writing would take a twentieth of the time
_ROUNDING = 1e-6  # the relative difference at which computed priors still count as the same


class Checkpoint:
    """The file that `options.checkpoint` names, or if it names none, an object that does nothing.

    Attributes:
        contents: what the file held at the start, which is whatever the driver last wrote.
    """

    def __init__(self, options: Options, recipe: Recipe, priors: StoredPriors) -> None:
        self.path = None if options.checkpoint is None else storage.as_path(options.checkpoint)
        self.contents: dict[str, Any] = {}
        if self.path is None:
            return
        chosen = {name: getattr(options, name) for name in ("seed", "chains", "sampler", "sweeps")}
        self._header = {
            "recipe": recipe,
            "priors": symbolic.storable(priors),
            "options": chosen | {"64 bits": bool(jax.config.values["jax_enable_x64"])},
        }
        self._due = time.monotonic() + SECONDS
        with devices.using(options.devices):
            self._writes = devices.leads()
            if not self.path.exists():
                self._write(self.path, {})  # a path that cannot be written should fail now
            devices.of_hosts(0)  # waits for that file
            if not all(devices.of_hosts(self.path.exists())):
                raise InputError(f"The checkpoint {self.path} must be on a disk that hosts share.")
            self._read(self.path)
            devices.of_hosts(0)  # before the next write

    def _read(self, path: Path) -> None:
        kind, found, _ = storage.read(path)
        if kind != "checkpoint":
            raise InputError(f"{path} is a saved fit and not a checkpoint. Give another path.")
        header = codec.reloaded(self._header)
        chosen = "another seed, sampler, precision or number of chains or sweeps"
        for what, part in {
            "other data": lambda x: x["recipe"].data,
            "another model": lambda x: (x["recipe"].family, x["recipe"].arguments),
            "other priors": lambda x: x["priors"],
            chosen: lambda x: x["options"],
        }.items():
            if not codec.same(part(found), part(header), 0 if what == "other data" else _ROUNDING):
                raise InputError(
                    f"The checkpoint {path} is from a fit with {what}. Give another path, or "
                    "delete it to start anew."
                )
        self.contents = found["contents"]

    def _write(self, path: Path, contents: Mapping[str, object]) -> None:
        began = time.monotonic()
        if self._writes:
            storage.write(path, "checkpoint", self._header | {"contents": contents}, {}, {})
        self._due = time.monotonic() + SECONDS * max(time.monotonic() - began, 1)

    def write(self, contents: Mapping[str, object]) -> None:
        """Replace the file. A failure only warns, as it must not cost the fit that is under way."""
        try:
            if self.path is not None:
                self._write(self.path, contents)
        except (OSError, InputError) as error:
            self._due = time.monotonic() + SECONDS
            warn(f"The checkpoint could not be written, and the fit goes on without it: {error}")

    @property
    def due(self) -> bool:
        return self.path is not None and time.monotonic() >= self._due


def begun_with(options: Options) -> tuple[Recipe, StoredPriors] | None:
    """The model and the priors of the checkpoint that these options go on from, if there is one."""
    if options.checkpoint is None or not (path := storage.as_path(options.checkpoint)).exists():
        return None
    kind, found, _ = storage.read(path)
    return (found["recipe"], found["priors"]) if kind == "checkpoint" else None


class Journal:
    """The simulations of a point estimate so far. Replaying them brings it back to where it was."""

    def __init__(self, checkpoint: Checkpoint | None = None, deadline: float = math.inf) -> None:
        self._checkpoint, self._next, self._deadline = checkpoint, 0, deadline
        self._cut, self._gained = False, checkpoint is None or checkpoint.path is None
        contents = {} if checkpoint is None else checkpoint.contents
        self._entries = contents.get("entries", [])
        self.state = contents.get("state")  #: what the last simulation left to the next

    @property
    def late(self) -> bool:
        return time.monotonic() > self._deadline

    def cuts(self) -> bool:
        """Whether the run under way must end now, with the fewest simulations that will do.

        A checkpoint gains one whole run from every call, or the same call would never get further.
        """
        self._cut |= self.late and self._gained
        return self._cut

    def recall(self, theta: np.ndarray, simulate: Callable[[], _Result]) -> _Result:
        """The result of `simulate`, which runs at `theta` with random numbers already drawn."""
        if self._checkpoint is None or self._checkpoint.path is None:
            return simulate()
        known = self._entries[self._next : self._next + 1]
        if not (known and np.array_equal(known[0][0], theta)):
            before, found = self.state, simulate()
            if self._cut:  # so a later call must make it again
                self.state = before
                return found
            self._entries = [*self._entries[: self._next], (theta.copy(), found)]
            self._gained = True
            if self._checkpoint.due:
                self.write()
        self._next += 1
        return self._entries[self._next - 1][1]

    def write(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.write({"entries": self._entries, "state": self.state})
