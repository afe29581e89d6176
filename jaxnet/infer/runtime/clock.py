"""A deadline for warm-up, which every program heeds before it runs and while it compiles."""

import math
import time
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from jaxnet.infer.runtime import devices

Result = TypeVar("Result")

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)
_LONGEST_WAIT = 86_400  # seconds; a lock refuses a timeout that is very long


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


def result(future: futures.Future[Result]) -> Result:
    """Wait for another thread's result, but not beyond the deadline."""
    if not future.done() and math.isfinite(deadline := _DEADLINE.get()):
        futures.wait([future], min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT))
        check()
    return future.result()
