"""Code that was written for a release keeps working.

`release-0.1.0.txt` lists that release's public names, methods and properties, with their
parameters and defaults. Its lines are never changed.
"""

import ast
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import jaxnet as jn
from docs import public

LINES = (Path(__file__).parent / "release-0.1.0.txt").read_text(encoding="utf-8").splitlines()


def current(path):
    """The signature that a path has today, or None if it is not called."""
    if path in public.names():
        return public.signature(public.names()[path])
    owner, _, member = path.rpartition(".")
    return public.signature(public.names()[owner], member)


def breaks(parameters, call):
    """The ways in which a call that these parameters allowed could fail or change."""
    old = ast.parse(f"def f({parameters}): ...").body[0].args
    ordered = [x.arg for x in old.args]
    defaults = dict(zip(reversed(ordered), reversed(old.defaults), strict=False))
    defaults |= {x.arg: y for x, y in zip(old.kwonlyargs, old.kw_defaults, strict=True) if y}
    names = ordered + [x.arg for x in old.kwonlyargs]
    new = {name: x for name, x in call.parameters.items() if not name.startswith("_")}
    kinds = {x.kind for x in new.values()}

    if [x for x in new if new[x].kind is new[x].POSITIONAL_OR_KEYWORD][: len(ordered)] != ordered:
        yield "the positional parameters differ"
    if old.vararg and inspect.Parameter.VAR_POSITIONAL not in kinds:
        yield f"*{old.vararg.arg} is gone"
    if inspect.Parameter.VAR_KEYWORD not in kinds:
        yield from (f"{name} is gone" for name in names if name not in new)
        yield from [f"**{old.kwarg.arg} is gone"] if old.kwarg else []
    for name, x in new.items():
        if name in defaults and x.default != ast.literal_eval(defaults[name]):
            yield f"the default of {name} differs"
        is_required = x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
        if is_required and name not in names and not old.kwarg:
            yield f"{name} is new and required"


def test_every_name_and_signature_still_works():
    problems = []
    for line in LINES:
        path, is_called, parameters = line.removesuffix(")").partition("(")
        try:
            call = current(path)
        except (KeyError, AttributeError):
            problems.append(f"{path} is gone")
            continue
        if bool(is_called) != (call is not None):
            problems.append(f"{path} has changed between a callable and a value")
        elif is_called:
            problems += [f"{path}: {problem}" for problem in breaks(parameters, call)]
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("jaxnet.distributions", "distributions"),
        ("jaxnet.infer", "infer"),
        ("jaxnet.terms", "terms"),
        ("jaxnet.terms.actor", "effects"),
        ("jaxnet.models.examples", "examples"),
        ("jaxnet.results.diagnostics", "diagnostics"),
    ],
)
def test_every_module_still_imports_by_its_path(path, name):
    module, paths = import_module(path), [line.partition("(")[0].split(".") for line in LINES]
    names = [parts[2] for parts in paths if len(parts) == 3 and parts[1] == name]
    assert names and set(names) <= set(module.__all__)
    assert all(getattr(module, x) is getattr(getattr(jn, name), x) for x in names)


@pytest.mark.parametrize(
    ("changed", "works"),
    [
        (lambda a, b=1, more=0, *, c=2, d=3: None, True),
        (lambda b, a=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(changed, works):
    assert any(breaks("a, b=1, *, c=2", inspect.signature(changed))) != works
