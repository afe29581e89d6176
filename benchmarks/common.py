"""What the benchmarks share."""

from __future__ import annotations

import ctypes
import functools
import json
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxnet as jn

SHARED = Path(__file__).resolve().parents[2] / "shared"
DOCS = Path(__file__).resolve().parents[1] / "docs"
ROW = "row: "
SIX_TERMS = "reciprocity + congestion + congestion2 + popularity + transitive_triads + three_cycles"


def read(name: str, directed: bool = True, **options: Any) -> jn.Network:
    """A data set from the folder beside the checkout."""
    folder = SHARED / "data" / name
    return jn.read_network(folder / "edges.csv", folder / "nodes.csv", directed=directed, **options)


def redrawn(
    example: jn.examples.Example, level: float, spread: float, seed: int
) -> jn.examples.Example:
    """A peer-effects example with one trait, simulated again with other group effects."""
    (net, arguments, truth), rng = example, np.random.default_rng(seed + 1)
    values = {site: x.to_numpy() for site, x in truth.groupby(lambda row: row.split("[")[0])}
    values["latent"] = rng.normal(size=(len(net.nodes), 1))
    values["group_effect"] = rng.normal(level, spread, (len(net.groups), 1))
    empty = net._with_ties(0 * net.adjacency)
    (net,) = jn.simulate_peer_effects(empty, values, sweeps=1_000, seed=seed, **arguments)
    return jn.examples.Example(net, arguments, truth)


@functools.cache
def compiled_c(name: str, *flags: str) -> ctypes.CDLL:
    """A C file of this folder as a library."""
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder) / f"{name}.so", Path(__file__).with_name(f"{name}.c")
        command = "cc", "-O3", "-march=native", "-fPIC", "-c", *flags, source, "-o", f"{built}.o"
        subprocess.run(command, check=True)
        # Linked apart, as -ffast-math would otherwise change this process's floating point.
        subprocess.run(["cc", "-shared", f"{built}.o", "-o", built, "-lm"], check=True)
        return ctypes.CDLL(str(built))


def peak_gigabytes() -> float:
    """This process's peak resident memory, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, its CPU seconds and its wall seconds."""
    cpu, wall = time.process_time(), time.monotonic()
    return work(), time.process_time() - cpu, time.monotonic() - wall


def record(table: str, *cells: str) -> None:
    """Print a row for run.py."""
    print(ROW + json.dumps([table, *cells], ensure_ascii=False), flush=True)


def write_row(table: str, *cells: str) -> None:
    """A table follows the comment `<!-- name -->`, and its rows are known by their first cell."""
    pattern = re.compile(rf"<!-- {table} -->\n\n((?:\|.*\n)+)")
    page = next((path for path in DOCS.glob("*.md") if pattern.search(path.read_text())), None)
    if page is None:  # the manual has no such table, so the row is only printed
        return
    before, lines, after = pattern.split(page.read_text())
    rows = {line.split("|")[1].strip(): line for line in lines.splitlines()}
    rows[cells[0]] = f"| {' | '.join(cells)} |".replace("|  |", "| |")
    page.write_text(f"{before}<!-- {table} -->\n\n" + "\n".join(rows.values()) + f"\n{after}")


def measure(case: str, work: Callable[[], jn.Fit], truth: pd.Series | None, again: bool) -> jn.Fit:
    """Print a fit, its distance from the truth if that is known, and its cost."""
    fit, cpu, wall = timed(work)
    summary, verdict, rate = fit.summary(), "yes" if fit.converged else "no", ""
    print(fit)
    if truth is not None:
        distance = (summary["estimate"] - truth) / summary["sd"]
        print("Distance from the truth in sds:", distance.round(1).to_dict())
    if "ess" in summary:
        ess, r_hat = summary["ess"].min(), summary["r_hat"].max()
        rate = f"{ess / cpu:.2g}"
        verdict += "" if fit.converged else f": ESS {ess:.0f}, R-hat {r_hat:.3f}"
    memory = f"{peak_gigabytes():.1f}"
    warm = f"{timed(work)[2]:,.0f}" if again else ""
    record("fits", case, verdict, f"{wall:,.0f}", warm, rate, memory)
    return fit
