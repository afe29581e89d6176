"""Keeps programs working that look for a posterior's methods on `Fit`, or ask a point fit for them.

Nothing in the package relies on it.
"""

from collections.abc import Callable
from typing import TypeVar

from jaxnet.errors import InputError

_Class = TypeVar("_Class", bound=type)


class NoDrawsError(InputError, AttributeError):
    """A fit without draws was asked for a posterior's method, which `hasattr` takes for a no."""


class _PosteriorOnly:
    """Gives a posterior's method to whoever asks the class, and an error to an instance."""

    def __init__(self, method: Callable[..., object]) -> None:
        self.method = method

    def __get__(self, fit: object, owner: type | None = None) -> Callable[..., object]:
        if fit is not None:
            name = self.method.__name__
            raise NoDrawsError(f"{name} needs posterior draws, which only method='bayes' gives.")
        return self.method


def posterior_only(kind: _Class) -> _Class:
    """Let the public methods that this class adds to its first base resolve on that base too."""
    for name, method in vars(kind).items():
        if not name.startswith("_") and not hasattr(kind.__bases__[0], name):
            setattr(kind.__bases__[0], name, _PosteriorOnly(method))
    return kind
