"""A random network, written in every layout and format, comes back as it was."""

import bz2
import gzip
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import scipy.io
from scipy import sparse

import jaxnet as jn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
#: The ids of so many people, and the ways in which a file of ties may spell one.
IDS = {
    "from one": (lambda n: np.arange(n) + 1, ["{}", "{}.0", "{:03}"]),
    "from zero": (np.arange, ["{}", "{}.00"]),
    "round": (lambda n: 100_000 * (np.arange(n) + 1), ["{}", "{:.1e}", "{:.2E}"]),
    "long": (lambda n: 90_000_001 + 7 * np.arange(n), ["{}", "{}.0"]),
    "text": (lambda n: np.array([f"p{k}é" for k in range(n)], object), ["{}"]),
}


class Study:
    def __init__(self, seed, kind, folder):
        self.rng = rng = np.random.default_rng([seed, len(kind)])
        self.size = size = int(rng.integers(3, 9))
        self.ids, self.spellings, self.folder = IDS[kind][0](size), IDS[kind][1], folder
        self.ties = (rng.random((size, size)) < 0.4) & ~np.eye(size, dtype=bool)
        self.ties[0, 1] = self.ties[1, 2] = True
        self.x, self.dyad = rng.integers(20, 90, size), rng.integers(1, 99, (size, size))

    def order(self):
        return self.rng.permutation(self.size)

    def spelt(self, rows):
        return [self.rng.choice(self.spellings).format(self.ids[k]) for k in rows]

    def nodes(self, order):
        return pd.DataFrame({"id": self.ids[order], "x": self.x[order]})

    def edges(self):
        ends = self.rng.permutation(np.argwhere(self.ties))
        return pd.DataFrame({"source": self.spelt(ends[:, 0]), "target": self.spelt(ends[:, 1])})

    def all_pairs(self):
        i, j = self.rng.permutation(np.argwhere(~np.eye(self.size, dtype=bool))).T
        return pd.DataFrame(
            {"ego": self.spelt(i), "alter": self.spelt(j), "knows": 1 * self.ties[i, j]}
        )

    def matrix(self, cells=None):
        rows, columns = self.order(), self.order()
        cells = 1 * self.ties if cells is None else cells
        return pd.DataFrame(cells[np.ix_(rows, columns)], self.ids[rows], self.spelt(columns))

    def lists(self):
        return [self.spelt([k, *np.flatnonzero(self.ties[k])]) for k in self.order()]

    def survey(self):
        frame = pd.DataFrame([dict(enumerate(row)) for row in self.lists()])
        return frame.set_axis(["id", *(f"friend{k}" for k in range(1, frame.shape[1]))], axis=1)

    def graph(self):
        graph = nx.DiGraph()
        graph.add_nodes_from(str(x) for x in self.ids[self.order()])
        graph.add_edges_from(
            (str(self.ids[i]), str(self.ids[j])) for i, j in np.argwhere(self.ties)
        )
        return graph

    def file(self, name, contents):
        path = self.folder / name
        if callable(contents):
            contents(path)
        else:
            path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path


def lines(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)


def for_r(frame):
    return frame.fillna("").astype(str).astype("category")


def dl(s, layout):
    if layout == "fullmatrix":
        body = lines([s.ids, *([s.ids[k], *1 * s.ties[k]] for k in s.order())])
    else:
        rows = (
            np.argwhere(s.ties)
            if layout == "edgelist1"
            else ([k, *np.flatnonzero(s.ties[k])] for k in s.order())
        )
        body = lines(s.ids[row] for row in rows)
    listed = "" if layout == "fullmatrix" else f"labels:\n{lines([s.ids], ',')}"
    return f"DL n={s.size}\nformat = {layout}\n{listed}labels embedded\ndata:\n{body}"


