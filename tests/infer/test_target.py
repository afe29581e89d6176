import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from jaxnet.infer.target import Target
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from tests.infer.mcmc.test_kernels import SlowNormal
from tests.saved import make


def test_a_scale_by_row_weighs_rows_as_in_numpyro():
    def model():
        loc = numpyro.sample("loc", dist.Normal())
        with numpyro.plate("row", 3), numpyro.handlers.scale(scale=np.array([1.0, 2, 5])):
            law = dist.Normal(loc).expand([3, 3]).to_event(1)
            numpyro.sample("y", law, obs=np.arange(9.0).reshape(3, 3))

    wanted = log_density(model, (), {}, {"loc": 0.5})[0]
    np.testing.assert_allclose(Target(model).tractable_log_density(jnp.array([0.5])), wanted, 1e-6)


def test_parameters_that_a_users_law_does_not_declare_still_reach_it():
    class Undeclared(SlowNormal):
        def __init__(self, loc, tilt):
            super().__init__(loc)
            self.tilt = tilt

        def potential(self, value):
            return super().potential(value) + self.tilt * value.sum(-1)

    def model():
        loc, tilt, _ = (numpyro.sample(x, dist.Normal()) for x in ("loc", "tilt", "other"))
        numpyro.sample("value", Undeclared(jnp.full(3, loc), tilt), obs=np.ones(3))

    assert Target(model).coupled().tolist() == [True, True, False]


def test_what_an_observation_mask_leaves_unused_is_standard_normal():
    def model():
        with numpyro.plate("row", 2):
            numpyro.sample("y", dist.LogNormal(1, 2), np.ones(2), obs_mask=np.array([True, False]))

    slope = jax.grad(Target(model).tractable_log_density)(jnp.array([3.0, 3.0]))
    np.testing.assert_allclose(slope, [-3, -(3 - 1) / 4], 1e-5)


def test_a_scope_keeps_the_missing_ties_in_the_outcomes():
    net = make.network([9], True, holed=True)
    model = PeerEffects(*specify(net, outcome="y", incentive=False)).model
    found = []
    for one in (model, numpyro.handlers.scope(model, "first")):
        target = Target(one)
        imputations = {name: x._replace(values=~x.values) for name, x in target.imputations.items()}
        position = jnp.full(target.size, 0.5)
        found += [
            jax.jit(x.tractable_log_density)(position)
            for x in (target, target.imputed(imputations))
        ]
    assert abs(found[0] - found[1]) > 1e-3
    np.testing.assert_allclose(found[2:], found[:2], 1e-6)


def test_a_masked_group_of_an_intractable_site_drops_out():
    def model():
        loc = numpyro.sample("loc", dist.Normal().expand([2, 3]).to_event(2))
        with numpyro.handlers.mask(mask=np.array([False, True])):
            numpyro.sample("value", SlowNormal(loc), obs=np.ones((2, 3)))

    slope = Target(model).gradient(jnp.zeros(6), {"value": jnp.zeros((2, 3))})
    assert slope.tolist() == [0, 0, 0, 1, 1, 1]
