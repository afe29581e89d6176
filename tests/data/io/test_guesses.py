"""What the readers say of columns, headers, codes and formats that could be read in two ways."""

import gzip
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import jaxnet as jn
from jaxnet import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(edges, nodes=None, reader=jn.read_network, **options):
        paths = [None if x is None else tmp_path / name for name, x in (("e", edges), ("n", nodes))]
        for path, x in zip(paths, (edges, nodes), strict=True):
            if path:
                path.write_bytes(x if isinstance(x, bytes) else x.encode())
        return reader(*paths, **{"directed": True} | options)

    return read


def ties(net):
    return " ".join(
        sorted(f"{i}{j}" for i, j in net.edges.dropna()[["source", "target"]].to_numpy())
    )


KINDS = "source,target,kind\n1,2,advice\n2,3,friend\n3,1,advice\n"
DL = "dl n=3 nm=2 format=edgelist1\nmatrix labels:\na,b\ndata:\n1 2\n!\n2 3\n3 1\n"


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        (KINDS, {"relation": "advice"}, "12 31"),
        (KINDS, {"relation": {"kind": "friend"}}, "23"),
        (
            "a,b,s\n1,2,3\n2,3,1\n",
            {"source": "a", "target": "b", "value": "s", "threshold": 2},
            "12",
        ),
        ("x y z\nz x y\n", {"header": False, "source": 2, "target": "V1", "value": False}, "yz zx"),
        ("from,to,value\n1,2,yes\n2,3,No\n", {}, "12"),
        ("from,to,value\n1,2,1\n2,3,?\n", {"missing": "?"}, "12"),
        ("0 1 ?\n0 0 1\n0 0 0\n", {"missing": ["?"]}, "12 23"),
        ("from,to\n1,2\n2,99999999\n", {"missing": [99999999]}, "12"),
        ("Source,Target,Type\n1,2,Undirected\n2,3,Directed\n", {}, "12 21 23"),
        ("from,to\n1e+05,2\n2,100000\n", {}, "1000002 2100000"),
        ('from,to\n"1,001",2\n2,1001.0\n', {}, "10012 21001"),
        ("% sym unweighted\n1 2\n", {}, "12 21"),
        ("1 2 {}\n2 3 {}\n", {}, "12 23"),
        ("1 2\n2 3\n", {}, "12 23"),
        ("1 2\n1 3\n2 3\n", {}, "12 13 23"),
        ("1 2 1\n2 3 0\n3 1 1\n", {}, "12 31"),
        ("#,from,to\n1,5,6\n2,6,7\n", {}, "56 67"),
        ("from to\n#a #b\n#b c\n", {}, "#a#b #bc"),
        ("# Ties from one pupil to another\n1 2\n# the second day\n2 3\n", {}, "12 23"),
        (DL, {"relation": "b"}, "23 31"),
        (
            "dl n=3 format=lowerhalf diagonal=absent\nlabels:\na,b,c\ndata:\n1\n0 1\n",
            {},
            "ab ba bc cb",
        ),
        ("0 3 5\n3 0 2\n5 2 0\n", {"threshold": 4, "header": False}, "13 31"),
        ("from,to,weight\n1,2,10\n2,3,12\n3,1,2\n", {"threshold": 5}, "12 23"),
    ],
)
def test_what_is_plain_is_read_without_a_word(read, text, options, wanted):
    assert ties(read(text, **options)) == wanted


