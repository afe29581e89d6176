import dataclasses
import inspect

import pytest

import jaxnet as jn
from jaxnet.models.fitting.options import FitOptions, Options, check_keywords, documents_options


def example(x, **options):
    """Do it.

    Args:
        x: a number.
        **options: the keywords
            below.
        last: another.

    Returns:
        Nothing.
    """


def entries(function):
    lines = inspect.getdoc(function).split("Args:\n")[1].split("\n\n")[0].splitlines()
    return [line.split(":")[0].strip() for line in lines if not line.startswith(" " * 5)]


def test_the_types_and_the_defaults_name_the_same_keywords():
    names = [x.name for x in dataclasses.fields(Options)]
    assert names == ["seed", *FitOptions.__annotations__, "began"]


def test_each_shared_keyword_is_described_after_the_options(monkeypatch):
    monkeypatch.setattr(example, "__doc__", example.__doc__)  # restores it afterwards
    assert documents_options(example) is example
    assert entries(example) == ["x", "**options", *FitOptions.__annotations__, "last"]
    assert "below.\n    chains: " in inspect.getdoc(example)
    assert set(entries(jn.fit_ergm)) - set(entries(jn.fit_saom)) == {"net", "formula", "sampler"}


@pytest.mark.parametrize("stripped", [[example], [FitOptions], [example, FitOptions]])
def test_describing_needs_no_docstrings(stripped, monkeypatch):
    """As under `python -OO`."""
    for owner in stripped:
        monkeypatch.setattr(owner, "__doc__", None)
    before = example.__doc__
    assert documents_options(example).__doc__ == before


@pytest.mark.parametrize(
    ("method", "given", "message"),
    [
        ("mle", ["progress", "draws"], "method='mle' takes no draws, which is for 'bayes'"),
        ("bayes", ["drawz"], "Unknown keyword 'drawz'. Did you mean 'draws'"),
        (["mle"], [], "Unknown method"),
    ],
)
def test_a_method_refuses_the_keywords_of_others(method, given, message):
    takes = {"bayes": ["draws"], "mle": []}
    check_keywords("bayes", ["draws", "progress"], takes)
    with pytest.raises(jn.InputError, match=message):
        check_keywords(method, given, takes)
