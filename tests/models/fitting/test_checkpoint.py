import decimal
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.infer.runtime import programs
from jaxnet.models.ergm import simulator
from jaxnet.models.fitting import checkpoint, run
from jaxnet.models.fitting.options import Options
from jaxnet.models.saom import likelihood, problem
from jaxnet.results.io import storage
from jaxnet.results.recipe import Recipe
from tests.saved import make

pytestmark = pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
RELEASED = Path(make.__file__).parent / "format-1" / "checkpoint.nc"

SCRIPT = """
import sys
from jaxnet.infer.runtime import programs
from jaxnet.models.fitting import checkpoint
from tests import conftest
from tests.models.fitting.test_checkpoint import fit
conftest.leave_small_derivatives_unoptimised()
checkpoint.SECONDS, programs.cores = 0.0, lambda: 2
fit(checkpoint=sys.argv[1], draws=10**6)
"""


def fit(**options):
    return jn.fit_ergm(make.network([12], True), "edges + mutual", chains=2, **options)


@pytest.mark.slow
def test_a_run_that_is_killed_resumes_to_the_same_draws(tmp_path, monkeypatch):
    """It writes all the time, so the signal is likely to fall within a write."""
    monkeypatch.setattr(programs, "cores", lambda: 2)  # threads, on however many cores
    path, steps = tmp_path / "run.nc", 0
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, path], cwd=Path(__file__).parents[3]
    ) as child:
        try:
            while steps < 200 and child.poll() is None:
                time.sleep(0.3)
                contents = storage.read(path)[1]["contents"] if path.exists() else {}
                steps = contents["standing"].steps if contents else 0
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL
    so_far = jn.load(path)
    length = so_far.settings["steps"] + 100
    unbroken = fit(draws=length)
    monkeypatch.delattr(run.PosteriorRun, "warmed")
    for resumed in (fit(checkpoint=path, draws=length), so_far.extend(100)):
        np.testing.assert_array_equal(
            resumed.idata.posterior["link"], unbroken.idata.posterior["link"]
        )

    # Ctrl-C, in the middle of the third block.
    advance = run.PosteriorRun.advance

    def interrupted(self):
        if self.state.steps == length + 100:
            self._chains.run(self.state.tuning, 10)
            raise KeyboardInterrupt
        advance(self)

    with monkeypatch.context() as patch:
        patch.setattr(run.PosteriorRun, "advance", interrupted)
        with pytest.warns(jn.ConvergenceWarning, match="interrupted"):
            stopped = fit(checkpoint=path, draws=10**6)
    assert not stopped.converged and stopped.settings["steps"] == length + 100
    np.testing.assert_array_equal(
        *(x._draws["link"] for x in (stopped.extend(50), unbroken.extend(150)))
    )


def test_a_released_checkpoint_goes_on_and_refuses_anything_else(tmp_path):
    path, net = Path(shutil.copy(RELEASED, tmp_path)), make.network([12], True)
    call = {"net": net, "formula": "edges", "checkpoint": path, "chains": 2, "draws": 150}
    for change, message in (
        ({"net": net.with_columns({"y": 1.0})}, "other data"),
        ({"net": net._with_ties(net.adjacency.T)}, "other data"),
        ({"formula": "edges + mutual"}, "another model"),
        ({"priors": {"link": dist.Normal(0, 3)}}, "other priors"),
        ({"seed": 1}, "another seed"),
        ({"checkpoint": shutil.copy(RELEASED.with_stem("ergm"), tmp_path)}, "not a checkpoint"),
        ({"checkpoint": tmp_path / "absent" / "run.nc"}, "folder does not exist"),
    ):
        with pytest.raises(jn.InputError, match=message):
            jn.fit_ergm(**call | change)
    assert path.read_bytes() == RELEASED.read_bytes()
    earlier = storage.read(path)[1]["contents"]["draws"]["link"]
    np.testing.assert_array_equal(jn.fit_ergm(**call)._draws["link"][:, :100], earlier)


@pytest.mark.parametrize(
    ("run_by", "estimate"),
    [
        (
            (simulator, "side_by_side"),
            lambda **x: jn.fit_ergm(make.network([12], True), "edges + mutual", method="mle", **x),
        ),
        (
            (problem, "side_by_side"),
            lambda **x: jn.fit_saom(make.panel(), "density", simulations=100, **x),
        ),
        pytest.param(
            (likelihood.Likelihood, "_run"),
            lambda **x: jn.fit_saom(make.panel(), "density", method="ml", **x),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_point_estimates_resume_without_simulating_again(run_by, estimate, tmp_path, monkeypatch):
    calls, real, stop = [], getattr(*run_by), [None]

    def counted(*arguments):
        if len(calls) == stop[0]:
            raise KeyboardInterrupt
        calls.append(None)
        return real(*arguments)

    monkeypatch.setattr(*run_by, counted)
    monkeypatch.setattr(checkpoint, "SECONDS", 1e3)
    unbroken, total = estimate(), len(calls)
    stop[0] = total + total // 2
    with pytest.raises(KeyboardInterrupt):
        estimate(checkpoint=tmp_path / "run.nc")
    stop[0] = None
    pd.testing.assert_frame_equal(
        estimate(checkpoint=tmp_path / "run.nc").summary(), unbroken.summary(), check_exact=True
    )
    assert total >= 2 and len(calls) == 2 * total


def test_columns_that_a_file_changes_do_not_make_the_data_other(tmp_path):
    net = make.network([4], True)
    odd = {"cut": pd.cut(net.nodes["y"], 2), "ill": pd.Series([True, None, False, True])}
    odd |= {"pay": [decimal.Decimal(x) for x in (2, 10, 9, 2)]}
    recipe = Recipe("ergm", net.with_columns(odd), {"varying": {"edges"}})
    for _ in range(2):
        checkpoint.Checkpoint(Options(checkpoint=tmp_path / "run.nc"), recipe, {})
    found = storage.read(tmp_path / "run.nc")[1]["recipe"]
    assert found.arguments == {"varying": ["edges"]}
    assert [found.data._levels(x)[1] for x in ("cut", "pay")] == [
        recipe.data._levels(x)[1] for x in ("cut", "pay")
    ]


def test_a_journal_gains_one_whole_run_from_a_call_that_is_already_late(tmp_path):
    def cuts():
        options = Options(checkpoint=tmp_path / "run.nc")
        recipe = Recipe("ergm", make.network([4], True), {})
        journal = checkpoint.Journal(checkpoint.Checkpoint(options, recipe, {}), -np.inf)
        found = [journal.recall(np.array([k]), journal.cuts) for k in range(3)]
        journal.write()
        return found

    assert [cuts(), cuts()] == [[False, True, True], [False, False, True]]
