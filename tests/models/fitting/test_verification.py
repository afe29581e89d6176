import types

import numpy as np
import numpyro.distributions as dist
import pytest

import jaxnet as jn
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.autocorrelation import Autocorrelation
from jaxnet.infer.adaptation.curvature import Metric
from jaxnet.infer.adaptation.defaults import CONVERGENCE
from jaxnet.infer.arrowhead import Layout
from jaxnet.infer.mcmc import langevin
from tests.saved import make

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_refined_tuning_has_the_noise_and_the_lag_of_the_longer_run():
    layout, fisher, times = Layout(np.arange(2), np.array([[2], [3]])), np.array([0.6, 0.3]), [4, 1]
    noise = arrowhead.diagonal(fisher, np.full((2, 1), 0.5))
    target = types.SimpleNamespace(imputations={})
    tuner = langevin.LangevinTuner(target, langevin.LangevinOptions(step_size=0.4))
    tuner.metric = Metric.of(layout, arrowhead.identity(layout), noise)
    tuner.autocorrelation = Autocorrelation(
        np.diag(fisher**0.5), np.array(times), np.eye(1), np.array([2.0]), 1
    )
    tuning = tuner.refined(tuner.rebuild(3, None))

    units = np.r_[np.diag(tuning.scale.shared), tuning.scale.local[0, 0]] ** 2
    once = np.array([0.6, 0.3, 0.5]) * units
    lagged = once / np.expm1(6 / np.array([4, 1, 2]))
    decay = np.exp(-0.2)
    wanted = 1 - decay**2 - (0.1 * (1 + decay)) ** 2 * (once + 2 * lagged)
    np.testing.assert_allclose(np.r_[np.diag(tuning.drag[0]), tuning.drag[1][0, 0]], lagged)
    np.testing.assert_allclose(
        np.r_[np.diag(tuning.noise.shared), tuning.noise.local[0, 0]] ** 2, wanted
    )
    assert (tuning.step_size, tuning.sweeps) == (0.2, 6)


@pytest.mark.slow
def test_it_finds_no_shift_in_a_sound_fit_and_the_shift_that_was_put_in(recwarn):
    net, prior = make.network([20], True), {"link": dist.Normal(0, 3)}
    fit = jn.fit_ergm(net, "edges + mutual", priors=prior, sampler="langevin", draws=2_000)
    for sampler in (None, "exchange"):
        found = fit.verify(2_000, sampler=sampler)
        np.testing.assert_allclose(found["estimate"], fit.summary()["estimate"], rtol=1e-5)
        assert (found["shift"].abs() < 3.5 * found["mc_error"]).all()
        assert (found["mc_error"] < 0.06).all() and found["sd_ratio"].between(0.85, 1.15).all()
    assert not [x for x in recwarn if "more exact" in str(x.message)]

    fit._draws["link"][..., 1] -= 0.6 * fit.summary().loc["mutual", "sd"]
    with pytest.warns(jn.ConvergenceWarning, match=r"more exact sampler moves mutual by \+0"):
        row = fit.verify(2_000).loc["mutual"]
    assert abs(row["shift"] - 0.6) < 3.5 * row["mc_error"] < CONVERGENCE.tolerance * 2


def test_a_point_estimate_has_neither_check():
    fit = jn.fit_ergm(make.network([12], True), "edges", method="mple")
    for check in ("verify", "sensitivity"):
        with pytest.raises(jn.InputError, match="needs posterior draws"):
            getattr(fit, check)()
