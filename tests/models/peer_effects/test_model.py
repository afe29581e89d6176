"""The density that the samplers see, against the papers' equations written out naively."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxnet as jn
from jaxnet.infer.target import Target, total
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from tests import oracles


def naive(model, v, other):
    """Priors, |I - λW| N(ξ), and the potential of the observed ties less that of `other`."""
    s, priors = model.structure, model.priors
    density = sum(priors[site].log_prob(v[site]) for site in priors if site != "correlation")
    density += (
        stats.norm(v["latent_mean"][:, None] if "latent_mean" in v else 0).logpdf(v["latent"]).sum()
    )
    correlation = np.eye(len(s.outcomes))
    if "shock_factor" in v:
        density += priors["correlation"].log_prob(v["shock_factor"])
        correlation = v["shock_factor"] @ v["shock_factor"].T
    for group, size in enumerate(s.net.sizes):
        x, z, y = (
            s.covariates.values[group, :size],
            v["latent"][group, :size],
            model.y[group, :size],
        )
        ties = np.stack([s.ties[group, :size, :size], other[group, :size, :size]]).astype(float)
        w = ties[0] / np.maximum(ties[0].sum(1, keepdims=True), 1) if s.normalize else ties[0]
        level = v["group_effect"][group] if "group_effect" in v else v["intercept"]
        if "group_sd" in v:
            centre = (
                v["intercept"] + v["group_mean"] @ x.mean(0) + v["group_mean_latent"] @ z.mean(0)
            )
            density += stats.norm(centre, v["group_sd"]).logpdf(level).sum()
        context = x @ v["contextual"].T + z @ v["contextual_latent"].T
        base = y - w @ (y * v["peer"] + context)
        shocks = base - x @ v["own"].T - z @ v["own_latent"].T - level
        sigma = v["sigma"][group] if s.by_group else v["sigma"]
        density += (
            stats.multivariate_normal(cov=correlation * np.outer(sigma, sigma)).logpdf(shocks).sum()
        )
        odds = v["link"][0] + v["link"][1] * ties.mT + abs(z[:, None] - z) @ v["link_latent"]
        potential = (ties * odds).sum((1, 2))
        for k, peer in enumerate(v["peer"]):
            density += np.log(np.linalg.det(np.eye(size) - peer * w))
            settled = oracles.outcomes(ties, peer, base[:, k], context[:, k], normalize=s.normalize)
            potential += v["incentive"][k] / 2 * (settled**2).sum(1)
        density += potential[0] - potential[1]
    return density


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "arguments"),
    [
        (
            [6, 4, 1],
            {
                "outcome": ["a", "b"],
                "latent_dims": 2,
                "group_effects": "random",
                "variances": "group",
            },
        ),
        ([6, 5], {"outcome": "a", "latent_dims": 1, "normalize": True, "priors": "paper"}),
        (9, {"outcome": "a", "latent_dims": 1}),
    ],
)
def test_the_density_in_the_samplers_coordinates(sizes, arguments):
    rng, net = np.random.default_rng(0), oracles.empty_network(sizes, True)
    ties, other = (
        oracles.random_ties(rng, net.shape[-1], True, 0.4)
        * net.present[..., None]
        * net.present[..., None, :]
        for _ in range(2)
    )
    net = net._with_ties(ties).with_columns(
        dict(zip("ab", rng.normal(1, 1, (2, len(net.nodes))), strict=True))
    )
    arguments = arguments | {
        "covariates": ["x", "kind"],
        "links": "edges + reciprocity",
        "max_degree": 8,
        "bias_correction": False,
    }
    priors = arguments.pop("priors", None)
    with jax.enable_x64():
        model = PeerEffects(*specify(net, **arguments), priors)
        target, aux = Target(model.model), other.reshape(model.structure.ties.shape)

        def free(position):
            values = target.values(position)
            if "shock_factor" in values:
                values["shock_factor"] = values["shock_factor"][1, :1]
            return target.flatten(values)

        @jax.jit
        def evaluate(position):
            stretch = jax.numpy.linalg.slogdet(jax.jacfwd(free)(position))[1]
            return total(target.terms(position, {"ties": aux})) - stretch, target.values(position)

        found, values = evaluate(rng.normal(0, 0.5, target.size))
        np.testing.assert_allclose(found, naive(model, jax.device_get(values), aux), rtol=1e-9)


def test_only_the_sites_behind_the_ties_need_auxiliary_draws():
    net, arguments, _ = jn.examples.peer_effects(groups=2, size=8)
    target = Target(PeerEffects(*specify(net, **arguments)).model)
    coupled = {site for site, places in target.places.items() if target.coupled()[places].any()}
    assert coupled == {"link", "incentive", "peer"}


@pytest.mark.parametrize(
    ("changes", "sd"),
    [
        ({}, 0.02),
        ({"priors": "paper"}, 1),
        ({"incentive": False}, 1),
        ({"contextual": False}, 1),
        ({"group_effects": None}, 1),
    ],
)
def test_a_groups_mean_trait_is_held_only_where_it_could_stand_in_for_its_density(changes, sd):
    rng, net = np.random.default_rng(0), oracles.empty_network([6, 6], True)
    net = net._with_ties(np.stack([oracles.random_ties(rng, 6, True)] * 2))
    arguments = {"outcome": "x", "latent_dims": 1, "max_degree": 5} | changes
    priors = arguments.pop("priors", None)
    prior = PeerEffects(*specify(net, **arguments), priors).priors["latent_mean"]
    np.testing.assert_allclose(np.sqrt(prior.variance), sd, rtol=1e-6)
