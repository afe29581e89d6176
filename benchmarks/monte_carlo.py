"""Repeat the Full, No Latent and Activity Alone columns of tables F.1 and F.2.

The tables are in the supplement to Hsieh, Lee and Boucher (2020). Each repetition's estimates are
written to the output folder, so a study can be continued, or shared by several processes.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxnet as jn

DESIGNS = {"F.1": "latent", "F.2": "censored"}
MODELS: dict[str, dict[str, Any]] = {
    "full": {},
    "no latent": {"latent_dims": 0},
    # The paper's estimates exceed 1 / 10, so the observed network bounds the peer effect here.
    "activity alone": {"latent_dims": 0, "links": None, "max_degree": None},
}
ROWS = [
    *("peer[y]", "own[y, x]", "contextual[y, x]", "own_latent[y, 1]", "contextual_latent[y, 1]"),
    *("link[edges]", "link[edgecov.c]", "link_latent[1]", "link[reciprocity]", "link[congestion]"),
    *("link[congestion2]", "link[popularity]", "link[transitive_triads]", "link[three_cycles]"),
    *("incentive[y]", "variance[y]"),
]
# The paper's mean and sd of each row above, with - where a model lacks it.
PAPER = {
    ("F.1", "full"): """.0500 .0073 .2817 .0280 .0927 .0099 .2838 .0605 .0946 .0248 -.5262 .0655
        .3106 .0505 -1.1367 .0715 .2959 .0405 .2172 .0475 -.1003 .0084 .0418 .0036 .3023 .0241
        -.1976 .0216 .3000 .0259 .5381 .1759""",
    ("F.1", "no latent"): """.0679 .0091 .2986 .0283 .1036 .0196 - - - - -1.9885 .1387 .2733 .0538
        - - .4401 .0499 .3101 .0602 -.1098 .0100 .0325 .0042 .4015 .0285 -.1777 .0273 .2094 .0569
        .6852 .1843""",
    ("F.1", "activity alone"): ".0846 .0073 .2965 .0281 .1243 .0214" + " -" * 24 + " .6740 .1784",
    ("F.2", "full"): """.0492 .0131 .2695 .0169 .0820 .0091 .2464 .0320 .0972 .0228 -1.6505 .1155
        .3022 .0426 -1.0715 .0848 .2873 .0392 .2085 .0487 -.0998 .0099 .0391 .0041 .2802 .0325
        -.2062 .0252 .3166 .0117 .5163 .1406""",
    ("F.2", "no latent"): """.0890 .0157 .2798 .0130 .0880 .0060 - - - - -2.7295 .1327 .2673 .0474
        - - .4504 .0520 .2107 .0684 -.0975 .0129 .0352 .0044 .4073 .0370 -.1609 .0312 .1885 .0521
        .6132 .1477""",
    ("F.2", "activity alone"): ".1187 .0147 .2761 .0123 .0935 .0065" + " -" * 24 + " .6013 .1425",
}


def repetition(table: str, seed: int, draws: int) -> pd.DataFrame:
    """Simulate one data set and fit the three models from their default starting values."""
    net, arguments, truth = jn.examples.peer_effects(DESIGNS[table], seed=seed)
    truth["variance[y]"] = truth["sigma[y]"] ** 2
    found = {}
    for name, changes in MODELS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the run is short; ESS and R-hat are kept instead
            fit = jn.fit_peer_effects(
                net, **arguments | changes, priors="paper", seed=seed, draws=draws
            )
        summary = fit.summary()
        summary.loc["variance[y]"] = summary.loc["sigma[y]"] ** np.array([2, 1, 2, 2, 1, 1])
        summary.loc["variance[y]", "estimate"] += summary.loc["sigma[y]", "sd"] ** 2
        found[name] = summary.drop(columns="sd").assign(truth=truth)
    return pd.concat(found, names=["model"]).reset_index()


def report(table: str, results: pd.DataFrame) -> None:
    results = results.assign(coverage=results["truth"].between(results["lower"], results["upper"]))
    for name, rows in results.groupby("model", sort=False):
        by = rows.groupby("parameter")
        paper = np.array(
            PAPER[table, name].replace("- ", "nan ").replace("-\n", "nan ").split(), float
        )
        columns = {
            "truth": by["truth"].first(),
            "mean": by["estimate"].mean(),
            "sd": by["estimate"].std(),
            "coverage": by["coverage"].mean(),
            "paper mean": pd.Series(paper[::2], ROWS),
            "paper sd": pd.Series(paper[1::2], ROWS),
            "median ess": by["ess"].median().round(),
        }
        shown = pd.DataFrame(columns).loc[ROWS].dropna(subset="truth")
        count, coverage = by.size().max(), shown["coverage"].mean()
        print(f"\nTable {table}, {name}: {count} repetitions, coverage {coverage:.3f}")
        print(shown.round(4).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=DESIGNS)
    parser.add_argument("--repetitions", type=int, default=10)
    parser.add_argument("--draws", type=int, default=300, help="for each of the four chains")
    parser.add_argument("--output", type=Path, default=Path("build/monte_carlo"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(options.output / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    paths = [options.output / f"{options.table}-{seed}.csv" for seed in range(options.repetitions)]
    for seed, path in enumerate(paths):
        if not path.exists():
            path.touch()  # claims it; delete an empty file to run its repetition again
            repetition(options.table, seed, options.draws).to_csv(path, index=False)
            jax.clear_caches()
    report(options.table, pd.concat(pd.read_csv(path) for path in paths if path.stat().st_size))


if __name__ == "__main__":
    main()
