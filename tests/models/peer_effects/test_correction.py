"""The bias correction: where it applies, and that intervals then cover a fixed truth."""

import importlib
import shutil
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density

import jaxnet as jn
from jaxnet.infer.target import Target
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from tests import oracles
from tests.saved import make

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module


def rings(holed=False):
    """Three groups in which everyone names two, with two outcomes."""
    rng, sizes = np.random.default_rng(1), [9, 7, 8]
    ties = [np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), 3, 0) for size in sizes]
    if holed:
        ties[0][0, 1:] = np.nan
    nodes = oracles.empty_network(sizes, True).nodes.assign(
        **dict(zip("abc", rng.normal(2, 1, (3, 24)), strict=True))
    )
    return jn.Network.from_adjacency(ties, nodes, directed=True)


def built(net=None, priors=None, **arguments):
    return PeerEffects(*specify(net or rings(), **{"outcome": "a"} | arguments), priors)


def test_each_outcome_gets_its_adjustment_and_the_likelihood_none():
    model, found = {"outcome": ["a", "b"], "links": None, "normalize": True}, []
    for corrected in (True, False):
        target = Target(
            built(**model, bias_correction=corrected).model, start={"peer": [0.5, -0.2]}
        )

        def both(target=target):
            return [
                f(target.start()) for f in (target.tractable_log_density, target.log_likelihood)
            ]

        found.append(jax.jit(both)())
    np.testing.assert_allclose(np.subtract(*found), [-3 * np.log(0.5 * 1.2), 0], atol=1e-3)


@pytest.mark.parametrize("kind", ["censored", "binary"])
def test_a_users_one_line_adds_what_the_ready_model_does(kind):
    net = rings()
    y = (net.nodes["a"] - 2).clip(0) if kind == "censored" else 1.0 * (net.nodes["a"] > 2)
    net = net.with_columns({"a": y})
    ready = built(net, covariates=["x"], links=None, **{kind: ["a"]})
    values = {"peer": [0.2], "own": [[0.7]], "contextual": [[-0.4]], "group_effect": [[0.1]] * 3}
    values = {site: np.array(x) for site, x in (values | {"sigma": [1.3]}).items()}
    if kind == "binary":
        del values["sigma"]
    x, scale = net.column("x"), values.get("sigma", [1.0])[0]
    law = jn.distributions.SAR(net, 0.2, 0.1 + 0.7 * x, scale, context=-0.4 * x, kind=kind)
    found = [
        log_density(add, (), {}, {})[0]
        for add in (
            lambda: ready.correction.add(values),
            lambda: law.correct_bias("bias", net.column("a")),
        )
    ]
    assert ready.correction.spreads
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "state"),
    [
        ({}, "on"),
        ({"priors": "paper"}, "on"),
        ({"bias_correction": False}, "off"),
        ({"group_effects": "random"}, "not needed"),
        ({"group_effects": None, "covariates": ["x"]}, "not needed"),
        ({"group_effects": None, "covariates": ["x", "b"]}, "on"),
        ({"group_effects": None, "covariates": ["x", "b"], "incentive": False}, "not needed"),
        ({"priors": {"group_effect": dist.Normal(0, 1)}}, "not needed"),
        ({"priors": {"group_effect": dist.ImproperUniform(dist.constraints.real, (), ())}}, "on"),
    ],
)
def test_where_it_applies(arguments, state):
    assert built(**arguments).settings == {"bias_correction": state}


@pytest.mark.parametrize(
    ("arguments", "effects"),
    [
        ({}, "random"),
        ({"priors": "paper"}, "random"),
        ({"incentive": False}, "fixed"),
        ({"bias_correction": False}, "fixed"),
        ({"priors": {"group_effect": dist.Normal(0, 5)}}, "fixed"),
    ],
)
def test_a_binary_outcome_beside_the_incentive_gets_random_group_effects(arguments, effects):
    net = rings()
    ready = built(net.with_columns({"a": 1.0 * (net.nodes["a"] > 2)}), binary=["a"], **arguments)
    assert ready.recipe.arguments["group_effects"] == effects
    assert any("effects are random" in note for note in ready.notes) == (effects == "random")
    if not arguments:  # a checkpoint of the release has no `bias_correction`
        released = ready.as_begun(ready.recipe._replace(arguments={}), {})
        assert released.recipe.arguments["group_effects"] == "fixed"
        assert "group_effect" in released.priors


