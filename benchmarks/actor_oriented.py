"""CPU time of fits by the method of moments, from a cold start and once compiled."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np
from common import SHARED, peak_gigabytes, record, timed

import jaxnet as jn

STRUCTURAL = "density + recip + transTrip + cycle3"
ALCOHOL = {
    "network": STRUCTURAL + " + altX('alcohol') + egoX('alcohol') + simX('alcohol')",
    "behavior": {"alcohol": "linear + quad + avAlt"},
}
RSIENA_SECONDS = {"s50": 17.9, "s50-alcohol": 38.6, "200": 93.0}


def simulated(actors: int) -> jn.Panel:
    """Two waves with a mean degree near 4 and a rate of 5."""
    rng = np.random.default_rng(0)
    ties = (rng.random((actors, actors)) < 4 / actors) & ~np.eye(actors, dtype=bool)
    parameters = [5, -2.25 - math.log(actors / 200) / 2.2, 2, 0.3, -0.1]
    for seed in range(4):  # the first rounds let reciprocity and closure build up
        start = jn.Panel.from_adjacency([ties, ties], directed=True)
        (panel,) = jn.simulate_saom(start, STRUCTURAL, parameters, seed=seed)
        ties = panel.wave(2).adjacency
    return panel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*RSIENA_SECONDS, "1000"])
    parser.add_argument("--repeats", type=int, default=3, help="once compiled, with other seeds")
    options = parser.parse_args()
    model: dict[str, Any] = ALCOHOL if options.case == "s50-alcohol" else {"network": STRUCTURAL}
    if options.case.startswith("s50"):
        folder = SHARED / "data" / "s50"
        panel = jn.read_panel(folder / "edges.csv", folder / "nodes.csv", directed=True)
    else:
        panel = simulated(int(options.case))

    def seconds(seed: int, simulations: int | None) -> float:
        fit, cpu, _ = timed(lambda: jn.fit_saom(panel, **model, seed=seed, simulations=simulations))
        print(f"{cpu:.1f} s, converged {fit.converged}, {fit.settings}")
        return cpu

    cells, seeds = [f"{seconds(0, None):.1f}"], range(1, 1 + options.repeats)
    for simulations in (1_000, None):
        cells.append(f"{np.median([seconds(k, simulations) for k in seeds]):.1f}" if seeds else "")
    theirs = str(RSIENA_SECONDS.get(options.case, ""))
    record("moments", f"`{options.case}`", *cells, theirs, f"{peak_gigabytes():.1f}")


if __name__ == "__main__":
    main()
