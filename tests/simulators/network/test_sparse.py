"""The sparse sweep and the imputation of missing ties against a list of all graphs."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special

import jaxnet as jn
from jaxnet.distributions import ERGM
from jaxnet.distributions.changes import change_table
from jaxnet.infer.mcmc.kernels import _fingerprint
from jaxnet.infer.target import Target
from jaxnet.simulators.network import sparse
from jaxnet.terms.design import unhinted
from jaxnet.terms.packed import Packed, dense_of
from tests import oracles
from tests.simulators.network.test_sweep import DIRECTED, UNDIRECTED
from tests.terms.test_catalogue import every_term, network

DRAWS = 20_000
HELD = " + offset('push', 0.5) + fixed('kept') + forbidden('barred')"


@pytest.fixture
def tight_screen(monkeypatch):
    """On so few nodes the screen would let everything pass, and so go untested."""
    monkeypatch.setattr(sparse, "_screen", lambda law: 0.2 + 0 * law.density)
    sparse.sweep.clear_cache()
    yield
    sparse.sweep.clear_cache()


def walked(
    law,
    draws,
    sweeps,
):
    def one(key):
        state = law.step(key, law.first(law.design.observed), sweeps)
        return dense_of(state.graph.bits), law.excess(state, law.design.observed)

    return jax.device_get(jax.lax.map(one, jax.random.split(jax.random.key(0), draws)))


def with_held_dyads(nodes, directed, missing=()):
    """The tie 0→1 is fixed and 1→2 is forbidden. Also returns each dyad's offset."""
    ties, kept, barred = np.zeros((3, nodes, nodes))
    ties[0, 1] = kept[0, 1] = barred[1, 2] = ties[3, 0] = 1
    for pair in missing:
        ties[pair] = np.nan
    push = np.random.default_rng(0).normal(size=(nodes, nodes))
    ties, kept, barred, push = (x if directed else x + x.T for x in (ties, kept, barred, push))
    net = jn.Network.from_adjacency(
        ties, oracles.empty_network(nodes, directed).nodes, directed=directed
    )
    return net.with_dyads(kept=kept, barred=barred, push=push), 0.5 * push


@pytest.mark.slow
@pytest.mark.parametrize(("directed", "nodes"), [(True, 37), (False, 1_100)])
def test_changes_on_sparse_sets_are_differences_of_statistics(directed, nodes):
    """Beyond 1,024 nodes a block has several words. The other nodes are isolates."""
    rng = np.random.default_rng(0)
    small, places = oracles.random_ties(rng, 37, directed, 0.15), rng.permutation(nodes)[:37]
    terms = jn.design(network(small, directed), every_term(directed)).structural
    # One of each shape of loop, as compiling them all would take a minute.
    terms = tuple(
        {(type(x), *map(vars(x).get, ("among", "kind", "side"))): x for x in terms}.values()
    )
    bits = unhinted(network(small, directed), "edges")[1].bits
    if nodes > 37:
        ties = np.zeros((nodes, nodes))
        ties[np.ix_(places, places)] = small
        bits = unhinted(jn.Network.from_adjacency(ties), "edges")[1].bits
    pairs = np.concatenate(
        [rng.permutation(np.argwhere(1 - np.eye(37)))[:60], np.argwhere(small)[:40]]
    )
    found = sparse.changes_at(
        terms, Packed.of(bits[0]), places[pairs] if nodes > 37 else pairs, 100
    )
    for (i, j), changes in zip(pairs, found, strict=True):
        pair = np.stack([small, small])
        pair[:, i, j] = 1, 0
        if not directed:
            pair[:, j, i] = 1, 0
        wanted = [-np.diff(term.statistic(pair, np.ones((2, 37))))[0] for term in terms]
        np.testing.assert_allclose(changes, wanted, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("directed", "nodes", "cap"), [(True, 4, [1, 2, 3, 2]), (False, 5, 3)])
