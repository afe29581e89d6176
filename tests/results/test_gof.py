import collections
import io

import networkx as nx
import numpy as np
import pytest

import jaxnet as jn
from jaxnet.models.ergm.model import Ergm
from jaxnet.results import gof
from jaxnet.results.fit import Fit
from tests import oracles


@pytest.mark.parametrize("directed", [False, True])
def test_counts_and_spectrum_match_networkx(directed):
    rng = np.random.default_rng(0)
    blocks = [
        oracles.random_ties(rng, size, directed, 0.2 + 0.3 * (size == 9)) for size in (14, 9, 1)
    ]
    net = jn.Network.from_adjacency(blocks, directed=directed)
    kind = nx.DiGraph if directed else nx.Graph
    graph = nx.disjoint_union_all(nx.from_numpy_array(block, create_using=kind) for block in blocks)
    lengths = [
        length
        for i, row in nx.all_pairs_shortest_path_length(graph)
        for j, length in row.items()
        if i < j or (directed and i > j)
    ]
    pairs = (14 * 13 + 9 * 8) // (1 if directed else 2)
    wanted = {
        "geodesic distance": lengths + [14] * (pairs - len(lengths)),
        "edgewise shared partners": [sum(j in graph[k] for k in graph[i]) for i, j in graph.edges],
    }
    sides = (
        {"out-degree": graph.out_degree, "in-degree": graph.in_degree}
        if directed
        else {"degree": graph.degree}
    )
    wanted |= {name: dict(degrees).values() for name, degrees in sides.items()}
    found = gof.distributions(net)
    assert found.keys() == wanted.keys()
    for name, values in wanted.items():
        assert {k: n for k, n in enumerate(found[name]) if n} == collections.Counter(values)
    parts = [nx.triadic_census(nx.DiGraph(block)) for block in blocks]
    census = {kind: sum(part[kind] for part in parts) for kind in parts[0]}
    assert gof.triad_census(net).reindex(census, fill_value=0).to_dict() == census
    roots = nx.laplacian_spectrum(graph.to_undirected())
    np.testing.assert_allclose(gof.spectrum(net), roots / roots.sum(), atol=1e-12)


def test_bands_p_values_and_sgof_on_known_simulations():
    nodes = oracles.empty_network(4, False).nodes.assign(y=[1.0, 2, 4, np.nan])
    path, star, ring = (
        jn.Network.from_adjacency(nx.to_numpy_array(graph), nodes)
        for graph in (nx.path_graph(4), nx.star_graph(3), nx.cycle_graph(4))
    )
    found = gof.compare(path, ["y"], iter([path] * 9 + [star] * 30), iter([ring]))
    assert found.table.loc["degree", "observed"].tolist() == [0, 2, 2, 0]
    assert found.table.loc[("degree", 2)].tolist() == pytest.approx([2, 18 / 39, 0, 2, 0.5])
    assert found.table.loc["geodesic distance"].index.tolist() == [1, 2, 3, "no path"]
    assert found.table.loc[("outcome y", "mean"), "observed"] == pytest.approx(7 / 3)
    line = np.array([0, 2 - 2**0.5, 2, 2 + 2**0.5]) / 6
    share = np.linalg.norm(line - np.array([0, 1, 1, 4]) / 6)
    share /= np.linalg.norm(line - np.array([0, 2, 2, 4]) / 8)
    assert found.sgof.tolist() == pytest.approx([1 - share * 30 / 39, 1 - share, 1])
    found.plot().savefig(io.BytesIO())


@pytest.mark.slow
def test_the_true_model_fits_and_one_without_its_clusters_does_not():
    nodes = oracles.empty_network(60, False).nodes.assign(team=np.arange(60) // 10)
    net = jn.Network.from_adjacency(np.zeros((60, 60)), nodes, directed=False)
    formula = "edges + nodematch('team')"
    (net,) = jn.simulate_ergm(net, formula, [-5, 6], sweeps=1)

    def fit_at(coef):
        model = Ergm(net, None, formula)
        return Fit(True, None, {}, {}, [], model, {"link": np.array([[coef]], float)}, None)

    right, wrong = fit_at([-5, 6]), fit_at([-2.0, 0])
    good, bad = right.gof(100), wrong.gof(100)
    assert (good.table["p_value"] < 0.03).mean() < 0.15
    assert bad.table.loc[("edgewise shared partners", 0), "p_value"] < 0.03
    assert good.sgof["lower"] > 0.3
    assert bad.sgof["lower"] < 0 < bad.sgof["upper"]
    assert wrong.gof(100, baseline=right).sgof["upper"] < 0
    with pytest.raises(jn.InputError, match="same network"):
        right.gof(baseline=net)
