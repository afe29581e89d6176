"""Every example in a docstring of the package runs, with no names but those that it defines."""

import doctest
import re

import pytest

from docs import public

#: A call that fits a model or simulates one, and so compiles for many seconds.
SAMPLES = re.compile(r"\b(fit_\w+|compare_\w+|simulate\w*|examples\.\w+|run)\(")
DOCTESTS = [
    found
    for module in public.modules()
    for found in doctest.DocTestFinder().find(module, globs={})
    if found.examples
]


def case(found):
    samples = any(SAMPLES.search(example.source) for example in found.examples)
    return pytest.param(found, id=found.name, marks=[pytest.mark.slow] * samples)


def test_no_public_example_is_left_out():
    run = {example.source for found in DOCTESTS for example in found.examples}
    for path, found in public.names().items():
        examples = doctest.DocTestParser().get_examples(public.docstring(found))
        assert {example.source for example in examples} <= run, path


@pytest.mark.filterwarnings("ignore::UserWarning")  # the examples' fits are too short to converge
@pytest.mark.parametrize("found", [case(found) for found in DOCTESTS])
def test_example(found, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report, flags = [], doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(found, out=report.append)
    assert not result.failed, "".join(report)
