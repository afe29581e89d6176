"""What can be checked of a GPU's path without one. Saved fits bring each family's tuned sampler."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.runtime import chains
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.simulators.actor import panel
from tests.saved import make

pytestmark = pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
SAVED = Path(make.__file__).parent / "format-1"


def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    jax.clear_caches()


@pytest.fixture(autouse=True, scope="module")
def forget_what_was_traced():
    yield
    jax.clear_caches()


def assert_lowers(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert not re.findall(r"xla_cpu\w*|@lapack\w*|@\w*callback\w*|xf64", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ergm", "checkpoint", "peer-effects", "coevolution", "saom-bayes"]
)
def test_a_samplers_steps_lower_for_cuda(monkeypatch, name):
    fit = jn.load(SAVED / f"{name}.nc")
    run = PosteriorRun.resumed(fit._built, fit._standing, {})
    whole = chains._Fused(
        run.target, run.tuner.sampler, run.ready.in_coordinates(1).jump
    ).program._function
    as_on_a_gpu(monkeypatch)
    tuning, jumps = jax.device_put(fit._standing.tuning), np.ones(chains.STRIDE, bool)
    assert_lowers(whole, tuning, jumps, *run._chains.batches[0])


@pytest.mark.slow
def test_ministeps_lower_for_cuda_and_side_by_side_they_are_the_same(monkeypatch):
    design = jn.actor_design(make.panel(), "density + recip + transTrip")
    seeds = np.random.default_rng(0).integers(2**32, size=(1, 3, 2), dtype=np.uint32)

    def simulate(seeds):
        theta = np.float32([[1, -1, 1, 0.2]])
        return panel.moments(design.rules, design.data, theta, seeds, np.array(False))

    in_turn = simulate(seeds)
    as_on_a_gpu(monkeypatch)
    assert_lowers(simulate, seeds)
    for found, wanted in zip(simulate(seeds), in_turn, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-4)