@pytest.mark.parametrize(
    ("text", "options", "wanted", "message"),
    [
        (KINDS, {}, "12 23 31", "'kind' .advice, friend.*relation="),
        ("from,to,sign\n1,2,1\n2,3,-1\n", {}, "12 23", "value='sign'"),
        ("from,to,weight,sign\n1,2,1,+\n2,3,1,-\n", {}, "12 23", "'weight' alone.*'sign'"),
        ("from,to\nid,id\n1,2\n2,3\n", {}, "12 23", "units or descriptions"),
        ("from,to\n(name),(name)\na,b\n", {}, "ab", "units or descriptions"),
        ("a b\nb c\n", {}, "ab bc", "first row is a tie"),
        ("20 1 2\n20 2 3\n60 1 3\n", {"directed": False}, "12 13 23", "time, source, target"),
        ("1 2 3\n2 1\n3\n", {}, "12 13 21", "those whom they name"),
        ("0 3 5\n3 0 2\n5 2 0\n", {"threshold": 4}, "13 31", "taken for data"),
        ("0 1 2 3\n1 0 1 0\n2 0 0 0\n3 0 0 0\n", {}, "12", "taken for labels"),
        ("0 3 10\n2 0 11\n1 4 0\n", {"threshold": 3}, "12 23 32", "structural codes"),
        ("0 3 9\n2 0 0\n1 0 0\n", {"threshold": 3}, "12 13", "9 counts as a strong tie"),
        ("from,to,weight\n1,2,10\n2,3,2\n", {"threshold": 5}, "12", "count as weights"),
        ("from,to\nAnn,bo\nann,bo\n", {}, "Annbo annbo", "spellings of one"),
        ("from,to\n1.23E+11,5\n", {}, "1230000000005", "lost digits"),
        ("id,friend1\n1,9\n9,1\n", {"missing": [9]}, "19 91", "is also an id"),
    ],
)
def test_a_guess_is_said(read, text, options, wanted, message):
    with pytest.warns(UserWarning, match=message):
        assert ties(read(text, **options)) == wanted


