import html
import inspect
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxnet as jn
from jaxnet.cli import main
from tests.saved import make


@pytest.mark.slow
def test_the_demo_recovers_the_truth_only_with_the_joint_model(tmp_path, capsys):
    assert main(["demo", "--plot", str(tmp_path / "demo.png")]) == 0
    printed = capsys.readouterr()
    lines = (line.partition("]") for line in printed.out.splitlines() if "]" in line)
    rows = {label: list(map(float, re.findall(r"[-.\d]+", rest))) for label, _, rest in lines}
    assert len(rows) == 7
    assert all(abs(row[-2] - row[0]) < 3.5 * row[-1] for row in rows.values())
    truth, given, sd, *_ = rows["peer[y"]
    assert given > truth + 2 * sd
    assert "Converged" in printed.out
    assert printed.err == ""  # no warning, and no progress bar outside a terminal
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_gives_one_line(tmp_path, capsys):
    assert main(["demo", "--plot", str(tmp_path / "absent" / "demo.png")]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = make.network([14], True)
    net.edges.to_csv("edges.csv", index=False)
    net.nodes.to_csv("nodes.csv", index=False)
    make.panel().edges.to_csv("waves.csv", index=False)
    return net


def test_describe(files, capsys):
    assert main(["describe", "edges.csv", "nodes.csv", "--directed"]) == 0
    assert main(["describe", "--edges", "waves.csv", "--nodes", "nodes.csv"]) == 0
    text = capsys.readouterr().out
    assert f"\n{len(files.edges)} directed ties, 0 missing" in text
    assert f"network, wave 1: {len(files.edges)} directed ties" in text
    assert "kind: 2 categories: b (7), a (7)" in text
    assert "note: numbers from 1 to 13, mean 7; 1 missing" in text


def test_a_fit_writes_its_three_files_and_keeps_earlier_ones(files, capsys):
    formula = f"edges + nodeocov('{make.HOSTILE}')"
    command = ["fit", "ergm", "edges.csv", "nodes.csv", "--directed", "--formula", formula]
    command += ["--method", "mle", "--gof", "5", "--out", "results"]
    assert main(command) == 0
    wanted = jn.fit_ergm(files, formula, method="mle").summary()
    for found in (
        jn.load("results/fit.nc").summary(),
        pd.read_csv("results/summary.csv", index_col=0),
    ):
        pd.testing.assert_frame_equal(found, wanted)
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and html.escape(make.HOSTILE) in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == [
        "Convergence",
        "Warnings",
        "Estimates",
        "Goodness of fit",
    ]
    capsys.readouterr()
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("family", "flags", "wanted"),
    [
        (
            "peer-effects",
            "--outcome y note --censored y --links none --no-contextual --group-effects none",
            {
                "outcome": ["y", "note"],
                "censored": ["y"],
                "links": None,
                "contextual": False,
                "group_effects": None,
            },
        ),
        (
            "coevolution",
            "--outcome y --no-heterogeneity --max-degree 9 --priors paper",
            {"outcome": "y", "heterogeneity": False, "max_degree": 9, "priors": "paper"},
        ),
        (
            "saom",
            "--network recip --behavior y=linear --fixed recip=1 --conditional --varying",
            {
                "network": "recip",
                "behavior": {"y": "linear"},
                "fixed": {"recip": 1},
                "conditional": True,
                "varying": True,
            },
        ),
    ],
)
def test_flags_become_the_functions_keywords(files, monkeypatch, family, flags, wanted):
    def record(data, **keywords):
        raise StopIteration(keywords)

    monkeypatch.setitem(vars(jn), f"fit_{family.replace('-', '_')}", record)
    edges = "waves.csv" if family == "saom" else "edges.csv"
    with pytest.raises(StopIteration) as caught:
        main(["fit", family, edges, "nodes.csv", "--directed", *flags.split()])
    assert caught.value.value == wanted


@pytest.mark.parametrize("family", ["ergm", "peer-effects", "coevolution", "saom"])
def test_every_keyword_has_a_flag(family, capsys):
    with pytest.raises(SystemExit):
        main(["fit", family, "--help"])
    flags = set(re.findall(r"--([a-z-]+)", capsys.readouterr().out))
    functions = (
        getattr(jn, f"fit_{family.replace('-', '_')}"),
        jn.read_panel if family == "saom" else jn.read_network,
    )
    names = {name for function in functions for name in inspect.signature(function).parameters}
    assert {name.replace("_", "-") for name in names} - flags <= {"net", "panel", "options"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit ergm absent.csv --directed --formula edges", "Cannot read the ties"),
        ("fit ergm edges.csv --formula edges", "--directed or --undirected"),
        ("fit ergm edges.csv --directed --formula edgse", "Did you mean 'edges'"),
        (
            "fit ergm edges.csv --directed --formula edges --priors link=Normal(0,-1)",
            "prior of link",
        ),
        ("fit ergm edges.csv --directed --formula edges --out edges.csv", "not a folder"),
        ("fit ergm edges.csv --directed --formula edges --chains x", "invalid int"),
        (
            "fit peer-effects edges.csv nodes.csv --directed --outcome y --covariates note",
            "--impute",
        ),
        ("describe nodes.csv", "no two columns"),
    ],
)
def test_bad_input_to_other_commands_gives_one_line(files, capsys, command, message):
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(command.split()))
    printed = capsys.readouterr().err
    assert caught.value.code == 2 and message in printed and printed.count("\n") == 1
    assert not Path("jaxnet-fit").exists()


def test_describe_says_how_the_files_were_understood(tmp_path, capsys):
    edges, nodes = tmp_path / "e.csv", tmp_path / "n.csv"
    edges.write_text("who,whom,kind,score,note\n1,2,a,3,x\n2,3,b,3,y\n3,1,a,1,z\n3,2,a,?,z\n")
    nodes.write_text("pupil,age\n1,12\n2,99\n3,14\n")
    flags = "--source who --target whom --value score --threshold 2 --relation kind=a --id pupil"
    assert (
        main(["describe", str(edges), str(nodes), *flags.split(), "--missing", "?", "age=99"]) == 0
    )
    out = capsys.readouterr().out
    for text in (
        "1 directed ties, 1 missing",
        "age: numbers from 12 to 14, mean 13; 1 missing",
        "from 'who' to 'whom', with the value 'score'. Left out: 'note'.",
        "3 row(s) with 'a' in 'kind'",
        "the ids are in 'pupil'",
    ):
        assert text in out
