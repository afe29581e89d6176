"""How a function becomes a term of formulas, and the checks of its arguments."""

from __future__ import annotations

import functools
import inspect
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Concatenate, ParamSpec

import numpy as np

from jaxnet.errors import InputError
from jaxnet.terms.base import CATALOGUE, Formula, Statistic, Term

if TYPE_CHECKING:
    from jaxnet.data.network import Network

Arguments = ParamSpec("Arguments")
Statistics = list[Statistic]
Builder = Callable[Concatenate["Network", Arguments], Statistics]

MAX_DECAY = 20  # beyond it, the ratio 1 - exp(-decay) of the weights is 1 to eight digits
_NEEDS = {None: "", True: "It needs directed ties.", False: "It needs undirected ties."}


def bind(
    what: str, signature: inspect.Signature, args: Sequence[object], kwargs: Mapping[str, object]
) -> inspect.BoundArguments:
    """Match the arguments of a term or an effect, which `what` names, to its parameters."""
    try:
        return signature.bind(*args, **kwargs)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise InputError(f"The {what} takes {takes}: {error}.") from None


def document(constructor: Callable[..., object], directed: bool | None, returns: str) -> None:
    """Complete the docstring of a built-in term or effect with what many have in common.

    `directed` is the kind of ties that it needs. A parameter's entry is the one under `Args:` in
    that docstring, or else in its module's. In both, that section must come last.
    """
    text, _, listed = (inspect.getdoc(constructor) or "").partition("\n\nArgs:")
    shared = inspect.getdoc(inspect.getmodule(constructor)) or ""
    entries = dict(re.findall(r"\n {4}(\w+): (.*(?:\n {8}.*)*)", shared + listed))
    names = inspect.signature(constructor).parameters
    args = "".join(f"\n    {name}: {entries[name]}" for name in names if name in entries)
    raises = "Raises:\n    InputError: if the arguments do not fit the signature."
    parts = text, _NEEDS[directed], args and f"Args:{args}", f"Returns:\n    {returns}", raises
    constructor.__doc__ = "\n\n".join(filter(None, parts))


def term(
    directed: bool | None = None,
) -> Callable[[Builder[Arguments]], Callable[Arguments, Formula]]:
    """Turn `build(network, *arguments)` into the public constructor `name(*arguments)`.

    `directed` is the kind of network that the term needs, or None for either.
    """

    def register(build: Builder[Arguments]) -> Callable[Arguments, Formula]:
        name, (_, *parameters) = build.__name__, inspect.signature(build).parameters.values()
        signature = inspect.Signature(parameters, return_annotation="Formula")

        @functools.wraps(build)
        def construct(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Formula:
            bind(f"term {name}", signature, args, kwargs)
            shown = [*map(repr, args), *(f"{key}={value!r}" for key, value in kwargs.items())]
            text = f"{name}({', '.join(shown)})" if shown else name
            call = name, args, dict(kwargs)
            return Formula((Term(text, lambda net: build(net, *args, **kwargs), directed, call),))

        vars(construct)["__signature__"] = signature
        document(construct, directed, "A formula of this one term.")
        CATALOGUE[name] = construct
        return construct

    return register


def whole_numbers(values: object, name: str, least: int) -> list[int]:
    """Check an argument of the term `name` that is one whole number or several, and list them."""
    listed = list(values) if isinstance(values, list | tuple | range | np.ndarray) else [values]
    found = [float(value) for value in listed if isinstance(value, numbers.Real)]
    if not listed or sum(x.is_integer() and x >= least for x in found) < len(listed):
        raise InputError(f"The term {name} needs whole numbers from {least} up, not {values!r}.")
    return [int(value) for value in found]


def fixed_decay(decay: object, fixed: bool, name: str) -> float:
    """The decay of a geometrically weighted term, checked."""
    if not fixed:
        raise InputError(f"The term {name} cannot estimate its decay (fixed=FALSE). Give a value.")
    if not isinstance(decay, numbers.Real) or not 0 <= float(decay) <= MAX_DECAY:
        raise InputError(f"The term {name} needs a decay from 0 to {MAX_DECAY}, not {decay!r}.")
    return float(decay)
