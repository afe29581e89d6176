"""What the benchmarks share."""

from __future__ import annotations

import resource
from pathlib import Path

import pandas as pd

import jaxnet as jn

SHARED = Path(__file__).resolve().parents[2] / "shared"
SIX_TERMS = "reciprocity + congestion + congestion2 + popularity + transitive_triads + three_cycles"


def read(name: str, directed: bool = True) -> jn.Network:
    """A data set from the folder beside the checkout."""
    folder = SHARED / "data" / name
    return jn.read_network(folder / "edges.csv", folder / "nodes.csv", directed=directed)


def peak_gigabytes() -> float:
    """This process's peak resident memory, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def verdict(case: str, fit: jn.Fit, seconds: float, truth: pd.Series | None) -> None:
    """Print a fit, its distance from the truth if that is known, and its cost."""
    summary = fit.summary()
    print(fit)
    if truth is not None:
        distance = (summary["estimate"] - truth) / summary["sd"]
        print("Distance from the truth in sds:", distance.round(1).to_dict())
    print(
        f"{case}: converged {fit.converged} in {seconds:.0f} s, {peak_gigabytes():.2f} GB, "
        f"smallest ESS {summary['ess'].min():.0f}, largest R-hat {summary['r_hat'].max():.4f}"
    )
