import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxnet as jn
from jaxnet.infer.target import Target, total
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.coevolution.structure import specify
from tests import oracles
from tests.models.coevolution import paper


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["langevin", "exchange"])
def test_against_the_exact_posterior(shared, sampler):
    reference = shared.reference("exact_coevolution")
    net, priors = shared.network(reference["data"], False), oracles.reference_priors(reference)
    fit = jn.fit_coevolution(net, **reference["model"], priors=priors, sampler=sampler)
    assert fit.converged
    oracles.assert_matches(fit.summary(), reference["posterior"])


def network(directed=False, scale=1.0):
    rng = np.random.default_rng(1)
    nodes = oracles.empty_network(12, False).nodes.assign(y=scale * rng.normal(3, 1, 12), one=1.0)
    nodes = nodes.assign(twice=2 * nodes["x"], gappy=nodes["y"].mask(nodes.index == 4))
    return jn.Network.from_adjacency(oracles.random_ties(rng, 12, directed), nodes)


def ready(net, outcome="y", covariates=("x",), priors=None):
    parts = specify(net, outcome, covariates, paper.LINKS, None, heterogeneity=True, intercept=True)
    return CoevolutionModel(*parts, priors)


@pytest.mark.slow
def test_a_missing_action_enters_the_potential_and_nothing_else():
    model = ready(network(), "gappy", ["x", "kind"], "paper")
    assert model.labels.coords["covariate"] == ["x", "kind.b"]
    assert any("1 missing" in note for note in model.notes)
    target = Target(model.model, start=model.start)
    first = target.start() + np.random.default_rng(0).normal(0, 0.1, target.size)
    points, aux = (
        [first, first.at[target.places["missing_outcome"]].add(1.0)],
        target.observed(first),
    )
    values = [target.values(point) for point in points]
    v = {site: np.asarray(x, float) for site, x in values[0].items()}
    u, x = v["heterogeneity"][0], model.structure.covariates.values[0]
    base = v["intercept"] + x @ v["own"][0] + v["loading"] * u
    game = paper.Game(v["link"], v["peer"][0], v["sigma"][0], x[:, 0], u, base)
    wanted = [
        game.potential(model.structure.ties, np.asarray(one["latent_outcome"])) for one in values
    ]
    found = [total(target.terms(point, aux)) for point in points]
    np.testing.assert_allclose(found[1] - found[0], wanted[1] - wanted[0], atol=1e-3)


def test_default_priors_follow_the_outcomes_units():
    small, large = ready(network()).priors, ready(network(scale=1e3)).priors
    powers = {"link": 2, "heterogeneity_sd": 2, "own": 1, "sigma": 1, "loading": -1, "peer": 0}
    for site, power in powers.items():
        ratio = jnp.sqrt(large[site].variance / small[site].variance)
        np.testing.assert_allclose(ratio, 1e3**power, rtol=1e-4)


def test_the_default_cap_has_room_and_is_reported():
    model, largest = ready(network()), network().adjacency.sum(1).max()
    assert largest + 2 <= model.structure.design.largest_cap
    assert f"more than {model.structure.design.largest_cap} ties" in model.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"net": network(directed=True)}, "needs undirected ties"),
        ({"priors": {"peer": dist.Normal(0, 0.01)}}, "measure is proper only within"),
        ({"priors": {"peer": dist.Uniform(0, 0.5)}}, "measure is proper only within"),
        ({"priors": {"heterogeneity_sd": dist.Normal()}}, "must rule out negative"),
        ({"covariates": ["x", "twice"]}, "collinear: 'x', 'twice'"),
        ({"covariates": ["one"]}, "'one', the intercept"),
        ({"outcome": ["y", "x"]}, "one outcome"),
        ({"outcome": "why"}, "Unknown column"),
        ({"links": None}, "links must be a formula"),
        ({"links": "edges + mutual"}, "needs directed ties"),
        ({"max_degree": 1}, "more ties than max_degree"),
        ({"net": network()._with_ties(np.zeros((12, 12)))}, "no ties"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises(jn.InputError, match=message):
        jn.fit_coevolution(**{"net": network(), "outcome": "y"} | arguments)
