import numpy as np
import pytest

import jaxnet as jn
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.latent import summaries, traits
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.results.posterior import summarise
from tests import oracles


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    ties = [oracles.random_ties(rng, 8, True, 0.3) for _ in range(2)]
    net = jn.Network.from_adjacency(ties).with_columns({"y": rng.normal(size=16)})
    return PeerEffects(*specify(net, outcome="y", latent_dims=3, max_degree=7))


def draws_of(model, link):
    rng, s = np.random.default_rng(1), model.structure
    draws = {site: rng.normal(size=(2, 200, *s.shape(site))) for site in s.dims}
    return draws | {"link_latent": link + 0.1 * draws["link_latent"]}


def test_the_summaries_ignore_the_order_and_the_signs_of_the_traits(model):
    draws = draws_of(model, np.array([-1.0, -3, -2]))
    found = summaries.order_free(traits.align(draws, model.structure.present), ["y"])
    wanted = {
        "latent_link_sum": draws["link_latent"].sum(-1),
        "latent_own_norm[y]": np.sqrt((draws["own_latent"] ** 2).sum((2, 3))),
        "latent_contextual_norm[y]": np.sqrt((draws["contextual_latent"] ** 2).sum((2, 3))),
    }
    assert list(found) == list(wanted)
    np.testing.assert_allclose(list(found.values()), list(wanted.values()))
    assert not summaries.order_free({"link_latent": draws["link_latent"][..., :1]}, ["y"])


@pytest.mark.parametrize(
    ("link", "numbers"), [([-1, -3, -2], ""), ([-2, -4, -2.05], "23"), ([0, 0.05, 0], "123")]
)
def test_only_traits_that_overlap_are_excused_from_converging_and_named(model, link, numbers):
    draws = model.align(draws_of(model, np.array(link)))
    summary = summarise(model.rows(draws))
    excused = set(summary.index) - set(model.judged(draws, summary).index)
    forms = "link_latent[{}]", "own_latent[y, {}]", "contextual_latent[y, {}]"
    assert excused == {form.format(number) for form in forms for number in numbers}
    remarks = summaries.remarks(draws, model.labels, ["y"])
    assert len(remarks) == bool(numbers)
    assert all(row in str(x) for x in remarks for row in [*excused, "latent_link_sum"])


def test_chains_in_different_modes_do_not_excuse_each_other(model):
    modes = np.array([[-3.0, -2, -1], [-7, -2, -1]])[:, None]
    assert not summaries.confounded(model.align(draws_of(model, modes)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_fit_has_those_rows_in_every_table_even_once_loaded(model, tmp_path):
    """Its time is up at once, so its draws are only its start."""
    arguments = {"latent_dims": 2, "incentive": False, "variances": "group", "max_minutes": 1e-6}
    fit = jn.fit_peer_effects(model.structure.net, outcome="y", **arguments)
    fit.save(tmp_path / "fit.nc")
    for one in (fit, jn.load(tmp_path / "fit.nc")):
        rows = list(one.summary().index)
        assert rows[-3] == "latent_link_sum" and one.settings["sigma_prior_on"] == "total sd"
        assert list(one.sensitivity().index) == rows
