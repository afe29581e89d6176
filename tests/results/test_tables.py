import csv
import io
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

import jaxnet as jn
from tests.saved import make

NAME = "=1+1 <b>|_50% & $\\x{\n"


@pytest.fixture(scope="module")
def fits():
    net = make.network([20], True).with_columns({NAME: np.arange(20) * 1e6})
    formulas = {"plain": "edges", NAME: jn.terms.edges() + jn.terms.nodeocov(NAME)}
    return {name: jn.fit_ergm(net, formula, method="mle") for name, formula in formulas.items()}


def test_text_has_every_digit_that_matters(fits):
    lines = jn.table(fits).splitlines()
    edges, small = fits["plain"].summary().iloc[0], fits[NAME].summary().iloc[1]
    assert lines[1].split()[:3] == ["edges", f"{edges.estimate:.3f}", f"({edges.sd:.3f})"]
    assert float(lines[2].split()[-1].strip("()")) == pytest.approx(small.sd, rel=0.05)
    assert lines[3].split() == ["converged", "yes", "yes"]
    assert jn.table(fits["plain"]).split()[:4] == ["estimate", "sd", "lower", "upper"]


def test_users_text_stays_text(fits):
    rows = list(csv.reader(io.StringIO(jn.table(fits, "csv"))))
    assert rows[-1][:2] == [f"'{NAME}", f"nodeocov.{NAME}"]
    assert float(rows[1][2]) == fits["plain"].summary().iloc[0, 0]
    cells = [cell.text for cell in ElementTree.fromstring(jn.table(fits, "html"))[0]]
    assert cells == [None, "plain", NAME.replace("\n", " ")]
    latex = r"=1+1 \textless{}b\textgreater{}\textbar{}\_50\% \& \$\textbackslash{}x\{ "
    assert f" & plain & {latex} \\\\" in jn.table(fits, "latex").splitlines()
    markdown = r"|  | plain | =1+1 &lt;b&gt;\|\_50% &amp; \$\\x{  |"
    assert jn.table(fits, "markdown").splitlines()[0] == markdown


def test_errors_name_the_cause(fits):
    with pytest.raises(jn.InputError, match="Did you mean 'latex'"):
        jn.table(fits, "LaTex2")
    with pytest.raises(jn.InputError, match="needs a fit"):
        jn.table([])


def test_the_network_plot_colours_each_node_by_its_outcome():
    net = make.network([9, 7], True)
    net = net.with_columns({"$\\frac$": net.nodes["y"].mask(net.nodes.index == 3)})
    figure = jn.plot_network(net, "$\\frac$")
    assert figure._repr_png_().startswith(b"\x89PNG")
    lines, nodes = figure.axes[0].collections
    assert len(lines.get_segments()) == net.adjacency[0].sum()
    green, y = nodes.get_facecolors()[:, 1], net.nodes["y"][:9]
    assert green[3] == 1 and np.corrcoef(np.delete(green, 3), y.drop(3))[0, 1] > 0.95
