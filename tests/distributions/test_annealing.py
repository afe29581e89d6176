import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxnet as jn
from jaxnet.distributions import ERGM, IncentiveNetwork
from jaxnet.distributions.annealing import anneal
from tests import oracles


@pytest.mark.parametrize("directed", [True, False])
def test_annealing_estimates_the_ratio_of_normalisers_with_less_noise(directed):
    rng, nodes, draws = np.random.default_rng(0), 4, 20_000
    terms = "reciprocity + transitive_triads" if directed else "triangle"
    cap, coef = (2, [-0.5, 0.4, 0.3]) if directed else (None, [-0.5, 0.4])
    ring = np.roll(np.eye(nodes), 1, 0)  # an incentive is made linear around the observed degree
    net = jn.Network.from_adjacency(ring if directed else ring + ring.T, directed=directed)
    design = jn.design(net, "edges + " + terms, max_degree=cap)
    graphs, order = oracles.all_graphs(nodes, directed, cap), np.array([2, 0, 3, 1])

    def law():
        offset, (base, context) = rng.normal(0, 0.5, (4, 4)), rng.normal(0.5, 0.4, (2, 4))
        if not directed:
            return ERGM(design, coef, offset=offset)
        return IncentiveNetwork(design, coef, 0.3, 0.1, base, context, offset=offset)

    laws = law(), law()
    first, second = (np.asarray(jax.jit(x.potential)(graphs), float) for x in laws)

    def back(ties):
        return ties[np.argsort(order)][:, np.argsort(order)]

    def estimates(key, ties):
        last, weight = anneal(key, laws, lambda x: x[order][:, order], ties, 4)
        ends = jnp.array([laws[1].potential(back(last)) + weight, laws[1].potential(back(ties))])
        return ends - laws[0].potential(ties)

    starts = graphs[rng.choice(len(graphs), draws, p=softmax(first))]
    keys = jax.random.split(jax.random.key(0), draws)
    annealed, direct = np.asarray(jax.jit(jax.vmap(estimates))(keys, starts), float).T
    ratios = np.exp(annealed + logsumexp(first) - logsumexp(second))
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / draws**0.5 < 0.03
    assert annealed.var() < direct.var() / 2
