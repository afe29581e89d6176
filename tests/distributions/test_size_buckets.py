import dataclasses

import jax
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.distributions import ERGM, Coevolution, IncentiveNetwork
from jaxnet.terms import design as designs
from tests import oracles

COEF = np.add([-0.4, -0.5, 0.3], [[0], [0.2], [-0.3]])


@pytest.mark.parametrize(
    ("sizes", "wanted"),
    [
        ([20, 600, 30, 25], {30: (0, 2, 3), 600: (1,)}),
        ([20] * 50 + [200] * 2 + [900], {20: (*range(50),), 200: (50, 51), 900: (52,)}),
        ([*range(30, 60)], {}),
        ([5, 5, 60], {}),
    ],
)
def test_only_a_large_saving_splits_the_groups(sizes, wanted):
    assert dict(designs.size_classes(np.array(sizes), designs._CLASS_SAVING)) == wanted


@pytest.mark.slow
@pytest.mark.parametrize("family", [Coevolution, ERGM, IncentiveNetwork])
def test_buckets_change_neither_the_density_nor_the_chain(monkeypatch, family):
    monkeypatch.setattr(designs, "_CLASS_SAVING", 1)
    directed, rng = family is not Coevolution, np.random.default_rng(0)
    net = oracles.empty_network([3, 8, 3], directed)
    split = jn.design(net, "edges + absdiff('x') + gwesp(0.5)", max_degree=2)
    assert dict(split.classes) == {3: (0, 2), 8: (1,)}
    base, offset = rng.normal(size=(3, 8)), rng.normal(0, 0.5, (3, 8, 8))
    more = {
        ERGM: (),
        IncentiveNetwork: (np.array([0.3, 0.1, 0.6]), 0.2, base, 0.3),
        Coevolution: (0.2, base, np.array([1.0, 0.8, 1.2])),
    }[family]
    law, whole = (
        family(design, COEF, *more, offset=offset)
        for design in (split, dataclasses.replace(split, classes=()))
    )
    keys, start = jax.random.split(jax.random.key(0), 4_000), np.zeros((3, 8, 8))
    ours, theirs = (
        np.asarray(jax.vmap(lambda k, x=x: x.step(k, start, 20))(keys)) for x in (law, whole)
    )
    error = np.sqrt((ours.var(0) + theirs.var(0)) / len(keys))
    assert (abs(ours.mean(0) - theirs.mean(0)) <= 4.5 * error).all()
    for method, values in (("contrast", ours[:2]), ("pseudo_log_prob", ours[:1])):
        found, wanted = (jax.jit(getattr(x, method))(*values) for x in (law, whole))
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-4)
