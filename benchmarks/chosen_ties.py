"""Coverage at a fixed, ordinary truth, where people choose their ties.

Each data set has new ties and outcomes, and gets a default fit with a fixed number of draws. Every
data set counts, whether or not its fit warns. A stopped run goes on where it was.
"""

from __future__ import annotations

import argparse
import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import read, write_row
from study import each_seed

import jaxnet as jn

Example = jn.examples.Example
SITES = ("peer", "contextual", "incentive", "own_latent", "contextual_latent")


def people(groups: int, size: int, rng: np.random.Generator) -> jn.Network:
    net = jn.Network.from_adjacency([np.zeros((size, size))] * groups, directed=True)
    return net.with_columns({"x": rng.normal(size=groups * size)})


def simulated(net: jn.Network, truth: dict[str, Any], seed: int, **model: Any) -> Example:
    """The truth is by site, in the order of the summary's rows."""
    model = {"outcome": "y"} | model
    (net,) = jn.simulate_peer_effects(net, truth, sweeps=300, seed=seed, **model)
    return Example(net, model, truth)


def small(seed: int, groups: int = 200, **changes: Any) -> Example:
    """200 groups of 12."""
    rng = np.random.default_rng(seed)
    truth = {"link": [-2.0, 0.5, 0.1], "incentive": 0.3, "peer": 0.1, "own": 0.5, "sigma": 1.0}
    level = 0.5 if "censored" in changes else 0.0 if "binary" in changes else 1.5
    truth |= {"contextual": 0.2, "group_effect": rng.normal(level, 0.5, (groups, 1))}
    if "binary" in changes:
        del truth["sigma"]
    model = {"covariates": ["x"], "links": "edges + reciprocity + transitive_triads"} | changes
    return simulated(people(groups, 12, rng), truth, seed, max_degree=5, **model)


def several(seed: int) -> Example:
    """100 groups of 12 with two outcomes, whose shocks are correlated."""
    rng = np.random.default_rng(seed)
    truth = {"link": [-2.0, 0.5], "incentive": [0.3, 0.2], "peer": [0.1, 0.05], "sigma": [1, 1]}
    truth |= {"own": [0.5, -0.5], "contextual": [0.2, -0.2], "correlation": 0.4}
    truth["group_effect"] = rng.normal(1.5, 0.5, (100, 2))
    model = {"outcome": ["y", "z"], "covariates": ["x"], "links": "edges + reciprocity"}
    return simulated(people(100, 12, rng), truth, seed, max_degree=5, **model)


def holed(seed: int) -> Example:
    """100 groups of 12, in which a tenth of the people gave neither their ties nor an outcome."""
    (net, model, truth), rng = small(seed, 100), np.random.default_rng([seed, 1])
    absent = rng.random(len(net.nodes)) < 0.1
    ties = np.where(net.pad(absent)[..., None] & ~np.eye(12, dtype=bool), np.nan, net.adjacency)
    nodes = net.nodes.assign(y=net.nodes["y"].mask(absent))
    return Example(jn.Network.from_adjacency(list(ties), nodes, directed=True), model, truth)


def korea(seed: int) -> Example:
    """The Korean villages' women, with new ties and a new outcome."""
    net, rng = read("korea_villages"), np.random.default_rng(seed)
    truth = {"link": [-3.0, -0.1, 0.8, 0.15], "incentive": 0.2, "peer": 0.06, "sigma": 1.5}
    truth |= {"own": [-0.4, 0.7, 0.2], "contextual": [-0.05, 0.15, 0.05]}
    truth["group_effect"] = rng.normal(3.5, 0.5, (len(net.groups), 1))
    model = {"covariates": ["education", "club_member", "radio"], "max_degree": 5}
    links = "edges + absdiff('education') + reciprocity + transitive_triads"
    return simulated(net, truth, seed, links=links, **model)


def trait(seed: int, link: float, edges: float) -> Example:
    """30 groups of 20 with one trait, whose effects on the outcome are those of table F.1."""
    rng = np.random.default_rng(seed)
    truth = {"link": [edges, 0.5, 0.05], "link_latent": link, "incentive": 0.3, "peer": 0.05}
    truth |= {"own": 0.6, "contextual": 0.2, "own_latent": 0.3, "contextual_latent": 0.1}
    truth |= {"sigma": 0.7, "latent": rng.normal(size=(600, 1))}
    truth["group_effect"] = rng.normal(2, 0.5, (30, 1))
    model = {"covariates": ["x"], "links": "edges + reciprocity + transitive_triads"}
    return simulated(people(30, 20, rng), truth, seed, max_degree=6, latent_dims=1, **model)


