import dataclasses

import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.effects import connect
from jaxnet.effects import design as designs
from jaxnet.simulators.actor import panel as simulator
from tests import oracles

SIZES = [8, 20, 6]
THETA = np.float32([[0.5, -1, 1], [0.2, -1.5, 0.5], [0.8, -0.5, 0]])


def design_of(sizes):
    rng = np.random.default_rng(0)
    first = [oracles.random_ties(rng, size, True, 0.15) for size in sizes]
    second = [abs(x - oracles.random_ties(rng, len(x), True, 0.05)) for x in first]
    panel = jn.Panel.from_adjacency([first, second], directed=True)
    return jn.actor_design(panel, "density + recip", allow_only=False)


@pytest.fixture
def design(monkeypatch):
    monkeypatch.setattr(designs, "_CLASS_SAVING", 1)
    found = design_of(SIZES)
    assert dict(found.rules.classes) == {8: (0, 2), 20: (1,)}
    return found


def test_only_a_large_saving_splits_the_groups():
    assert dict(design_of([20] * 4 + [100]).rules.classes) == {20: (0, 1, 2, 3), 100: (4,)}
    assert not design_of([45, 37, 33, 36]).rules.classes


@pytest.mark.slow
def test_classes_simulate_the_law_of_the_padded_groups(design):
    seeds = np.random.default_rng(0).integers(2**32, size=(3, 2_000, 2), dtype=np.uint32)
    ours, theirs = (
        simulator.moments(rules, design.data, THETA, seeds, np.array(False))
        for rules in (design.rules, dataclasses.replace(design.rules, classes=()))
    )
    for a, b in zip(ours[:2], theirs[:2], strict=True):
        error = np.sqrt((a.var(1) + b.var(1)) / seeds.shape[1])
        assert (abs(a.mean(1) - b.mean(1)) < 4 * error).all()
    (ends,) = simulator.ends(design.rules, design.data, THETA, seeds[:, 0]).values()
    for ties, size in zip(np.asarray(ends), SIZES, strict=True):
        assert ties.shape == (20, 20) and ties.sum() == ties[:size, :size].sum() > 0


@pytest.mark.slow
def test_paths_in_classes_link_the_waves_and_have_the_same_density(design):
    rules, data, first = design.rules, design.data, connect.shortest(design)
    seeds = np.random.default_rng(0).integers(2**32, size=(3, 2), dtype=np.uint32)
    path = jax.device_get(simulator.paths(rules, data, design.gaps, THETA, seeds, first, 20))
    assert not path.overflow.any() and (path.length > first.length).all()
    state = path.start["network"] * 1.0
    for m, steps in enumerate(path.steps):
        ends = steps[:, [connect.EGO, connect.ALTER]].T.astype(int)
        np.add.at(state[m], tuple(ends), steps[:, connect.SIGN])
    np.testing.assert_array_equal(state, data.variables["network"].end)
    ours, theirs = (
        simulator.log_density(x, THETA, simulator.evidence(x, data, path))
        for x in (rules, dataclasses.replace(rules, classes=()))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)

    # One that was saved without classes may not fit its share, and must then be kept for widening.
    full = first._replace(length=first.length + np.array([first.steps.shape[1] // 2, 0, 0]))
    kept = simulator.paths(rules, data, design.gaps, THETA, seeds, full, 20)
    assert kept.overflow.tolist() == [True, False, False] and kept.length[0] == full.length[0]
    np.testing.assert_allclose(kept.steps[0], full.steps[0])
