"""Every public callable has a complete Google-style docstring, as it stands at run time."""

import dataclasses
import inspect
import re

import pytest

import jaxnet as jn
from docs import public
from jaxnet.models.fitting.options import Options

FITS = [name for name in jn.__all__ if name.startswith("fit_")]
READERS = [name for name in jn.__all__ if name.startswith("read_")]
DISTRIBUTIONS = [f"distributions.{name}" for name in jn.distributions.__all__]
STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def entries(text, *kinds):
    """The items of the sections of these kinds."""
    return [item for x in public.sections(text) if x.kind.value in kinds for item in x.value]


def faults(found, member=None):
    """What the docstring of an object, or of its member, lacks or has in excess."""
    text, call = public.docstring(found, member), public.signature(found, member)
    if not text:
        return ["no docstring"]
    first, problems = public.sections(text)[0], []
    if first.kind.value != "text" or not re.search(r"\S \S.*[.?](\s|$)", first.value, re.DOTALL):
        problems.append("no first sentence")
    if call is None:
        return problems

    is_class = inspect.isclass(found) and member is None
    is_record = is_class and (dataclasses.is_dataclass(found) or issubclass(found, tuple))
    wanted = [STARS.get(x.kind, "") + name for name, x in call.parameters.items() if name[0] != "_"]
    given = [x.name for x in entries(text, "parameters") if x.description.strip()]
    described = given + [x.name for x in entries(text, "attributes") if is_record]
    if not is_class or found in dict(public.exported()).values():  # users construct no others
        problems += [f"no entry for {name}" for name in wanted if name not in described]
    behind_stars = any(name.startswith("**") for name in wanted)
    problems += [
        f"an entry for {name}, which is no parameter"
        for name in given
        if name not in call.parameters and name not in wanted
        if not (behind_stars and name.isidentifier())
    ]
    problems += [f"two entries for {name}" for name in set(given) if given.count(name) > 1]
    returns = not is_class and call.return_annotation not in (None, "None", "NoReturn")
    if returns and not entries(text, "returns", "yields"):
        problems.append("no Returns")
    return problems


def test_every_public_name_is_described_in_full():
    problems = [f"{path}: {fault}" for path, x in public.names().items() for fault in faults(x)]
    assert not problems, "\n".join(problems)


def test_every_public_method_and_property_is_described_in_full():
    problems = [
        f"{path}.{member}: {fault}"
        for path, kind in public.names().items()
        if inspect.isclass(kind)
        for member in public.own_members(kind)
        for fault in faults(kind, member)
    ]
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_function_describes_the_shared_options(name):
    described = {x.name for x in entries(public.docstring(getattr(jn, name)), "parameters")}
    refused = {"sampler"} if name == "fit_saom" else set()  # it has only one
    assert {field.name for field in dataclasses.fields(Options)} - described == {*refused, "began"}


@pytest.mark.parametrize("name", FITS + READERS + DISTRIBUTIONS)
def test_has_an_example(name):
    parts = entries(public.docstring(public.names()[f"jaxnet.{name}"]), "examples")
    assert any(text.startswith(">>> ") for _, text in parts)


COMPLETE = """Scale the values.

Args:
    factor: the multiplier.
    *values: the numbers.

Returns:
    The products.
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("", "", None),
        (COMPLETE, "", "no docstring"),
        ("Scale the values.", "scale", "no first sentence"),
        ("    factor: the multiplier.\n", "", "no entry for factor"),
        (" the multiplier.", "", "no entry for factor"),
        ("*values", "factor, *values", "no entry for *values"),
        ("Args:", "Args:\n    size: gone.", "an entry for size, which is no parameter"),
        ("Args:", "Args:\n    factor: again.", "two entries for factor"),
        ("Returns:\n    The products.", "", "no Returns"),
    ],
)
def test_the_check_finds_each_kind_of_fault(old, new, fault):
    def scale(factor, *values) -> list[float]: ...

    scale.__doc__ = COMPLETE.replace(old, new)
    assert fault in faults(scale) if fault else not faults(scale)
