"""Draws of missing ties in the joint models, against the whole likelihood of each completion."""

import itertools

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import jaxnet as jn
from jaxnet.infer.mcmc import missing
from jaxnet.infer.target import Target
from jaxnet.models.coevolution import structure as coevolution
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from tests import oracles
from tests.models.coevolution import paper

TIES = np.array([[0, np.nan, np.nan, 0], [1, 0, 0, np.nan], [np.nan, 1, 0, 0], [1, 0, np.nan, 0]])
X, Y = np.array([0.5, -1.0, 0.2, 1.1]), np.array([1.4, 0.3, 2.0, 1.0])


def completions(ties, directed, cap):
    graphs = oracles.all_graphs(len(ties), directed, cap)
    return graphs[((graphs == ties) | np.isnan(ties)).all((1, 2))]


def imputed(model, start, chains, steps):
    """Each group's ties at the end of each chain."""
    target = Target(model.model, start=start)
    position = target.start()

    def chain(key):
        def step(imputations, key):
            return missing.impute(target.imputed(imputations), key, position, 10), None

        keys = jax.random.split(key, steps)
        (drawn,) = jax.lax.scan(step, jax.device_put(target.imputations), keys)[0].values()
        return model.design.completed(model.structure.ties, drawn.values)

    return np.concatenate(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), chains)))


@pytest.mark.slow
@pytest.mark.parametrize(("incentive", "normalize"), [(1.5, False), (0, True)])
def test_peer_effects(incentive, normalize):
    link, peer, sigma, groups = np.array([-0.8, 0.7]), 0.3, 0.7, 2
    nodes = pd.DataFrame({"x": np.tile(X, groups), "y": np.tile(Y, groups)})
    structure = specify(
        jn.Network.from_adjacency([TIES] * groups, nodes),
        **{"outcome": "y", "covariates": ["x"], "links": "edges + mutual", "max_degree": 2},
        **{"incentive": incentive > 0, "normalize": normalize, "group_effects": None},
    )
    start = {"link": link, "peer": peer, "own": 0.4, "contextual": -0.3, "intercept": 0.6}
    start |= {"sigma": sigma} | ({"incentive": incentive} if incentive else {})
    draws = imputed(PeerEffects(*structure), start, 1_000, 40)

    def potential(graphs, base):
        y = oracles.outcomes(graphs, peer, base, -0.3 * X, normalize=normalize)
        counts = graphs.sum((1, 2)), (graphs * graphs.mT).sum((1, 2)) / 2
        return link @ counts + incentive / 2 * (y**2).sum(1)

    graphs, everything, logs = completions(TIES, True, 2), oracles.all_graphs(4, True, 2), []
    for ties in graphs:
        w = ties / np.maximum(ties.sum(1, keepdims=True), 1) if normalize else ties
        base = Y - w @ (peer * Y - 0.3 * X)
        outcome = stats.norm.logpdf(base, 0.6 + 0.4 * X, sigma).sum()
        outcome += np.linalg.slogdet(np.eye(4) - peer * w)[1]
        network = potential(ties[None], base)[0] - special.logsumexp(potential(everything, base))
        logs.append(outcome + network)
    oracles.assert_drawn_from(draws, graphs, np.array(logs))


@pytest.mark.slow
def test_coevolution():
    game, ties, y = paper.game(5), np.zeros((5, 5)), np.array([1.0, 2, -1, 0.5, 1.5])
    for k, pair in enumerate(itertools.combinations(range(5), 2)):
        ties[pair] = ties[pair[::-1]] = [np.nan, 1, np.nan, 0, np.nan][k % 5]
    net = jn.Network.from_adjacency(ties, pd.DataFrame({"x": game.x, "y": y}))
    parts = coevolution.specify(
        net, "y", ["x"], paper.LINKS, 3, heterogeneity=False, intercept=True
    )
    start = {"link": game.link, "peer": game.peer, "sigma": game.sigma}
    draws, graphs = imputed(CoevolutionModel(*parts), start, 4_000, 10), completions(ties, False, 3)
    oracles.assert_drawn_from(draws, graphs, game._replace(u=0 * game.u).potential(graphs, y))


def test_what_cannot_allow_for_missing_ties_refuses_them():
    net = jn.Network.from_adjacency(TIES, pd.DataFrame({"y": Y}))
    with pytest.raises(jn.InputError, match=r"5 tie\(s\) are missing, and with links=None"):
        jn.fit_peer_effects(net, outcome="y", links=None)
    with pytest.raises(jn.InputError, match="SAR needs every tie"):
        jn.distributions.SAR(net, 0.1, 0.0)


@pytest.mark.slow
def test_a_peer_effects_fit_recovers_the_truth_with_a_tenth_of_the_rows_missing():
    net, arguments, truth = jn.examples.peer_effects(groups=12, size=20)
    ties, silent = net.adjacency.copy(), np.random.default_rng(0).random(net.shape) < 0.1
    ties[silent] = np.nan
    holed = jn.Network.from_adjacency(list(ties), net.nodes).with_dyads(c=net._dyads["c"])
    # Nobody comes near the design's cap of 15, under which a silent row could as well be a hub.
    fit = jn.fit_peer_effects(holed, **arguments | {"max_degree": net.adjacency.sum(-1).max() + 1})
    summary = fit.summary()
    print(fit)
    assert fit.converged
    assert (abs(summary["estimate"] - truth) < 3.5 * summary["sd"]).all()
    drawn = fit.idata.posterior["missing_ties"].sum("missing_tie").to_numpy()
    assert abs(drawn.mean() - net.adjacency[silent].sum()) < 3.5 * drawn.std()
    assert np.isfinite(jn.impacts(fit, draws=5).to_numpy()).all()
    assert len(jn.key_players(fit, draws=5)) == 240


@pytest.mark.slow
def test_a_users_own_model_gets_the_draws_of_the_missing_ties():
    """With `mutual` alone, a missing tie depends only on the one in return."""
    ties = oracles.random_ties(np.random.default_rng(0), 25, True)
    ties[0, 1:] = np.nan
    design = jn.design(jn.Network.from_adjacency(ties), "edges + mutual")

    def model():
        coef = numpyro.sample("coef", dist.Normal(np.array([-1.5, 2]), 0.02).to_event(1))
        numpyro.sample("ties", jn.distributions.ERGM(design, coef), obs=ties)

    mcmc = numpyro.infer.MCMC(
        jn.infer.Exchange(model), num_warmup=20, num_samples=2_000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    mcmc.print_summary()
    draws = mcmc.get_samples()
    wanted = special.expit(draws["coef"].mean(0) @ np.stack([np.ones(24), ties[1:, 0]]))
    np.testing.assert_allclose(draws["missing_ties"].mean(0)[0], wanted, atol=0.055)
