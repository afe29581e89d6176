"""The exceptions and warnings that every layer shares, and helpers that word them."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Raised when the data, the model or an argument cannot be used as given.

    The message names the cause and, where there is one, the remedy. Input that is past the size
    limits, or too large for the machine's memory, raises it too. It is a `ValueError`.
    """


class ConvergenceWarning(UserWarning):
    """Warns that a fit finished, but that there is a reason to doubt its estimates.

    The message gives the reason, and the fit keeps it in `warnings`. It is a `UserWarning`, so
    `warnings.simplefilter("error", jaxnet.ConvergenceWarning)` makes it an error.
    """


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a name that does not exist, with the nearest ones that do."""
    names = [str(item) for item in known]
    lower = {item.lower(): item for item in names}
    near = [repr(lower[item]) for item in difflib.get_close_matches(str(name).lower(), lower)]
    if near:
        hint = f"Did you mean {' or '.join(near)}?"
    else:
        hint = f"The choices are {listing(map(repr, names), 30)}." if names else "There are none."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, which is the one the user wrote."""
    home, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(home):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return the argument `name` as an `int`, or raise if it is no whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)
