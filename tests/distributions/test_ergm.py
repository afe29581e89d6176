import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from scipy import special

import jaxnet as jn
from jaxnet.distributions import ERGM, SAR, IncentiveNetwork, changes
from tests import oracles

NET = oracles.empty_network([4, 4, 3], True)
DESIGN = jn.design(NET, "edges + mutual", max_degree=2)
LAWS = {
    "ERGM": lambda coef: ERGM(DESIGN, coef, sweeps=5),
    "IncentiveNetwork": lambda coef: IncentiveNetwork(
        DESIGN, coef, 0.1, 0.2, NET.column("x"), sweeps=5
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_nuts_and_svi_refuse_and_name_the_samplers(name):
    def model():
        coef = numpyro.sample("coef", dist.Normal().expand([2]).to_event(1))
        numpyro.sample("ties", LAWS[name](coef), obs=NET.adjacency)

    message = rf"{name} cannot be computed.*jaxnet.infer.Exchange or jaxnet.infer.Langevin"
    with pytest.raises(NotImplementedError, match=message):
        MCMC(NUTS(model), num_warmup=1, num_samples=1).run(jax.random.key(0))
    with pytest.raises(NotImplementedError, match=message):
        SVI(model, AutoNormal(model), numpyro.optim.Adam(0.1), Trace_ELBO()).init(jax.random.key(0))


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_plates_predictive_jit_and_vmap(name):
    def model():
        with numpyro.plate("group", 3):
            coef = numpyro.sample(
                "coef", dist.Normal(jnp.array([[-30.0, 0], [30, 0], [30, 0]])).to_event(1)
            )
            with numpyro.plate("copy", 2):
                numpyro.sample("ties", LAWS[name](coef))

    ties = Predictive(model, num_samples=5, parallel=name == "ERGM")(jax.random.key(0))["ties"]
    assert ties.shape == (5, 2, 3, 4, 4)
    assert (ties.sum((-2, -1)) == np.array([0, 8, 6])).all()
    laws = jax.vmap(LAWS[name])(jnp.array([[0.0, 0], [1, 0]]))
    potentials = jax.jit(jax.vmap(lambda law: law.potential(ties[0, 0])))(laws)
    np.testing.assert_allclose(potentials[1] - potentials[0], [0, 8, 6], atol=1e-4)


@pytest.mark.parametrize(("directed", "cap"), [(True, None), (False, None), (True, [1, 2, 0, 3])])
def test_the_tractable_cases_are_normalised(directed, cap):
    design = jn.design(oracles.empty_network(4, directed), "edges + absdiff('x')", max_degree=cap)
    graphs, offset = (
        oracles.all_graphs(4, directed, cap),
        np.random.default_rng(0).normal(size=(4, 4)),
    )
    potential = design.statistics(graphs) @ [0.8, -0.6] + (graphs * offset).sum((1, 2)) / (
        2 - directed
    )
    law = ERGM(design, [0.8, -0.6], offset=offset, sweeps=20)
    np.testing.assert_allclose(law.log_prob(graphs), special.log_softmax(potential), atol=1e-4)
    oracles.assert_drawn_from(law.sample(jax.random.key(0), (20_000,)), graphs, potential)
    slope = jax.grad(lambda coef: ERGM(design, coef, offset=offset).log_prob(graphs[5]))(
        np.array([0.8, -0.6])
    )
    statistics = design.statistics(graphs)
    np.testing.assert_allclose(
        slope, statistics[5] - special.softmax(potential) @ statistics, atol=1e-4
    )


def test_a_contrast_keeps_digits_that_two_potentials_would_lose():
    ties = oracles.random_ties(np.random.default_rng(0), 200, False, 0.6)
    other = ties.copy()
    other[0, 1] = other[1, 0] = 1 - ties[0, 1]
    design = jn.design(jn.Network.from_adjacency(ties), "edges + kstar(2)")
    exact = (design.statistics(ties) - design.statistics(other)) @ [-1.234, 0.567]
    np.testing.assert_allclose(
        ERGM(design, [-1.234, 0.567]).contrast(ties, other), exact, rtol=1e-6
    )


@pytest.mark.slow
def test_float64():
    with jax.enable_x64():
        law = IncentiveNetwork(
            DESIGN, [0.0, 1.0], 0.1, 0.2, NET.column("x"), censored=True, sweeps=5
        )
        ties = law.sample(jax.random.key(0))
        exact = oracles.outcomes(np.asarray(ties[:1]), 0.2, NET.column("x")[0], np.zeros(4), True)
        assert ties.any()
        np.testing.assert_allclose(law.outcome(ties)[:1], exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ERGM(DESIGN, [1.0]), "2 coefficient"),
        (lambda: ERGM(NET, [1.0]), "jaxnet.design"),
        (lambda: ERGM(DESIGN, np.ones((2, 2))), "group axes"),
        (lambda: ERGM(DESIGN, [1, 1], offset=np.ones((5, 5))), "shape of offset"),
        (lambda: ERGM(DESIGN, [1, 1]).check(np.zeros((4, 4))), "Observe that network"),
        (lambda: ERGM(DESIGN, [1, 1]).check(DESIGN.allowed * 1.0), "exceed"),
        (lambda: ERGM(DESIGN, [1, 1]).check(DESIGN.allowed * 0.5), "other than 0 and 1"),
        (lambda: IncentiveNetwork(DESIGN, [1, 1], [1, 1], [0.1], 0.0), "peer has 1 entries"),
        (
            lambda: IncentiveNetwork(
                jn.design(oracles.empty_network(3, False), "edges"), [1], 1, 0, 0
            ),
            "directed",
        ),
        (lambda: SAR(NET, 0.1, np.ones(7)), "shape of loc"),
    ],
)
def test_errors_name_the_cause(make, message):
    with pytest.raises(jn.InputError, match=message):
        make()


@pytest.mark.parametrize("directed", [True, False])
def test_large_independent_ties_are_summed_by_kind_to_the_same_likelihood(directed):
    rng, sizes = np.random.default_rng(0), [150, 280]
    ties = [oracles.random_ties(rng, size, directed, 0.03) for size in sizes]
    kinds = rng.integers(3, size=sum(sizes))
    net = jn.Network.from_adjacency(ties, directed=directed).with_columns({"kind": kinds})
    design, coef = jn.design(net, "edges + nodematch('kind')"), np.array([[-3, 0.5], [-4, 1]])
    assert len(changes.short_table(design, net.adjacency, net.adjacency.shape).ties) == 8
    wanted = []
    for cells, kind, (edges, match) in zip(ties, np.split(kinds, sizes[:1]), coef, strict=True):
        odds = edges + match * (kind[:, None] == kind)
        each = (cells * odds - np.logaddexp(0, odds)) * ~np.eye(len(kind), dtype=bool)
        wanted.append(each.sum() / (2 - directed))
    found = jax.jit(lambda x: jn.distributions.ERGM(design, x).log_prob(net.adjacency))(coef)
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
    assert changes.short_table(design, 0 * net.adjacency, net.adjacency.shape) is None
