import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.effects.base import as_effects
from jaxnet.effects.catalogue import CATALOGUE
from jaxnet.effects.ego import Ties
from jaxnet.effects.evaluate import Dependent, View
from jaxnet.effects.parameters import Parameters
from jaxnet.models.saom.problem import targets
from jaxnet.simulators.actor import period
from tests import oracles, rsiena

NODES = 9


def statistics(panel, network, **model):
    design = jn.actor_design(panel, network, **model)
    order = Parameters(design)
    return pd.Series(np.bincount(order.places.ravel(), targets(design).ravel()), order.names)


@pytest.mark.parametrize(("case", "count"), [("s50", 176), ("s50_undirected", 23)])
def test_every_target_statistic_matches_rsiena(shared, case, count):
    reference = shared.reference(f"rsiena_{case}_targets")
    found = statistics(rsiena.panel(shared, reference), **rsiena.arguments(reference))
    assert len(found) == count
    np.testing.assert_allclose(found, rsiena.table(reference)["target"], rtol=0, atol=1e-6)


def random_panel(seed=0, order=slice(None)):
    rng = np.random.default_rng(seed)
    waves = {
        name: [oracles.random_ties(rng, NODES, True)[order][:, order] for _ in range(2)]
        for name in ("a", "b")
    }
    columns = {name: rng.integers(1, 5, NODES)[order] for name in ("x", "z_1", "z_2")}
    panel = jn.Panel.from_adjacency(waves, pd.DataFrame(columns), directed=True)
    return panel.with_dyads(w=rng.normal(size=(NODES, NODES))[order][:, order])


def with_arguments(name):
    given = {"v": "x", "w": "w", "other": "b"}
    return CATALOGUE[name](
        *(given[key] for key in CATALOGUE[name].definition.signature.parameters if key in given)
    )


def test_each_change_is_the_difference_of_two_statistics():
    definitions = {name: getattr(effect, "definition", None) for name, effect in CATALOGUE.items()}
    names = [k for k, d in definitions.items() if d and d.kind == "network" and not d.elementary]
    more = "reciAct(2) + outInAss(1) + egoX('x') * gwdspFF + egoX('x') * inAct * transTrip"
    more += " + recip * simX('x') * inPop"
    effects = sum(map(with_arguments, names), as_effects(more)).effects
    design = jn.actor_design(random_panel(), {"a": "egoX('x') + X('w')", "b": "density"})
    data, variable = (
        jax.tree.map(lambda leaf: leaf[0], design.data),
        Dependent("a", effects, "directed"),
    )

    def of_ego(ties, i):
        networks = {"a": Ties.of(ties), "b": Ties.of(data.variables["b"].start)}
        view = View(period.world_of(data, networks, {}), design.rules.variables, variable, i)
        rows = list(map(view.row, effects))
        values = [(row.tie * ties[i]).sum() if row.actor is None else row.actor for row in rows]
        return jnp.stack([row.change for row in rows]), jnp.stack(values)

    everyone = jax.jit(lambda ties: jax.lax.map(lambda i: of_ego(ties, i), jnp.arange(NODES)))
    collective = np.array([effect.factors[0].definition.collective for effect in effects])
    rng, varies = np.random.default_rng(1), np.zeros(len(effects), bool)
    for density in (0.08, 0.15, 0.3, 0.6):
        ties = oracles.random_ties(rng, NODES, True, density)
        changes, values = map(np.asarray, everyone(ties))
        for i, j in np.argwhere(~np.eye(NODES, dtype=bool)):
            other = ties.copy()
            other[i, j] = 1 - ties[i, j]
            gaps = (np.asarray(everyone(other)[1]) - values) * (1 - 2 * ties[i, j])
            wrong = (
                abs(np.where(collective, gaps.sum(0) - gaps[i], gaps[i]) - changes[i, :, j]) > 1e-3
            )
            assert [effects[k].label for k in np.flatnonzero(wrong)] == []
            varies |= changes[i, :, j] != 0
    assert varies.all()


def test_a_local_effect_sees_no_tie_between_strangers():
    local = [
        k for k, effect in CATALOGUE.items() if getattr(vars(effect).get("definition"), "local", 0)
    ]
    effects = [with_arguments(name).effects[0] for name in local]
    design = jn.actor_design(
        random_panel(), {"a": "egoX('x') + X('w')", "b": "density"}, behavior={"z": "linear"}
    )
    data = jax.tree.map(lambda leaf: leaf[0], design.data).filled()
    a, b, z = design.rules.variables

    @jax.jit
    def of_ego(ties):
        networks = {"a": Ties.of(ties), "b": Ties.of(data.variables["b"].start)}
        world = period.world_of(data, networks, {"z": data.variables["z"].start})
        first, second = (View(world, (a, b, z), one, 0) for one in (a, z))
        steps = jnp.arange(-1.0, 2)
        return [
            first.row(x).change if x.kind == "network" else second.behavior(x, steps)
            for x in effects
        ]

    rng = np.random.default_rng(0)
    for _ in range(20):
        ties, other = (oracles.random_ties(rng, NODES, True, 0.3) for _ in range(2))
        far = (ties[0] + ties[:, 0] == 0) & (np.arange(NODES) > 0)
        found = zip(
            local, of_ego(ties), of_ego(np.where(far & far[:, None], other, ties)), strict=True
        )
        assert [name for name, x, y in found if not np.allclose(x, y)] == []


