import io

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxnet as jn
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.coevolution.structure import specify
from jaxnet.models.peer_effects import arguments as peer_structure
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.results.fit import Fit
from tests import oracles
from tests.models.coevolution import paper

BOWTIE = np.array(
    [[0, 1, 1, 0, 0], [1, 0, 1, 0, 0], [1, 1, 0, 1, 0], [0, 0, 1, 0, 1], [0, 0, 0, 1, 0.0]]
)


def at_point(model, values, shape):
    draws = {site: np.resize(x, (1, 2, *shape(site))).astype(float) for site, x in values.items()}
    return Fit(True, None, {}, {}, [], model, draws, None)


def known(game, blocks, links=paper.LINKS, cap=3, **changes):
    """A fit whose posterior is one point. Each group has the first of the game's people."""
    people = np.concatenate([np.arange(len(block)) for block in blocks])
    nodes = pd.DataFrame({"id": people, "x": game.x[people], "y": np.cos(people)})
    net = jn.Network.from_adjacency(blocks if len(blocks) > 1 else blocks[0], nodes)
    s, _ = specify(net, "y", ["x"], links, cap, heterogeneity=True, intercept=True)
    values = paper.parameters(game) | {"heterogeneity_sd": 1} | changes
    return at_point(CoevolutionModel(s, []), values, s.shape)


def settled(game, ties, gone=()):
    game, ties = game.without(list(gone)), np.delete(np.delete(ties, list(gone), 0), list(gone), 1)
    y = game.reach(ties) @ game.base
    return {"welfare": game.welfare(ties, y), "activity": y.sum()}


@pytest.mark.parametrize("by", ["welfare", "activity"])
def test_short_run_losses_match_a_direct_solve(by):
    game = paper.game(12)._replace(peer=0.1)
    ties = oracles.random_ties(np.random.default_rng(3), 12, False, 0.25)
    fit, whole = known(game, [ties], cap=8), settled(game, ties)[by]
    table = jn.key_players(fit, by=by, draws=2)
    wanted = np.array([whole - settled(game, ties, [i])[by] for i in range(12)])
    assert table["id"].tolist() == np.argsort(-wanted).tolist()
    assert table["rank"].tolist() == list(range(1, 13))
    assert table["prob_first"].tolist() == [1] + [0] * 11
    np.testing.assert_allclose(table["loss"], wanted[table["id"]], atol=1e-9)
    y = np.cos(np.arange(12))
    observed = game.welfare(ties, y) if by == "welfare" else y.sum()
    np.testing.assert_allclose(table["loss_from_observed"] - table["loss"], observed - whole)
    gone = [int(end[0]) for end in np.nonzero(ties)] + [11]
    found = jn.removal_loss(fit, gone, by=by, draws=2)["loss"]
    np.testing.assert_allclose(found, whole - settled(game, ties, gone)[by])


def test_activity_ranks_by_intercentrality():
    ties = oracles.random_ties(np.random.default_rng(1), 15, False, 0.25)
    game = paper.game(15)._replace(peer=0.1)
    fit = known(game, [ties], cap=9, own=0, loading=0, intercept=1)
    reach = game.reach(ties)
    intercentrality = reach.sum(1) ** 2 / np.diag(reach)
    table = jn.key_players(fit, by="activity", draws=2)
    np.testing.assert_allclose(table["loss"], np.sort(intercentrality)[::-1])
    np.testing.assert_allclose(table["loss"], intercentrality[table["id"]])


@pytest.mark.parametrize("by", ["welfare", "activity"])
def test_long_run_losses_match_enumeration(by):
    game = paper.game(5)
    fit, games = known(game, [BOWTIE, BOWTIE[:4, :4]]), [game, game.without([4])]
    table = jn.key_players(fit, "long", by=by, draws=600)
    wanted = [
        games[group].expected(3)[by] - games[group].without([person]).expected(3)[by]
        for group, person in zip(table["group"] != table["group"].min(), table["id"], strict=True)
    ]
    assert (abs(table["loss"] - wanted) < 3.5 * table["mc_error"]).all()
    assert table["mc_error"].max() < 0.03


