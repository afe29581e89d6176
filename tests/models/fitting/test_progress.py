import io
import math
import re
import sys
import time
import types

import pytest
import tqdm.auto  # noqa: F401  (before the test pretends to be a notebook)

from jaxnet.models.fitting.progress import working


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("where", ["terminal", "notebook", "file"])
def test_the_bar_gives_the_time_left_and_is_quiet_when_redirected(where, monkeypatch):
    monkeypatch.setattr(
        sys, "stderr", stream := (Terminal if where == "terminal" else io.StringIO)()
    )
    if where == "notebook":
        monkeypatch.setattr("IPython.get_ipython", lambda: types.SimpleNamespace(kernel=None))
    with working(None, math.inf) as bar:
        for done in (0, 50, 100):
            bar.count(done, 1_000, "ESS 40")
            time.sleep(0.15)
    found = re.search(r"sampling +10%.*100/1000 \[00:\d\d left, ESS 40", stream.getvalue())
    assert not stream.getvalue() if where == "file" else found


@pytest.mark.parametrize(("seconds", "warned"), [(1, True), (1_000, False)])
def test_the_bar_says_early_that_the_time_will_not_do(seconds, warned, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    with working(None, time.monotonic() + seconds) as bar:
        for done in (0, 50):
            time.sleep(0.15)
            bar.count(done, 1_000, "")
    assert ("more than max_minutes allows" in stream.getvalue()) == warned
