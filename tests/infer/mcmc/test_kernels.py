"""Users' own NumPyro models under both samplers."""

import copy
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS

import jaxnet as jn
from jaxnet.distributions import ERGM, Intractable
from tests import oracles
from tests.oracles import summary

pytestmark = pytest.mark.filterwarnings("error::jaxnet.errors.ConvergenceWarning")

SAMPLERS = [jn.infer.Exchange, jn.infer.Langevin]


def run(kernel, draws, *args, chains=4, chain_method="vectorized"):
    mcmc = MCMC(
        kernel,
        num_warmup=100,
        num_samples=draws,
        num_chains=chains,
        chain_method=chain_method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), *args)
    return mcmc


@pytest.mark.slow
def test_lazega_matches_bergm(shared):
    """With Langevin. The example in the docs does the same with Exchange."""
    net, reference = shared.network("lazega", False), shared.reference("bergm_lazega_posterior")
    design = jn.design(net, reference["model"])

    def model():
        coef = numpyro.sample("coef", dist.Normal(0, 10).expand([len(design.names)]).to_event(1))
        numpyro.sample("ties", jn.distributions.ERGM(design, coef), obs=net.adjacency)

    oracles.assert_matches_bergm(oracles.summary(run(jn.infer.Langevin(model), 1000)), reference)


@pytest.fixture(scope="module")
def hierarchy():
    """A density for each of 30 groups of 5, and its posterior by NUTS on the exact likelihood."""
    formula, rng = "edges + triangle", np.random.default_rng(0)
    graphs = oracles.all_graphs(5, False)
    statistics = np.stack(
        [graphs.sum((1, 2)) / 2, np.einsum("nij,njk,nki->n", graphs, graphs, graphs) / 6], 1
    )
    truth = np.stack([rng.normal(-0.5, 1, 30), np.full(30, 0.3)], 1)
    chosen = np.argmax(truth @ statistics.T + rng.gumbel(size=(30, len(graphs))), 1)
    net = jn.Network.from_adjacency(list(graphs[chosen]), directed=False)
    kinds, counts = np.unique(statistics, axis=0, return_counts=True)
    wealth = truth[:, 0] + rng.normal(size=30)

    def model(exact):
        mean, spread = (
            numpyro.sample("mean", dist.Normal(0, 2)),
            numpyro.sample("spread", dist.LogNormal(0, 0.3)),
        )
        closure, noise = (
            numpyro.sample("closure", dist.Normal(0, 1)),
            numpyro.sample("noise", dist.HalfNormal(2)),
        )
        with numpyro.plate("group", 30):
            density = numpyro.sample("density", dist.Normal(mean, spread))
            numpyro.sample("wealth", dist.Normal(density, noise), obs=wealth)
            coef = jnp.stack([density, jnp.full(30, closure)], 1)
            if exact:
                normaliser = jax.nn.logsumexp(coef @ kinds.T + np.log(counts), 1)
                numpyro.factor("ties", (coef * statistics[chosen]).sum(1) - normaliser)
            else:
                numpyro.sample("ties", ERGM(jn.design(net, formula), coef), obs=net.adjacency)
        numpyro.deterministic("gap", density[0] - mean)

    exact = summary(run(NUTS(model), 10_000, True, chains=1))
    return model, exact.rename(columns={"estimate": "mean"}).T.to_dict()


@pytest.mark.slow
def test_a_hierarchical_model_matches_enumeration(hierarchy):
    model, exact = hierarchy
    for sampler, draws in zip(SAMPLERS, (4_000, 8_000), strict=True):
        found = summary(run(sampler(model), draws, False))
        # `noise` has a funnel at zero, and a chain that lingers there gives few effective draws.
        error = 3 / np.sqrt(found["ess"].clip(50))
        oracles.assert_matches(found, exact, error.clip(0.2), (error / 2**0.5).clip(0.15))


