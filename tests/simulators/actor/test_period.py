"""The actor-oriented chain on three actors against the exponential of its generator."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import expm_multiply

import jaxnet as jn
from jaxnet.simulators.actor import period
from tests import oracles

X = np.array([-1.0, 0.2, 0.8])  # a covariate with mean zero
DIRECTED = np.array([[0, 1, 1], [1, 0, 0], [0, 0, 0.0]])
UNDIRECTED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.0]])
PAIRS = list(itertools.permutations(range(3), 2))
DRAWS = 30_000


def toggled(ties, i, j, directed):
    new = ties.copy()
    new[i, j] = 1 - new[i, j]
    new[j, i] = new[j, i] if directed else new[i, j]
    return new


def transition(states, moves, start, time=1.0):
    """`moves(state)` lists (rate, next state). A state is an array, and `start` one or a law."""
    place = {state.tobytes(): k for k, state in enumerate(states)}
    generator = sparse.lil_array((len(states),) * 2)
    for k, state in enumerate(states):
        for rate, new in moves(state):
            generator[k, place[new.tobytes()]] += rate
            generator[k, k] -= rate
    law = start if start.ndim == 1 else 1.0 * (np.arange(len(states)) == place[start.tobytes()])
    return expm_multiply(time * generator.T.tocsr(), law)


def choice(ties, i, gain, options):
    """The probability of toggling each of `options`, against staying."""
    weights = special.softmax([0, *(gain(ties, i, j) for j in options)])
    return zip(weights[1:], options, strict=True)


def simulate(design, theta):
    """End states with the behaviour on the first network's diagonal, and the scores."""
    data = jax.tree.map(lambda leaf: leaf[0], design.data)

    def one(seed, data):
        chain = period.advance(
            design.rules, data, theta, seed, period.begin(design.rules, data), np.float32(1)
        )
        ties = [chain.networks[name].rows for name in design.variables if name in chain.networks]
        return ties, list(chain.behaviors.values()), period.score(design.rules, chain)

    seeds = np.random.default_rng(0).integers(2**32, size=(DRAWS, 2), dtype=np.uint32)
    return jax.device_get(jax.jit(lambda data: jax.lax.map(lambda s: one(s, data), seeds))(data))


