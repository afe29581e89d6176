import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxnet as jn

ONE_WAY = np.array([[0, 1, 1], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, pd.DataFrame])
def test_matrices(form):
    net = jn.Network.from_adjacency(form(ONE_WAY))
    assert net.directed
    np.testing.assert_array_equal(net.adjacency, ONE_WAY)


def test_a_list_of_matrices_gives_groups():
    net = jn.Network.from_adjacency([ONE_WAY, sparse.csr_array((1, 1))])
    assert net.sizes.tolist() == [3, 1]
    np.testing.assert_array_equal(net.present, [[1, 1, 1], [1, 0, 0]])


def test_asymmetry_and_weights_need_a_decision():
    with pytest.raises(jn.InputError, match="not symmetric in 1 pair"):
        jn.Network.from_adjacency(ONE_WAY, directed=False)
    with pytest.raises(jn.InputError, match="threshold"):
        jn.Network.from_adjacency(2 * ONE_WAY)
    assert len(jn.Network.from_adjacency(ONE_WAY, symmetrize="either").edges) == 2
    assert len(jn.Network.from_adjacency(2 * ONE_WAY, symmetrize="both", threshold=2).edges) == 1


def test_graphs_of_other_libraries():
    graph = nx.karate_club_graph()
    for net in (
        jn.Network.from_networkx(graph),
        jn.Network.from_igraph(igraph.Graph.from_networkx(graph)),
    ):
        assert not net.directed
        np.testing.assert_array_equal(net.adjacency, nx.to_numpy_array(graph, weight=None))
        assert net.nodes["club"].tolist() == [graph.nodes[node]["club"] for node in graph]
    grid = nx.grid_2d_graph(2, 2)
    assert jn.Network.from_networkx(grid).nodes["id"].tolist() == list(grid)


def test_copies_leave_the_original_alone():
    net = jn.Network.from_adjacency(ONE_WAY)
    changed = net.with_columns({"x": [1, 2, 3]}).with_dyads(d=np.arange(9).reshape(3, 3))
    assert jn.statistics(changed, "nodeicov('x') + edgecov('d')").tolist() == [6, 6]
    assert "x" not in net.nodes
    with pytest.raises(jn.InputError, match="one square matrix a group"):
        net.with_dyads(d=np.eye(2))
    with pytest.raises(jn.InputError, match="2 values for 3 nodes"):
        net.with_columns({"x": [1, 2]})


def test_a_network_too_large_is_refused_before_allocating():
    net = jn.Network.from_adjacency(sparse.csr_array((100_000, 100_000)))
    with pytest.raises(jn.InputError, match="100,000 nodes; the limit is 40,000"):
        jn.design(net, "edges")
