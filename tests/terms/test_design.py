import numpy as np
import pandas as pd
import pytest

import jaxnet as jn

EDGES = pd.DataFrame({"source": ["a", "a", "b"], "target": ["b", "c", "c"]})
NODES = pd.DataFrame({"id": list("abc"), "room": [2, 1, 0], "age": [30, None, 40]})
NET = jn.read_network(EDGES, NODES, directed=True)


def test_a_row_above_the_cap_is_named():
    with pytest.raises(
        jn.InputError, match=r"1 node\(s\) have more ties than max_degree allows: a\."
    ):
        jn.design(NET, "edges", max_degree=1)


@pytest.mark.parametrize("cap", ["room", [2, 1, 0]])
def test_a_cap_per_node(cap):
    np.testing.assert_array_equal(jn.design(NET, "edges", max_degree=cap).cap, [2, 1, 0])


@pytest.mark.parametrize("cap", [2.5, -1, [2, 2], True, np.inf])
def test_a_bad_cap(cap):
    with pytest.raises(jn.InputError, match="max_degree must be"):
        jn.design(NET, "edges", max_degree=cap)


def test_a_missing_covariate_is_named():
    with pytest.raises(jn.InputError, match=r"'age' is missing for 1 node\(s\): b\."):
        jn.design(NET, "edges + absdiff('age')")


def test_only_a_network_will_do():
    with pytest.raises(jn.InputError, match="Expected a Network, not ndarray"):
        jn.design(np.zeros((3, 3)), "edges")
