"""The same four people in every format and layout."""

import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxnet as jn

NODES = pd.DataFrame(
    {"id": ["007", "Zoë", "NA", "d"], "age": [30.5, 41, np.nan, 22], "town": list("xyxy")}
)
EDGES = pd.DataFrame({"source": ["007", "007", "NA"], "target": ["Zoë", "NA", "Zoë"]})
TIES = np.array([[0, 1, 1, 0], [0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
NET = jn.read_network(EDGES, NODES, directed=True)


def assert_same(net, columns=("id", "age", "town")):
    np.testing.assert_array_equal(net.adjacency, TIES)
    pd.testing.assert_frame_equal(net.nodes[list(columns)], NODES[list(columns)], check_dtype=False)


@pytest.fixture
def file(tmp_path):
    def write(text, name="ties.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda x, path: x.to_excel(path, index=False, startrow=2, startcol=1)),
        ("dta", lambda x, path: x.to_stata(path, write_index=False, version=118)),
        ("parquet", lambda x, path: x.to_parquet(path)),
        ("tsv", lambda x, path: x.to_csv(path, sep="\t")),
        ("txt", lambda x, path: x.to_csv(path, sep=" ", na_rep="NA", index_label=False)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*row names")
def test_tables_in_other_formats(tmp_path, suffix, write):
    paths = tmp_path / f"edges.{suffix}", tmp_path / f"nodes.{suffix}"
    write(EDGES, paths[0])
    write(NODES, paths[1])
    assert_same(jn.read_network(*paths, directed=True))


def test_sheets_by_their_role_or_their_name(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        NODES.to_excel(book, sheet_name="Pupils", index=False)
        EDGES.to_excel(book, sheet_name="Edges", index=False)
    assert_same(jn.read_network(path, f"{path}#Pupils", directed=True))
    with pytest.raises(jn.InputError, match=r"sheets Pupils, Edges.*book.xlsx#Pupils"):
        jn.read_network(path, path, directed=True)


def test_an_absent_extra_is_named(tmp_path, monkeypatch):
    EDGES.to_parquet(tmp_path / "edges.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(jn.InputError, match=r"needs the package pyarrow.*\[parquet\]"):
        jn.read_network(tmp_path / "edges.parquet", directed=True)


@pytest.mark.parametrize(
    "text",
    [
        ",007,Zoë,NA,d\n007,0,1,1,0\nZoë,0,0,0,0\nNA,0,1,0,0\nd,0,0,0,0\n",
        "Who names whom\nid;d;007;Zoë;NA\n007;0;;1;1\nZoë;0;0;;0\nNA;0;0;1;\nd;;0;0;0\n",
        '"007" "Zoë" "NA" "d"\n"007" 0 1 1 0\n"Zoë" 0 0 0 0\n"NA" 0 1 0 0\n"d" 0 0 0 0\n',
        "007,Zoë,NA,d\n0,1,1,0\n0,0,0,0\n0,1,0,0\n0,0,0,0\n",
        '"","V1","V2","V3","V4"\n"1",0,1,1,0\n"2",0,0,0,0\n"3",0,1,0,0\n"4",0,0,0,0\n',
        " 0 1 1 0 \n 0 0 0 0 \n 0 1 0 0 \n 0 0 0 0 \n",
        "NA\t1\t1\t0\n0\tNA\t0\t0\n0\t1\tNA\t0\n0\t0\t0\tNA\n",
        "id,friend1,friend2,friend3\n007,Zoë,NA,\nZoë,,,\nNA,,Zoë,\nd,,,\n",
    ],
)
def test_matrices_and_nominations(file, text):
    net = jn.read_network(file(text), NODES, directed=True)
    assert_same(net)
    assert not net.missing.any()
    np.testing.assert_array_equal(jn.read_network(file(text), directed=True).adjacency, TIES)


def test_a_survey_brings_its_own_nodes(file):
    path = file("id,age,best,other\n1,30,2,3\n2,41,NA,\n3,22,2,\n4,50,,\n")
    net = jn.read_network(path, directed=True, nominations=["best", "other"])
    np.testing.assert_array_equal(net.adjacency, TIES)
    assert net.nodes.to_dict("list") == {"id": [1, 2, 3, 4], "age": [30, 41, 22, 50]}


def test_symmetrising_and_missing_ties(file):
    path = file("0 1 9 0\n1 0 1 0\n1 0 0 NA\n0 0 0 0\n")
    with pytest.raises(jn.InputError, match=r"has 9.*missing="):
        jn.read_network(path, directed=True)
    with pytest.raises(jn.InputError, match="not symmetric in 3 pair"):
        jn.read_network(path, directed=False, missing=[9])
    for rule, ties, unseen in (
        ("either", [(1, 2), (1, 3), (2, 3)], (3, 4)),
        ("both", [(1, 2)], (1, 3)),
    ):
        net = jn.read_network(path, directed=False, missing=[9], symmetrize=rule)
        np.testing.assert_array_equal(net.edges, [*((*x, 1) for x in ties), (*unseen, np.nan)])
        for again in (
            jn.read_network(net.edges, net.nodes, directed=False),
            jn.Network.from_networkx(net.to_networkx()),
            jn.Network.from_igraph(net.to_igraph()),
            jn.Network.from_adjacency(net.to_scipy()),
        ):
            np.testing.assert_array_equal(
                [again.adjacency, again.missing], [net.adjacency, net.missing]
            )


def test_graphs_and_matrices_in_memory_go_there_and_back():
    for graph in (NET.to_networkx(), NET.to_igraph()):
        assert_same(jn.read_network(graph, directed=True))
    labelled = pd.DataFrame(TIES, NODES["id"], NODES["id"])
    for matrix in (NET.to_scipy(), TIES, labelled.iloc[:, ::-1], labelled.reset_index()):
        assert_same(jn.read_network(matrix, NODES, directed=True))
    twice = jn.Network.from_adjacency([TIES, TIES]).to_networkx()
    assert twice.has_edge((1, 0), (1, 2)) and len(twice) == 8


def test_graphml_and_pajek(tmp_path, file):
    nx.write_graphml(NET.to_networkx(), tmp_path / "net.graphml")
    assert_same(jn.read_network(tmp_path / "net.graphml", directed=True))
    head = '% survey\n*Vertices 4\n1 "007"\n2 "Zoë"\n3 "NA"\n4 "d"\n'
    for ties in ("*Arcs\n1 2 1\n1 3 1\n3 2 1\n*Edges\n", "*Edges\n*Arcslist\n1 2 3\n3 2\n"):
        assert_same(jn.read_network(file(head + ties, "net.net"), directed=True), ["id"])
    mixed = jn.read_network(
        file("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", "net.net"), directed=True
    )
    assert mixed.adjacency.tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 0]]


def test_a_panel_from_one_matrix_file_a_wave(file):
    waves = [file("0 1 0\n0 0 9\n10 0 0\n", "1.dat"), file("0 0 1\n1 0 0\n10 0 0\n", "2.dat")]
    nodes = file("smoke_1,smoke_2\n1,2\n1,1\n2,2\n")
    found = jn.read_panel(waves, nodes, directed=True, missing=[9])
    cells = [[[0, 1, 0], [0, 0, np.nan], [10, 0, 0]], [[0, 0, 1], [1, 0, 0], [10, 0, 0]]]
    wanted = jn.Panel.from_adjacency(np.array(cells), found.nodes, directed=True)
    pd.testing.assert_frame_equal(found.edges, wanted.edges)
    assert found.nodes["smoke_2"].tolist() == [2, 1, 2]
    assert len(jn.read_panel(waves, directed=True, missing=[9]).nodes) == 3


@pytest.mark.parametrize(
    ("cells", "delimiter", "wanted"),
    [
        (["1.234,5", "7"], ";", [1234.5, 7]),
        (['"1,234.5"', "7"], ",", [1234.5, 7]),
        (["1,5", "2,25"], "\t", [1.5, 2.25]),
        (["1,234", "7"], ";", [1.234, 7]),
        (["−3", "1\u202f000"], ",", [-3, 1000]),
        (['"1,234"', "7"], ",", None),
    ],
)
def test_numbers_as_spreadsheets_show_them(file, cells, delimiter, wanted):
    path = file(f"id{delimiter}x\n" + "".join(f"{k}{delimiter}{x}\n" for k, x in enumerate(cells)))
    if wanted is None:
        with pytest.raises(jn.InputError, match="'1,234' in the column 'x' may have decimals or"):
            jn.read_network(EDGES[:0], path, directed=True)
    else:
        assert jn.read_network(EDGES[:0], path, directed=True).nodes["x"].tolist() == wanted


PIECES = [*"01,,;\t\n\n \"'.-é\r\0#", "NA", "id", "source", "target", "friend1", "group", "value"]
PIECES += [
    "wave",
    "source,target\n",
    "id,x\n",
    "*Vertices 2\n",
    "*Arcs\n",
    "<?xml",
    "sep=",
    "1e999",
]
TEXTS = st.one_of(
    st.binary(max_size=30),
    st.lists(st.sampled_from(PIECES), max_size=30).map(lambda x: "".join(x).encode()),
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(
    max_examples=400,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(edges=TEXTS, nodes=st.none() | TEXTS, directed=st.booleans())
def test_any_text_gives_a_network_or_an_input_error(tmp_path, edges, nodes, directed):
    paths = tmp_path / "edges.csv", None if nodes is None else tmp_path / "nodes.csv"
    for path, content in zip(paths, (edges, nodes), strict=True):
        if path is not None:
            path.write_bytes(content)
    for read, first in (
        (jn.read_network, paths[0]),
        (jn.read_panel, paths[0]),
        (jn.read_panel, [paths[0]] * 2),
    ):
        try:
            found = read(first, paths[1], directed=directed)
        except jn.InputError:
            continue
        assert len(found.nodes) and set(found.edges["source"]) <= set(found.nodes["id"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('"","X1","X2","X3"\n"1",0,1,0\n"2",0,0,0\n"3",0,0,0\n', {}),
        ("Friends\nof 1995\n,1,2,3,\n1,-,1,0,\n2,0,-,0,\n3,0,0,-,\n", {}),
        (",1,2,3\n1,NA,TRUE,FALSE\n2,FALSE,NA,FALSE\n3,FALSE,FALSE,NA\n", {}),
        ("id,friend1,friend2\n1,2,99\n2,0,\n3,99,99\n", {"missing": [0, 99]}),
        ('id,friend1\nYou,Best friend?\n"{""ImportId"":1}",x\n1,2\n2,\n3,\n', {}),
        ('*Vertices 3\n*Arcs :1 "friends"\n1 2 0,9\n2 3 0,2\n', {"threshold": 0.5}),
        ("*Vertices 3\n*Matrix\n0.000 1.000 0.000\n0 0 0\n0 0 0\n", {}),
        ('source,target,note\n1,2,"a, b, c\nd, e, f\n"\n', {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_ids_decide_whatever_the_order_of_the_nodes(file, text, options):
    net = jn.read_network(file(text), pd.DataFrame({"id": [3, 2, 1]}), directed=True, **options)
    assert net.edges.to_numpy().tolist() == [[1, 2]]


def test_labelled_frames_are_matched_to_the_nodes():
    matrix = pd.DataFrame([[0, 1, 0], [0, 0, 0], [0, 0, 0]], list("abc"), list("abc"))
    net = jn.Network.from_adjacency(matrix, pd.DataFrame({"id": list("cba")})).with_dyads(d=matrix)
    assert net.edges.to_numpy().tolist() == [["a", "b"]]
    np.testing.assert_array_equal(net._dyads["d"], net.adjacency)


@pytest.mark.parametrize(
    ("edges", "nodes", "message"),
    [
        (",a,b,c\na,,1,\nb,,,1\nc,1,,\n", None, "blanks count as pairs without a tie"),
        ("source,target\n1,2\n2,NA\n3,1\n", None, "'NA' in the column 'target' counts as an id"),
        ("source,target,tie\n1,2,1\n2,3,0\n", None, "If 'tie' says which are"),
        ("id,friend1\n1,2\n2,1\n", "id\n1\n2\n3\n", "count as naming nobody: 3"),
        ("id,friend1\n1,2\n2,1\n", "name\n1\n2\n3\n", "count as naming nobody: 3"),
        ("source,target\n1,2\n", "id,age\n1,5\n2,6\n3,7\nMean,6\n", "'Mean' in the column 'id'"),
        ("source,target\n1,2\n", 'id,clubs\n1,"1,2"\n2,3\n', "taken for decimal points"),
        ("source,target\n1,2\n", "id;pay;x\n1;1,200;0.5\n2;950;1\n", "'1,200' .* taken for 1200"),
    ],
)
def test_a_guess_is_never_silent(file, edges, nodes, message):
    with pytest.warns(UserWarning, match=message):
        net = jn.read_network(file(edges), nodes and file(nodes, "nodes.csv"), directed=True)
    assert not net.missing.any()


def test_stata_labels_make_categories_only_where_every_value_has_one(tmp_path):
    nodes = pd.DataFrame({"id": [1, 2, 3], "age": [30, 40, 99], "sex": [1, 2, 1], "ill": [0, 1, 0]})
    labels = {"id": {1: "Al", 2: "Bo", 3: "Cy"}, "age": {99: "refused"}, "sex": {1: "m", 2: "f"}}
    nodes.to_stata(
        tmp_path / "n.dta", write_index=False, value_labels=labels | {"ill": {0: "no", 1: "yes"}}
    )
    with pytest.warns(UserWarning, match=r"only some values of 'age' have a label \(refused\)"):
        found = jn.read_network(EDGES[:0], tmp_path / "n.dta", directed=True).nodes
    assert found.to_dict("list") == nodes.assign(sex=list("mfm")).to_dict("list")


def test_files_of_waves_take_their_labels_and_keep_their_own(file):
    files = [file("source,target,wave\n1,2,1995\n", "a.csv"), file("source,target\n2,1\n", "b.csv")]
    assert jn.read_panel(files, directed=True, waves=[1995, 1997]).edges["wave"].tolist() == [
        1995,
        1997,
    ]
    with pytest.raises(jn.InputError, match=r"stands for wave 1 .* has 1995"):
        jn.read_panel(files, directed=True)
