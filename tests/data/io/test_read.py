import unicodedata

import numpy as np
import pandas as pd
import pytest

import jaxnet as jn

NODES = "id,age,town\nA,30.5,Évora\nB,41,Köln\nNA,22,Köln\n"
EDGES = "source,target\nA,B\n"


@pytest.fixture
def read(tmp_path):
    def read(edges=EDGES, nodes=NODES, encoding="utf-8", directed=True, **options):
        for name, text in (("edges.csv", edges), ("nodes.csv", nodes or "")):
            (tmp_path / name).write_bytes(text.encode(encoding))
        people = tmp_path / "nodes.csv" if nodes else None
        return jn.read_network(tmp_path / "edges.csv", people, directed=directed, **options)

    return read


def test_every_node_is_kept_in_order(read):
    net = read()
    assert net.nodes["id"].tolist() == ["A", "B", "NA"]
    np.testing.assert_array_equal(net.adjacency, [[0, 1, 0], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_array_equal(net.column("age"), [30.5, 41, 22])
    assert not read("source,target\n").adjacency.any()


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: f"```csv\n{text.replace('30.5', '３０．５')}```\n", "utf-8"),
        (
            lambda text: "sep=|\rExported|today\r" + text.replace(",", "|").replace("\n", "|\r"),
            "utf-8",
        ),
        (lambda text: unicodedata.normalize("NFD", text.replace("B", "\u200bB\xa0")), "utf-32"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-8"),
        (lambda text: "Survey of 1973\n\n" + text.replace("\n", "\n,\n"), "utf-8"),
        (
            lambda text: text.replace(",", " , ").replace("source", "From").replace("target", "To"),
            "utf-8",
        ),
    ],
)
def test_files_as_people_save_them(read, change, encoding):
    clean, net = read(), read(change(EDGES), change(NODES), encoding)
    pd.testing.assert_frame_equal(net.nodes, clean.nodes)
    np.testing.assert_array_equal(net.adjacency, clean.adjacency)


def test_a_legacy_code_page_is_read_and_said(read):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(encoding="cp1252").nodes["town"][0] == "Évora"


def test_ids_match_across_spellings_and_come_back_as_given(read):
    net = read("source,target\n1.0,7\n10,007\n", "id\n1\n007\n10\n")
    assert net.edges.to_numpy().tolist() == [["1", "007"], ["10", "007"]]
    assert read("source,target\n7,007\n", "id\n007\n7\n").edges.to_numpy().tolist() == [
        ["7", "007"]
    ]
    frames = pd.DataFrame({"source": [1.0], "target": ["5"]}), pd.DataFrame({"id": [5, 1]})
    assert jn.read_network(*frames, directed=True).edges.to_numpy().tolist() == [[1, 5]]


def test_groups_of_unequal_size_with_repeated_ids(read):
    net = read("group,source,target\ny,2,1\n", "group,id,v\ny,1,1\nx,1,2\ny,2,3\n")
    assert (net.groups, net.sizes.tolist(), net.adjacency.shape) == (["y", "x"], [2, 1], (2, 2, 2))
    np.testing.assert_array_equal(net.column("v"), [[1, 3], [2, 0]])
    np.testing.assert_array_equal(net.unpad(net.column("v")), [1, 2, 3])
    assert np.argwhere(net.adjacency).tolist() == [[0, 1, 0]]
    assert read("group,source,target\ny,2,1\nx,1,2\n", None).sizes.tolist() == [2, 2]


def test_repeats_and_self_ties_get_one_warning(read):
    with pytest.warns(UserWarning, match=r"Dropped 1 self-tie\(s\) and merged 2") as caught:
        assert read("source,target\nA,B\nA,B\nA,B\nB,B\n").adjacency.sum() == 1
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_both_directions_of_an_undirected_tie_are_one_tie(read):
    assert len(read("source,target\nA,B\nB,A\n", directed=False).edges) == 1


def test_options_mend_what_would_be_errors(read):
    with pytest.warns(UserWarning, match="Dropped 2 tie"):
        net = read("source,target\nA,B\nA,Z\nB,NA\n", group="town", drop_unknown=True)
    assert net.edges.to_numpy().tolist() == [["Köln", "B", "NA"]]
    assert len(read("source,target,weight\nA,B,3\nB,A,1\n", threshold=2).edges) == 1
    imputed = read(nodes="id,age,town\nA,1,\nB,,k\nC,4,k\n", impute=["age", "town"]).nodes
    assert imputed[["age", "town"]].to_numpy().tolist() == [[1, "k"], [2.5, "k"], [4, "k"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges": "source,target\nA,Z\nY,B\n"}, r"edges.csv, 2 tie\(s\) have an id .*: Y, Z\."),
        ({"group": "town"}, "join different values of 'town': A-B"),
        ({"group": "twon"}, "Did you mean 'town'"),
        ({"edges": "a,b\nA,B\n"}, "Call them source and target"),
        ({"edges": "source,target\nA,\n"}, r"'target' is blank in data row\(s\) 1"),
        ({"edges": "source,target\nA,B,C\n"}, "Line 2 .* has 3 cells"),
        ({"edges": "source,target,weight\nA,B,2\n"}, "Pass threshold="),
        ({"edges": "source,target,value\nA,B,often\n"}, "Ties are numbers, but .* has often"),
        ({"edges": "source,target,wave\nA,B,1\nA,B,2\n"}, "several waves"),
        ({"edges": "\n"}, "is empty"),
        ({"edges": "PK\x03\x04\x00\x00"}, "Cannot read .* as an Excel workbook"),
        ({"edges": "%PDF\x00\x01"}, "not a text file"),
        ({"nodes": "id\nA\nB\nA\n"}, "more than once: A"),
        ({"nodes": "id,v\nA,4\nB,2\nTotal,6\n"}, "Line 4 .* looks like a total"),
        ({"nodes": 'id,v\nA,"1\nB,2\nC,3\n'}, "line 2 .* quotation mark is not closed"),
        ({"nodes": "id,v\nA,1\nB,\0\n"}, "Line 3 .* NUL"),
        ({"edges": "id,friend1,contact1\nA,B,NA\n"}, "seem to be of different questions"),
        ({"edges": "source,target\nA,B,1\nB,NA,1\n"}, "Line 2 .* has 3 cells"),
        ({"nodes": "who\nA\nB\n"}, "no column is named id"),
        ({"nodes": "id,v,v\nA,1,1\n"}, "several columns are named v"),
        ({"nodes": "group,id\n1,A\n1,B\n2,A\n"}, "Ids repeat across groups"),
        ({"directed": "no"}, "True or False"),
    ],
)
def test_errors_name_the_cause(read, arguments, message):
    with pytest.raises(jn.InputError, match=message):
        read(**arguments)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(jn.InputError, match=r"Cannot read the ties from .*absent\.csv"):
        jn.read_network(tmp_path / "absent.csv", directed=True)


def test_the_korean_villages(shared):
    net = shared.network("korea_villages", True)
    assert (len(net.nodes), len(net.edges), net.adjacency.shape) == (1047, 3126, (25, 59, 59))
