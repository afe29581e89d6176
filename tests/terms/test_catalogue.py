"""Every term in the catalogue is picked up here."""

import inspect
import re

import numpy as np
import pytest
from ergmx import datasets

import jaxnet as jn
from jaxnet.distributions.changes import changes
from jaxnet.terms.base import Formula
from jaxnet.terms.catalogue import CATALOGUE
from tests import oracles

ARGUMENTS = {"attr": ["x"], "k": [[1, 2, 3]], "d": [[0, 2, 9]], "decay": [0.0, 0.7], "x": ["near"]}


def every_term(directed, by_node=True):
    terms = []
    for name, construct in CATALOGUE.items():
        if name in ("offset", "fixed", "forbidden"):  # which have no statistic
            continue
        needs = list(inspect.signature(construct).parameters)
        values = ARGUMENTS.get(needs[0], []) if needs else []
        values = ["kind"] if re.search("match|factor|mix", name) else values
        values = {"cycle": [range(3 - directed, 5)], "triadcensus": [range(4 + 12 * directed)]}.get(
            name, values
        )
        types = ["OTP", "ITP", "OSP", "ISP"][: 1 + 3 * directed]
        options = [{"type": kind} for kind in types] if "type" in needs else [{}]
        formulas = [construct(value, **more) for value in values for more in options]
        if not name.startswith("dgw") and (by_node or name not in ("sender", "receiver")):
            found = (term for formula in formulas or [construct()] for term in formula.terms)
            terms += [term for term in found if term.directed in (None, directed)]
    return Formula(tuple(terms))


def network(ties, directed, order=None):
    order = np.arange(len(ties)) if order is None else order
    nodes = oracles.empty_network(len(ties), directed).nodes.iloc[order]
    near = np.add.outer(nodes["x"].to_numpy(), nodes["x"].to_numpy()) ** 2
    return jn.Network.from_adjacency(
        ties[np.ix_(order, order)], nodes, directed=directed
    ).with_dyads(near=near)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("density", [0.03, 0.3])
def test_a_change_is_the_difference_of_two_statistics(directed, density):
    rng = np.random.default_rng(0)
    ties = oracles.random_ties(rng, 37, directed, density)
    design = jn.design(network(ties, directed), every_term(directed))
    table = np.concatenate([design.dyadic, changes(design, ties)])[np.argsort(design.order)]
    for i, j in [*rng.permutation(np.argwhere(1 - np.eye(37)))[:150], *np.argwhere(ties)[:50]]:
        pair = np.stack([ties, ties])
        pair[:, i, j] = 1, 0
        if not directed:
            pair[:, j, i] = 1, 0
        with_tie, without = design.statistics(pair)
        np.testing.assert_allclose(table[:, i, j], with_tie - without, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("directed", [True, False])
def test_relabelling_nodes_changes_nothing(directed):
    rng = np.random.default_rng(1)
    ties = oracles.random_ties(rng, 12, directed)
    first, second = (
        jn.statistics(network(ties, directed, order), every_term(directed, by_node=False))
        for order in (None, rng.permutation(12))
    )
    np.testing.assert_allclose(first, second)


def test_groups_add_up_and_padding_counts_for_nothing():
    rng = np.random.default_rng(2)
    blocks = [oracles.random_ties(rng, size, False, 0.2) for size in (9, 4, 1)]
    formula = "edges + isolates + degree(0:2) + gwesp(0.5) + gwdegree(0.5) + triangle"
    formula += " + dsp(0:1) + gwnsp(0.5) + triadcensus(2:3)"
    apart = sum(jn.statistics(jn.Network.from_adjacency(block), formula) for block in blocks)
    np.testing.assert_allclose(jn.statistics(jn.Network.from_adjacency(blocks), formula), apart)


def test_the_papers_terms_follow_their_equations():
    """Equation (39) of Hsieh and Lee's working paper."""
    w, one = oracles.random_ties(np.random.default_rng(3), 11, True), np.ones(11)
    ties, stars = one @ w @ one, one @ w.T @ w @ one
    wanted = {
        "reciprocity": np.trace(w @ w),
        "congestion": stars - ties,
        "congestion2": one @ w.T @ np.diag(w @ one) @ w @ one - 2 * stars + ties,
        "popularity": one @ w @ w.T @ one - ties,
        "transitive_triads": np.trace(w @ w @ w.T),
        "three_cycles": np.trace(w @ w @ w),
    }
    assert jn.statistics(jn.Network.from_adjacency(w), " + ".join(wanted)).to_dict() == wanted


@pytest.mark.parametrize(
    ("name", "directed"),
    [
        ("lazega", False),
        ("florentine_marriage", False),
        ("sampson", True),
        ("faux_mesa_high", False),
        ("faux_dixon_high", True),
    ],
)
def test_statistics_and_labels_match_ergm(shared, name, directed):
    faux = name.startswith("faux")
    net = (
        jn.Network.from_igraph(datasets.load(name.replace("_", ".")))
        if faux
        else shared.network(name, directed, group=False)
    )
    entries = shared.reference(f"ergm_{name}_statistics")["statistics"]
    assert len(entries) > 20
    for entry in entries:
        found = jn.statistics(net, entry["term"])
        assert list(found.index) == entry["names"]
        np.testing.assert_allclose(found, entry["values"], rtol=0, atol=1e-6)
