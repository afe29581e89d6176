import jax
import numpy as np
import numpyro.distributions as dist
import pytest

from jaxnet.infer.target import Target
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.latent.coordinates import GivenResiduals
from jaxnet.models.peer_effects.model import PeerEffects
from tests import oracles


def built(priors=None, **arguments):
    rng, net = np.random.default_rng(1), oracles.empty_network([8, 8], True)
    net = net._with_ties(np.stack([oracles.random_ties(rng, 8, True) for _ in range(2)]))
    net = net.with_columns({"a": rng.normal(2, 1, 16), "b": rng.normal(0.5, 1, 16).clip(0)})
    return PeerEffects(*specify(net, latent_dims=2, incentive=False, **arguments), priors)


def test_traits_that_the_ties_say_nothing_about_are_standard_normal_whatever_their_effect():
    """Otherwise they must all follow ρ₁ as it trades with σ, and Langevin's errors raise it."""
    priors = {"group_effect": dist.Normal(0, 1e3)}
    target = Target(built(priors, outcome="a", covariates=["x"], contextual=False).model)
    slope, rng = jax.jit(jax.grad(target.tractable_log_density)), np.random.default_rng(0)
    position = rng.normal(size=target.size)
    position[target.places["link_latent"]] = position[target.places["latent_mean"]] = 0
    position[target.places["group_effect"]] = 0
    traits = target.places["latent"]
    position[traits] -= position[traits].mean(1, keepdims=True)  # the group effect takes the mean
    totals = []
    for effect in (0.0, 0.5):
        position[target.places["own_latent"]], position[target.places["sigma"]] = effect, 30
        np.testing.assert_allclose(slope(position)[traits], -position[traits], atol=2e-3)
        values = jax.jit(target.values)(position)
        totals.append(float(values["sigma"][0] ** 2 + (values["own_latent"] ** 2).sum()))
    assert totals[0] == pytest.approx(totals[1], rel=1e-3)


def test_the_inverse_with_several_outcomes_and_traits():
    model, rng = built(outcome=["a", "b"], censored=["b"]), np.random.default_rng(0)
    s = model.structure
    values = {site: rng.uniform(0.2, 1, s.shape(site)) for site in s.dims}
    transform, raw = GivenResiduals(model.prepared, values, 0.3), rng.normal(size=(2, 8, 2))
    np.testing.assert_allclose(transform.inv(transform(raw)), raw, atol=1e-5)


@pytest.mark.parametrize("corrected", [True, False])
def test_a_variance_for_each_group_leaves_the_effect_of_idle_traits_to_its_own_prior(corrected):
    """Nothing in these data bears on ρ₁, but 30 priors on σ alone would raise it."""
    rng, net = np.random.default_rng(1), oracles.empty_network([8] * 30, True)
    net = net._with_ties(np.stack([oracles.random_ties(rng, 8, True) for _ in range(30)]))
    y = rng.normal(size=(30, 8))  # centred below, so that the traits' mode is at the origin
    net = net.with_columns({"a": (y - y.mean(1, keepdims=True)).ravel()})
    arguments = {"contextual": False, "incentive": False, "variances": "group", "max_degree": 7}
    arguments |= {"latent_dims": 1, "group_effects": None, "bias_correction": corrected}
    model = PeerEffects(*specify(net, outcome="a", **arguments))
    target, found = Target(model.model), []
    position, density = np.zeros(target.size), jax.jit(target.tractable_log_density)
    position[target.places["sigma"]] = np.log(11)  # a total of about the residuals' sd
    for effect in np.array([[[0.0]], [[0.4]]]):
        position[target.places["own_latent"]] = effect
        found.append(density(position) - model.priors["own_latent"].log_prob(effect))
    gain = float(found[1] - found[0])
    assert abs(gain) < 1 if corrected else gain > 3, gain
    draws = {"sigma": np.full((1, 2, 30, 1), 0.3), "own_latent": np.full((1, 2, 1, 1), 0.4)}
    np.testing.assert_allclose(model.under_priors(draws)["sigma"], 0.5 if corrected else 0.3, 1e-6)
