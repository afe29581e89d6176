"""Find the public interface at run time, for the reference and for the check of docstrings.

Reading the source would not do: decorators make the terms and effects, and complete some
docstrings.
"""

from __future__ import annotations

import functools
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import griffe

import jaxnet

PROPERTIES = property | functools.cached_property


def modules() -> list[ModuleType]:
    """Every module of the package, imported."""
    names = [found.name for found in pkgutil.walk_packages(jaxnet.__path__, "jaxnet.")]
    return [jaxnet, *(import_module(name) for name in names if name != "jaxnet.__main__")]


def exported(module: ModuleType = jaxnet, path: str = "jaxnet") -> Iterator[tuple[str, Any]]:
    """What `__all__` lists, here and in the modules that it lists, by the path that users write."""
    for name in module.__all__:
        found = getattr(module, name)
        yield f"{path}.{name}", found
        if inspect.ismodule(found):
            yield from exported(found, f"{path}.{name}")


def bases(kind: type) -> list[type]:
    """The class and its ancestors in jaxnet, nearest first."""
    return [base for base in kind.__mro__ if base.__module__.startswith("jaxnet.")]


def members(kind: type) -> dict[str, type]:
    """The public methods and properties that jaxnet gives a class, with the class of each."""
    return {
        name: base
        for base in reversed(bases(kind))
        for name, member in vars(base).items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, PROPERTIES))
    }


def _returned(function: Any, classes: list[type]) -> Iterator[type]:
    """The classes that its return annotation names, which may be imported for type checks only."""
    function = inspect.unwrap(function)
    annotation = getattr(function, "__annotations__", {}).get("return", "")
    for word in re.findall(r"\w+", str(annotation)):
        known = vars(sys.modules[function.__module__]).get(word)
        yield from (kind for kind in classes if kind.__name__ == word and known in (kind, None))


@functools.cache
def names() -> dict[str, Any]:
    """Every public object: what is exported, the fits, and what functions and fits return.

    A class that is only returned has no public path, so it goes by its bare name.
    """
    found = dict(exported())
    classes = [
        kind
        for module in modules()
        for name, kind in vars(module).items()
        if inspect.isclass(kind) and kind.__module__ == module.__name__ and name[0] != "_"
    ]
    fits = [kind for kind in classes if jaxnet.Fit in kind.__mro__]
    functions = [x for x in found.values() if inspect.isfunction(x)]
    functions += [getattr(fit, name) for fit in fits for name in members(fit)]
    returned = [kind for function in functions for kind in _returned(function, classes)]
    return found | {x.__name__: x for x in fits + returned if x not in found.values()}


def own_members(kind: type) -> list[str]:
    """Those of its members that it does not inherit from another public class."""
    parents = [base for base in bases(kind)[1:] if base in names().values()]
    return [
        name
        for name, base in members(kind).items()
        if not any(members(parent).get(name) is base for parent in parents)
    ]


def docstring(found: Any, member: str | None = None) -> str:
    """The docstring of an object or of its member. An override may rely on the one it overrides."""
    if member is None:
        texts = [found.__doc__]
    else:
        texts = [getattr(base, member).__doc__ for base in found.__mro__ if member in vars(base)]
    text = inspect.cleandoc(next(filter(None, texts), ""))
    # A dataclass or a named tuple without a docstring is given its signature as one.
    return "" if text.startswith(f"{found.__name__}(") else text


def sections(text: str) -> list[griffe.DocstringSection]:
    """A Google-style docstring, parsed. `Returns:` is one paragraph with no name or type."""
    return griffe.Docstring(text).parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    )


def signature(found: Any, member: str | None = None) -> inspect.Signature | None:
    """How an object or its method is called. None for modules, properties and exceptions."""
    if member is not None:
        static = inspect.getattr_static(found, member)
        if isinstance(static, PROPERTIES):
            return None
        function, has_self = (
            getattr(found, member),
            not isinstance(static, classmethod | staticmethod),
        )
    elif not inspect.isclass(found):
        return inspect.signature(found) if callable(found) else None
    elif issubclass(found, BaseException):
        return None
    else:
        # NumPyro's metaclass hides the constructor of a distribution behind (*args, **kwargs).
        has_self = inspect.isfunction(found.__init__)
        function = found.__init__ if has_self else found
    whole = inspect.signature(function)
    return whole.replace(parameters=list(whole.parameters.values())[has_self:])
