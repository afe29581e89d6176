"""Time and memory of one default peer-effects fit, from a cold start to convergence."""

from __future__ import annotations

import argparse
import json
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import SHARED, SIX_TERMS, measure, read, redrawn

import jaxnet as jn

KOREA = {
    "outcome": "children",
    "covariates": ["education", "club_member", "radio"],
    "links": "edges + absdiff('education') + " + SIX_TERMS,
    "max_degree": 5,
}
BRAZIL = {
    "outcome": "innovativeness",
    "covariates": ["schooling", "income_class", "organizations"],
    "links": "edges + absdiff('schooling') + " + SIX_TERMS.replace("popularity", "gwidegree(0.5)"),
    "max_degree": 3,
}
ADOPTION = "years_since_adoption"
SKETCH_PRIORS = {
    **dict.fromkeys(["link", "own", "contextual"], dist.Normal(0, 10)),
    "group_effect": dist.Normal(0, 100),
    "incentive": dist.HalfNormal(0.3),
    "sigma": dist.HalfNormal(10),
}
REAL: dict[str, tuple[str, dict[str, Any]]] = {
    "korea": ("korea_villages", KOREA),
    "korea-sketch": ("korea_villages", KOREA | {"priors": SKETCH_PRIORS, "bias_correction": False}),
    "korea-censored": ("korea_villages", KOREA | {"outcome": ADOPTION, "censored": [ADOPTION]}),
    "korea-both": (
        "korea_villages",
        KOREA | {"outcome": ["children", ADOPTION], "censored": [ADOPTION]},
    ),
    "korea-latent": ("korea_villages", KOREA | {"latent_dims": 1}),
    "brazil": ("brazil_farmers", BRAZIL),
    "brazil-popularity": (
        "brazil_farmers",
        BRAZIL | {"links": "edges + absdiff('schooling') + " + SIX_TERMS},
    ),
}


def scaled(size: int) -> jn.examples.Example:
    """The design of table F.1 in larger groups, with its mean degree and clear of degeneracy.

    With the table's own `edges`, `popularity` and group effects, nearly all of 60 people name the
    same five.
    """
    example, ratio = jn.examples.peer_effects("latent", size=size), (size - 1) / 29
    example.truth["link[edges]"] -= np.log(ratio)
    example.truth["link[popularity]"] /= ratio
    return redrawn(example, 2, 0.2, seed=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*REAL, "basic", "latent", "censored", "scaled"])
    parser.add_argument("--size", type=int, help="of a simulated design's 30 groups")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--again", action="store_true", help="time the same fit once compiled")
    parser.add_argument("--draws", type=int, help="a fixed number a chain, in place of converging")
    parser.add_argument("--max-minutes", type=float, default=60)
    options, truth = parser.parse_args(), None
    if options.case in REAL:
        net, arguments = read(REAL[options.case][0]), REAL[options.case][1]
    elif options.case == "scaled":
        net, arguments, truth = scaled(options.size or 60)
    else:
        net, arguments, truth = jn.examples.peer_effects(options.case, size=options.size)
    arguments |= {"draws": options.draws, "max_minutes": options.max_minutes, "seed": options.seed}
    name = f"peer effects, `{options.case}`" + f", 30 groups of {options.size}" * bool(options.size)
    fit = measure(name, lambda: jn.fit_peer_effects(net, **arguments), truth, options.again)
    summary = fit.summary()
    if options.case == "korea-sketch":
        text = (SHARED / "reference" / "sketch_korea_villages.json").read_text()
        sketch = pd.DataFrame(json.loads(text)["posterior"]).T
        shift = (summary["estimate"] - sketch["mean"]) / sketch["sd"]
        print(
            pd.DataFrame({"shift in sds": shift, "sd ratio": summary["sd"] / sketch["sd"]}).round(2)
        )


if __name__ == "__main__":
    main()
