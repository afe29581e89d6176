"""The files that were once misread or refused, each with its right result."""

import numpy as np
import pandas as pd
import pytest

import jaxnet as jn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WAVES = ["w1.dat", "w2.dat"]


@pytest.fixture
def case(shared, monkeypatch):
    return lambda name: monkeypatch.chdir(shared.folder(name).parents[1] / "cases" / name)


def pairs(net):
    return sorted(tuple(x if net.directed else sorted(x)) for x in net.edges.to_numpy().tolist())


@pytest.mark.parametrize(
    ("name", "file", "directed", "ties"),
    [
        *(("format-not-named", f"net.{x}", False, ["ab", "bc"]) for x in ("gexf", "gml")),
        *(("format-not-named", f"net.{x}", False, ["12", "23"]) for x in ("dl", "mtx")),
        *(("format-not-named", x, False, ["12"]) for x in ("edges.csv.gz", "export.zip")),
        ("hash-header-shifts-columns", "ties.txt", True, ["12", "23", "35", "43"]),
        ("hash-header-shifts-columns", "two.txt", True, ["12", "23"]),
        ("hash-header-shifts-columns", "comma.csv", True, ["12", "23", "34", "41"]),
        ("headerless-edge-lists", "pairs.txt", True, ["12", "13", "23", "34"]),
        ("headerless-edge-lists", "konect.txt", False, ["12", "13", "23", "34"]),
        ("headerless-edge-lists", "snap.txt", True, ["12", "23", "31"]),
        ("headerless-edge-lists", "ragged.txt", True, "12 13 14 21 23 31 32 41".split()),  # noqa: SIM905
        ("pajek-project", "class.paj", True, ["ab", "bc"]),
    ],
)
def test_files_that_need_no_option(case, name, file, directed, ties):
    case(name)
    assert [f"{i}{j}" for i, j in pairs(jn.read_network(file, directed=directed))] == ties


def test_codes_in_a_behaviour(case):
    case("behaviour-all-blank")
    panel = jn.read_panel(WAVES, "nodes.csv", directed=True, missing=[99])
    with pytest.raises(jn.InputError, match="'u' has no values"):
        jn.actor_design(panel, "density", behavior={"u": "linear"})
    with pytest.warns(UserWarning, match=r"has 99, far from .* 1 to 3.*missing=\{'d': \[99\]\}"):
        jn.actor_design(panel, "density", behavior={"d": "linear"})
    panel = jn.read_panel(WAVES, "nodes.csv", directed=True, missing={"d": [99]})
    np.testing.assert_array_equal(panel.nodes["d_2"], [2, np.nan, 3])
    jn.actor_design(panel, "density", behavior={"d": "linear"})


def distance(edges, matrix):
    net = jn.read_network(edges, directed=False).with_dyads(d=pd.read_csv(matrix, index_col=0))
    return (net._dyads["d"] * net.adjacency).sum() / 2


def test_labels_of_any_index_type(case):
    case("dyad-covariate-consecutive-ids")
    assert distance("edges.csv", "dist.csv") == distance("edges_gap.csv", "dist_gap.csv") == 51
    net = jn.Network.from_adjacency(pd.read_csv("adj.csv", index_col=0), pd.read_csv("nodes.csv"))
    assert pairs(net) == [(1, 2)]
    case("dyad-covariate-labels-ignored")
    assert distance("edges.csv", "dist_ok.csv") == distance("edges.csv", "dist_r.csv") == 51
    with pytest.raises(jn.InputError, match=r"no ids: 120\. .* not among them: 102"):
        distance("edges.csv", "dist_typo.csv")


@pytest.mark.parametrize(
    ("file", "column"), [("dyads.csv", "connected"), ("dyads2.csv", "advice_tie")]
)
def test_a_table_of_all_pairs(case, file, column):
    case("dyad-table-indicator")
    with pytest.warns(UserWarning, match=f"every pair, so its column '{column}'"):
        assert pairs(jn.read_network(file, directed=True)) == [(1, 2), (2, 1), (3, 4)]
    assert len(jn.read_network(file, directed=True, value=column).edges) == 3
    assert len(jn.read_network(file, directed=True, value=False).edges) == 12


