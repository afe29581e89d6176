"""`max_minutes` in each phase of a posterior fit, on a clock that the test moves."""

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import STRIDE, Chains
from jaxnet.models.fitting.progress import Bar
from tests import oracles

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
def test_sampling_stops_after_the_stride_that_is_under_way(ends_at):
    ends_at("sampling")
    cut = fit()
    assert not cut.converged and cut.settings["steps"] == STRIDE
    longer, unbroken = cut.extend(40), fit(draws=50)
    np.testing.assert_array_equal(longer._draws["link"], unbroken._draws["link"])


def test_the_real_clock_ends_a_fit_before_a_chain_runs(monkeypatch):
    monkeypatch.delattr(Chains, "run")
    with pytest.warns(jn.ConvergenceWarning, match="Within max_minutes=1e-06"):
        assert not fit(max_minutes=1e-6).converged
