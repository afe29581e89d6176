"""CPU time of fits by the method of moments, from a cold start and once compiled."""

from __future__ import annotations

import argparse
import math
import time
from typing import Any

import numpy as np
from common import SHARED, peak_gigabytes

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
    parser.add_argument("--repeats", type=int, default=5, help="once compiled, with other seeds")
    options = parser.parse_args()
    model: dict[str, Any] = ALCOHOL if options.case == "s50-alcohol" else {"network": STRUCTURAL}
    if options.case.startswith("s50"):
        folder = SHARED / "data" / "s50"
        panel = jn.read_panel(folder / "edges.csv", folder / "nodes.csv", directed=True)
    else:
        panel = simulated(int(options.case))

    def timed(seed: int, simulations: int | None) -> tuple[float, jn.Fit]:
        began = time.process_time()
        fit = jn.fit_saom(panel, **model, seed=seed, simulations=simulations)
        return time.process_time() - began, fit

    cold, fit = timed(0, None)
    print(fit)
    print(
        f"cold: {cold:.1f} s, {peak_gigabytes():.2f} GB; RSiena {RSIENA_SECONDS.get(options.case)}"
    )
    for simulations in (None, 1_000) if options.repeats else ():
        seconds, fits = zip(
            *(timed(1 + k, simulations) for k in range(options.repeats)), strict=True
        )
        print(
            f"compiled, simulations={simulations}: median {np.median(seconds):.2f} s, "
            f"longest {max(seconds):.2f} s, phase 3 {[x.settings['phase_3'] for x in fits]}, "
            f"converged {sum(x.converged for x in fits)} of {len(fits)}"
        )


if __name__ == "__main__":
    main()
