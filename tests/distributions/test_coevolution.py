import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxnet as jn
from jaxnet.distributions import Coevolution
from jaxnet.simulators.network import coevolution as simulator
from tests import oracles
from tests.models.coevolution import paper


def law_of(game, cap, sizes=None, links=paper.LINKS, **changes):
    """The game in the first group."""
    net = oracles.empty_network(sizes or len(game.x), False)
    x, u, base = (np.resize(values, len(net.nodes)) for values in (game.x, game.u, game.base))
    design, u = jn.design(net.with_columns({"x": x}), links, max_degree=cap), net.pad(u)
    given = {"coef": game.link, "peer": game.peer, "base": net.pad(base), "sigma": game.sigma}
    return Coevolution(design, **given | changes, offset=u[..., None] + u[..., None, :], sweeps=15)


def test_the_potential_is_the_papers():
    game, rng = paper.game(5), np.random.default_rng(0)
    law = law_of(game, 4)
    ties = np.stack([oracles.random_ties(rng, 5, False, 0.6) for _ in range(6)])
    y = rng.normal(size=(6, 5))
    wanted, values = game.potential(ties, y), Coevolution.join(ties, y)
    np.testing.assert_allclose(law.potential(values), wanted, rtol=1e-4)
    np.testing.assert_allclose(law.contrast(values[0], values), wanted[0] - wanted, atol=1e-4)


@pytest.mark.parametrize(("nodes", "cap", "sizes"), [(4, 3, None), (5, 3, None), (4, 2, [4, 6])])
def test_draws_match_enumeration(nodes, cap, sizes):
    game = paper.game(nodes)
    drawn = np.asarray(law_of(game, cap, sizes).sample(jax.random.key(nodes), (20_000,)))
    if sizes:
        drawn = drawn[:, 0]
        assert not drawn[:, nodes:].any()
    game.assert_drawn(*Coevolution.split(drawn[:, :nodes, :nodes]), cap)


@pytest.mark.slow
@pytest.mark.parametrize("seeks", [False, True])
def test_a_tight_screen_across_words_keeps_the_law(seeks):
    """Five people scattered among 70 who may have no ties, so that each lane runs by itself."""
    game, people, count = paper.game(5), np.array([3, 31, 32, 64, 69]), 4_000
    spread = game._replace(**{name: np.zeros(70) for name in ("x", "u", "base")})
    for name in ("x", "u", "base"):
        getattr(spread, name)[people] = getattr(game, name)
    law = law_of(spread, 3 * np.isin(np.arange(70), people))
    given = law._game(())
    given = given._replace(screen=0.15 * (given.screen > 0) * np.outer(*[given.cap > 0] * 2))

    def draw(key):
        start = jnp.zeros((70, 70)), jnp.zeros(70)
        ties, actions = simulator.sweep(law._config._replace(seeks=seeks), key, *start, given, 16)
        return ties[people][:, people], actions[people]

    drawn = jax.lax.map(draw, jax.random.split(jax.random.key(0), count), batch_size=4)
    game.assert_drawn(*map(np.asarray, drawn), 3)


def test_terms_that_look_at_third_parties():
    game = paper.game(5)._replace(link=np.zeros(4))
    coef = np.array([-0.8, 0.5, 0.4])
    law = law_of(game, 4, links="edges + gwesp(0.4) + degree(1)", coef=coef)
    graphs = oracles.all_graphs(5, False)
    weight = game.log_weight(graphs) + law.links.design.statistics(graphs) @ coef / game.sigma**2
    ties, _ = Coevolution.split(np.asarray(law.sample(jax.random.key(0), (20_000,))))
    oracles.assert_drawn_from(ties, graphs, weight)


def test_plates_predictive_and_the_refusal_of_nuts():
    net = oracles.empty_network([3, 5], False)
    design = jn.design(net, "edges", max_degree=2)

    def model(value=None):
        with numpyro.plate("group", 2):
            peer = numpyro.sample("peer", dist.Uniform(-0.4, 0.4))
            numpyro.sample("value", Coevolution(design, [0.0], peer, 1.0, 1.0, sweeps=3), obs=value)

    values = numpyro.infer.Predictive(model, num_samples=4)(jax.random.key(0))["value"]
    assert values.shape == (4, 2, 5, 5)
    assert (values == values.mT).all()
    with pytest.raises(NotImplementedError, match=r"jaxnet\.infer\.Exchange"):
        numpyro.infer.util.log_density(model, (values[0],), {}, {"peer": jnp.zeros(2)})


def test_an_improper_law_is_refused_or_nan():
    game = paper.game(5)
    with pytest.raises(jn.InputError, match="improper"):
        law_of(game, 4, peer=0.3)
    with pytest.raises(jn.InputError, match="undirected"):
        Coevolution(jn.design(oracles.empty_network(4, True), "edges"), [0.0], 0.1, 0.0, 1.0)
    assert np.isnan(jax.jit(lambda peer: law_of(game, 4, peer=peer).potential(np.eye(5)))(0.3))
