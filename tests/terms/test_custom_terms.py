import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnet as jn
from tests import oracles


def closed_walks(ties):
    return jnp.trace(ties @ ties @ ties)


@pytest.mark.parametrize("directed", [True, False])
def test_a_users_term_gives_the_draws_of_the_same_built_in_one(directed):
    net = oracles.empty_network([7, 5], directed)
    change = None if directed else lambda ties, i, j: 6 * ties[i] @ ties[j]
    formulas = "edges" + jn.terms.custom("walks", closed_walks, change), "edges + cycle(3)"
    coefs = [-0.5, 0.1], [-0.5, 0.3 if directed else 0.6]
    own, built_in = (
        jn.simulate_ergm(net, *pair, n=20, sweeps=3) for pair in zip(formulas, coefs, strict=True)
    )
    np.testing.assert_array_equal(*([x.adjacency for x in drawn] for drawn in (own, built_in)))
    found = [sum(jn.statistics(x, formula).iloc[1] for x in own[:5]) for formula in formulas]
    assert found[0] == (3 if directed else 6) * found[1] > 0


def test_a_users_term_in_the_coevolution_model():
    net, walks = (
        oracles.empty_network(6, False),
        jn.terms.custom("own", lambda x: closed_walks(x) / 6),
    )
    own, built_in = (
        jn.distributions.Coevolution(
            jn.design(net, "edges" + term, max_degree=4),
            np.array([-0.5, 0.6]),
            0.1,
            np.ones(6),
            1.0,
            sweeps=5,
        ).sample(jax.random.key(0), (10,))
        for term in (walks, jn.terms.triangle())
    )
    np.testing.assert_allclose(own, built_in, atol=1e-5)


def test_a_wrong_change_or_shape_is_refused():
    net = jn.Network.from_adjacency(1 - np.eye(4))
    with pytest.raises(
        jn.InputError, match="change of walks is 2, but its statistic changes by 12"
    ):
        jn.design(net, jn.terms.custom("walks", closed_walks, lambda x, i, j: x[i] @ x[j]))
    with pytest.raises(jn.InputError, match="one finite number"):
        jn.design(net, jn.terms.custom("degrees", lambda x: x.sum(1)))


def test_a_users_term_draws_the_same_missing_ties():
    ties = oracles.random_ties(np.random.default_rng(0), 8, True, 0.5)
    ties[:2] = np.nan
    net, drawn = jn.Network.from_adjacency(ties), []
    for term, coef in ((jn.terms.custom("walks", closed_walks), 0.3), (jn.terms.ctriple(), 0.9)):
        law = jn.distributions.ERGM(jn.design(net, "edges" + term), [-1.5, coef])
        drawn.append(law.impute(jax.random.key(0), net.adjacency, law.first_fill()).values)
    assert 0 < drawn[0].mean() < 1
    np.testing.assert_array_equal(*drawn)
