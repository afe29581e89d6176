"""The docstrings of terms and effects, which are completed as the package is imported."""

import inspect
import re

import pytest

import jaxnet as jn
from jaxnet.effects.catalogue import CATALOGUE as EFFECTS
from jaxnet.terms.catalogue import CATALOGUE as TERMS


def entries(function):
    """The names and descriptions under `Args:`."""
    section = inspect.getdoc(function).partition("\nArgs:")[2].partition("\n\n")[0]
    return re.findall(r"\n {4}\*?(\w+): (.+)", section)


@pytest.mark.parametrize("catalogue", [TERMS, EFFECTS], ids=["terms", "effects"])
def test_each_docstring_agrees_with_the_signature_that_users_call(catalogue):
    for name, function in catalogue.items():
        wanted = list(inspect.signature(function).parameters)
        assert [key for key, _ in entries(function)] == wanted, name
        assert "\n\nReturns:\n" in inspect.getdoc(function), name


def test_an_entry_of_a_function_wins_over_that_of_its_module():
    assert dict(entries(jn.effects.denseTriads))["c"] == "5 or 6."
    assert "decay" in dict(entries(jn.effects.gwespFF))["c"]


def test_an_effect_shows_the_names_that_users_give():
    shown = inspect.signature(jn.effects.avAlt).parameters["weight"].annotation
    assert shown == "str | None"


def test_a_users_effect_keeps_its_docstring_and_stays_out_of_formulas():
    @jn.effects.network_effect
    def close_in(ego, v):
        """Mine."""

    assert close_in.__doc__ == "Mine."
    with pytest.raises(jn.InputError, match="Unknown term 'close_in'"):
        jn.effects.density() + "close_in('x')"
