"""What a user says about how to read the files, and the notes on how they were understood."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxnet.data.labels import keys_of
from jaxnet.errors import InputError, warn

Column: TypeAlias = str | int  #: a column's name, or its position counted from 0
Codes: TypeAlias = float | str | Iterable[float | str]
#: The codes of missing ties, or a mapping from "ties" and from node columns to their codes.
Missing: TypeAlias = Codes | Mapping[str, Codes]
#: The label of a kind of tie, alone or under the name of its column.
Relation: TypeAlias = Hashable | Mapping[str, Hashable]

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class Reading(NamedTuple):
    """The keywords that `read_network` and `read_panel` share."""

    group: str | bool | None = None
    nominations: Sequence[str] | None = None
    missing: Missing = ()
    id: Column | None = None
    source: Column | None = None
    target: Column | None = None
    value: Column | None = None  # False if every row is a tie
    relation: Relation | None = None
    header: bool | None = None
    threshold: float | None = None
    structural: bool | None = None
    panel: bool = False

    def checked(self) -> Reading:
        for name in ("header", "structural"):
            if not isinstance(given := getattr(self, name), bool | np.bool_ | None):
                raise InputError(f"{name} must be True, False or None, not {given!r}.")
        for name in ("id", "source", "target", "value"):
            if not isinstance(given := getattr(self, name), str | numbers.Integral | None):
                raise InputError(f"{name} must be a column's name or position, not {given!r}.")
        if (self.source is None) != (self.target is None):
            raise InputError("Give both source= and target=, or neither.")
        least = self.threshold
        if least is not None and not (isinstance(least, numbers.Real) and least > 0):
            raise InputError("threshold must be above 0, the weight of a pair without a tie.")
        return self

    @property
    def tie_codes(self) -> set[str]:
        """The keys of the codes that mark a missing tie, or nobody."""
        given = self.missing
        return _codes(given.get("ties", ()) if isinstance(given, Mapping) else given)

    @property
    def node_codes(self) -> dict[str, set[str]]:
        """The keys of the codes of missing attributes, by column."""
        given = self.missing if isinstance(self.missing, Mapping) else {}
        return {str(name): _codes(codes) for name, codes in given.items() if name != "ties"}

    def codes_of(self, column: str) -> set[str]:
        """The codes of a node column, which a changing attribute has under its name alone."""
        codes = self.node_codes
        return codes.get(column, codes.get(column.rpartition("_")[0], set()))


def _codes(given: Codes) -> set[str]:
    codes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(code, numbers.Real | str) for code in codes):
        raise InputError(f"missing must list numbers or text, not {given!r}.")
    return set(keys_of(codes))


def note(text: str) -> None:
    """Record how a file was understood, if `recording` is listening."""
    if (notes := _NOTES.get()) is not None and text not in notes:
        notes.append(text)


def guess(text: str) -> None:
    """Record a reading that may be wrong, and warn of it."""
    note(text)
    warn(text)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Collect the notes of the readers that are called inside."""
    token = _NOTES.set(notes := list[str]())
    try:
        yield notes
    finally:
        _NOTES.reset(token)