class SlowNormal(Intractable):
    """Normal(loc, 1), pretending not to know it, whose first coordinate mixes in 30 sweeps."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("loc",)

    def __init__(self, loc):
        self.loc, self.sweeps = loc, 200
        super().__init__(loc.shape[:-1], (3,))

    def potential(self, value):
        return (value * (self.loc - value / 2)).sum(-1)

    def pseudo_log_prob(self, value):
        return -((value - self.loc) ** 2).sum(-1)

    def step(self, key, value, sweeps=1):
        rho = jnp.exp(-sweeps / jnp.array([30.0, 2.0, 0.5]))
        return (
            self.loc
            + rho * (value - self.loc)
            + jnp.sqrt(1 - rho**2) * jax.random.normal(key, value.shape)
        )


def slow_normal(value):
    loc = numpyro.sample("loc", dist.Normal(0, 100).expand([3]).to_event(1))
    numpyro.sample("value", SlowNormal(loc), obs=value)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_slowly_mixing_auxiliary_chain_does_not_widen_the_posterior(sampler):
    kernel = sampler(slow_normal)
    found = summary(run(kernel, 30_000, np.array([5.0, -3, 0])))
    exact = {f"loc[{at}]": {"mean": mean, "sd": 1} for at, mean in enumerate([5, -3, 0])}
    oracles.assert_matches(found, exact, 0.1, 0.1)
    assert 15 < kernel.settings["memory_sweeps"] < 60


def test_too_short_a_run_is_warned_about_and_does_harm():
    with pytest.warns(jn.ConvergenceWarning, match="too long for an auxiliary run of 3"):
        mcmc = run(jn.infer.Exchange(slow_normal, sweeps=3), 5_000, np.zeros(3))
    assert mcmc.get_samples()["loc"][:, 0].std() > 2


@pytest.mark.slow
def test_going_on_with_other_data_warns_and_a_copy_starts_afresh():
    kernel = jn.infer.Exchange(slow_normal)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=5, num_samples=5, progress_bar=False)
    mcmc.warmup(jax.random.key(0), np.zeros(3))
    with warnings.catch_warnings(action="error", category=jn.ConvergenceWarning):
        mcmc.run(jax.random.key(1), np.zeros(3))
    with pytest.warns(jn.ConvergenceWarning, match="not those of the warm-up"):
        mcmc.run(jax.random.key(1), np.ones(3))
    assert kernel.settings and not copy.deepcopy(kernel).settings


@pytest.mark.slow
def test_chains_in_turn_new_data_and_the_pure_form():
    kernel = jn.infer.Langevin(slow_normal)
    first = run(kernel, 500, np.zeros(3), chains=2, chain_method="sequential").get_samples(True)[
        "loc"
    ]
    assert abs(first[0] - first[1]).min() > 0
    algorithm = kernel.algorithm(np.full(3, 50.0))

    def step(state, key):
        state, _ = algorithm.step(key, state)
        return state, algorithm.values(state)["loc"]

    draws = jax.lax.scan(
        step, algorithm.init(jax.random.key(0)), jax.random.split(jax.random.key(1), 2000)
    )[1]
    np.testing.assert_allclose(draws[:, 2].mean(), 50, atol=0.25)


ON_TWO_DEVICES = """
import jax, numpy as np, numpyro
numpyro.set_host_device_count(2)
jax.config.update("jax_enable_x64", True)
import jaxnet as jn
from tests.infer.mcmc.test_kernels import slow_normal
kernel = jn.infer.Exchange(slow_normal)
mcmc = numpyro.infer.MCMC(kernel, num_warmup=50, num_samples=3000, num_chains=2)
mcmc.run(jax.random.key(0), np.full(3, 7.0))
draws = mcmc.get_samples(group_by_chain=True)["loc"]
assert mcmc.chain_method == "parallel" and draws.dtype == "float64" and (draws[0] != draws[1]).all()
np.testing.assert_allclose(draws.mean(1), 7, atol=0.5)
"""


@pytest.mark.slow
def test_parallel_chains_on_two_devices_in_float64():
    root = Path(__file__).parents[3]
    assert (
        subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], cwd=root, check=False).returncode
        == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_model_with_no_global_parameter(sampler):
    values = np.arange(12.0).reshape(4, 3)

    def model():
        with numpyro.plate("group", 4):
            loc = numpyro.sample("loc", dist.Normal(0, 1).expand([3]).to_event(1))
            numpyro.sample("value", SlowNormal(loc), obs=values)

    exact = {
        f"loc[{g}, {k}]": {"mean": v / 2, "sd": 0.5**0.5} for (g, k), v in np.ndenumerate(values)
    }
    oracles.assert_matches(summary(run(sampler(model), 10_000)), exact)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda x: numpyro.sample("k", dist.Bernoulli(0.5)), "'k' is discrete or intractable"),
        (lambda x: numpyro.sample("v", SlowNormal(x)), "'v' is discrete or intractable"),
        (lambda x: numpyro.factor("f", jnp.log(x[0] - 1)), "not finite at the starting point"),
        (
            numpyro.handlers.scale(
                lambda x: numpyro.sample("v", SlowNormal(x), obs=np.ones(3)), 2.0
            ),
            "scaled",
        ),
        (
            lambda x: scan(lambda c, _: (numpyro.sample("z", dist.Normal(c)), c), x[0], None, 3),
            "inside NumPyro's scan",
        ),
    ],
)
def test_models_that_cannot_be_sampled(body, message):
    with pytest.raises(jn.InputError, match=message):
        run(
            jn.infer.Exchange(
                lambda: body(numpyro.sample("x", dist.Normal().expand([3]).to_event(1)))
            ),
            10,
        )
