"""ERGMs beside ergmx, in the same run. Run one case a process, as its first fit is the cold one."""

from __future__ import annotations

import argparse
import json

import arviz as az
import ergmx
import numpy as np
import pandas as pd
from common import SHARED, measure, read, record, timed

import jaxnet as jn

SCHOOL = (
    "edges + nodematch('Grade') + nodematch('Race') + nodematch('Sex') + gwesp(0.25, fixed=TRUE)"
)
LAZEGA = "edges + nodematch('Office') + nodematch('Practice') + gwesp(0.5, fixed=TRUE)"
#: ergmx's auxiliary proposals. With fewer, its posterior is too wide.
PROPOSALS = {"lazega": 10_000, "mesa": 100_000}


def data(name: str) -> tuple[jn.Network, str]:
    if name == "lazega":
        return read("lazega", False), LAZEGA
    return jn.Network.from_igraph(ergmx.datasets.load(f"faux.{name}.high")), SCHOOL


def posterior(name: str, options: argparse.Namespace) -> None:
    net, formula = data(name)
    (_, _, cold), (fit, cpu, warm) = (
        timed(lambda: jn.fit_ergm(net, formula, seed=options.seed)) for _ in range(2)
    )
    assert fit.converged
    cells = [f"{cold:.0f}", f"{warm:.1f}", f"{fit.summary()['ess'].min() / cpu:.0f}"]
    longer = fit.extend(3 * fit.settings["steps"])
    proposals = options.proposals or PROPOSALS[name]
    theirs, cpu, wall = timed(
        lambda: ergmx.bergm(
            net.to_igraph(),
            formula,
            aux_iters=proposals,
            main_iters=options.iterations,
            seed=options.seed,
        )
    )
    draws = np.asarray(theirs.chains)
    ess = min(az.ess(x) for x in np.moveaxis(draws, -1, 0))
    ours, flat = longer.summary(), draws.reshape(-1, draws.shape[-1])
    record("posteriors", f"`{name}`", *cells, f"{wall * 400 / ess:,.0f}", f"{ess / cpu:.2g}")
    shift = (flat.mean(0) - ours["estimate"]) / ours["sd"]
    print(pd.DataFrame({"its shift in sds": shift, "sd ratio": flat.std(0) / ours["sd"]}).round(2))


def maximum(name: str, options: argparse.Namespace) -> None:
    net, formula = data(name)
    graph, ours, theirs = net.to_igraph(), [], []
    for seed in range(options.seed, options.seed + 4):
        ours.append(timed(lambda seed=seed: jn.fit_ergm(net, formula, method="mle", seed=seed)))
        if len(ours) > 1:
            theirs.append(
                timed(lambda seed=seed: ergmx.ergm(graph, formula, seed=seed, eval_loglik=False))
            )
    print(ours[-1][0])
    seconds = [[round(x[1], 1) for x in runs] for runs in (ours, theirs)]
    print(f"CPU seconds: jaxnet, cold and then compiled, {seconds[0]}; ergmx {seconds[1]}")
    stem = {"lazega": "ergm_lazega", "mesa": "ergm_faux_mesa_high"}.get(
        name, "ergmx_faux_magnolia_high"
    )
    wanted = pd.DataFrame(
        json.loads((SHARED / "reference" / f"{stem}_mle.json").read_text())["terms"]
    )
    found = np.array([fit.summary()[["estimate", "sd"]].to_numpy().T for fit, *_ in ours])
    errors = wanted["standard_error"].to_numpy()
    shift = abs((found[:, 0] - wanted["estimate"].to_numpy()) / errors).max()
    ratio = abs(found[:, 1] / errors - 1).max()
    times = (f"{np.median(x):.1f}" for x in (seconds[0][0], seconds[0][1:], seconds[1]))
    record("maxima", f"`{name}`", *times, f"{shift:.2f}", f"{ratio:.0%}")


def large(options: argparse.Namespace) -> None:
    rng, size = np.random.default_rng(options.seed), options.nodes
    nodes = pd.DataFrame(
        {"id": range(size), "grade": rng.integers(6, size=size), "x": rng.normal(size=size)}
    )
    empty = jn.read_network(pd.DataFrame({"source": [], "target": []}), nodes, directed=False)
    formula, truth = (
        "edges + nodematch('grade') + absdiff('x') + gwesp(0.25)",
        [0.3 - np.log(size), 1.5, -0.4, 2.0],
    )
    (net,) = jn.simulate_ergm(empty, formula, truth, seed=options.seed)
    measure(
        f"ERGM, `{options.method}`, {size:,} nodes",
        lambda: jn.fit_ergm(net, formula, method=options.method, seed=options.seed),
        pd.Series(truth, jn.design(net, formula).names),
        again=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["lazega", "mesa", "magnolia", "large"])
    parser.add_argument("method", choices=["bayes", "mle"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nodes", type=int, default=10_000, help="of the large network")
    parser.add_argument("--proposals", type=int, help="of ergmx's auxiliary runs")
    parser.add_argument("--iterations", type=int, default=600, help="of each of ergmx's chains")
    options = parser.parse_args()
    if options.case == "large":
        large(options)
    else:
        (posterior if options.method == "bayes" else maximum)(options.case, options)


if __name__ == "__main__":
    main()
