"""The row kernel against a list of all graphs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.distributions import ERGM, IncentiveNetwork
from jaxnet.simulators.network.sweep import sweep
from jaxnet.simulators.xla import native
from tests import oracles

SIX = "reciprocity + congestion + congestion2 + popularity + transitive_triads + three_cycles"
DIRECTED = f"edges + absdiff('x') + {SIX}", [-0.9, -0.4, 0.4, 0.2, -0.1, 0.15, 0.3, -0.2]
UNDIRECTED = (
    "edges + nodematch('kind') + kstar(2) + gwesp(0.5) + isolates",
    [-0.5, 0.5, -0.3, 0.6, 0.4],
)
DRAWS = 40_000


def sweeps_alone(law, draws=DRAWS, sweeps=25):
    """Without the large move, which could hide a fault."""
    batch = (draws, *law.batch_shape)
    start = jnp.zeros(batch + law.event_shape)
    return np.asarray(sweep(law._config(), jax.random.key(0), start, law._law(batch), sweeps))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("directed", "nodes", "cap"),
    [(True, 4, None), (True, 4, 1), (True, 4, [1, 2, 3, 0]), (False, 5, None), (False, 5, 2)],
)
def test_ergm(directed, nodes, cap):
    formula, coef = DIRECTED if directed else UNDIRECTED
    design = jn.design(oracles.empty_network(nodes, directed), formula, max_degree=cap)
    offset = np.random.default_rng(1).normal(0, 0.5, (nodes, nodes))
    graphs = oracles.all_graphs(nodes, directed, cap)
    potential = design.statistics(graphs) @ coef + (graphs * offset).sum((1, 2)) / (2 - directed)
    law = ERGM(design, coef, offset=offset, sweeps=25)
    oracles.assert_drawn_from(sweeps_alone(law), graphs, potential)
    oracles.assert_drawn_from(law.sample(jax.random.key(1), (DRAWS,)), graphs, potential)


def test_the_oracle_notices_a_slightly_wrong_law():
    formula, coef = DIRECTED
    design, graphs = jn.design(oracles.empty_network(4, True), formula), oracles.all_graphs(4, True)
    wrong = np.add(coef, 0.06 * (np.array(design.names) == "reciprocity"))
    with pytest.raises(AssertionError):
        oracles.assert_drawn_from(
            sweeps_alone(ERGM(design, wrong)), graphs, design.statistics(graphs) @ coef
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("censored", "normalize", "cap"),
    [
        ([False], False, 2),  # also a binary outcome's kernel, which works on y*
        ([False], False, None),
        ([False], True, 2),
        ([True], False, 2),
        ([True], True, None),
        ([False, True], False, 2),
    ],
)
def test_incentives_with_padding(censored, normalize, cap):
    formula, coef = DIRECTED
    net, rng, count = oracles.empty_network([4, 3], True), np.random.default_rng(2), len(censored)
    base, context = rng.normal(0.2, 0.7, (count, 2, 4)), rng.normal(0, 0.4, (count, 2, 4))
    peer = np.array([0.5 if normalize else 0.6 / (cap or 3), -0.25])[:count]
    incentive = np.array([0.6, 0.9])[:count]
    law = IncentiveNetwork(
        jn.design(net, formula, max_degree=cap),
        coef,
        *map(list, (incentive, peer, base, context)),
        censored=censored,
        normalize=normalize,
    )
    draws = sweeps_alone(law)
    # From the right law, many rounds of trades alone must keep it.
    dense = law._law((DRAWS, 2))
    traded = jax.lax.scan(
        lambda ties, key: (law._trade_places(key, ties, dense, 4), None),
        draws,
        jax.random.split(jax.random.key(1), 8),
    )[0]
    assert (traded != draws).any((2, 3)).mean() > 0.5
    assert not draws[:, 1, 3].any()
    assert not draws[:, 1, :, 3].any()
    for group, size in enumerate(net.sizes):
        graphs = oracles.all_graphs(size, True, cap)
        padded = np.zeros((len(graphs), 2, 4, 4))
        padded[:, group, :size, :size] = graphs
        potential = law.design.statistics(padded)[:, group] @ coef
        for k in range(count):
            own = base[k, group, :size], context[k, group, :size]
            y = oracles.outcomes(graphs, peer[k], *own, censored[k], normalize)
            potential += incentive[k] / 2 * (y**2).sum(1)
        for found in (draws, traded):
            oracles.assert_drawn_from(found[:, group, :size, :size], graphs, potential)
        difference = np.asarray(law.contrast(padded, padded[:1]))[:, group]
        np.testing.assert_allclose(difference, potential - potential[0], rtol=1e-4, atol=1e-3)


def test_the_swap_moves_rows_that_are_stuck_at_the_cap():
    design = jn.design(
        oracles.empty_network(4, True), "edges + absdiff('x') + mutual", max_degree=1
    )
    graphs, coef = oracles.all_graphs(4, True, 1), [30.0, -0.8, 0.7]
    draws = sweeps_alone(ERGM(design, coef), sweeps=15)
    oracles.assert_drawn_from(draws, graphs, design.statistics(graphs) @ coef)


@pytest.mark.slow
def test_the_large_move_finds_a_second_mode():
    design, graphs = (
        jn.design(oracles.empty_network(5, False), "edges + kstar(2)"),
        oracles.all_graphs(5, False),
    )
    coef = [-11.95, 4.0]
    law = ERGM(design, coef, sweeps=16)
    assert sweeps_alone(law, 2_000).mean() < 0.01
    oracles.assert_drawn_from(
        law.sample(jax.random.key(0), (DRAWS,)), graphs, design.statistics(graphs) @ coef
    )


@pytest.mark.slow
def test_nodes_beyond_the_first_word_follow_the_same_law():
    """Four nodes spread over three words of 32, with all others barred from any tie."""
    (formula, coef), places = DIRECTED, np.array([3, 31, 32, 66])
    cap, offset = np.zeros(67, int), np.full((67, 67), -np.inf)
    cap[places], offset[np.ix_(places, places)] = 2, 0
    design = jn.design(oracles.empty_network(67, True), formula + " + gwesp(0.3)", max_degree=cap)
    base, context = np.random.default_rng(3).normal(0.1, 0.4, (2, 67))
    law = IncentiveNetwork(design, [*coef, 0.4], 0.5, 0.3, base, context, offset=offset)
    graphs = oracles.all_graphs(4, True, 2)
    padded = np.zeros((len(graphs), 67, 67))
    padded[:, places[:, None], places] = graphs
    y = oracles.outcomes(graphs, 0.3, base[places], context[places])
    potential = design.statistics(padded) @ [*coef, 0.4] + 0.25 * (y**2).sum(1)
    oracles.assert_drawn_from(
        sweeps_alone(law, 1_500, 15)[:, places[:, None], places], graphs, potential
    )


def _large_law():
    design = jn.design(oracles.empty_network([40, 35, 1], True), DIRECTED[0], max_degree=4)
    base = np.random.default_rng(0).normal(size=(3, 40))
    return IncentiveNetwork(design, DIRECTED[1], 0.3, 0.1, base, censored=True, sweeps=3)


@pytest.mark.slow
def test_vmap_adds_lanes_without_changing_any_draw():
    law, keys = _large_law(), jax.random.split(jax.random.key(0), 3)
    np.testing.assert_array_equal(jax.vmap(law.sample)(keys), [law.sample(key) for key in keys])


@pytest.mark.slow
def test_native_and_plain_loops_give_the_same_draws(monkeypatch):
    """With every argument a constant, which XLA folds into the loop unless it is stopped."""
    # XLA's own choice of code generator, which conftest.py overrides for the other tests.
    default = {"xla_cpu_use_fusion_emitters": True} if jax.__version_info__[:2] == (0, 10) else {}

    def draw():
        jax.clear_caches()
        program = jax.jit(lambda: _large_law().sample(jax.random.key(0)), compiler_options=default)
        return program(), "xla_cpu_small_call" in program.lower().as_text()

    fast, asked = draw()
    monkeypatch.setenv("JAXNET_NATIVE_LOOPS", "0")
    plain, asked_anyway = draw()
    jax.clear_caches()
    assert asked == (jax.__version_info__[:2] in native._TESTED_RELEASES)
    assert not asked_anyway
    assert fast.sum() > 100
    np.testing.assert_array_equal(fast, plain)
