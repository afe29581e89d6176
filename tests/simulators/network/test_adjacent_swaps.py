import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxnet.simulators.network.adjacent_swaps import SwapLaw, pass_neighbours
from tests import oracles

COPIES = 6000


def problem(size, nodes, strength=1.0):
    """A law, every assignment on it, and their log densities written out."""
    rng = np.random.default_rng(size)
    pull = strength * np.triu(rng.normal(-0.3, 0.6, (nodes, nodes)), 1) * (np.arange(nodes) < size)
    forces = strength * rng.normal(0, 0.8, (2, nodes))
    law = SwapLaw(*rng.normal(0, 0.8, (2, nodes)), *forces, pull + pull.T)
    orders = np.array([[*x, *range(size, nodes)] for x in itertools.permutations(range(size))])
    scores = [
        sum(pull[i, j] * abs(z[i] - z[j]) for i in range(size) for j in range(size))
        + z @ law.slope
        + law.crowd[order] @ law.appeal
        for order, z in zip(orders, law.positions[orders], strict=True)
    ]
    return law, orders, np.array(scores)


def passed(law, size, orders, start, powers, rounds):
    """From the assignments numbered `start`, those at the end and the paths' log odds."""
    held = {name: getattr(law, name)[orders[start]] for name in ("positions", "crowd")}
    lines = jax.tree.map(lambda x: jnp.broadcast_to(x, (COPIES, *x.shape)), law)._replace(**held)
    source, odds = jax.jit(pass_neighbours)(
        jax.random.key(0), lines, np.full(COPIES, size), np.array(powers, float), rounds
    )
    final = np.take_along_axis(orders[start], np.asarray(source), 1)
    found = (final[:, None] == orders[None]).all(-1)
    assert found.any(1).all()
    return found.argmax(1), np.asarray(odds)


@pytest.mark.parametrize(("size", "nodes"), [(4, 4), (4, 5), (5, 5)])
def test_each_assignment_comes_as_often_as_enumeration_says(size, nodes):
    law, orders, scores = problem(size, nodes)
    end, odds = passed(law, size, orders, np.zeros(COPIES, int), (0.8, 0.8), 5)
    np.testing.assert_allclose(odds, 0.8 * (scores[end] - scores[0]), atol=1e-3)
    seen = np.bincount(end, minlength=len(orders))
    oracles.assert_frequencies(seen, special.softmax(0.8 * scores))


def test_heating_gives_the_ratio_of_the_normalisers():
    law, orders, scores = problem(5, 5, 2.0)
    start = np.random.default_rng(0).choice(len(orders), COPIES, p=special.softmax(scores))
    end, odds = passed(law, 5, orders, start, (1, 0.3), 1)
    wanted = special.logsumexp(0.3 * scores) - special.logsumexp(scores)
    weights = np.exp(0.3 * scores[end] - scores[start] - odds - wanted)
    assert abs(weights.mean() - 1) < 4 * weights.std() / COPIES**0.5 < 0.05


def test_a_run_is_reversible():
    """With weak forces people keep their direction for long, so whole sweeps would not be."""
    law, orders, scores = problem(3, 4, 0.01)
    start = np.random.default_rng(0).choice(6, COPIES, p=special.softmax(scores))
    flow = np.zeros((6, 6))
    np.add.at(flow, (start, passed(law, 3, orders, start, (1, 1), 1)[0]), 1)
    assert np.trace(flow) < COPIES / 2
    assert (abs(flow - flow.T) <= 4 * np.sqrt(flow + flow.T)).all()
