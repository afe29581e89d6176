import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from jaxnet.infer.target import Target


def test_a_scale_by_row_weighs_rows_as_in_numpyro():
    def model():
        loc = numpyro.sample("loc", dist.Normal())
        with numpyro.plate("row", 3), numpyro.handlers.scale(scale=np.array([1.0, 2, 5])):
            law = dist.Normal(loc).expand([3, 3]).to_event(1)
            numpyro.sample("y", law, obs=np.arange(9.0).reshape(3, 3))

    wanted = log_density(model, (), {}, {"loc": 0.5})[0]
    np.testing.assert_allclose(Target(model).tractable_log_density(jnp.array([0.5])), wanted, 1e-6)
