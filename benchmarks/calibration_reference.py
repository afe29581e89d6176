"""The calibration with a latent trait, beside the sampler of exchange.c on the same data sets.

The truth's ranks mix a sampler's error with the luck of the data sets. The difference between two
samplers has only the first. Run `calibration.py peer-effects-latent` before this.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import OUTPUT, peer_effects_data
from common import compiled_c
from scipy import stats
from study import each_seed

DESIGN, ITERATIONS, BURN_IN = "peer-effects-latent", 1_000, 120


def summarised(draws: np.ndarray, ours: pd.DataFrame) -> pd.DataFrame:
    """The reference's mean and the truth's rank, for the quantities of calibration.py in order."""
    *link, gamma, delta, peer, own, contextual, rho1, rho2, log_sigma = draws.T
    rows = [*link, delta, peer, own, contextual, np.exp(log_sigma), gamma, abs(rho1), rho1 * rho2]
    below = np.array(rows) < ours[["truth"]].to_numpy()
    return ours[["estimate", "sd", "rank"]].assign(mean=np.mean(rows, 1), its_rank=below.mean(1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--output", type=Path, default=OUTPUT, help="that of calibration.py")
    options = parser.parse_args()

    def one(seed: int) -> pd.DataFrame:
        net, draws = peer_effects_data(seed, True)[1], np.zeros((ITERATIONS, 11))
        data = [np.ascontiguousarray(x, float) for x in (net.adjacency, *map(net.column, "xy"))]
        compiled_c("exchange", "-ffast-math").sample(
            *(x.ctypes for x in data), ITERATIONS, draws.ctypes
        )
        ours = pd.read_csv(options.output / f"{DESIGN}-{seed}.csv", index_col=0)
        return summarised(draws[BURN_IN:], ours)

    found = each_seed(one, options.data_sets, options.output, "reference").set_index("parameter")
    columns = {"difference in sds": (found["estimate"] - found["mean"]) / found["sd"]}
    for name in ("rank", "its_rank"):
        columns[f"{name} as a normal score"] = found[name].clip(0.001, 0.999).map(stats.norm.ppf)
    print(
        pd.DataFrame(columns).groupby(level=0, sort=False).agg(["mean", "sem"]).round(3).to_string()
    )


if __name__ == "__main__":
    main()
