"""Wall time of actor-oriented fits by likelihood, from a cold start."""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from actor_oriented import STRUCTURAL
from common import SHARED, measure

import jaxnet as jn

EFFECTS = "density + recip + transTrip"
MEANS, SDS = np.array([-1.9, 1.5, 0.25]), np.array([0.25, 0.3, 0.08])


def classes(count: int = 20, size: int = 25) -> tuple[jn.Panel, pd.Series]:
    """Two waves with a rate of 4 and effects that vary by class, and the true values."""
    rng = np.random.default_rng(0)
    own, waves = rng.normal(MEANS, SDS, (count, 3)), []
    for k, coef in enumerate(own):
        ties = [(rng.random((size, size)) < 3 / size) & ~np.eye(size, dtype=bool)]
        for number in range(2):  # the first round lets reciprocity and closure build up
            start = jn.Panel.from_adjacency([ties[-1]] * 2, directed=True)
            (panel,) = jn.simulate_saom(start, EFFECTS, [4, *coef], seed=2 * k + number)
            ties.append(panel.wave(2).adjacency)
        waves.append(ties[1:])
    names = EFFECTS.split(" + ")
    truth = dict(zip([*names, *(f"sd({name})" for name in names)], [*MEANS, *SDS], strict=True))
    truth |= {f"rate({k}, 1)": 4 for k in range(count)}
    return jn.Panel.from_adjacency(list(zip(*waves, strict=True)), directed=True), pd.Series(truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["s50-ml", "s50-bayes", "baerveldt", "classes"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--again", action="store_true", help="time the same fit once compiled")
    options = parser.parse_args()
    case, truth = options.case, None
    folder = SHARED / "data" / case.split("-")[0]
    if case == "classes":
        panel, truth = classes()
    else:
        group = "school" if case == "baerveldt" else None
        files = folder / "edges.csv", folder / "nodes.csv"
        panel = jn.read_panel(*files, directed=True, waves=2, group=group)
    model = {"network": EFFECTS, "method": "bayes", "varying": True, "seed": options.seed}
    if case.startswith("s50"):
        model = {"network": STRUCTURAL, "method": case[4:], "seed": options.seed}
    measure(f"actor-oriented, `{case}`", lambda: jn.fit_saom(panel, **model), truth, options.again)


if __name__ == "__main__":
    main()