def coevolution(seed: int) -> Example:
    """Table 1 of Hsieh, König and Liu, whose 100 people each have a value of the heterogeneity."""
    return by_site(jn.examples.coevolution("positive", seed=seed))


def by_site(example: Example) -> Example:
    rows = example.truth.groupby(lambda row: row.split("[")[0])
    return example._replace(truth={site: values.to_numpy() for site, values in rows})


def published(seed: int) -> Example:
    """Table F.1 of Hsieh, Lee and Boucher (2020)."""
    return by_site(jn.examples.peer_effects("latent", seed=seed))


#: Each design, and the draws of each of its chains.
DESIGNS: dict[str, tuple[Callable[[int], Example], int]] = {
    "small": (small, 150),
    "korea": (korea, 300),
    "strong": (functools.partial(trait, link=-1.0, edges=-1.4), 500),
    "weak": (functools.partial(trait, link=-0.25, edges=-2.1), 500),
    "F.1": (published, 500),
    "censored": (functools.partial(small, groups=100, censored=["y"]), 150),
    "binary": (functools.partial(small, groups=100, binary=["y"]), 300),
    "several": (several, 150),
    "missing": (holed, 300),
    "coevolution": (coevolution, 300),
}


def errors(name: str, seed: int, **options: Any) -> pd.DataFrame:
    """The summary beside the truth."""
    began, (make, draws) = time.process_time(), DESIGNS[name]
    net, model, truth = make(seed)
    if name == "coevolution":
        fit = jn.fit_coevolution(net, **model, seed=seed, draws=draws)
    else:
        fit = jn.fit_peer_effects(net, **model, seed=seed, draws=draws, **options)
    table = fit.summary()
    table["site"] = table.index.str.split("[").str[0]
    table = table[table["site"].isin(list(truth))]  # random group effects bring further sites
    table["truth"] = np.concatenate([np.ravel(truth[x]) for x in table["site"].unique()])
    if "own_latent" in truth:
        # A trait's sign is free, so each draw takes the one that makes ρ₁ positive.
        own, friends = (fit.idata.posterior[site].to_numpy().ravel() for site in SITES[-2:])
        for site, x in zip(SITES[-2:], (abs(own), friends * np.sign(own)), strict=True):
            found = x.mean(), x.std(), *np.quantile(x, [0.025, 0.975])
            table.loc[table["site"] == site, ["estimate", "sd", "lower", "upper"]] = found
    settings = {name: fit.settings.get(name) for name in ("sweeps", "step_size")}
    settings["warnings"] = " ".join(fit.warnings)
    return table.assign(seed=seed, seconds=time.process_time() - began, **settings)


def cell(rows: pd.DataFrame) -> str:
    """The mean error in posterior sds with its standard error, and the coverage."""
    sd = rows.groupby("parameter")["sd"].transform("mean")
    by = ((rows["estimate"] - rows["truth"]) / sd).groupby(rows["parameter"])
    worst = by.mean().abs().idxmax()
    covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    text = f"{by.mean()[worst]:+.2f} ± {by.sem()[worst]:.2f}, {covered:.0%}"
    return text.replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--data-sets", type=int, default=20)
    parser.add_argument("--plain", action="store_true", help="without the bias correction")
    parser.add_argument("--output", type=Path, default=Path("build/chosen_ties"))
    parser.add_argument("--write", action="store_true", help="the rows of docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.designs:
        one = functools.partial(errors, name, bias_correction=not options.plain)
        found = each_seed(one, options.data_sets, options.output, name + "-plain" * options.plain)
        found = found.reset_index(drop=True)
        print(name, found["seconds"].median(), found.groupby("parameter")["ess"].median().min())
        for label, rows in found.groupby("parameter", sort=False):
            print(f"  {label}: {rows['estimate'].mean():.4f} ({rows['sd'].mean():.4f})", cell(rows))
        if options.write:
            by = dict(list(found.groupby("site")))
            cells = [cell(by[site]) if site in by else "" for site in SITES]
            title = f"`{name}`" + ", plain" * options.plain
            write_row("chosen", title, str(found["seed"].nunique()), *cells)


if __name__ == "__main__":
    main()
