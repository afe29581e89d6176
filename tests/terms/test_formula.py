import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.effects.base import as_effects
from tests import oracles

NET = oracles.empty_network(6, False)


def names(formula):
    return jn.design(NET, formula).names


def test_r_spellings_and_python_objects_agree():
    wanted = (
        "edges",
        "degree0",
        "degree1",
        "degree4",
        "gwesp.fixed.0.5",
        "nodematch.kind.a",
        "nodematch.kind.b",
    )
    assert (
        names(
            'net ~ edges+degree(c(0:1, 4L)) +\n gwesp(.5, fixed=T) + nodematch("kind", diff = TRUE)'
        )
        == wanted
    )
    terms = jn.terms
    assert (
        names(
            terms.edges()
            + terms.degree([0, 1, 4])
            + "gwesp(decay=5e-1)"
            + terms.nodematch("kind", True)
        )
        == wanted
    )
    assert names("edges" + terms.triangle()) == ("edges", "triangle")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("edges + triangel", "Unknown term 'triangel'. Did you mean 'triangle'"),
        ("nodematch('Kind')", "Unknown column 'Kind'. Did you mean 'kind'"),
        ("absdiff('kind')", "'kind' must hold finite numbers"),
        ("mutual", "mutual needs directed ties"),
        ("gwesp(0.5, fixed=FALSE)", "fixed=FALSE"),
        ("gwesp", "gwesp takes decay"),
        ("gwesp('a')", "needs a decay"),
        ("kstar(1.5)", "whole numbers"),
        ("edges + edges", "edges more than once"),
        ("edges +", "expected a term, found its end"),
        ("", "expected a term"),
        ("edges triangle", "character 7"),
        ("nodematch(kind)", "a name in quotes"),
        ("__import__('os')", "Unknown term"),
        ("edgecov('far')", "Unknown dyad covariate"),
        ("degree(0:99999999)", "at most 1,000"),
        ("degree(" + "c(" * 3000 + "1" + ")" * 3001, "deeper than the limit"),
        ("edges + " * 5000 + "edges", "the limit is 20,000"),
        (3, "A formula is a string"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_errors_name_the_cause(formula, message):
    with pytest.raises(jn.InputError, match=message):
        names(formula)


def test_any_text_gives_a_design_or_an_input_error():
    pieces = [
        "edges",
        "kstar",
        "gwesp",
        "nodefactor",
        "absdiff",
        "(",
        "(",
        ")",
        ")",
        "+",
        ",",
        "=",
        ":",
        "c",
        "-",
    ]
    pieces += ["2", "0.5", "1e999", "'x'", "'kind'", "TRUE", "levels", "pow", "~", '"', "é", " "]
    rng, parsed = random.Random(0), 0
    for _ in range(20_000):
        text = (
            rng.choice(pieces[:5]) + "(" + "".join(rng.choices(pieces, k=rng.randint(0, 3))) + ")"
        )
        with contextlib.suppress(jn.InputError):
            parsed += bool(names(text))
    assert parsed > 100


WORDS = [*"()()++,,=:*-~'\" ", "edges", "offset", "fixed", "kstar", "esp", "nodemix", "triadcensus"]
WORDS += ["density", "endow", "egoX", "gwesp", "'x'", "'kind'", "c", "0", "3", "0.5", "Inf", "TRUE"]


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_gives_terms_or_effects_or_an_input_error(text):
    for read in (names, lambda text: as_effects(text).effects):
        with contextlib.suppress(jn.InputError):
            assert len(read(text)) > 0
