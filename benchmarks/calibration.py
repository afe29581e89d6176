"""Simulation-based calibration: draw parameters from the prior, simulate, fit, and rank the truth.

If the posteriors are right, the truth's rank among the draws is uniform.
Every data set counts, whether or not its fit warns. `calibration_report.py` summarises the results.
"""

from __future__ import annotations

import argparse
import functools
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from study import each_seed

import jaxnet as jn

OUTPUT = Path("build/calibration")
Values = dict[str, np.ndarray]
#: Of a seed and the fit's options: the true values by site, and the fit.
Design = Callable[..., tuple[Values, jn.Fit]]


def normal(mean: Any, sd: Any) -> dist.Normal:
    return dist.Normal(np.array(mean, float), np.array(sd, float))


def drawn(priors: Mapping[str, dist.Distribution], seed: int) -> Values:
    keys = jax.random.split(jax.random.key(10_000 + seed), len(priors))
    return {
        site: np.array(priors[site].sample(key)) for site, key in zip(priors, keys, strict=True)
    }


def people(groups: int, size: int, directed: bool) -> jn.Network:
    """The same covariates for every data set, and no ties."""
    x = np.random.default_rng(0).normal(size=groups * size)
    ties = [np.zeros((size, size))] * groups if groups > 1 else np.zeros((size, size))
    net = jn.Network.from_adjacency(ties, directed=directed)
    return net.with_columns({"x": x, "kind": np.arange(len(x)) % 2})


def ergm(seed: int, directed: bool = False, **options: Any) -> tuple[Values, jn.Fit]:
    formula = "edges + nodematch('kind') + gwesp(0.5)"
    priors = {"link": normal([-3.6, 0.5, 0.7], [0.4, 0.5, 0.2])}
    if directed:  # returned ties last for many sweeps
        formula = "edges + mutual + gwesp(0.5)"
        priors = {"link": normal([-6, 8.6, 0.15], [0.4, 0.6, 0.08])}
    truth, nodes = drawn(priors, seed), people(1, 30, directed)
    (net,) = jn.simulate_ergm(nodes, formula, truth["link"], sweeps=2000, seed=seed)
    return truth, jn.fit_ergm(net, formula, priors=priors, seed=seed, **options)


def peer_effects_data(seed: int, latent: bool) -> tuple[Values, jn.Network, dict[str, Any]]:
    """The true values, the data, and the keywords of their fit."""
    groups, size = 6, 12
    seed += 2_000 if latent else 1_000  # so that no two designs share their true values
    model: dict[str, Any] = {"outcome": "y", "covariates": ["x"], "max_degree": 4}
    model["links"] = "edges + reciprocity + transitive_triads"
    priors = {
        "link": normal([-1.2 if latent else -2, 0.5, 0.15], [0.3, 0.2, 0.1]),
        "incentive": dist.HalfNormal(np.array([0.4])),
        "peer": dist.Uniform(np.array([-0.15]), 0.15),
        "own": normal([[0.5]], 0.3),
        "contextual": normal([[0.0]], 0.2),
        "sigma": dist.LogNormal(np.array([-0.2]), 0.25),
        "group_effect": normal(np.full((groups, 1), 0.5), 0.7),
    }
    if latent:
        model["latent_dims"] = 1
        priors |= {
            "link_latent": normal([-1.0], 0.25),
            "own_latent": normal([[0.0]], 0.4),
            "contextual_latent": normal([[0.0]], 0.1),
            "latent_mean": normal(np.zeros((groups, 1)), 1),
        }
    truth = drawn(priors, seed)
    given = {site: x for site, x in truth.items() if site != "latent_mean"}
    if latent:
        given["latent"] = np.random.default_rng(seed).normal(truth["latent_mean"].repeat(size, 0))
    (net,) = jn.simulate_peer_effects(
        people(groups, size, True), given, sweeps=1000, seed=seed, **model
    )
    # Ranks are uniform under the plain posterior.
    return truth, net, model | {"priors": priors, "seed": seed, "bias_correction": False}


def peer_effects(seed: int, latent: bool = False, **options: Any) -> tuple[Values, jn.Fit]:
    truth, net, model = peer_effects_data(seed, latent)
    return truth, jn.fit_peer_effects(net, **model, **options)