def test_bad_input():
    with pytest.raises(jn.InputError, match="bias_correction must be True or False"):
        built(bias_correction="no")


def test_a_person_whose_ties_are_missing_counts_as_an_average_one():
    whole, holed = (built(rings(x), max_degree=4).correction.adjustments[0] for x in (False, True))
    np.testing.assert_allclose(holed(0.2), whole(0.2), rtol=1e-5)


def test_the_balance_of_ties_and_outcome_does_not_depend_on_the_covariates_units():
    net, model = rings(), {"covariates": ["x", "b"], "group_effects": None}
    mixed = net.with_columns({"x": 1e4 * net.nodes["x"], "b": net.nodes["b"] - 3 * net.nodes["x"]})
    first, second = (built(x, **model).correction.balances for x in (net, mixed))
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert (first > 0).all()


@pytest.mark.slow
def test_both_samplers_find_the_same_corrected_posterior(benchmark):
    net, model, _ = benchmark("chosen_ties").small(0, groups=8)
    fit = jn.fit_peer_effects(net, **model, draws=600)
    found = fit.verify(1000, sampler="exchange")
    print(found)
    assert (found["shift"].abs() < 0.15 + 3.5 * found["mc_error"]).all(), found
    assert found.loc["peer[y]", "mc_error"] < 0.2


@pytest.mark.slow
def test_a_checkpoint_of_the_release_goes_on_under_its_own_model(tmp_path):
    released = Path(make.__file__).parent / "format-2" / "peer-effects-checkpoint.nc"
    path, before = shutil.copy(released, tmp_path), jn.load(released)
    make.peer_checkpointed(path, draws=50)  # which writes it again
    with pytest.warns(UserWarning, match="goes on under the model"):
        fit = make.peer_checkpointed(path, draws=100)
    assert "Bias correction: off" in repr(fit)
    assert fit.priors["incentive"].variance == before.priors["incentive"].variance
    np.testing.assert_array_equal(fit._draws["peer"], before.extend(50)._draws["peer"])
    with pytest.raises(jn.InputError, match="other priors"):
        make.peer_checkpointed(path, priors={"incentive": dist.HalfNormal(7.0)})


@pytest.mark.slow
def test_intervals_cover_a_fixed_truth_on_real_ties_only_with_the_correction(shared, benchmark):
    study = benchmark("given_ties")
    design = study.DESIGNS["mcfarland-average"]
    net, _, outcomes = study.data_sets(design, 12, np.random.default_rng(0))

    def covers(count, **arguments):
        errors, model = [], study.model(design) | {"draws": 100, "chains": 2} | arguments
        for y in outcomes.T[:count]:
            fit = jn.fit_peer_effects(net.with_columns({"y": y}), **model)
            peer = fit.summary().loc["peer[y]"]
            errors.append((peer["estimate"] - design.peer) / peer["sd"])
        assert f"Bias correction: {'off' if arguments else 'on'}" in repr(fit)
        return abs(np.mean(errors)) < 3 / count**0.5 and (np.abs(errors) > 1.96).sum() <= 3

    assert covers(12)
    assert not covers(6, bias_correction=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mcfarland-sum-censored", "mcfarland-average-binary"])
def test_the_corrected_posterior_is_that_of_an_independent_sampler(shared, benchmark, name):
    study, rng = benchmark("given_ties"), np.random.default_rng(0)
    design = study.DESIGNS[name]
    net, blocks, y = study.data_sets(design, 1, rng)
    wanted = study.posterior(design, (net, blocks, np.tile(y, 8)), True, rng)
    fit = jn.fit_peer_effects(net.with_columns({"y": y[:, 0]}), **study.model(design), draws=200)
    peer = fit.summary().loc["peer[y]"]
    error = np.hypot(wanted.mean(0).std(ddof=1) / 8**0.5, peer["sd"] / peer["ess"] ** 0.5)
    assert abs(peer["estimate"] - wanted.mean()) < 3.5 * error < 0.4 * peer["sd"]
