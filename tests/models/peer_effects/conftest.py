import numpy as np
import pytest

import jaxnet as jn
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.results.fit import Fit
from tests import oracles

TIES = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 0.0]])


@pytest.fixture
def known_fit():
    """A fit of two small groups whose posterior is the one point `values`."""

    def make(columns, values, **arguments):
        nodes = oracles.empty_network([4, 3], True).nodes.assign(**columns)
        net = jn.Network.from_adjacency([TIES, TIES[:3, :3]], nodes)
        arguments = {"outcome": list(columns), "covariates": ["x"], "max_degree": 2} | arguments
        model = PeerEffects(*specify(net, group_effects=None, **arguments))
        draws = {
            site: np.tile(np.array(x, float), (1, 2) + (1,) * np.ndim(x))
            for site, x in values.items()
        }
        return Fit(True, None, {}, {}, [], model, draws, None)

    return make
