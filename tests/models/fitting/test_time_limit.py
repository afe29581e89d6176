"""`max_minutes` in each phase of a fit, on a clock that the test moves."""

import threading
import time

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.runtime import clock, devices, programs
from jaxnet.infer.runtime.chains import _FEWEST_STEPS, Chains
from jaxnet.models.fitting.checkpoint import Journal
from jaxnet.models.fitting.progress import Bar
from tests import oracles
from tests.saved import make

pytestmark = pytest.mark.slow


def fit(**options):
    net = jn.Network.from_adjacency(oracles.random_ties(np.random.default_rng(0), 20, True))
    return jn.fit_ergm(net, "edges", seed=3, **options)


@pytest.fixture
def ends_at(monkeypatch):
    """Let the time end when a stage is first named, or when sampling begins."""

    def arrange(wanted):
        over = []
        monkeypatch.setattr(devices, "past", lambda deadline: deadline < np.inf and bool(over))
        monkeypatch.setattr(Bar, "stage", lambda _, name: over.extend([1] * (wanted in name)))
        monkeypatch.setattr(Bar, "count", lambda *_: over.extend([1] * (wanted == "sampling")))

    return arrange


@pytest.mark.parametrize("stage", ["starting point", "window 2"])
def test_a_fit_that_ends_in_warm_up_says_so_and_warms_up_again(stage, ends_at, tmp_path):
    ends_at(stage)
    with pytest.warns(jn.ConvergenceWarning, match="max_minutes=5, warm-up did not finish"):
        cut = fit(max_minutes=5, checkpoint=tmp_path / "run.nc")
    assert not cut.converged and "not a posterior" in repr(cut).replace("\n", " ")
    assert np.isfinite(cut.summary()["estimate"]).all()
    assert (np.ptp(cut._draws["link"]) > 0) == (stage == "window 2")
    with pytest.raises(jn.InputError, match="Extend it before"):
        cut.verify()
    cut.save(tmp_path / "fit.nc")
    with pytest.warns(jn.ConvergenceWarning, match="draws=30"):
        unbroken, *others = (
            fit(draws=30),
            jn.load(tmp_path / "fit.nc").extend(30),
            fit(draws=30, checkpoint=tmp_path / "run.nc"),
        )
    for other in others:
        np.testing.assert_array_equal(other._draws["link"], unbroken._draws["link"])


@pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
def test_sampling_stops_within_the_stride_that_is_under_way(ends_at):
    ends_at("sampling")
    cut = fit()
    assert not cut.converged and cut.settings["steps"] == _FEWEST_STEPS
    longer, unbroken = (x._draws["link"] for x in (cut.extend(40), fit(draws=50)))
    assert longer.shape[1] == _FEWEST_STEPS + 40
    np.testing.assert_array_equal(longer[:, :_FEWEST_STEPS], unbroken[:, :_FEWEST_STEPS])


def test_the_real_clock_ends_a_fit_before_a_chain_runs(monkeypatch):
    monkeypatch.delattr(Chains, "run")
    with pytest.warns(jn.ConvergenceWarning, match="Within max_minutes=1e-06"):
        assert not fit(max_minutes=1e-6).converged


def test_the_wait_for_a_compilation_ends_with_the_time(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(programs, "_executable", lambda _: compiled.wait(60))
    program = programs.Program(lambda x: x + 1)
    program.prepare(np.zeros(1))
    with clock.limited(time.monotonic() + 0.2), pytest.raises(clock.OutOfTime):
        program(np.zeros(1))
    compiled.set()


@pytest.mark.parametrize(
    ("estimate", "stage", "spent"),
    [
        (lambda **x: jn.fit_saom(make.panel(), "density + recip", **x), "phase 3", "phase_3"),
        (lambda **x: jn.fit_saom(make.panel(), "density", method="ml", **x), "score", "paths"),
        (
            lambda **x: jn.fit_ergm(make.network([12], True), "edges + mutual", method="mle", **x),
            "Newton step 1",
            None,
        ),
    ],
    ids=["mom", "ml", "mle"],
)
def test_a_point_estimate_is_cut_short_says_so_and_goes_on(
    estimate, stage, spent, monkeypatch, tmp_path
):
    unbroken, over = estimate(), []
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "late", property(lambda _: bool(over)))
        patch.setattr(Bar, "stage", lambda _, name: over.extend([1] * (name == stage)))
        with pytest.warns(jn.ConvergenceWarning) as caught:
            cut = estimate(checkpoint=tmp_path / "run.nc")
    assert any("estimation did not finish" in str(x.message) for x in caught)
    assert not cut.converged and np.isfinite(cut.summary()["estimate"]).all()
    assert spent is None or cut.settings[spent] < unbroken.settings[spent]
    assert estimate(checkpoint=tmp_path / "run.nc").summary().equals(unbroken.summary())
