"""The reference that comes from the code: the tables of terms and effects, and the docstrings."""

import functools
import inspect

import pytest

import jaxnet as jn
from docs import generate


@pytest.mark.parametrize("path", generate.PAGES, ids=lambda path: path.name)
def test_generated_tables_are_current(path):
    page = path.read_text(encoding="utf-8")
    assert page == generate.refreshed(page), "Run python docs/generate.py."


def test_every_generated_table_is_on_a_page():
    text = "".join(path.read_text(encoding="utf-8") for path in generate.PAGES)
    assert [name for name, table in generate.tables().items() if table not in text] == []


def public(module):
    for name in module.__all__:
        found = getattr(module, name)
        yield f"{module.__name__}.{name}", found
        if inspect.ismodule(found):
            yield from public(found)


def members(kind):
    """The methods and properties that jaxnet gives a class."""
    routines = property | functools.cached_property | classmethod | staticmethod
    return {
        name
        for base in kind.__mro__
        if base.__module__.startswith("jaxnet")
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, routines))
    }


def has_docstring(found):
    # A dataclass or a named tuple without one is given its signature.
    text = (found.__doc__ or "").strip()
    return bool(text) and not (inspect.isclass(found) and text.startswith(f"{found.__name__}("))


def test_every_public_name_has_a_docstring():
    assert [name for name, found in public(jn) if not has_docstring(found)] == []


def test_every_public_method_has_a_docstring():
    """An override may rely on that of the method which it overrides."""
    lacking = [
        f"{kind.__name__}.{name}"
        for _, kind in public(jn)
        if inspect.isclass(kind)
        for name in sorted(members(kind))
        if not any(has_docstring(getattr(x, name)) for x in kind.__mro__ if name in vars(x))
    ]
    assert lacking == []
