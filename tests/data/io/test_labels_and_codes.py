"""Labels, codes and columns that are easy to pass over."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxnet as jn
from jaxnet.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHAIN, CELLS = np.eye(3, k=1), np.arange(9).reshape(3, 3)
GEXF = """<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">
<graph defaultedgetype="directed"><attributes class="node">
<attribute id="0" title="x" type="integer"><default>7</default></attribute></attributes>
<nodes><node id="1"/><node id="2"><attvalues><attvalue for="0" value="1"/></attvalues></node>
</nodes><edges><edge id="0" source="1" target="2" kind="a"/>
<edge id="1" source="2" target="1" kind="a"/></edges></graph></gexf>"""


@pytest.fixture
def read(tmp_path):
    def read(edges, nodes=None, **options):
        given = {"e": edges, "n": nodes}
        for name, text in given.items():
            if isinstance(text, str):
                given[name] = tmp_path / name
                given[name].write_text(text)
        return jn.read_network(*given.values(), directed=True, **options)

    return read


def ties(net):
    return " ".join(sorted(f"{i}{j}" for i, j in net.edges.dropna().to_numpy()[:, :2]))


def chain(ids):
    return jn.Network.from_adjacency(CHAIN, pd.DataFrame({"id": ids}))


def test_a_mappings_keys_are_ids_even_from_zero():
    values = {0: 0, 1: 10, 2: 20}
    assert chain([2, 0, 1]).with_columns({"x": values}).nodes["x"].tolist() == [20, 0, 10]
    with pytest.raises(jn.InputError, match="no ids: 0"):
        chain([3, 1, 2]).with_columns({"x": values})


def test_default_labels_that_are_also_the_ids_are_said():
    net = chain([2, 0, 1])
    for call in (
        lambda: net.with_columns({"x": pd.Series([0, 10, 20])}),
        lambda: net.with_dyads(d=pd.DataFrame(CELLS)),
        lambda: jn.Network.from_adjacency(pd.DataFrame(CHAIN), net.nodes),
    ):
        with pytest.warns(UserWarning, match="taken for row numbers"):
            call()


def test_frames_labelled_from_one_follow_their_labels():
    net = chain([3, 1, 2])
    column = pd.DataFrame({"x": [10, 20, 30]}, [1, 2, 3])
    assert net.with_columns({"x": column}).nodes["x"].tolist() == [30, 10, 20]
    dyads = net.with_dyads(d=pd.DataFrame(CELLS, [1, 2, 3]))._dyads["d"]
    assert dyads[0].tolist() == [0, 6, 7]
    dyads = net.with_dyads(d=pd.DataFrame(CELLS, [1.0, 2.0, 3.0], ["X1", "X2", "X3"]))._dyads["d"]
    assert dyads[0].tolist() == [0, 6, 7]


@pytest.mark.parametrize(("name", "ids"), [("pupil", list("abc")), ("pid", [1, 2, 3])])
def test_a_column_of_ids_is_found_under_any_name(read, name, ids):
    matrix = pd.DataFrame(CHAIN, ids, ids)
    nodes = pd.DataFrame({name: ids[::-1], "x": [30, 20, 10]})
    for call in (
        lambda: jn.Network.from_adjacency(matrix, nodes),
        lambda: jn.Panel.from_adjacency([matrix, matrix], nodes, directed=True),
        lambda: read(matrix, [pd.DataFrame({"id": ids}), nodes]),
    ):
        with pytest.warns(UserWarning, match=f"by the column '{name}'"):
            assert call().nodes.set_index("id")["x"][ids].tolist() == [10, 20, 30]


def test_pairs_follow_the_names_of_their_levels():
    nodes = pd.DataFrame({"id": [1, 2, 1, 2], "group": [1, 1, 2, 2], "x": [11, 21, 12, 22]})
    net = jn.Network.from_adjacency([np.zeros((2, 2))] * 2, nodes)
    for levels in (["id", "group"], ["group", "id"]):
        found = net.with_columns({"y": nodes.set_index(levels)["x"]})
        assert found.nodes["y"].tolist() == [11, 21, 12, 22]
    with pytest.raises(jn.InputError, match="one square matrix a group"):
        net.with_dyads(d=3)


def test_tables_without_ids_are_joined_by_their_row_labels(read):
    tables = [pd.DataFrame({"x": [3, 1, 2]}, [3, 1, 2]), pd.DataFrame({"y": [1, 2, 3]}, [1, 2, 3])]
    assert read(CHAIN, tables).nodes["y"].tolist() == [3, 1, 2]


def test_ranks_are_not_taken_for_ids():
    matrix = pd.DataFrame(CHAIN, [1, 2, 3], [1, 2, 3])
    with pytest.warns(UserWarning, match="taken in order"):
        net = jn.Network.from_adjacency(matrix, pd.DataFrame({"rank": [3, 1, 2]}))
    assert net.nodes["id"].tolist() == [1, 2, 3]


def test_a_frame_without_labels_has_the_order_of_the_nodes(read):
    assert ties(read(pd.DataFrame(CHAIN), "id\n1\n2\n3\n")) == "12 23"
    assert ties(read(pd.DataFrame(CHAIN), pd.Series([5, 6, 7], list("cab")))) == "ab ca"
    with pytest.warns(UserWarning, match="taken for ids"):
        assert ties(read(pd.DataFrame(CHAIN), "id\n2\n0\n1\n")) == "01 12"


def test_waves_with_and_without_labels_are_said():
    with pytest.warns(UserWarning, match="Only some matrices"):
        jn.read_panel([pd.DataFrame(CHAIN, [3, 1, 2], [3, 1, 2]), CHAIN], directed=True)


@pytest.mark.parametrize(
    ("nodes", "code"),
    [
        ("id,x\n1,99.90\n2,5\n", 99.9),
        ("id;x\n1;-9,9\n2;5\n", -9.9),
        ("id,x\n1,099\n2,5\n", 99),
        ('id,x\n1,"9,999"\n2,5\n', 9999),
        (pd.DataFrame({"id": [1, 2], "x": np.float32([99.9, 5])}), 99.9),
    ],
)
def test_a_code_matches_however_it_is_spelt(read, nodes, code):
    net = read("from,to\n1,2\n", nodes, missing={"x": code})
    np.testing.assert_array_equal(net.nodes["x"], [np.nan, 5])


@pytest.mark.parametrize(
    "nodes", ['id,x\n1,"99,000"\n2,"1,200,000"\n3,99\n', "id;x\n1;99.000\n2;1.200.000\n3;99\n"]
)
def test_thousands_are_not_a_code(read, nodes):
    net = read("from,to\n1,2\n", nodes, missing={"x": 99})
    np.testing.assert_array_equal(net.nodes["x"], [99_000, 1_200_000, np.nan])


def test_a_value_label_does_not_hide_a_code(read, tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "x": [1, 9, 2]})
    labels = {"x": {1: "f", 2: "m", 9: "refused"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels)
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    for name in ("a.sav", "a.dta"):
        found = read("from,to\n1,2\n", tmp_path / name, missing={"x": 9}).nodes["x"]
        assert found.isna().tolist() == [False, True, False]
        assert list(found.cat.categories) == ["f", "m"]


def test_a_files_defaults_and_partitions_are_all_kept(read):
    assert read(GEXF).nodes["x"].tolist() == [7, 1]
    part = "*Partition p\n*Vertices 2\n{}\n{}\n"
    nodes = read("*Vertices 2\n*Arcs\n1 2\n" + part.format(1, 2) + part.format(5, 6)).nodes
    assert nodes[["p", "p_2"]].to_numpy().tolist() == [[1, 5], [2, 6]]


@pytest.mark.parametrize(
    ("text", "options", "wanted", "message"),
    [
        ("from,to,x\n1,2,1\n1,3,0\n2,3,0\n", {}, "12", "lists every pair"),
        ("from,to,sign\n1,2,-\n1,3,-\n", {}, "12 13", "'sign'"),
        ("from,to,w,valence\n1,2,1,1\n1,3,1,-1\n", {"value": "w"}, "12 13", "'valence'"),
        ("from,to,group\n1,2,pal\n2,1,foe\n", {"nodes": "id\n1\n2\n"}, "12 21", "is left out"),
        ("0,1\n5,6\n6,7\n", {}, "01 56 67", "as pandas does"),
        ("from,to\nego,alter\na,b\nb,c\n", {}, "ab bc egoalter", "describes the columns"),
        ("from,to\nw x,y z\na,b\nb,c\n", {}, "ab bc w xy z", "describes the columns"),
        ("from,to\n1,2\n2,NA\n", {}, "12 2NA", "means nobody"),
        ("from,to,value\n1,2,1\n2,-9,1\n", {"missing": -9}, "12 2-9", "counts as an id"),
        ("i,j,value\n1,2,1\n2,9,1\n", {"missing": 9, "nodes": "id\n1\n2\n"}, "12", "Dropped 1"),
        ("id,friends\n1,2\n2,1\n", {}, "12 21", "not for a count"),
        ("1: 2 3\n2: 3\n3: 1\n", {}, "12 13 23 31", "those whom they name"),
        ("0 10 2\n11 0 7\n1 0 0\n", {"threshold": 2}, "13 21 23", "are taken for RSiena"),
        ('*Vertices 3\n*Arcs\n1 2 1 l "like"\n2 3 1 l "hate"\n', {}, "12 23", "hate, like"),
        (GEXF.replace('"a"', '"b"', 1), {}, "12 21", "whatever its kind"),
        ("dl nr=2 nc=2\ndata:\n0 1\n0 0\n", {}, "12", "two-mode"),
        ("dl n=2 format=edgelist1\ndata:\n1 2 0\n1 2 1\n", {}, "12", "stand twice"),
    ],
)
def test_a_doubt_is_said(read, text, options, wanted, message):
    with pytest.warns(UserWarning, match=message):
        assert ties(read(text, **options)) == wanted


def test_the_command_line_takes_a_columns_position(tmp_path, capsys):
    (path := tmp_path / "e.csv").write_text("a,b\n1,2\n2,3\n")
    assert main(["describe", str(path), "--directed", "--source", "1", "--target", "0"]) == 0
    assert "2 -> 1, 3 -> 2" in capsys.readouterr().out
    path.write_text("from,to,2020\n1,2,0\n2,3,1\n")
    assert main(["describe", str(path), "--directed", "--value", "2020"]) == 0
    assert "ties: 2 -> 3\n" in capsys.readouterr().out
    with warnings.catch_warnings(action="always"):
        assert main(["describe", str(path), "--directed"]) == 0
    assert "pass --value '2020'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [({"value": [1]}, "name or position"), ({"missing": 2}, "leave no tie")],
)
def test_options_that_cannot_be_meant_are_refused(read, options, message):
    with pytest.raises(jn.InputError, match=message):
        read("from,to\n1,2\n", **options)
