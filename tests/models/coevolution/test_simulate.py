import numpy as np
import pytest

import jaxnet as jn
from tests import oracles
from tests.models.coevolution import paper

MODEL = {"outcome": "y", "covariates": ["x"], "links": paper.LINKS, "max_degree": 3}


def copies(game, groups):
    net = oracles.empty_network([len(game.x)] * groups, False)
    return net.with_columns({"x": np.tile(game.x, groups)})


@pytest.mark.parametrize(("nodes", "weighted"), [(4, False), (5, True)])
def test_best_responses_reach_the_stationary_law(nodes, weighted):
    game, groups = paper.game(nodes), 6_000
    net, weights = copies(game, groups), {}
    if weighted:
        pace = 1 + np.arange(nodes) / 4
        net = net.with_dyads(near=[np.outer(pace, pace)] * groups)
        net = net.with_columns({"pace": np.tile(pace, groups)})
        weights = {"meeting": "near", "revision": "pace", "link_share": 0.7}
    parameters = paper.parameters(game, groups)
    (last,) = jn.simulate_best_responses(net, parameters, periods=400, **MODEL, **weights)
    game.assert_drawn(last.adjacency, last.column("y"), 3)


def test_a_period_changes_one_tie_or_one_action():
    game = paper.game(5)
    path = jn.simulate_best_responses(
        copies(game, 1), paper.parameters(game), periods=1, n=200, **MODEL
    )
    ties = abs(np.diff([net.adjacency for net in path], axis=0)).sum((1, 2, 3)) / 2
    actions = (np.diff([net.nodes["y"] for net in path], axis=0) != 0).sum(1)
    assert (ties + actions).max() == 1
    assert ties.any()
    assert abs(actions.mean() - 0.5) < 3.5 * (0.25 / 199) ** 0.5


def test_the_stationary_simulator():
    game, groups = paper.game(4), 3_000
    nets = jn.simulate_coevolution(
        copies(game, groups), paper.parameters(game, groups), n=2, sweeps=15, **MODEL
    )
    ties, actions = zip(*((net.adjacency, net.column("y")) for net in nets), strict=True)
    game.assert_drawn(np.concatenate(ties), np.concatenate(actions), 3)


def test_the_papers_design_has_its_degree_and_effort():
    nets = [jn.examples.coevolution(seed=seed).network for seed in range(8)]
    found = np.array([[net.adjacency.sum(1).mean(), net.nodes["y"].mean()] for net in nets])
    assert (abs(found.mean(0) - [3.306, 2.952]) < 4 * found.std(0, ddof=1) / 8**0.5).all()


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"peer": 0.4}, {}, "improper"),
        ({"sigma": 0}, {}, "sigma must be positive"),
        ({"lambda": 0}, {}, "Unknown parameter"),
        ({}, {"max_degree": None}, "needs max_degree"),
        ({}, {"periods": 0}, "periods must be"),
        ({}, {"link_share": 1}, "link_share"),
        ({}, {"revision": "x"}, "must be positive"),
        ({}, {"meeting": "far"}, "Unknown dyad covariate"),
    ],
)
def test_errors_name_the_cause(parameters, arguments, message):
    game = paper.game(5)
    with pytest.raises(jn.InputError, match=message):
        jn.simulate_best_responses(
            copies(game, 1),
            paper.parameters(game) | parameters,
            **MODEL | {"periods": 5} | arguments,
        )
