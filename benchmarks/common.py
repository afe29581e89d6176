"""What the benchmarks share."""

from __future__ import annotations

import resource
from pathlib import Path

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
