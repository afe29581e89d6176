import numpy as np
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.models.identification import check_links
from tests import oracles

KIND = np.arange(12) % 3
TIES = oracles.random_ties(np.random.default_rng(0), 12, False, 0.5)


def notes(ties, formula, **options):
    net = jn.Network.from_adjacency(
        ties, pd.DataFrame({"kind": KIND}), directed=options.pop("directed", False)
    )
    return " ".join(check_links(jn.design(net, formula, **options)))


def test_an_ordinary_network_passes():
    assert not notes(TIES, "edges + nodematch('kind') + gwesp(0.5)")


def test_statistics_at_an_extreme_are_named():
    same = KIND[:, None] == KIND
    assert "observed edges, nodematch.kind any" in notes(TIES * same, "edges + nodematch('kind')")
    assert "observed nodematch.kind.1 any" in notes(
        TIES * ~(same & (KIND == 1)), "edges + nodematch('kind', diff=TRUE)"
    )
    assert "triangle" in notes(0 * TIES, "edges + triangle")


def test_a_cap_can_make_statistics_collinear():
    ring = np.roll(np.eye(12), 1, 1)
    with pytest.raises(jn.InputError, match="congestion, congestion2 are collinear"):
        notes(ring, "edges + congestion + congestion2", max_degree=2, directed=True)
    with pytest.raises(jn.InputError, match="congestion cannot vary"):
        notes(ring, "edges + congestion", max_degree=1, directed=True)
