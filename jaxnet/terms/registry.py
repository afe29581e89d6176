"""How a function becomes a term of formulas, and the checks of its arguments."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np

from jaxnet.errors import InputError
from jaxnet.terms.base import Formula, Statistic, Term

if TYPE_CHECKING:
    from jaxnet.data.network import Network

Arguments = ParamSpec("Arguments")
Statistics = list[Statistic]

CATALOGUE: dict[str, Callable[..., Formula]] = {}


def term(
    directed: bool | None = None,
) -> Callable[
    [Callable[Concatenate[Network, Arguments], Statistics]], Callable[Arguments, Formula]
]:
    """Turn `build(network, *arguments)` into the constructor `name(*arguments)`."""

    def register(
        build: Callable[Concatenate[Network, Arguments], Statistics],
    ) -> Callable[Arguments, Formula]:
        name = build.__name__
        signature = inspect.Signature(list(inspect.signature(build).parameters.values())[1:])

        @functools.wraps(build)
        def construct(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Formula:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                takes = ", ".join(signature.parameters) or "no arguments"
                raise InputError(f"The term {name} takes {takes}: {error}.") from None
            shown = [*map(repr, args), *(f"{key}={value!r}" for key, value in kwargs.items())]
            text = f"{name}({', '.join(shown)})" if shown else name
            call = name, args, dict(kwargs)
            return Formula((Term(text, lambda net: build(net, *args, **kwargs), directed, call),))

        construct.__signature__ = signature  # type: ignore[attr-defined]
        CATALOGUE[name] = construct
        return construct

    return register


def whole_numbers(values: Any, name: str, least: int) -> list[int]:
    """One or several, checked."""
    listed = list(values) if isinstance(values, list | tuple | range | np.ndarray) else [values]
    if not listed or not all(
        isinstance(value, numbers.Real) and float(value).is_integer() and float(value) >= least
        for value in listed
    ):
        raise InputError(f"The term {name} needs whole numbers from {least} up, not {values!r}.")
    return [int(value) for value in listed]


def fixed_decay(decay: Any, fixed: bool, name: str) -> float:
    """The decay of a geometrically weighted term, checked."""
    if not fixed:
        raise InputError(f"The term {name} cannot estimate its decay (fixed=FALSE). Give a value.")
    if not isinstance(decay, numbers.Real) or not 0 <= float(decay) <= 20:
        raise InputError(f"The term {name} needs a decay from 0 to 20, not {decay!r}.")
    return float(decay)