TABLES = {
    "frame": lambda s, x: x,
    "csv": lambda s, x: s.file("a.csv", x.to_csv(index=False)),
    "commented": lambda s, x: s.file("a.txt", "# A study\n# " + x.to_csv(sep="\t", index=False)),
    "gzip": lambda s, x: s.file("a.gz", gzip.compress(x.to_csv(sep=";").encode())),
    "bzip2": lambda s, x: s.file("a.bz2", bz2.compress(x.to_csv(index=False).encode())),
    "zip": lambda s, x: s.file("a.zip", lambda to: zipped(to, a=x.to_csv(index=False))),
    "excel": lambda s, x: s.file("a.xlsx", lambda to: x.to_excel(to, index=False)),
    "stata": lambda s, x: s.file(
        "a.dta", lambda to: x.fillna("").to_stata(to, write_index=False, version=118)
    ),
    "spss": lambda s, x: s.file("a.sav", lambda to: pyreadstat.write_sav(x.fillna(""), to)),
    "parquet": lambda s, x: s.file("a.parquet", x.to_parquet),
    "rds": lambda s, x: s.file("a.rds", lambda to: rdata.write_rds(to, for_r(x))),
    "rdata": lambda s, x: s.file("a.RData", lambda to: rdata.write_rda(to, {"x": for_r(x)})),
}
LABELLED = {
    **{
        f"{layout}, {name}": lambda s, layout=layout, write=write: write(s, getattr(s, layout)())
        for layout in ("edges", "all_pairs", "survey")
        for name, write in TABLES.items()
    },
    "matrix, frame": lambda s: s.matrix(),
    "matrix, csv": lambda s: s.file("a.csv", s.matrix().to_csv()),
    "matrix, excel": lambda s: s.file("a.xlsx", s.matrix().to_excel),
    "matrix, read by pandas": lambda s: pd.read_csv(
        s.file("a.csv", s.matrix().to_csv()), index_col=0
    ),
    "pairs": lambda s: s.file("a.txt", lines(s.edges().to_numpy())),
    "snap": lambda s: s.file(
        "a.txt", "# FromNodeId\tToNodeId\n" + lines(s.edges().to_numpy(), "\t")
    ),
    "konect": lambda s: s.file(
        "a.txt", "% asym positive\n" + lines(s.edges().assign(w=1, t=9).to_numpy())
    ),
    "ragged": lambda s: s.file("a.txt", "ego alters\n" + lines(s.lists())),
    "lists in cells": lambda s: s.file(
        "a.csv", "id,friends\n" + lines(([x[0], ";".join(x[1:])] for x in s.lists()), ",")
    ),
    "graph": lambda s: s.graph(),
    **{
        kind: lambda s, kind=kind: s.file(
            "a", lambda to: getattr(nx, f"write_{kind}")(s.graph(), to)
        )
        for kind in ("graphml", "gml", "gexf", "pajek")
    },
    **{
        x: lambda s, x=x: s.file("a.dl", dl(s, x)) for x in ("fullmatrix", "edgelist1", "nodelist1")
    },
}
UNLABELLED = {
    "array": lambda s, x: x,
    "text": lambda s, x: s.file("a.dat", lines(x)),
    "matrix market": lambda s, x: s.file(
        "a.mtx", lambda to: scipy.io.mmwrite(to, sparse.coo_array(x))
    ),
    "rds matrix": lambda s, x: s.file("a.rds", lambda to: rdata.write_rds(to, 1.0 * x)),
    "dl": lambda s, x: s.file("a.dl", f"dl n={s.size}\ndata:\n{lines(x)}"),
}


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("name", [*LABELLED, *UNLABELLED])
def test_it_is_the_same_network(tmp_path, name, kind):
    s = Study(sum(name.encode()), kind, tmp_path)
    order = s.order()
    ties = (
        LABELLED[name](s)
        if name in LABELLED
        else UNLABELLED[name](s, 1 * s.ties[np.ix_(order, order)])
    )
    nodes = s.file("people.csv", s.nodes(order).to_csv(index=False))
    net = jn.read_network(ties, nodes, directed=True).with_dyads(d=s.matrix(s.dyad))
    again = s.order()
    net = net.with_columns({"y": pd.Series(s.x[again], pd.Index(s.spelt(again), name="id"))})
    cells = np.ix_(order, order)
    np.testing.assert_array_equal(net.adjacency, s.ties[cells])
    np.testing.assert_array_equal(net._dyads["d"], (s.dyad * ~np.eye(s.size, dtype=bool))[cells])
    np.testing.assert_array_equal([net.column("x"), net.column("y")], [s.x[order]] * 2)


@pytest.mark.parametrize("kind", IDS)
def test_constructors_and_panels_follow_the_labels(tmp_path, kind):
    s = Study(0, kind, tmp_path)
    order = s.order()
    nodes, wanted = s.nodes(order), s.ties[np.ix_(order, order)]
    for table in (nodes, nodes.set_index("id")):
        net = jn.Network.from_adjacency(s.matrix(), table, directed=True)
        panel = jn.Panel.from_adjacency([s.matrix(), s.matrix()], table, directed=True)
        listed = jn.read_panel([s.matrix(), s.edges()], table, directed=True)
        for found in (net, panel.wave(1), panel.wave(2), listed.wave(1), listed.wave(2)):
            np.testing.assert_array_equal(found.adjacency, wanted)
            np.testing.assert_array_equal(found.column("x"), s.x[order])
    twice = jn.Network.from_adjacency(
        [s.matrix(), s.matrix()], pd.concat([nodes] * 2), directed=True
    )
    np.testing.assert_array_equal(twice.adjacency, [wanted] * 2)


@pytest.mark.parametrize("seed", range(60))
def test_small_files_without_a_header_are_never_silently_another_network(tmp_path, seed, recwarn):
    s = Study(seed, ["from one", "from zero"][seed % 2], tmp_path)
    s.spellings = ["{}"]
    s.ties[3:] = s.ties[:, 4:] = False
    for rows in (s.edges().to_numpy(), s.edges().assign(w=1).to_numpy(), s.lists()):
        recwarn.clear()
        try:
            net = jn.read_network(
                s.file("a.txt", lines(rows)), s.nodes(np.arange(s.size)), directed=True
            )
        except jn.InputError:
            continue
        assert np.array_equal(net.adjacency, s.ties) or recwarn.list, rows
