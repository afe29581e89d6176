"""A point fit and a posterior fit share a base, and programs that expect one class still run."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import jaxnet as jn
from jaxnet.results.point_fit import PointFit
from jaxnet.results.posterior_fit import PosteriorFit
from tests.saved import make

SAVED = Path(make.__file__).parent / "format-1"
POINT = ["ergm-mple", "saom-mom", "saom-ml"]
POSTERIOR_ONLY = ["aicm", "diagnostics", "extend", "sensitivity", "verify"]


@pytest.mark.parametrize("name", make.FITS)
def test_every_fit_is_a_fit_of_one_kind(name):
    fit, point = jn.load(SAVED / f"{name}.nc"), name in POINT
    assert isinstance(fit, jn.Fit)
    assert isinstance(fit, PointFit) == point != isinstance(fit, PosteriorFit)
    assert [hasattr(fit, method) for method in POSTERIOR_ONLY] == [not point] * 5
    assert hasattr(fit, "evidence") == (name == "ergm")
    assert hasattr(fit, "wald_test") == point


@pytest.mark.parametrize("name", POINT)
def test_a_point_fit_keeps_its_attributes_and_says_what_needs_draws(name):
    fit = jn.load(SAVED / f"{name}.nc", terms=[make.HUB])
    assert fit.idata is None and fit.priors == {} and callable(fit.model) and fit.plot().axes
    for method in POSTERIOR_ONLY + ["evidence"] * name.startswith("ergm"):
        with pytest.raises(jn.InputError, match=f"{method} needs posterior draws") as caught:
            getattr(fit, method)()
        assert isinstance(caught.value, AttributeError)


def test_a_posteriors_methods_resolve_on_the_base():
    assert all(getattr(jn.Fit, name) is getattr(PosteriorFit, name) for name in POSTERIOR_ONLY)
    assert inspect.signature(jn.Fit.extend).parameters["max_minutes"].default == 60
    fit = jn.load(SAVED / "ergm.nc")
    assert jn.Fit.sensitivity(fit).equals(fit.sensitivity())


@pytest.mark.slow
def test_they_do_so_before_anything_else_is_imported():
    subprocess.run([sys.executable, "-c", "import jaxnet; jaxnet.Fit.extend"], check=True)
