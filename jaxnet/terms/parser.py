"""Formulas as R users write them, parsed and never evaluated."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxnet.errors import InputError, unknown
from jaxnet.limits import MAX_DEPTH, MAX_FORMULA, require_at_most

Parsed = TypeVar("Parsed")
MAX_RANGE = 1_000  # numbers in `a:b`, so that a short text cannot ask for a huge list

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?
    |(?P<name>[^\W\d][\w.]*)|(?P<text>"[^"]*"|'[^']*')|(?P<mark>\S))""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}


def parse(formula: object, terms: Mapping[str, Callable[..., Parsed]]) -> Parsed:
    """Call the `terms` that a formula names, and add up what they return.

    A term may be the argument of another. If `terms` has "interact", `a * b` and `a:b` call that.
    """
    if not isinstance(formula, str):
        raise InputError(
            f"A formula is a string or objects of jaxnet.terms or jaxnet.effects, not {formula!r}."
        )
    require_at_most(len(formula), MAX_FORMULA, "The formula", "characters")
    return _Parser(formula, terms).formula()


class _Parser:
    """A recursive-descent parser of this grammar.

    formula = [[name] "~"] term {"+" term}
    term    = factor {("*" | ":") factor}
    factor  = name ["(" arguments ")"]
    """

    def __init__(self, text: str, terms: Mapping[str, Callable[..., object]]) -> None:
        self.text, self.terms, self.at = text, terms, 0
        found = [(match.lastgroup or "", match) for match in _TOKEN.finditer(text.rstrip())]
        self.tokens = [(kind, match[kind], match.start(kind)) for kind, match in found]
        self.tokens += [("end", "", len(text))] * 2

    def take(self, kind: str, value: str | None = None) -> str | None:
        """Consume and return the next token if it is of this kind and value."""
        found_kind, found, _ = self.tokens[self.at]
        if found_kind != kind or value not in (None, found):
            return None
        self.at += 1
        return found

    def fail(self, expected: str) -> InputError:
        kind, _, start = self.tokens[self.at]
        found = "its end" if kind == "end" else repr(self.text[start : start + 20])
        return InputError(
            f"Cannot read the formula at character {start + 1}: expected {expected}, found {found}."
        )

    def formula(self) -> Any:
        if self.tokens[0][0] == "name" and self.tokens[1][:2] == ("mark", "~"):
            self.at = 1
        self.take("mark", "~")
        formula: Any = self.term()
        while self.take("mark", "+"):
            formula += self.term()
        if self.take("end") is None:
            raise self.fail("+ between terms")
        return formula

    def term(self, depth: int = 0) -> object:
        factors = [self.factor(depth)]
        while "interact" in self.terms and (self.take("mark", "*") or self.take("mark", ":")):
            factors.append(self.factor(depth))
        return self.terms["interact"](*factors) if len(factors) > 1 else factors[0]

    def factor(self, depth: int) -> object:
        name = self.take("name")
        if name is None:
            raise self.fail("a term")
        if name.replace(".", "_") not in self.terms:
            raise unknown("term", name, self.terms)
        args, kwargs = self.arguments(depth + 1) if self.take("mark", "(") else ([], {})
        return self.terms[name.replace(".", "_")](*args, **kwargs)

    def arguments(self, depth: int) -> tuple[list[object], dict[str, object]]:
        if depth > MAX_DEPTH:
            raise InputError(f"The formula nests brackets deeper than the limit of {MAX_DEPTH}.")
        args: list[object] = []
        kwargs: dict[str, object] = {}
        while not self.take("mark", ")"):
            if (args or kwargs) and not self.take("mark", ","):
                raise self.fail("a comma or a closing bracket")
            kind, name, _ = self.tokens[self.at]
            if kind == "name" and self.tokens[self.at + 1][:2] == ("mark", "="):
                if name in kwargs:
                    raise self.fail(f"{name} only once")
                self.at += 2
                kwargs[name] = self.value(depth)
            else:
                args.append(self.value(depth))
        return args, kwargs

    def value(self, depth: int) -> object:
        if (text := self.take("text")) is not None:
            return text[1:-1]
        kind, name, _ = self.tokens[self.at]
        if kind == "name" and name in _CONSTANTS:
            self.at += 1
            return _CONSTANTS[name]
        if kind == "name" and name in self.terms:
            return self.term(depth)
        if self.take("name", "c"):
            if not self.take("mark", "("):
                raise self.fail("an opening bracket")
            items, named = self.arguments(depth + 1)
            items += named.values()
            return [one for item in items for one in (item if isinstance(item, list) else [item])]
        first = self.number()
        if not self.take("mark", ":"):
            return first
        last = self.number()
        if not (isinstance(first, int) and isinstance(last, int) and abs(last - first) < MAX_RANGE):
            raise InputError(f"{first}:{last} must span at most {MAX_RANGE:,} whole numbers.")
        step = 1 if last >= first else -1
        return list(range(first, last + step, step))

    def number(self) -> float:
        sign = -1 if self.take("mark", "-") else 1
        digits = self.take("number") or self.take("name", "Inf") or self.take("name", "inf")
        if digits is None:
            raise self.fail("a number, TRUE, FALSE or a name in quotes")
        value = sign * float(digits)
        return int(value) if value.is_integer() else value
