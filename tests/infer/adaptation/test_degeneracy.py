import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.distributions import ERGM
from jaxnet.distributions.intractable import Growth, Suspect
from jaxnet.infer.adaptation.degeneracy import is_degenerate, judge
from jaxnet.terms.packed import dense_of
from tests import oracles


def cliquish(nodes, within, between):
    rng, block = np.random.default_rng(0), np.arange(nodes) // 10
    ties = np.triu(
        rng.random((nodes, nodes)) < np.where(block[:, None] == block, within, between), 1
    )
    return jn.Network.from_adjacency(ties | ties.T)


@pytest.mark.slow
def test_a_degenerate_fit_names_the_term_and_its_replacement():
    with pytest.warns(jn.ConvergenceWarning) as caught:
        fit = jn.fit_ergm(cliquish(60, 0.8, 0.02), "edges + triangle", draws=20)
    message = str(caught[0].message)
    assert "the term triangle runs away" in message and "Replace triangle by gwesp(0.5)" in message
    assert message in fit.warnings and is_degenerate(fit.warnings) and not fit.converged


@pytest.mark.parametrize(
    ("directed", "term", "replacement"),
    [
        (True, "transitive_triads", "gwesp(0.5)"),
        (True, "three_cycles", "gwesp(0.5)"),
        (True, "popularity", "gwidegree(0.5)"),
        (True, "istar(3)", "gwidegree(0.5)"),
        (True, "congestion2", "gwodegree(0.5)"),
        (True, "twopath", "gwdsp(0.5)"),
        (False, "cyclic_triangles", "gwesp(0.5)"),
        (False, "kstar(2)", "gwdegree(0.5)"),
        (False, "degree1.5", "gwdegree(0.5)"),
        (False, "cycle(4)", "gwdsp(0.5)"),
    ],
)
def test_the_advice_suits_the_ties_and_the_formula(directed, term, replacement):
    net = oracles.empty_network([5], directed)
    terms = jn.design(net, f"{term} + {replacement}").structural
    assert terms[0].advice(terms[:1]).startswith(f"Replace {term} by {replacement}")
    assert terms[0].advice(terms).startswith(f"Drop {term},")
    assert not terms[1].explosive


def test_growth_on_the_sparse_kernel_is_that_of_the_dense_ties():
    design = jn.design(cliquish(200, 0.3, 0.002), "triangle + edges + gwdegree(0.5)")
    law = ERGM(design, [0.2, -4.0, 0.1])
    assert law.sparse
    walk = law.step(jax.random.key(0), law.first(design.observed), 2)
    ((suspect, found),) = jax.jit(lambda state: law.growth(design.observed, state))(walk).items()
    before, after = (
        design.statistics(dense_of(np.asarray(bits)).reshape(law.shape()) * 1.0)[..., 0]
        for bits in (design.observed, walk.graph.bits)
    )
    assert suspect.term == "triangle"
    np.testing.assert_allclose(found, [before, after - before, 0.2 * (after - before), 0], 1e-5)


@pytest.mark.parametrize(
    ("at_draws", "at_start", "plain"),
    [
        ([0.9, 1.1], 1.0, None),
        ([0.7, 1.3, 1.0, 40.0], 40.0, False),  # near another phase, as a sound posterior may be
        ([0.90, 0.91], 40.0, False),  # chains that have nearly arrived
        ([0.2, 0.3], 1.0, None),  # a poor fit, but nothing runs away
        ([0.2, 0.3], 40.0, True),
        ([30.0, 40.0], 40.0, True),
    ],
)
def test_a_model_is_degenerate_only_if_no_draw_gives_networks_like_the_data(
    at_draws, at_start, plain
):
    """The first term grows more, but only follows the second, which has the larger coefficient."""
    excess = (np.r_[np.resize(at_draws, 16), [at_start] * 4] - 1)[:, None] * [2_000, 1_000]
    growth = Growth(np.full(excess.shape, 1e3), excess, excess * [0.01, 0.5], 0 * excess)
    found = judge([Suspect("follower", ""), Suspect("driver", "")], growth, 16)
    if plain is None:
        assert found is None
    else:
        assert (found.suspect.term, found.plain) == ("driver", plain)
