"""Time and memory of a default coevolution fit from a cold start, and of its key players."""

from __future__ import annotations

import argparse
import time

from common import measure, peak_gigabytes, read

import jaxnet as jn

CONGRESS = {
    "outcome": "les",
    "covariates": ["democrat", "female", "chair"],
    "links": "edges + nodematch('democrat') + kstar(2) + cyclic_triangles",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "case", choices=["positive", "negative", "independent", "sparse", "congress"]
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--again", action="store_true", help="time the same fit once compiled")
    parser.add_argument("--links", help="in place of the case's formula")
    parser.add_argument("--simulations", type=int, default=0, help="for each long-run loss")
    options = parser.parse_args()
    if options.case == "congress":
        net, arguments, truth = read("congress_alumni", directed=False), CONGRESS, None
    else:
        net, arguments, truth = jn.examples.coevolution(options.case, seed=options.seed)
    arguments = arguments | {"links": options.links or arguments["links"], "seed": options.seed}
    name = f"coevolution, `{options.case}`"
    fit = measure(name, lambda: jn.fit_coevolution(net, **arguments), truth, options.again)
    for horizon in ("short", "long") if options.simulations else ():
        began = time.monotonic()
        print(jn.key_players(fit, horizon, draws=options.simulations).head(8).round(3).to_string())
        print(f"{horizon} run: {time.monotonic() - began:.0f} s, {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
