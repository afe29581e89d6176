"""Every Python example in the README and the docs is run here."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.cli import main
from jaxnet.effects.catalogue import CATALOGUE as EFFECTS
from jaxnet.terms.catalogue import CATALOGUE
from tests import oracles

ROOT = Path(__file__).parents[1]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run(*pages):
    names = {}
    for page in pages:
        for example in examples(page):
            exec(compile(example, page, "exec"), names)  # noqa: S102
    return names


@pytest.fixture
def villages(tmp_path, monkeypatch):
    """Two files with the columns that the examples name."""
    rng, net = np.random.default_rng(0), oracles.empty_network([16, 20] * 10, True)
    columns = {"education": rng.integers(0, 6, 360), "club_member": rng.integers(0, 2, 360)}
    net = net.with_columns(columns | {"radio": rng.integers(0, 2, 360)})
    (net,) = jn.simulate_peer_effects(
        net,
        {
            "link": [-2.5, -0.2, 0.8, 0.2],
            "incentive": 0.2,
            "peer": 0.06,
            "own": [-0.4, 0.7, 0.1],
            "sigma": 1,
        }
        | {"contextual": [-0.05, 0.3, 0], "group_effect": 3},
        outcome="children",
        covariates=["education", "club_member", "radio"],
        links="edges + absdiff('education') + reciprocity + gwesp(0.5)",
        max_degree=5,
    )
    monkeypatch.chdir(tmp_path)
    net.nodes.to_csv("nodes.csv", index=False)
    net.edges.to_csv("edges.csv", index=False)


def test_no_page_with_examples_is_left_out():
    paths = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.md")]
    pages = [path.relative_to(ROOT).as_posix() for path in paths]
    assert set(filter(examples, pages)) == {
        "README.md",
        "docs/peer-effects.md",
        "docs/data.md",
        "docs/numpyro.md",
        "docs/coevolution.md",
        "docs/actor-oriented.md",
        "docs/effects.md",
        "docs/ergm.md",
        "docs/formulas.md",
        "docs/saving.md",
    }


def test_data(villages):
    assert run("docs/data.md", "docs/formulas.md")["net"].sizes.sum() == 360
    page = (ROOT / "docs/formulas.md").read_text(encoding="utf-8")
    assert [name for name in CATALOGUE if not re.search(rf"`{name}[`(]", page)] == []


@pytest.mark.slow
def test_readme_and_peer_effects(villages):
    names = run("README.md", "docs/peer-effects.md")
    peer = names["fit"].summary().loc["peer[children]"]
    assert names["fit"].converged
    assert abs(peer["estimate"] - 0.06) < 3.5 * peer["sd"]
    assert len(names["replicated"]) == 3
    assert (names["mcmc"].get_samples()["coef"][:, 1] > 0).mean() > 0.99


@pytest.fixture
def enter(shared, tmp_path, monkeypatch):
    """Work in a copy of a data set's folder."""
    return lambda name: monkeypatch.chdir(
        shutil.copytree(shared.folder(name), tmp_path / name, copy_function=shutil.copyfile)
    )


@pytest.mark.slow
def test_coevolution(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run("docs/coevolution.md")
    assert names["players"]["rank"].tolist() == list(range(1, 61))
    assert {path.name for path in tmp_path.iterdir()} == {"key_players.png", "gof.png"}


@pytest.mark.slow
def test_actor_oriented_models_and_effects(enter):
    enter("s50")
    names = run("docs/actor-oriented.md", "docs/effects.md")
    assert names["fit"].converged
    assert names["own"].summary().loc["close_in(alcohol)", "lower"] > 0
    assert 2 < names["mcmc"].get_samples()["coef"][:, 1].mean() < 3.5
    page = (ROOT / "docs/effects.md").read_text(encoding="utf-8")
    named = [name for name, effect in EFFECTS.items() if hasattr(effect, "definition")]
    assert [name for name in named if not re.search(rf"`{name}[`(]", page)] == []


@pytest.mark.slow
def test_ergm(enter):
    enter("lazega")
    assert run("docs/ergm.md")["fit"].converged


@pytest.mark.slow
def test_saving_and_the_command_line(enter):
    enter("lazega")
    names = run("docs/saving.md")
    assert names["longer"].settings["steps"] == names["fit"].settings["steps"] + 200
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    assert [main(shlex.split(x)) for x in re.findall(r"^jaxnet (.*)", page, re.MULTILINE)] == [0, 0]
    assert jn.load("results/fit.nc").converged


@pytest.mark.slow
def test_numpyro_on_lazega_matches_bergm(shared, enter):
    enter("lazega")
    oracles.assert_matches_bergm(
        oracles.summary(run("docs/numpyro.md")["mcmc"]), shared.reference("bergm_lazega_posterior")
    )
