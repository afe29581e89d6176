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
CAI = {
    "outcome": "knowledge",
    "covariates": ["intensive", "second_round"],
    "links": "edges + reciprocity + gwesp(0.5)",
    "max_degree": 5,
}
INDIA = {
    "outcome": "microfinance",
    "binary": ["microfinance"],
    "covariates": ["leader", "rooms", "beds"],
    "links": "edges + nodecov('leader') + absdiff('rooms') + nodematch('religion')",
    "incentive": False,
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
    "korea-gwesp": ("korea_villages", KOREA | {"links": CAI["links"]}),
    "cai": ("cai_insurance", CAI),
    "cai-given": ("cai_insurance", CAI | {"links": None}),
    "india": ("india_microfinance", INDIA),
    "brazil": ("brazil_farmers", BRAZIL),
    "brazil-popularity": (
        "brazil_farmers",
        BRAZIL | {"links": "edges + absdiff('schooling') + " + SIX_TERMS},
    ),
}


SCHOOLS: dict[str, tuple[str, dict[str, Any]]] = {
    "schools-full": ("schools_full", {}),
    "schools-latent": ("schools_latent", {}),
    "schools-both": ("schools_both", {}),
    "schools-no-traits": ("schools_full", {"latent_dims": 0}),
}


def case(name: str, size: int | None = None) -> tuple[jn.Network, dict[str, Any], pd.Series | None]:
    """A case's network, the arguments of its fit, and its truth if that is known."""
    if name in REAL:
        data, arguments = REAL[name]
        return read(data, directed=data != "india_microfinance"), dict(arguments), None
    if name in SCHOOLS:
        data, changes = SCHOOLS[name]
        known = json.loads((SHARED / "reference" / f"recovery_{data}.json").read_text())
        traits = {f"link_latent[{k}]": x for k, x in enumerate(known["link_latent"], 1)}
        return read(data), known["model"] | changes, pd.Series(known["truth"] | traits)
    return scaled(size or 60) if name == "scaled" else jn.examples.peer_effects(name, size=size)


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
    parser.add_argument("case", choices=[*REAL, *SCHOOLS, "basic", "latent", "censored", "scaled"])
    parser.add_argument("--size", type=int, help="of a simulated design's 30 groups")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--again", action="store_true", help="time the same fit once compiled")
    parser.add_argument("--draws", type=int, help="a fixed number a chain, in place of converging")
    parser.add_argument("--max-minutes", type=float, default=60)
    options = parser.parse_args()
    net, arguments, truth = case(options.case, options.size)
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