def test_both_sweeps_under_caps_with_held_dyads(tight_screen, directed, nodes, cap):
    (formula, coef), (net, push) = (
        DIRECTED if directed else UNDIRECTED,
        with_held_dyads(nodes, directed),
    )
    design = oracles.sparse_design(net, formula + HELD, cap)
    graphs = oracles.all_graphs(nodes, directed, cap)
    graphs = graphs[(graphs[:, 0, 1] == 1) & (graphs[:, 1, 2] == 0)]
    count = jn.design(net, formula).statistics
    potential = count(graphs) @ coef + (graphs * push).sum((1, 2)) / (2 - directed)
    draws, gaps = walked(ERGM(design, coef), DRAWS, 60)
    oracles.assert_drawn_from(draws[:, 0], graphs, potential)
    np.testing.assert_allclose(gaps, count(draws[:, 0] * 1.0) - count(net.adjacency), atol=1e-3)
    by_rows = ERGM(design.densified, coef, sweeps=25).sample(jax.random.key(0), (DRAWS,))
    oracles.assert_drawn_from(by_rows, graphs, potential)


@pytest.mark.slow
def test_large_groups_with_their_own_coefficients_match_a_closed_form():
    """Pairs are independent under edges + mutual. `ttriple` only brings in the shared partners."""
    net, formula = oracles.empty_network([1_100, 150], True), "edges + mutual + ttriple"
    coef = np.array([[-6.5, 5.0, 0], [-4.0, 2.5, 0]])
    law = ERGM(oracles.sparse_design(net, formula), coef)

    def onward(state, key):
        state = law.step(key, state, 4)
        return state, state.gap

    start = jax.device_put(law.first(law.design.observed))
    state, gaps = jax.lax.scan(onward, start, jax.random.split(jax.random.key(0), 105))
    table = np.array([[0, 0], [1, 0], [1, 0], [2, 1]])
    for group, size in enumerate(net.sizes):
        chances, pairs = special.softmax(table @ coef[group, :2]), size * (size - 1) / 2
        error = np.sqrt(pairs * np.diag(np.cov(table.T, aweights=chances, ddof=0)) / 100)
        assert (abs(gaps[5:, group, :2].mean(0) - pairs * chances @ table) < 5 * error).all()
    ties = dense_of(np.asarray(state.graph.bits)).astype(np.float32)
    np.testing.assert_array_equal(state.gap, law.design.statistics(ties))
    np.testing.assert_array_equal(state.graph.blocks, Packed.of(state.graph.bits).blocks)


def test_a_degenerate_chain_stops_and_the_simulation_falls_back_on_the_row_sweep():
    net = jn.Network.from_adjacency(
        oracles.random_ties(np.random.default_rng(0), 130, False, 0.015)
    )
    design = jn.design(net, "edges + triangle")
    law = ERGM(design, [-2.0, 2.0])
    assert law.step(jax.random.key(0), law.first(design.observed), 10**6).crowded.all()
    (full,) = jn.simulate_ergm(net, "edges + triangle", [-2.0, 2.0], sweeps=10)
    assert len(full.edges) == 130 * 129 / 2


@pytest.mark.parametrize(("directed", "nodes", "packed"), [(True, 4, False), (False, 5, True)])
def test_missing_ties_follow_their_conditional_law(directed, nodes, packed):
    unseen = [
        (0, 2),
        (1, 3),
        (2, 3),
        (1, 2),
        (2, 0) if directed else (3, 4),
        (1, 0) if directed else (0, 4),
    ]
    (formula, coef), (net, push) = (
        DIRECTED if directed else UNDIRECTED,
        with_held_dyads(nodes, directed, unseen),
    )
    design, cap = oracles.sparse_design(net, formula + HELD, 3 - directed), 3 - directed
    law = ERGM(design if packed else design.densified, coef)
    graphs = oracles.all_graphs(nodes, directed, cap)
    graphs = graphs[((graphs == net.adjacency) | net.missing).all((1, 2)) & (graphs[:, 1, 2] == 0)]
    count = jn.design(net, formula).statistics

    def chain(key):
        def step(fill, key):
            return law.impute(key, net.adjacency, fill), None

        fill = jax.lax.scan(step, jax.device_put(law.first_fill()), jax.random.split(key, 12))[0]
        gap = law.excess(law.filled(net.adjacency, fill), net.adjacency)
        return design.completed(net.adjacency, fill.values), gap

    draws, gaps = jax.device_get(jax.lax.map(chain, jax.random.split(jax.random.key(0), 5_000)))
    potential = count(graphs) @ coef + (graphs * push).sum((1, 2)) / (2 - directed)
    oracles.assert_drawn_from(draws, graphs, potential)
    np.testing.assert_allclose(gaps, count(draws) - count(net.adjacency), atol=1e-3)


