"""Saved fits. The files of each released format lie in tests/saved, and must always open."""

import os
import shutil
from pathlib import Path

import arviz as az
import h5netcdf
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.results.io import codec, storage, symbolic
from tests.saved import make

SAVED = Path(make.__file__).parent
FILES = sorted(SAVED.glob("format-*/*.nc"))


def opened(name, **options):
    return jn.load(SAVED / "format-1" / f"{name}.nc", **options)


def test_every_format_has_its_files():
    names = {(x.parent.name, x.stem) for x in FILES}
    assert names >= {(f"format-{k + 1}", x) for k in range(storage.FORMAT) for x in make.FITS}


@pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_a_released_file_opens_whole_and_saves_again(path, tmp_path):
    fit = jn.load(path)
    wanted = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    pd.testing.assert_frame_equal(fit.summary(), wanted, check_index_type=False, rtol=1e-3)
    nodes = make.network([len(fit.network.nodes)], True).nodes
    pd.testing.assert_frame_equal(fit.network.nodes[["kind", "note"]], nodes[["kind", "note"]])
    assert fit.network.nodes["id"].tolist() == nodes["id"].tolist()
    fit.save(tmp_path / "again.nc")
    again, outside = jn.load(tmp_path / "again.nc"), az.from_netcdf(tmp_path / "again.nc")
    assert type(again) is type(fit) and repr(again) == repr(fit)
    assert codec.same([again._family.recipe, again._standing], [fit._family.recipe, fit._standing])
    assert outside.attrs["jaxnet_format"] == storage.FORMAT and "jax" in outside.attrs["versions"]
    if fit.idata is not None:
        assert again.sensitivity().index.equals(wanted.index)
        site = next(iter(fit.idata.posterior.data_vars))
        np.testing.assert_array_equal(outside.posterior[site], fit._draws[site])
        means = [x.mean() for x in again._family.labels.rows(again._draws).values()]
        np.testing.assert_allclose(means, wanted["estimate"], rtol=1e-3, atol=1e-6)


@pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    ["ergm", "coevolution", "saom-mom", pytest.param("peer-effects", marks=pytest.mark.slow)],
)
def test_a_loaded_fit_simulates(name):
    fit = opened(name)
    assert np.isfinite(fit.gof(5).table["mean"]).all()
    if name in ("coevolution", "peer-effects"):
        assert jn.key_players(fit, draws=5)["id"].isin([make.HOSTILE]).sum() == 1
    if name == "saom-mom":
        assert 0 < fit.score_test().loc["recip", "p_value"] < 1


@pytest.mark.filterwarnings("ignore::jaxnet.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    [
        "ergm",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("peer-effects", "coevolution", "saom-bayes")
        ),
    ],
)
def test_a_loaded_fit_can_be_extended(name):
    fit = opened(name)
    longer, site = fit.extend(30), "rate" if name.startswith("saom") else "link"
    assert longer._draws[site].shape[:2] == (2, 50)
    np.testing.assert_array_equal(longer._draws[site][:, :20], fit._draws[site])
    assert len(np.unique(longer._draws[site])) > len(np.unique(fit._draws[site]))


@pytest.mark.parametrize("version", [1, 2])
def test_saved_chains_go_on_in_the_coordinates_and_with_the_friction_that_they_had(version):
    fit = jn.load(SAVED / f"format-{version}" / "peer-effects.nc")
    target = PosteriorRun.resumed(fit._family, fit._standing, {}).target
    raw = target.unflatten(fit._standing.chains[1].inner.position[0])
    values = jax.jit(target.values)(target.flatten(raw))
    unit = (values["latent"] - values["latent_mean"][:, None])[0] / raw["latent"][0]
    wanted = 1 if version == 1 else ((values["link_latent"][0] ** 2 + 0.25) / 1.25) ** -0.3
    np.testing.assert_allclose(unit, wanted, rtol=1e-3)
    assert fit._standing.tuning.friction == (1 if version == 1 else 0.5)


def test_a_users_own_term_is_asked_for_only_when_it_is_needed():
    with pytest.raises(jn.InputError, match=r"'hub' is your own code.*terms="):
        opened("ergm-mple").simulate()
    assert len(opened("ergm-mple", terms=[make.HUB]).simulate()[0].nodes) == 12


def test_priors_come_back_or_are_described():
    class Mine(dist.Normal):
        pass

    priors = [
        dist.StudentT(4, np.zeros(2), 3).to_event(1),
        dist.MultivariateNormal(np.zeros(2), np.array([[2, 1], [1, 3.0]])),
        dist.LKJCholesky(3, 2.0),
        dist.TruncatedNormal(0, 1, low=0.1),
        dist.ImproperUniform(dist.constraints.positive, (), (2,)),
        dist.TransformedDistribution(dist.Beta(2, 3), dist.transforms.ExpTransform()),
    ]
    for prior in priors:
        encoder = codec.Encoder()
        text = encoder(symbolic.storable({"link": prior}))
        again, point = (
            codec.Decoder(encoder.pools, {})(text)["link"],
            prior.support.feasible_like(np.ones(prior.shape())),
        )
        assert type(again) is type(prior) and again.log_prob(point) == prior.log_prob(point)
    with pytest.warns(UserWarning, match="only as a description"):
        assert symbolic.storable({"link": Mine(0, 2)}) == {"link": "Mine(0, 2)"}


def test_a_save_that_fails_midway_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = Path(shutil.copy(SAVED / "format-1" / "ergm-mple.nc", tmp_path))
    before = path.read_bytes()

    def full(descriptor):
        assert os.fstat(descriptor).st_size > 0
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        opened("coevolution").save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_cannot_be_opened_say_why(tmp_path):
    path, whole = tmp_path / "fit.nc", (SAVED / "format-1" / "coevolution.nc").read_bytes()
    for content, message in (
        *((whole[:size], "truncated or damaged") for size in (0, 100, len(whole) // 2, -1)),
        (b"id,x\n1,2\n", "not a fit or a checkpoint"),
    ):
        path.write_bytes(content)
        with pytest.raises(jn.InputError, match=message):
            jn.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["jaxnet_format"] = storage.FORMAT + 1
    with pytest.raises(jn.InputError, match="from a newer jaxnet"):
        jn.load(path)
    with pytest.raises(jn.InputError, match=r"Cannot read .*absent"):
        jn.load(tmp_path / "absent.nc")
    with pytest.raises(jn.InputError, match="its folder does not exist"):
        opened("ergm").save(tmp_path / "absent" / "fit.nc")
