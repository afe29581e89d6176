"""The paths' mean score against the gradient of an exact log likelihood, under restrictions."""

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.effects.connect import shortest
from jaxnet.effects.parameters import Parameters
from jaxnet.models.saom.likelihood import Likelihood
from tests import oracles
from tests.simulators.actor.test_period import DIRECTED, density_moves, panel, transition


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*only goes up")
@pytest.mark.parametrize("case", ["structural and capped", "up only"])
def test_the_mean_score_is_that_of_the_waves(case):
    cap, first = np.array([2, 1, 1]), DIRECTED.copy()
    last, options = np.maximum(first, first.T), {}
    if "capped" in case:
        last, options = np.array([[0, 1, 0], [0, 0, 1], [0, 1, 0.0]]), {"max_degree": cap}
        first[0, 1], first[2, 0] = 11, 10
    design = jn.actor_design(
        panel([first, np.where(first < 10, last, first)], True), "density", **options
    )
    theta, states = np.array([1.0, 0.2]), oracles.all_graphs(3, True)

    def allowed(ties, i, j):
        within = first[i, j] < 10 and (ties[i, j] or ties[i].sum() < cap[i])
        return within if options else not ties[i, j]

    def exact(theta):
        law = transition(states, density_moves(theta, allowed), DIRECTED)
        return np.log(law[(states == last).all((1, 2))][0])

    slope = [(exact(theta + h) - exact(theta - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
    likelihood = Likelihood(Parameters(design), shortest(design), 0)
    likelihood.sweeps = 4
    means = likelihood.run(theta, 4_000, 50).means[:, 0]
    error = means.std(0, ddof=1) / len(means) ** 0.5
    assert (error < 0.08).all()
    assert (abs(means.mean(0) - slope) < 4 * error).all()
