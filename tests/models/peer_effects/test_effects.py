import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxnet as jn
from tests import oracles

VALUES = {
    "peer": [0.3],
    "own": [[0.8]],
    "contextual": [[-0.25]],
    "intercept": [0.2],
    "sigma": [1.0],
}
LATENT = np.array([1.0, -0.6, 2.0, 0.7, 0.4, 1.1, -1.5])


def whole(fit):
    return linalg.block_diag(
        *(ties[:size, :size] for ties, size in zip(fit.network.adjacency, (4, 3), strict=True))
    )


@pytest.mark.parametrize("kind", ["continuous", "censored", "binary"])
@pytest.mark.parametrize("normalize", [False, True])
def test_impacts_are_derivatives_of_the_outcome(known_fit, kind, normalize):
    y = {"continuous": LATENT, "censored": LATENT.clip(0), "binary": (LATENT > 0) * 1}[kind]
    values = VALUES | {"latent_outcome": np.append(LATENT, 0).reshape(2, 4, 1)}
    fit = known_fit(
        {"y": y},
        values,
        links=None,
        normalize=normalize,
        **({} if kind == "continuous" else {kind: "y"}),
    )
    ties, x = whole(fit), fit.network.nodes["x"].to_numpy()
    weights = ties / np.maximum(ties.sum(1, keepdims=True), 1) if normalize else ties
    inverse = np.linalg.inv(np.eye(7) - 0.3 * weights)
    shocks = LATENT - weights @ (0.3 * y - 0.25 * x) - 0.8 * x

    def outcome(x):
        if kind == "binary":
            return stats.norm.cdf(
                inverse @ (0.2 + 0.8 * x - 0.25 * weights @ x) / np.linalg.norm(inverse, axis=1)
            )
        return oracles.outcomes(
            ties[None], 0.3, shocks + 0.8 * x, -0.25 * x, kind == "censored", normalize
        )[0]

    slopes = np.array([outcome(x + step) - outcome(x - step) for step in 1e-5 * np.eye(7)]) / 2e-5
    direct, total = np.trace(slopes) / 7, slopes.sum() / 7
    np.testing.assert_allclose(
        jn.impacts(fit, draws=2)["estimate"], [direct, total - direct, total], rtol=1e-5
    )
    by_node = jn.multipliers(fit, by="node", draws=2)
    assert by_node.index.names == ["outcome", "group", "id"]
    np.testing.assert_allclose(by_node["estimate"], inverse.sum(1))
    np.testing.assert_allclose(jn.multipliers(fit, draws=2).loc["y", "estimate"], inverse.sum() / 7)


@pytest.mark.slow
def test_a_counterfactual_matches_a_solve_and_enumeration(known_fit):
    values = VALUES | {"link": [-0.5, -1.0, 0.6], "incentive": [0.4]}
    fit = known_fit({"y": LATENT}, values, links="edges + absdiff('x') + mutual")
    ties, x = whole(fit), fit.network.nodes["x"].to_numpy()
    shocks = LATENT - ties @ (0.3 * LATENT - 0.25 * x) - 0.8 * x

    def re_formed(x):
        means = []
        for own in (slice(0, 4), slice(4, 7)):
            graphs = oracles.all_graphs(len(x[own]), True, 2)
            y = oracles.outcomes(graphs, 0.3, (shocks + 0.8 * x)[own], -0.25 * x[own])
            cells = graphs * (-0.5 - abs(x[own, None] - x[own]) + 0.3 * graphs.mT)
            means += list(special.softmax(cells.sum((1, 2)) + 0.2 * (y**2).sum(1)) @ y)
        return np.array(means)

    new = x + 2 * (np.arange(7) % 3 == 0)
    table = jn.counterfactual(fit, {"x": lambda nodes: new}, by="node", draws=4_000)
    fixed, free = table.loc["fixed"], table.loc["re-formed"]
    np.testing.assert_allclose(fixed["before"], LATENT, atol=1e-5)
    np.testing.assert_allclose(
        fixed["after"],
        oracles.outcomes(ties[None], 0.3, shocks + 0.8 * new, -0.25 * new)[0],
        atol=1e-5,
    )
    assert (
        abs(free["estimate"] - (re_formed(new) - re_formed(x))) < 4 * free["sd"] / 4_000**0.5
    ).all()
    assert abs(free["estimate"] - fixed["estimate"]).max() > 0.1
    with pytest.raises(jn.InputError, match="Unknown covariate 'y'"):
        jn.counterfactual(fit, {"y": 0})
