import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxnet as jn
from jaxnet.distributions import ERGM, IncentiveNetwork
from jaxnet.distributions.annealing import anneal
from tests import oracles


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("directed", "nodes", "cap", "terms", "coef"),
    [
        (True, 3, None, "twopath", [3.0, -4.0]),
        (True, 4, 2, "reciprocity + transitive_triads", [-1.0, 3.5, 0.5]),
        (False, 4, None, "kstar(2)", [3.0, -3.0]),
        (False, 4, 2, "triangle", [1.5, 2.5]),
    ],
)
def test_the_way_back_is_the_time_reversal_of_the_way_there(directed, nodes, cap, terms, coef):
    """Crooks's relation: as many runs are accepted from x to y as from y to x on the way back."""
    rng, draws = np.random.default_rng(0), 100_000
    design = jn.design(oracles.empty_network([nodes], directed), "edges + " + terms, max_degree=cap)
    graphs = oracles.all_graphs(nodes, directed, cap).reshape(-1, *design.shape, nodes)
    order = np.roll(np.arange(nodes), 1)

    def relabelled(cells, order):
        return cells[..., order, :][..., order]

    @jax.jit
    def runs(key, offsets, order, starts, levels):
        first, second = (ERGM(design, coef, offset=x) for x in offsets)

        def run(key, ties):
            last, weight = anneal(
                key, (first, second), lambda x: relabelled(x, order), ties, levels
            )
            last = relabelled(last, jnp.argsort(order))
            return last, weight + second.potential(last) - first.potential(ties)

        return jax.vmap(run)(jax.random.split(key, draws), starts)

    def accepted(offsets, order, levels):
        """The two ends of each run, with a leading 1, and zeros if the run is refused."""
        first, second = (np.ravel(ERGM(design, coef, offset=x).potential(graphs)) for x in offsets)
        starts = graphs[rng.choice(len(graphs), draws, p=softmax(first.astype(float)))]
        ends, ratio = runs(jax.random.key(rng.integers(2**31)), offsets, order, starts, levels)
        kept = np.log(rng.random(draws)) < np.ravel(ratio) + logsumexp(first) - logsumexp(second)
        return [np.c_[kept, np.reshape(x, (draws, -1)) * kept[:, None]] for x in (starts, ends)]

    offset = rng.normal(0, 0.7, (nodes, nodes))
    offsets = offset, relabelled(offset + rng.normal(0, 0.5, offset.shape), np.argsort(order))
    for levels in (1, 2):
        x, y = accepted(offsets, order, levels)
        y_back, x_back = accepted(offsets[::-1], np.argsort(order), levels)
        there, back = x.T @ y / draws, x_back.T @ y_back / draws
        error = np.sqrt((there * (1 - there) + back * (1 - back)) / draws)
        assert there[0, 0] > 0.5, "too few runs were accepted for the test to have power"
        # Some 1,000 distinct shares are compared in all, so a false alarm has a chance below 1%.
        assert (abs(there - back) <= 4.5 * error).all()