@pytest.mark.parametrize(
    ("text", "nodes", "options", "message"),
    [
        (KINDS, None, {"relation": "advise"}, "Did you mean 'advice'"),
        (DL, None, {}, "Choose one with relation="),
        ("from,to,weight\n1,2,3\n", None, {"threshold": 4}, "leaves no tie"),
        ("from,to\n1,2\n", None, {"symmetrize": "both"}, "would leave none"),
        ("from,to\n1,2\n", "id,group\n1,a\n2,b\n", {"drop_unknown": True}, "No tie would be left"),
        ("from,to\nann,Bo\nBo,Cy\nCy,Bo\n", "id\nAnn\nBo\nCy\n", {}, "'ann' may be 'Ann'"),
        ("from,to\n1,2\n", "id,age\n1,5\n2,9\n", {"missing": {"agee": [9]}}, "Did you mean 'age'"),
        ("% bip unweighted\n1 1\n1 2\n", None, {}, "two-mode"),
        ("1 0 1\n0 1 1\n", None, {}, "two-mode"),
        ("1 0\n0 1\n1 1\n0 1\n", None, {}, "two-mode"),
        (",chess,choir\nAnn,1,0\nBo,0,1\n", None, {}, "two-mode"),
        ("dl nr=2 nc=3\ndata:\n1 0 1\n0 1 1\n", None, {}, "two-mode"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n", None, {}, "two-mode"),
        ('{"nodes": []}', None, {}, "is JSON"),
        ("digraph G {\n1 -> 2\n}", None, {}, "Graphviz"),
        (b"MATLAB 5.0 MAT-file", None, {}, "is a MATLAB file"),
        (b"\x1f\x8b\x08 broken", None, {}, "as a compressed file"),
    ],
)
def test_errors_name_the_cause(read, text, nodes, options, message):
    with pytest.raises(jn.InputError, match=message):
        read(text, nodes, **options)


def test_an_archive_is_unpacked_only_up_to_the_limit(read, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.csv", "1 2\n" * 300)
    for packed in (gzip.compress(b"1 2\n" * 300), (tmp_path / "a.zip").read_bytes()):
        with pytest.raises(jn.InputError, match="unpacks to more than 1,000 bytes"):
            read(packed)


def test_a_network_canvas_export_has_a_group_for_each_interview(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for ego, ends in (("e1", "1,2"), ("e2", "2,3")):
            people = "".join(f"{k},{ego},u{k}{ego},{name}\n" for k, name in enumerate("ABC", 1))
            head = "nodeID,networkCanvasEgoUUID,networkCanvasUUID,name\n"
            archive.writestr(f"case_{ego}_attributeList_Person.csv", head + people)
            head = "edgeID,from,to,networkCanvasEgoUUID,networkCanvasUUID\n"
            archive.writestr(f"case_{ego}_edgeList_knows.csv", f"{head}1,{ends},{ego},t{ego}\n")
            archive.writestr(f"case_{ego}_ego.csv", f"networkCanvasEgoUUID\n{ego}\n")
    net = jn.read_network(tmp_path / "export.zip", directed=False)
    assert net.edges.to_numpy().tolist() == [["e1", 1, 2], ["e2", 2, 3]]
    assert net.nodes["name"].tolist() == list("ABCABC")


def test_spss_labels_and_a_workspace_of_r(tmp_path, monkeypatch):
    nodes = pd.DataFrame({"id": [1, 2, 3], "sex": [1, 2, 1], "age": [30, 99, 40]})
    options = {"variable_value_labels": {"sex": {1: "m", 2: "f"}}, "missing_ranges": {"age": [99]}}
    pyreadstat.write_sav(nodes, tmp_path / "n.sav", **options)
    rdata.write_rda(tmp_path / "w.rda", {"one": np.eye(3, k=1), "two": np.eye(3, k=-1)})
    net = jn.read_network(f"{tmp_path}/w.rda#two", tmp_path / "n.sav", directed=True)
    assert net.edges.to_numpy().tolist() == [[2, 1], [3, 2]]
    assert (net.nodes["sex"].tolist(), net.nodes["age"].isna().sum()) == (list("mfm"), 1)
    with pytest.raises(jn.InputError, match="has the objects one, two"):
        jn.read_network(tmp_path / "w.rda", directed=True)
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(jn.InputError, match=r"needs the package rdata.*\[r\]"):
        jn.read_network(tmp_path / "w.rda", directed=True)


def test_nodes_without_a_header_or_in_several_tables(read):
    with pytest.warns(UserWarning, match="column V1 has the ids"):
        assert read("7 5\n", "5 2A F\n7 2B M\n").nodes["n_2"].tolist() == ["F", "M"]
    first = pd.DataFrame({"id": [1, 2], "a": [10, 20]})
    second = pd.DataFrame({"b": [200, 99]}, pd.Index([2, 1], name="id"))
    edges = pd.DataFrame({"from": [1], "to": [2]})
    nodes = jn.read_network(edges, [first, second], directed=True, missing={"b": 99}).nodes
    np.testing.assert_array_equal(nodes, [[1, 10, np.nan], [2, 20, 200]])


def test_a_graphs_signs_are_not_passed_over():
    graph = nx.Graph([(1, 2, {"weight": -1}), (2, 3, {"weight": 2})])
    with pytest.warns(UserWarning, match="1 edge.* 0 or less"):
        jn.Network.from_networkx(graph)
    assert ties(jn.read_network(graph, directed=False, threshold=1)) == "23"


def test_a_series_follows_its_labels():
    nodes = pd.DataFrame({"id": [30, 10, 20], "x": [3, 1, 2]})
    net = jn.Network.from_adjacency(np.eye(3, k=1), nodes)
    for values in (
        nodes.sort_values("x")["x"],
        pd.Series([1, 2, 3], [10, 20, 30]),
        {"20": 2, 10.0: 1, 30: 3},
    ):
        assert net.with_columns({"y": values}).nodes["y"].tolist() == [3, 1, 2]
    with pytest.raises(jn.InputError, match=r"no ids: 40\. .* not among them: 30"):
        net.with_columns({"y": pd.Series([1, 2, 3], [10, 20, 40])})
    assert jn.design(net, "edges", max_degree=pd.Series([1, 0, 2], [10, 20, 30])).cap.tolist() == [
        2,
        1,
        0,
    ]