def coevolution(seed: int, **options: Any) -> tuple[Values, jn.Fit]:
    size = 40
    model: dict[str, Any] = {"outcome": "y", "covariates": ["x"], "max_degree": 8}
    model["links"] = "edges + kstar(2) + cyclic_triangles"
    priors = {
        "link": normal([-1.8, -0.1, 0.15], [0.3, 0.05, 0.08]),
        "peer": dist.Uniform(np.array([-0.08]), 0.08),
        "own": normal([[0.5]], 0.3),
        "intercept": normal([0.5], 0.4),
        "sigma": dist.LogNormal(np.array([-0.1]), 0.15),
        "loading": normal([0.0], 0.5),
        "heterogeneity_sd": dist.LogNormal(-0.7, 0.3),
    }
    truth = drawn(priors, seed)
    u = np.random.default_rng(seed).normal(0, truth["heterogeneity_sd"], size)
    given = {site: x for site, x in truth.items() if site != "heterogeneity_sd"}
    (net,) = jn.simulate_coevolution(
        people(1, size, False), given | {"heterogeneity": u}, sweeps=1000, seed=seed, **model
    )
    return truth, jn.fit_coevolution(net, priors=priors, seed=seed, **model, **options)


def actor_oriented(seed: int, **options: Any) -> tuple[Values, jn.Fit]:
    size, effects = 10, "density + recip + transTrip"
    priors = {
        "rate": dist.LogNormal(np.array([0.7]), 0.25),
        "coef": normal([-1.2, 1.0, 0.15], [0.4, 0.5, 0.15]),
    }
    truth = drawn(priors, seed)
    first = (np.random.default_rng(0).random((size, size)) < 0.25) & ~np.eye(size, dtype=bool)
    start = jn.Panel.from_adjacency([first, first], directed=True)
    (panel,) = jn.simulate_saom(start, effects, [*truth["rate"], *truth["coef"]], seed=seed)
    options |= {"method": "bayes", "priors": priors, "allow_only": False}
    return truth, jn.fit_saom(panel, effects, seed=seed, **options)


DESIGNS: dict[str, Design] = {
    "ergm": ergm,
    "ergm-directed": functools.partial(ergm, directed=True),
    "peer-effects": peer_effects,
    "peer-effects-latent": functools.partial(peer_effects, latent=True),
    "coevolution": coevolution,
    "actor-oriented": actor_oriented,
    "control": functools.partial(ergm, directed=True, sampler="exchange", sweeps=1),
}


def quantities(values: Values, fit: jn.Fit) -> Values:
    """What is ranked. A trait's sign is free, so its effects enter by size and by their product."""
    kept = {site: x for site, x in values.items() if site not in ("group_effect", "latent_mean")}
    if "own_latent" in kept:
        own, contextual = kept.pop("own_latent"), kept.pop("contextual_latent")
        kept |= {"own_latent size": abs(own), "latent product": own * contextual}
    if "mutual" in fit.summary().index:  # the data say far more about this than about either
        kept["returned pair"] = 2 * kept["link"][..., 0] + kept["link"][..., 1]
    return kept


def ranks(design: Design, seed: int, draws: int) -> pd.DataFrame:
    """The share of four chains of `draws` that lies below each true value."""
    began = time.process_time()
    truth, fit = design(seed, draws=draws)
    sampled = quantities({site: fit.idata.posterior[site].to_numpy() for site in truth}, fit)
    rows = {}
    for site, true in quantities(truth, fit).items():
        columns = sampled[site].reshape(-1, true.size).T
        for k, (column, value) in enumerate(zip(columns, true.flat, strict=True)):
            name = f"{site}[{k}]" if true.size > 1 else site
            rows[name] = {"rank": (column < value).mean(), "truth": value}
            rows[name] |= {"estimate": column.mean(), "sd": column.std()}
    about = {name: fit.settings.get(name) for name in ("sampler", "sweeps")}
    about |= {"ess": fit.summary()["ess"].min(), "seconds": time.process_time() - began}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    return table.assign(**about, warnings=" ".join(fit.warnings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--output", type=Path, default=OUTPUT)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # they are kept with the ranks instead
    for name in options.designs:
        one = functools.partial(ranks, DESIGNS[name], draws=750 if "latent" in name else 250)
        each_seed(one, options.data_sets, options.output, name)


if __name__ == "__main__":
    main()