def test_sienas_files(case):
    case("headerless-covariates")
    nodes = jn.read_panel(WAVES, "drink.dat", directed=True).nodes
    assert nodes[["drink_1", "drink_2"]].to_numpy().tolist() == [[2, 2], [1, 2], [2, 2], [3, 4]]
    both = jn.read_panel(WAVES, {"a": "drink.dat", "b": "drink.dat"}, directed=True).nodes
    assert both["a_2"].tolist() == both["b_2"].tolist() == [2, 2, 2, 4]
    case("headerless-edge-lists")
    with pytest.warns(UserWarning, match=r"source, target, value, wave|first appear.*: 4") as said:
        panel = jn.read_panel("siena.txt", directed=True)
    assert (len(said), pairs(panel.wave(1)), len(panel.wave(2).edges)) == (2, [(1, 2), (2, 3)], 5)


def test_the_column_of_ids(case):
    case("id-column")
    net = jn.read_network("edges.csv", "people.csv", directed=False, drop_unknown=True)
    assert (pairs(net), net.nodes["name"].tolist()) == ([(1, 2), (2, 3)], list("PQR"))
    with pytest.raises(jn.InputError, match="No tie would be left") as error:
        jn.read_network("edges.csv", "people.csv", directed=False, id="name", drop_unknown=True)
    with pytest.raises(jn.InputError, match="Name it with id="):
        jn.read_network("survey.csv", directed=True, group="class")
    assert len(jn.read_network("survey.csv", directed=True, group="class", id="pupil").edges) == 3
    with pytest.raises(jn.InputError, match=r"No label in matrix\.csv") as other:
        jn.read_network("matrix.csv", "nodes.csv", directed=True)
    assert "drop_unknown" not in f"{error.value} {other.value}"


@pytest.mark.parametrize("kind", [int, float, str])
def test_long_codes(case, kind):
    case("long-missing-codes")
    codes, columns = [kind(x * 11111111) for x in (7, 8, 9)], ["mf1aid", "mf2aid", "ff1aid"]
    net = jn.read_network("survey.csv", directed=True, nominations=columns, missing=codes)
    assert (len(net.nodes), len(net.edges)) == (3, 4)


def test_pajek(case):
    case("pajek-project")
    assert jn.read_network("class.paj", directed=True).nodes["sex"].tolist() == [1, 2, 1]
    with pytest.raises(jn.InputError, match=r"'likes', 'helps'\. Choose one with relation="):
        jn.read_network("two.net", directed=True)
    for relation in ("helps", 2):
        assert pairs(jn.read_network("two.net", directed=True, relation=relation)) == [("2", "3")]
    case("pajek-two-mode-matrix")
    with pytest.warns(UserWarning, match="two-mode"):
        found = pairs(jn.read_network("clubs.net", directed=False))
    assert found == [("P1", "choir"), ("P2", "chess"), ("P3", "chess"), ("P3", "choir")]


def test_thresholds(case):
    case("panel-valued-waves")
    with pytest.raises(jn.InputError, match="Pass threshold="):
        jn.read_panel(WAVES, directed=True)
    panel = jn.read_panel(WAVES, directed=True, threshold=3)
    assert [pairs(panel.wave(k)) for k in (1, 2)] == [[(1, 2), (3, 2)], [(3, 1), (3, 2)]]
    case("threshold-structural-zero")
    for threshold in (None, 1):
        with pytest.warns(UserWarning, match="structural codes"):
            assert len(jn.read_network("wave.dat", directed=True, threshold=threshold).edges) == 3
    assert (
        len(jn.read_network("wave.dat", directed=True, threshold=1, structural=False).edges) == 11
    )