def test_welfare_and_the_long_run_loss_of_a_set():
    game = paper.game(5)
    fit, whole = known(game, [BOWTIE]), game.expected(3)["welfare"]
    levels = jn.welfare(fit, draws=600)
    wanted = [game.welfare(BOWTIE, np.cos(np.arange(5))), settled(game, BOWTIE)["welfare"]]
    np.testing.assert_allclose(levels["estimate"].iloc[:2], wanted)
    assert abs(levels.loc["long run", "estimate"] - whole) < 3.5 * levels["sd"].max() / 600**0.5
    found = jn.removal_loss(fit, [1, 2], "long", draws=600)
    wanted = whole - game.without([1, 2]).expected(3)["welfare"]
    assert abs(found["loss"] - wanted) < 3.5 * found["mc_error"]


@pytest.mark.parametrize("horizon", ["short", "long"])
def test_an_isolate_who_leaves_takes_their_own_utility(horizon):
    """Ties are so costly that none forms, and each isolate enjoys twice its coefficient."""
    game = paper.game(5)._replace(sigma=1e-2)
    ties = np.zeros((5, 5))
    ties[0, 1] = ties[1, 0] = 1
    fit = known(game, [ties], "edges + degree(0)", link=[-50, 0.7])
    table = jn.key_players(fit, horizon, draws=20).set_index("id")
    np.testing.assert_allclose(
        table.loc[[2, 3, 4], "loss"], 1.4 + game.base[2:] ** 2 / 2, atol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(("censored", "normalize"), [(False, False), (True, True)])
def test_peer_effects_lose_total_outcome(censored, normalize):
    ties = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 0.0]])
    x, y = np.array([0.5, -1, 0.2, 1]), np.array([1.5, 0.3, 2, 1])
    net = jn.Network.from_adjacency(ties, pd.DataFrame({"id": range(4), "x": x, "y": y}))
    kind = {"censored": censored, "normalize": normalize}
    s, _ = peer_structure.specify(
        net, outcome="y", covariates=["x"], links="edges + mutual", max_degree=2, **kind
    )
    values = {"link": [-0.8, 0.6], "incentive": 0.4, "peer": 0.3, "own": 1, "contextual": -0.4}
    fit = at_point(PeerEffects(s, []), values | {"intercept": 0, "sigma": 1}, s.shape)
    base = y - s.weights[0] @ (0.3 * y - 0.4 * x)

    def total(stay, long_run):
        graphs = oracles.all_graphs(len(stay), True, 2) if long_run else ties[stay][:, stay][None]
        found = oracles.outcomes(graphs, 0.3, base[stay], -0.4 * x[stay], **kind)
        links = -0.8 * graphs.sum((1, 2)) + 0.3 * (graphs * graphs.mT).sum((1, 2))
        return special.softmax(links + 0.2 * (found**2).sum(1)) @ found.sum(1)

    for horizon, draws in (("short", 2), ("long", 3000)):
        table, long_run = jn.key_players(fit, horizon, draws=draws), horizon == "long"
        everyone = np.arange(4)
        wanted = [
            total(everyone, long_run) - total(everyone[everyone != i], long_run)
            for i in table["id"]
        ]
        assert (abs(table["loss"] - wanted) < 1e-5 + 3.5 * table["mc_error"]).all()
        assert table["mc_error"].max() < 0.03
    with pytest.raises(jn.InputError, match="Unknown value of by 'welfare'"):
        jn.key_players(fit, by="welfare")


def test_the_plot_shows_ids_as_text():
    table = jn.key_players(known(paper.game(5), [BOWTIE]), draws=2)
    figure = jn.plot_key_players(table.assign(id=[r"$\bad{$", *"bcde"]), top=3)
    figure.savefig(io.BytesIO())
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()][1:] == ["b", "c"]


def test_errors_name_the_cause():
    fit = known(paper.game(5), [BOWTIE, BOWTIE])
    calls = {
        "Unknown horizon": lambda: jn.key_players(fit, "longer"),
        "Did you mean 'welfare'": lambda: jn.key_players(fit, by="wellfare"),
        "result of fit_coevolution": lambda: jn.key_players(fit.network),
        r"\(group, id\) pair": lambda: jn.removal_loss(fit, [1]),
        "Unknown id 9": lambda: jn.removal_loss(fit, [9]),
        "at least one": lambda: jn.removal_loss(fit, []),
    }
    for message, call in calls.items():
        with pytest.raises(jn.InputError, match=message):
            call()
    both = jn.removal_loss(fit, [(group, 2) for group in fit.network.groups], draws=2)["loss"]
    table = jn.key_players(fit, draws=2)
    assert both == pytest.approx(table.loc[table["id"] == 2, "loss"].sum())
    assert table["prob_first"].iloc[:2].tolist() == [0.5, 0.5]
