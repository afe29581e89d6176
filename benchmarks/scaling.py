"""How the cost of a peer-effects step grows with the groups, their size and the draws.

A step here is what Langevin repeats: four sweeps and a gradient, for two chains. Each case runs in
a process of its own, for its peak memory.
"""

from __future__ import annotations

import math
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import SIX_TERMS, peak_gigabytes, record

import jaxnet as jn
from jaxnet.infer.runtime.programs import Program, new_keys
from jaxnet.infer.target import Target
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects

PAIRS = {
    "30 groups of 60, then 300": ([60] * 30, [60] * 300),
    "one group of 60, then of 600": ([60], [600]),
    "one group of 600, then with 30 of 60 too": ([600], [600] + [60] * 30),
}


def step(sizes: list[int]) -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    rng = np.random.default_rng(0)
    ties = [(rng.random((n, n)) < 3 / n) & ~np.eye(n, dtype=bool) for n in sizes]
    nodes = pd.DataFrame(rng.normal(size=(sum(sizes), 2)), columns=["x", "y"])
    net = jn.Network.from_adjacency(ties, nodes, directed=True)
    links = "edges + " + SIX_TERMS
    model = PeerEffects(*specify(net, outcome="y", covariates=["x"], links=links, max_degree=15))
    link = np.array([math.log(3 / max(sizes)), 0.3, 0.2, -0.1, 0.04, 0.3, -0.2])
    target = Target(model.model, start={**model.start, "link": link, "peer": 0.03})
    run = Program(
        lambda key, x, aux: target.gradient(x, target.advance(key, x, aux, 4)), (0, None, None)
    )
    position, times = Program(target.start)(), []
    aux = Program(target.observed)(position)
    for _ in range(6):
        keys, began = new_keys(rng, 2), time.process_time()
        assert np.isfinite(run(keys, position, aux)).all()
        times.append(time.process_time() - began)
    return float(np.median(times[1:])), peak_gigabytes()


def draws(count: int) -> tuple[float, float]:
    net, arguments, _ = jn.examples.peer_effects(groups=4, size=20)
    warnings.simplefilter("ignore")
    fit = jn.fit_peer_effects(net, **arguments, draws=50)
    began = time.process_time()
    fit.extend(50)  # its fixed cost is taken off
    fixed = time.process_time() - began
    fit.extend(50 + count)
    return time.process_time() - began - 2 * fixed, peak_gigabytes()


def main() -> None:
    cases = {
        name: (step, pair, [sum(n * (n - 1) for n in x) for x in pair])
        for name, pair in PAIRS.items()
    }
    cases["1,500 draws, then 15,000"] = draws, (1_500, 15_000), [1, 10]
    for name, (function, pair, work) in cases.items():
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            seconds, memory = zip(*pool.map(function, pair), strict=True)
        growth = work[1] / work[0]
        exponent = math.log(seconds[1] / seconds[0]) / math.log(growth)
        both = (
            "{:.3g}, {:.3g}".format(*seconds),
            f"{exponent:.2f}",
            "{:.1f}, {:.1f}".format(*memory),
        )
        record("scaling", name, f"{growth:.3g}", *both)


if __name__ == "__main__":
    main()