@pytest.mark.parametrize("directed", [True, False])
def test_the_sparse_table_of_changes_is_the_dense_one(directed):
    ties = oracles.random_ties(np.random.default_rng(0), 150, directed, 0.012)
    ties[5, 100:] = ties[100:, 5] = np.nan
    net = jn.Network.from_adjacency(ties, oracles.empty_network(150, directed).nodes)
    formula = (
        "gwesp(0.5) + edges + absdiff('x') + offset(nodecov('x'), 0.3) + fixed(nodematch('x'))"
    )
    design = jn.design(net, formula, max_degree=int(np.nansum(ties, 1).max()))
    assert design.lists is not None

    def sums(table):
        columns = np.column_stack([table.changes, table.offset, table.ties])
        return columns.T * table.weights @ columns

    exact = sums(change_table(design.densified))
    np.testing.assert_allclose(sums(change_table(design)), exact, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(np.diag(sums(change_table(design, 3_000))), np.diag(exact), rtol=0.1)


def test_statistics_of_a_large_network_are_those_of_its_dense_matrix():
    ties = np.zeros((2_000, 2_000), np.float32)
    ties[:60, :60] = oracles.random_ties(np.random.default_rng(0), 60, False, 0.1)
    formula = "edges + isolates + gwesp(0.5) + dsp(0:1) + triadcensus(0:3)"
    net = jn.Network.from_adjacency(ties)
    wanted = jn.statistics(jn.Network.from_adjacency(ties[:60, :60]), formula)
    pairs, size = wanted["edges"], 1_940
    wanted += [0, size, 0, size * 60 + size * (size - 1) / 2, 0, 0, size * pairs, 0, 0]
    wanted["triadcensus.0"] = 2_000 * 1_999 * 1_998 / 6 - wanted.iloc[-3:].sum()
    np.testing.assert_allclose(jn.statistics(net, formula), wanted, rtol=0, atol=1e-6)


@pytest.mark.parametrize("size", [10, 100])
def test_one_sweep_finds_ties_that_are_likely_only_within_small_classes(size):
    """The smaller classes are always looked at, and the larger ones set the screen."""
    net = oracles.empty_network(2_000, False).with_columns({"class": np.arange(2_000) // size})
    law = ERGM(oracles.sparse_design(net, "edges + nodematch('class')"), [-10, 7.5])
    ties = law.step(jax.random.key(0), law.first(law.design.observed), 1).gap[0, 1]
    assert 0.85 < ties / (1_000 * (size - 1) * special.expit(-2.5)) < 1.2


def test_a_sparse_design_takes_other_ties_than_its_own():
    rng = np.random.default_rng(0)
    ties = np.array([oracles.random_ties(rng, 100, False, 0.02) for _ in range(2)])
    ties[1, 0, 1:70] = ties[1, 1:70, 0] = 1
    designs = [jn.design(jn.Network.from_adjacency(x), "edges + triangle") for x in ties]
    law, dense = (ERGM(x, [-4.0, 0.1]) for x in (designs[0], designs[0].densified))
    assert law.sparse and law.first(ties[1]).ceiling > 140 and law.first(ties).shape == ties.shape
    np.testing.assert_allclose(law.pseudo_log_prob(ties[1]), dense.pseudo_log_prob(ties[1]), 1e-5)

    def model(ties):
        coef = numpyro.sample("coef", dist.Normal().expand([2]).to_event(1))
        numpyro.sample("ties", ERGM(designs[0], coef), obs=ties)

    assert len({_fingerprint(Target(model, (x,))) for x in (*ties, ties[0])}) == 2