def test_relabelling_the_actors_changes_no_statistic():
    network = {
        "a": "balance + nbrDist2 + endow(simX('z')) + crprodRecip('b') + XRecip('w')",
        "b": "Jin",
    }
    behavior = {"z": "avAltDist2('b') + creation(totSim) + avExposure"}
    first, second = (
        statistics(random_panel(order=order), network, behavior=behavior)
        for order in (slice(None), np.random.default_rng(0).permutation(NODES))
    )
    np.testing.assert_allclose(first, second)


def test_weighted_mixed_and_product_effects_against_their_formulas():
    panel = random_panel()
    (a, a2), (b, _) = ([panel.wave(k, name).adjacency * 1.0 for k in (1, 2)] for name in "ab")
    x, first, last = (panel.nodes[name].to_numpy(float) for name in ("x", "z_1", "z_2"))
    z, span = last - np.mean([first, last]), np.ptp([first, last])
    similarity = (abs(first[:, None] - first).sum() / 72 - abs(z[:, None] - z)) / span

    def mean(weights, values):
        return (weights * values).sum(1) / np.maximum(weights.sum(1), 1e-9)

    on_behavior = {
        "avSim(weight='x')": mean(a * x, similarity),
        "totSimRecip(weight='x')": (a * a.T * x * similarity).sum(1),
        "indeg('b', weight='x')": z * (x @ b),
        "avAlt(weight='x')": z * mean(a * x, z),
        "recipDeg(weight='x')": z * ((a * a.T) @ x),
        "avAlt * effFrom('x') * outdeg": z * mean(a, z) * (x - x.mean()) * a.sum(1),
        "quad * effFrom('x')": z**2 * (x - x.mean()),
        "avExposure": mean(a, first) * abs(last - first),
    }
    on_ties = {
        "crprod('b')": a2 * b,
        "crprodRecip('b')": a2 * b.T,
        "crprodMutual('b')": a2 * b * b.T,
    }
    network = {"a": " + ".join(on_ties), "b": "density"}
    found = statistics(panel, network, behavior={"z": " + ".join(on_behavior)})
    np.testing.assert_allclose(found.iloc[1:4], [value.sum() for value in on_ties.values()])
    np.testing.assert_allclose(found.iloc[7:], [value.sum() for value in on_behavior.values()])


def test_what_is_missing_or_structural_is_left_out():
    first = np.array([[0, 1, np.nan, 11], [1, 0, 0, 0], [0, 1, 0, 10], [1, 0, 0, 0]])
    last = np.array([[0, np.nan, 1, 0], [1, 0, 1, 11], [0, 0, 0, 1], [1, 1, 0, 0]])
    nodes = pd.DataFrame(
        {"x": [1, np.nan, 3, 5], "z_1": [1, 2, np.nan, 3], "z_2": [3, 2, 1, np.nan]}
    )
    panel = jn.Panel.from_adjacency([first, last], nodes, directed=True)
    found = statistics(panel, "density + egoX('x') + sameX('x')", behavior={"z": "quad"})
    # The ties are 0→3 and 1→3 (structural), 1→0, 1→2, 3→0 and 3→1; 1→2, 2→1 and 3→1 changed.
    assert found.tolist() == pytest.approx([3, 6, -2 + 2 + 2, 0, 2, 1])


def test_a_covariate_that_is_constant_in_one_group_is_finite():
    edges = pd.DataFrame({"source": [0, 0, 3, 4], "target": [1, 2, 4, 5], "wave": [1, 2, 1, 2]})
    nodes = pd.DataFrame({"id": range(6), "group": [0] * 3 + [1] * 3, "x": [2, 2, 2, 0, 1, 4]})
    panel = jn.read_panel(edges, nodes.assign(kind=list("aabbba")), directed=True)
    found = statistics(panel, "simX('x') + sameX('kind')")
    assert found.iloc[2:].tolist() == pytest.approx([0 + 1 / 4 - 1 / 3, 0])


def test_effects_as_objects_and_a_users_own_with_a_matrix_product():
    @jn.effects.network_effect(interaction="dyadic")
    def well_placed(ego, v):
        return (jnp.outer(ego.into, ego.into) @ v.values) / jnp.maximum(ego.in_degree, 1)

    formula = "recip" + jn.effects.endow(jn.effects.gwespFF(69)) + well_placed("x") * "recip"
    assert repr(formula) == "recip + endow(gwespFF(69)) + well_placed(x)*recip"
    panel = random_panel()
    ties, x = panel.wave(2).adjacency, panel.nodes["x"] - panel.nodes["x"].mean()
    wanted = (ties * ties.T).sum(1) @ (x @ ties / np.maximum(ties.sum(0), 1))
    assert statistics(panel, {"a": formula}).iloc[-1] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("transtrip", "Did you mean 'transTrip'"),
        ("egoX", "takes v"),
        ("egoX('xx')", "Did you mean 'x'"),
        ("X('x')", "Unknown dyad covariate"),
        ("crprod('a')", "another network"),
        ("crprod('b')", "Unknown network"),
        ("gwespFF(0.69)", "100 times the decay"),
        ("gwespFF('x')", "must be a number"),
        ("transTriads", "needs undirected ties"),
        ("avAlt", "is a behavior effect"),
        ("avExposure", "a behaviour's rate"),
        ("transTrip * recip", "is not defined"),
        ("recip * recip * recip * recip", "two or three"),
        ("endow(outRate)", "takes an evaluation effect"),
        ("recip + recip", "more than once"),
        ("endow(" * 500 + "recip" + ")" * 500, "deeper than the limit"),
    ],
    ids=lambda value: value[:25],
)
def test_errors_name_the_cause(effects, message):
    with pytest.raises(jn.InputError, match=message):
        statistics(random_panel(), {"a": effects})