def check(states, exact, theta, drawn, scores):
    """The states' frequencies, and that the scores give the derivatives of several means."""
    place = {state.tobytes(): k for k, state in enumerate(states)}
    found = np.array([place[np.asarray(state, float).tobytes()] for state in drawn])
    law = exact(theta)
    oracles.assert_frequencies(np.bincount(found, minlength=len(states)), law)
    cells = np.array(states).reshape(len(states), -1)
    features = np.column_stack([np.ones(len(states)), cells - law @ cells])
    products = features[found][:, :, None] * scores[:, None]
    slopes = [(exact(theta + h) - exact(theta - h)) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    gaps = products.mean(0) - (np.array(slopes) @ features).T
    assert (abs(gaps) <= 4.2 * products.std(0) / DRAWS**0.5 + 1e-6).all()


def panel(waves, directed, **columns):
    nodes = pd.DataFrame({"x": X, **columns})
    options = {name: name for name in ("joins", "leaves") if name in columns}
    return jn.Panel.from_adjacency(waves, nodes, directed=directed, **options)


def test_directed_ties_with_every_form_and_rate_effects():
    effects = "density + transTrip + outRate + endow(recip) + creation(altX('x')) + RateX('x')"
    design = jn.actor_design(panel([DIRECTED] * 2, True), effects, allow_only=False)
    theta, states = np.array([0.3, -0.4, 0.6, 0.3, 0.8, 0.7, -0.5]), oracles.all_graphs(3, True)

    def exact(theta):
        def value(ties, i):
            return theta[1] * ties[i].sum() + theta[2] * ties[i] @ ties @ ties[i]

        def gain(ties, i, j):
            extra = -theta[4] * ties[j, i] if ties[i, j] else theta[5] * X[j]
            return value(toggled(ties, i, j, True), i) - value(ties, i) + extra

        def moves(ties):
            rates = np.exp(theta[0] + theta[3] * ties.sum(1) + theta[6] * X)
            for i in range(3):
                for chance, j in choice(ties, i, gain, {0, 1, 2} - {i}):
                    yield rates[i] * chance, toggled(ties, i, j, True)

        return transition(states, moves, DIRECTED)

    (ties,), _, scores = simulate(design, theta)
    check(states, exact, theta, ties, scores)


@pytest.mark.parametrize("model_type", [2, 3, 4, 5, 6, "pairwise mutual"])
def test_undirected_model_types(model_type):
    effects = "density + transTriads + altX('x') + RateX('x')"
    data = panel([UNDIRECTED] * 2, False)
    design = jn.actor_design(data, effects, model_type=model_type, allow_only=False)
    theta, states = np.array([-0.2, -0.3, 0.9, 0.8, 0.4]), oracles.all_graphs(3, False)

    def exact(theta):
        def gain(ties, i, j):
            return (1 - 2 * ties[i, j]) * (
                theta[1] + theta[2] * ties[i] @ ties[j] + theta[3] * X[j]
            )

        def moves(ties):
            rates = np.exp(theta[0] + theta[4] * X)
            for i, j in PAIRS:
                mine, theirs = special.expit([gain(ties, i, j), gain(ties, j, i)])
                if model_type in (2, 3):
                    chance = {k: p for p, k in choice(ties, i, gain, {0, 1, 2} - {i})}[j]
                    rate = rates[i] * chance * (1 if model_type == 2 or ties[i, j] else theirs)
                else:
                    theirs = min(theirs, 1 - theirs) if model_type == 5 else theirs
                    mutual = 1 - (1 - mine) * (1 - theirs) if ties[i, j] else mine * theirs
                    joint = special.expit(gain(ties, i, j) + gain(ties, j, i))
                    rate = rates[i] * rates[j] * {4: mine, 6: joint}.get(model_type, mutual)
                yield rate, toggled(ties, i, j, False)

        return transition(states, moves, UNDIRECTED)

    (ties,), _, scores = simulate(design, theta)
    check(states, exact, theta, ties, scores)


@pytest.mark.parametrize("kind", ["restrict", "absorb"])
def test_a_behaviour_with_a_network(kind):
    start = np.array([0.0, 2, 1])
    data = panel([UNDIRECTED] * 2, False, z_1=start, z_2=start[::-1])
    behavior = {"z": "linear + quad + avAlt + endow(effFrom('x')) + totExposure"}
    design = jn.actor_design(
        data, "density + absDiffX('z')", behavior=behavior, behavior_type=kind, allow_only=False
    )
    theta = np.array([-0.2, 0.1, 0.4, -0.6, 0.3, -0.4, 0.9, 0.7, 0.3])
    levels = itertools.product([0.0, 1, 2], repeat=3)
    states = [ties + np.diag(z) for z in levels for ties in oracles.all_graphs(3, False)]

    def exact(theta):
        def moves(state):
            z, ties = np.diag(state), state - np.diag(np.diag(state))

            def gain(ties, i, j):
                return (1 - 2 * ties[i, j]) * (theta[2] + theta[3] * abs(z[i] - z[j]))

            for i in range(3):
                for chance, j in choice(ties, i, gain, {0, 1, 2} - {i}):
                    yield np.exp(theta[0]) * chance, toggled(state, i, j, False)
                new = z[i] + np.array([-1, 0, 1])
                new = new.clip(0, 2) if kind == "absorb" else new[(new >= 0) & (new <= 2)]
                slope = theta[4] + theta[6] * ties[i] @ (z - 1) / max(ties[i].sum(), 1)
                values = slope * new + theta[5] * (new - 1) ** 2 - theta[7] * X[i] * (new < z[i])
                for chance, value in zip(special.softmax(values), new, strict=True):
                    changed = ties + np.diag(np.where(np.arange(3) == i, value, z))
                    yield np.exp(theta[1] + theta[8] * ties[i] @ z) * chance, changed

        return transition(states, moves, UNDIRECTED + np.diag(start))

    (ties,), (z,), scores = simulate(design, theta)
    check(states, exact, theta, ties + z[..., None] * np.eye(3), scores)


def density_moves(theta, allowed, among=(0, 1, 2)):
    def moves(ties):
        for i in among:
            options = [j for j in among if j != i and allowed(ties, i, j)]
            for chance, j in choice(ties, i, lambda x, i, j: (1 - 2 * x[i, j]) * theta[1], options):
                yield np.exp(theta[0]) * chance, toggled(ties, i, j, True)

    return moves


@pytest.mark.parametrize("case", ["structural and capped", "up only", "down only"])
def test_restricted_ties(case):
    cap, first = np.array([2, 1, 1]), DIRECTED.copy()
    if case == "structural and capped":
        first[0, 1], first[2, 0] = 11, 10
    last = {"up only": np.maximum(first, first.T), "down only": first * first.T}.get(case, first)
    options = {"max_degree": cap, "allow_only": False} if "capped" in case else {}
    design = jn.actor_design(panel([first, last], True), "density", **options)
    theta, states = np.array([0.3, 0.2]), oracles.all_graphs(3, True)

    def allowed(ties, i, j):
        within = first[i, j] < 10 and (ties[i, j] or ties[i].sum() < cap[i])
        return {"up only": not ties[i, j], "down only": ties[i, j]}.get(case, within)

    (ties,), _, scores = simulate(design, theta)
    check(
        states,
        lambda x: transition(states, density_moves(x, allowed), DIRECTED),
        theta,
        ties,
        scores,
    )


def test_actors_who_join_and_leave():
    first = UNDIRECTED * [[1], [0], [0]]
    data = panel([first] * 2, True, joins=[None, None, 1.25], leaves=[None, 1.75, None])
    design = jn.actor_design(data, "density", allow_only=False)
    theta, states = np.array([0.8, 0.2]), oracles.all_graphs(3, True)
    kept = [
        np.flatnonzero((states == x * np.outer([1, 0, 1], [1, 0, 1])).all((1, 2)))[0]
        for x in states
    ]

    def exact(theta):
        def run(law, among, time):
            return transition(states, density_moves(theta, lambda *_: True, among), law, time)

        law = run(run(first, (0, 1), 0.25), (0, 1, 2), 0.5)
        return run(np.bincount(kept, law, len(states)), (0, 2), 0.25)

    (ties,), _, scores = simulate(design, theta)
    check(states, exact, theta, ties, scores)


@pytest.mark.parametrize(
    ("relation", "second", "holds"),
    [
        ("higher", UNDIRECTED, np.greater_equal),
        ("disjoint", np.flip(UNDIRECTED), lambda a, b: a + b < 2),
        ("at least one", 1 - np.eye(3) - UNDIRECTED, lambda a, b: a + b > 0),
    ],
)
def test_relations_between_two_networks(relation, second, holds):
    first = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0.0]]) if relation != "disjoint" else UNDIRECTED
    data = panel({"a": [first] * 2, "b": [second] * 2}, False)
    design = jn.actor_design(data, {"a": "density", "b": "density + crprod('a')"})
    assert design.rules.relations == ((relation, "a", "b"),)
    theta, graphs = np.array([0.0, 0.2, -0.3, 0.2, 0.6]), oracles.all_graphs(3, False)
    states = list(map(np.array, itertools.product(graphs, repeat=2)))

    def exact(theta):
        def moves(state):
            for k, i in itertools.product(range(2), range(3)):
                after = {j: state.copy() for j in {0, 1, 2} - {i}}
                for j, new in after.items():
                    new[k] = toggled(state[k], i, j, False)
                values = theta[2 + k] + k * theta[4] * state[0, i]
                gains = (1 - 2 * state[k, i]) * values
                options = [j for j, new in after.items() if holds(*new[:, i, j])]
                for chance, j in choice(state, i, lambda _, i, j, g=gains: g[j], options):
                    yield np.exp(theta[k]) * chance, after[j]

        return transition(states, moves, np.array([first, second]))

    ties, _, scores = simulate(design, theta)
    check(states, exact, theta, np.stack(ties, 1), scores)
