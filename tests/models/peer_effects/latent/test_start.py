import numpy as np
import pytest
from scipy import special

import jaxnet as jn
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects


@pytest.mark.parametrize(("link", "ordered"), [(0.0, False), (-2.0, True)])
def test_traits_start_in_order_only_if_positions_predict_unseen_ties(link, ordered):
    """Kinds cluster the ties in both cases, but the formula accounts for that."""
    rng = np.random.default_rng(1)
    traits, kinds = rng.normal(size=(30, 40, 1)), rng.integers(3, size=(30, 40, 1))
    odds = -2.5 - 0.7 * link + 2 * (kinds == kinds.mT) + link * abs(traits - traits.mT)
    ties = (rng.random(odds.shape) < special.expit(odds)) * (1 - np.eye(40))
    columns = {"y": rng.normal(size=traits.size), "kind": kinds.ravel()}
    net = jn.Network.from_adjacency(ties, directed=True).with_columns(columns)
    links = "edges + nodematch('kind')"
    model = PeerEffects(*specify(net, outcome="y", links=links, latent_dims=2, max_degree=39))
    found = model.start["latent"]
    distances = abs(found[:, :, None] - found[:, None]).sum(-1), abs(traits - traits.mT)
    assert (np.corrcoef(*map(np.ravel, distances))[0, 1] > 0.5) == ordered
    assert any("traits start at random" in note for note in model.notes) != ordered
