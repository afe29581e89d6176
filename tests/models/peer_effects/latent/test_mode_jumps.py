import types

import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.infer.arrowhead import Layout
from jaxnet.infer.mcmc import exchange
from jaxnet.infer.target import Target
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from tests import oracles


@pytest.mark.slow
@pytest.mark.parametrize("dims", [1, 2])
def test_jumps_keep_the_joint_law_of_traits_and_data(dims):
    """Traits that made the data are a posterior draw, and must stay one."""
    groups, rng = 1500, np.random.default_rng(dims)
    net = oracles.empty_network([5, 6] * (groups // 2), True)
    model = {"outcome": "y", "covariates": ["x"], "latent_dims": dims, "group_effects": None}
    model |= {"links": "edges + absdiff('x') + reciprocity", "max_degree": 3}
    if dims == 2:
        model["max_degree"] = np.resize([3, 3, 3, 2], len(net.nodes))
    truth = {"link": [1.5, -1.5, 1.0], "link_latent": -1.2, "incentive": 0.3, "peer": 0.1}
    truth |= {"own": 0.5, "contextual": 0.2, "own_latent": 0.6, "contextual_latent": 0.3}
    truth |= {"intercept": 1.0, "sigma": 1.0}
    traits = rng.normal(size=(len(net.nodes), dims))
    (net,) = jn.simulate_peer_effects(net, truth | {"latent": traits}, sweeps=40, **model)
    ready = PeerEffects(*specify(net, **model))
    target = Target(ready.model, start=truth | {"latent": net.pad(traits), "latent_mean": 0.0})
    own = np.concatenate(
        [target.places[s].reshape(groups, -1) for s in ("latent", "latent_mean")], 1
    )
    layout = Layout(np.setdiff1d(np.arange(target.size), own), own)
    tuning = types.SimpleNamespace(layout=layout, restart_sweeps=10)
    jump = jax.jit(lambda key, state: exchange.jump(target, tuning, ready.jump, key, state))

    @jax.jit
    def traits_at(position):
        return target.values(position)["latent"]

    def features(state):
        z = np.asarray(traits_at(state.position))[..., 0] * net.present
        x, y, ties = net.column("x"), net.column("y"), net.adjacency
        apart, unlike = (abs(v[:, :, None] - v[:, None]) for v in (z, x))
        pairs = net.present[:, :, None] & net.present[:, None]
        sums = [(ties * apart).sum(2), (pairs * apart * unlike).sum(2), z * y, z * ties.sum(1)]
        return np.stack([one.sum(1) for one in sums], 1)

    state = first = exchange.ExchangeState(target.start())
    for key in jax.random.split(jax.random.key(0), 12):
        state = jump(key, state)
    change = features(state) - features(first)
    assert (abs(change[:, 0]) > 1e-3).mean() > 1 / 3, (
        "too few groups moved for the test to have power"
    )
    assert (abs(change.mean(0)) < 3.5 * change.std(0) / groups**0.5).all()
