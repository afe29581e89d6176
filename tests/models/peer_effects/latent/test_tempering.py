import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxnet.models.peer_effects.latent import tempering
from tests import oracles

COPIES, ENDS = 6000, np.array([[0, 1, 0], [1, 2, 3]])
POSITIONS = np.array([-1.0, 0.2, 1.5, 0.5, 9.0])  # the last is padding
ORDERS = np.array([[*order, 4] for order in itertools.permutations(range(4))])
SLOPE = np.array([[0.5, -1, 0, 0.3, 0]])


def copies(tree):
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (COPIES, *x.shape)), tree)


def written_out(guide, z):
    first, second = z[:, ENDS[0]], z[:, ENDS[1]]
    pairs = guide.distance * abs(first - second) + guide.product * first * second
    return pairs.sum(1) + z @ guide.linear[0]


def test_a_shuffle_reaches_each_assignment_as_often_as_the_guide_says():
    guide = tempering.Guide(ENDS, *np.random.default_rng(0).normal(0, 0.7, (2, 1, 3)), SLOPE)
    source, signs, gain = jax.jit(tempering.shuffle)(
        jax.random.key(0), copies(guide), copies(POSITIONS[None]), np.full(COPIES, 4)
    )
    assert (source[:, 4] == 4).all()
    drawn = POSITIONS[source] * np.asarray(signs)
    wanted = written_out(guide, drawn) - written_out(guide, POSITIONS[None])
    np.testing.assert_allclose(gain, wanted, atol=1e-4)
    # One shuffle is too short to forget the sign, so it is checked given the sign.
    kept, scores = np.asarray(source)[signs[:, 0] > 0], written_out(guide, POSITIONS[ORDERS])
    oracles.assert_drawn_from(np.eye(5)[kept], np.eye(5)[ORDERS], scores)


def test_reheating_keeps_the_law_of_the_guide_less_the_expected_field():
    rng, link, counts = np.random.default_rng(0), -0.8, np.zeros((5, 5))
    counts[*ENDS] = 1, 2, 1
    guide = tempering.Guide(ENDS, link * counts[*ENDS][None], rng.normal(0, 0.3, (1, 3)), SLOPE)
    field, states = rng.normal(size=(5, 5)), np.r_[POSITIONS[ORDERS], -POSITIONS[ORDERS]]
    weights = np.exp(link * abs(states[:, :4, None] - states[:, None, :4])) * (1 - np.eye(4))
    expected = counts.sum() * (weights * field[:4, :4]).sum((1, 2)) / weights.sum((1, 2))
    scores = written_out(guide, states) - expected
    start = rng.choice(len(states), COPIES, p=special.softmax(scores))

    def reheat(*given):
        return tempering.reheat(jax.random.key(0), *given[:2], np.full(COPIES, 4), link, *given[2:])

    source, signs, gain = jax.jit(reheat)(copies(guide), states[start], *copies((counts, field)))
    final = np.take_along_axis(states[start], np.asarray(source), 1) * np.asarray(signs)
    end = (final[:, None] == states[None]).all(-1).argmax(1)
    assert (end != start).mean() > 0.5
    np.testing.assert_allclose(gain, scores[end] - scores[start], atol=1e-4)
    oracles.assert_frequencies(np.bincount(end, minlength=len(states)), special.softmax(scores))
