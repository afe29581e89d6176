"""Write the table of docs/validation.md and a plot of the ranks, from calibration.py's results."""

from __future__ import annotations

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from calibration import DESIGNS, OUTPUT
from common import write_row
from scipy import stats

BINS = 10


def results(folder: Path, name: str) -> pd.DataFrame:
    paths = [path for path in folder.glob(f"{name}-[0-9]*.csv") if path.stat().st_size]
    return pd.concat([pd.read_csv(path).assign(data=path.stem) for path in paths])


def coverage(ranks: pd.DataFrame, level: float) -> str:
    """Parameters of one data set are correlated, so the error comes from the data sets' means."""
    each = (abs(ranks - 0.5) <= level / 2).mean(axis=1)
    return f"{each.mean():.1%} ± {each.sem():.1%}".replace("% ±", " ±")


def row(name: str, found: pd.DataFrame) -> list[str]:
    ranks = found.pivot(index="data", columns="parameter", values="rank")
    covered = (abs(ranks - 0.5) <= 0.475).sum()
    # Bonferroni over the parameters, as the worst of several is expected to look poor.
    binomial = min(stats.binomtest(k, len(ranks), 0.95).pvalue for k in covered)
    # Under uniform ranks these are standard normal, which tests their place and their spread.
    scores = stats.norm.ppf(ranks.clip(0.001, 0.999))
    place = 2 * stats.norm.sf(abs(scores.sum(0)) / np.sqrt(len(ranks))).min()
    below = stats.chi2.cdf((scores**2).sum(0), len(ranks))
    spread = 2 * np.minimum(below, 1 - below).min()
    return [
        f"`{name}`",
        f"{len(ranks)} × {len(covered)}",
        coverage(ranks, 0.5),
        coverage(ranks, 0.95),
        f"{covered.min() / len(ranks):.0%} to {covered.max() / len(ranks):.0%}",
        *(f"{min(p * len(covered), 1):.2g}" for p in (binomial, place, spread)),
    ]


def plot(found: dict[str, pd.DataFrame], path: Path) -> None:
    width = max(x["parameter"].nunique() for x in found.values())
    figure, grid = plt.subplots(
        len(found), width, figsize=(1.15 * width, 1.15 * len(found)), squeeze=False
    )
    for axes, (name, table) in zip(grid, found.items(), strict=True):
        by = table.groupby("parameter", sort=False)["rank"]
        for ax, (label, ranks) in zip(axes, by, strict=False):
            ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.88")
            ax.hist(
                ranks, BINS, range=(0, 1), color="C3" if name == "control" else "C0", rwidth=0.85
            )
            ax.set(xticks=[], yticks=[], ylim=(0, 3 * len(ranks) / BINS))
            ax.set_title(label, fontsize=8, pad=2)
        axes[0].set_ylabel(name.replace("s-l", "s-\nl"), fontsize=8)
        for ax in axes[by.ngroups :]:
            ax.set_visible(False)
    figure.tight_layout(pad=0.4)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="that of calibration.py")
    folder = parser.parse_args().output
    found = {x: results(folder, x) for x in DESIGNS if (folder / f"{x}-1.csv").exists()}
    for name, table in found.items():
        write_row("calibration", *row(name, table))
        print(f"\n{name}: errors in posterior sds")
        fits, error = table.groupby("data").first(), table["estimate"] - table["truth"]
        standard = (error / table["sd"]).groupby(table["parameter"], sort=False)
        print(standard.agg(["mean", "std"]).round(2).T.to_string())
        print(fits["sampler"].value_counts().to_dict(), "median ESS", round(fits["ess"].median()))
    plot(found, folder / "ranks.png")


if __name__ == "__main__":
    main()
