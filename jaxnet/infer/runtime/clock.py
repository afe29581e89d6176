"""A deadline for warm-up, which every compiled program heeds before it is built or run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jaxnet.infer.runtime import devices

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed."""


@contextmanager
def limited(deadline: float) -> Iterator[None]:
    """Within this context, `check` fails once `time.monotonic` has passed the deadline."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check() -> None:
    if devices.past(_DEADLINE.get()):
        raise OutOfTime
