import numpy as np
import pandas as pd

import jaxnet as jn
from jaxnet.results.plots import posteriors
from jaxnet.results.posterior import Labels, summarise, unsettled


def test_nodes_come_back_in_the_users_order():
    nodes = pd.DataFrame({"group": list("baab"), "id": [1, 1, 2, 2]})
    net = jn.read_network(pd.DataFrame(columns=["group", "source", "target"]), nodes, directed=True)
    labels = Labels(net, {"z": ("node", "trait")}, {"trait": [1]}, ())
    found = labels.dataset({"z": net.pad([[10], [20], [30], [40]])[None, None]})["z"]
    assert found.squeeze().to_series().to_dict() == {"b:1": 10, "a:1": 20, "a:2": 30, "b:2": 40}


def test_chains_that_never_move_or_never_meet_are_unsettled():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    rows = {"fine": noise, "stuck": np.ones((4, 500)), "apart": noise + np.arange(4)[:, None]}
    assert list(unsettled(summarise(rows)).index) == ["stuck", "apart"]
    assert len(posteriors(rows, None, "title").axes) == 3
