"""Run and report a simulation study beside a paper's table.

Each repetition's estimates are written to the output folder, so a study can be continued, or shared
by several processes.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxnet as jn


def estimates(fit: jn.Fit, truth: pd.Series, squares: Mapping[str, str]) -> pd.DataFrame:
    """The summary beside the truth, with a row for the square of each sd that `squares` names."""
    summary = fit.summary().assign(truth=truth)
    for name, sd in squares.items():
        if sd in summary.index:
            summary.loc[name] = summary.loc[sd] ** np.array([2, 1, 2, 2, 1, 1, 2])
            summary.loc[name, "estimate"] += summary.loc[sd, "sd"] ** 2
    return summary.drop(columns="sd").assign(converged=fit.converged)


def report(title: str, rows: pd.DataFrame, labels: Sequence[str], paper: str) -> None:
    """`paper` has a mean and an sd for each label, or two dashes where the model lacks it."""
    by = rows.assign(covers=rows["truth"].between(rows["lower"], rows["upper"])).groupby(
        "parameter"
    )
    quoted = np.array(["nan" if word == "-" else word for word in paper.split()], float)
    columns = {
        "truth": by["truth"].first(),
        "mean": by["estimate"].mean(),
        "sd": by["estimate"].std(),
        "coverage": by["covers"].mean(),
        "paper mean": pd.Series(quoted[::2], labels),
        "paper sd": pd.Series(quoted[1::2], labels),
        "median ess": by["ess"].median().round(),
    }
    shown = pd.DataFrame(columns).loc[list(labels)].dropna(subset="truth")
    print(
        f"\n{title}: {by.size().max()} repetitions, {by['converged'].sum().max()} converged, "
        f"coverage {shown['coverage'].mean():.3f}"
    )
    print(shown.round(4).to_string())


def each_seed(
    work: Callable[[int], pd.DataFrame], count: int, folder: Path, name: str
) -> pd.DataFrame:
    """The tables of all seeds so far. A seed that has a file is not run again."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}-{seed}.csv" for seed in range(count)]
    for seed, path in enumerate(paths):
        if not path.exists():
            path.touch()  # claims it; delete an empty file to run its seed again
            work(seed).to_csv(path)
    return pd.concat(pd.read_csv(path) for path in paths if path.stat().st_size)


def main(
    description: str | None,
    tables: Iterable[str],
    repetition: Callable[[str, int, Any], Mapping[str, pd.DataFrame]],
    labels: Sequence[str],
    paper: Mapping[tuple[str, str], str],
    draws: int | None,
) -> None:
    """`repetition(table, seed, draws)` gives each model's `estimates` on one simulated data set."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("table", choices=list(tables))
    parser.add_argument("--repetitions", type=int, default=10)
    parser.add_argument("--draws", type=int, default=draws, help="for each of the four chains")
    parser.add_argument("--output", type=Path, default=Path("build/monte_carlo"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # ESS and convergence are kept instead

    def one(seed: int) -> pd.DataFrame:
        found = pd.concat(repetition(options.table, seed, options.draws), names=["model"])
        jax.clear_caches()
        return found

    results = each_seed(one, options.repetitions, options.output, options.table)
    for model, rows in results.groupby("model", sort=False):
        report(f"Table {options.table}, {model}", rows, labels, paper[options.table, model])
