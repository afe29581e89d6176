"""Repeat the Full, No Latent and Activity Alone columns of tables F.1 and F.2.

The tables are in the supplement to Hsieh, Lee and Boucher (2020). It states group effects of
Normal(-1.5, 1) for F.2, which censor 85% of the outcomes, but reports 22%. `F.2` has the
Normal(1, 1) that gives the reported share, and `F.2-stated` follows the statement.
"""

from __future__ import annotations

from typing import Any

import numpyro.distributions as dist
import pandas as pd
import study
from common import redrawn

import jaxnet as jn
from jaxnet.models.peer_effects.arguments import specify
from jaxnet.models.peer_effects.model import PeerEffects

DESIGNS = {"F.1": "latent", "F.2": "censored", "F.2-stated": "censored"}
MODELS: dict[str, dict[str, Any]] = {
    "full": {},
    "free means": {},
    "no latent": {"latent_dims": 0},
    # The paper's estimates exceed 1 / 10, so the observed network bounds the peer effect here.
    "activity alone": {"latent_dims": 0, "links": None, "max_degree": None},
}
ROWS = [
    *("peer[y]", "own[y, x]", "contextual[y, x]", "own_latent[y, 1]", "contextual_latent[y, 1]"),
    *("link[edges]", "link[edgecov.c]", "link_latent[1]", "link[reciprocity]", "link[congestion]"),
    *("link[congestion2]", "link[popularity]", "link[transitive_triads]", "link[three_cycles]"),
    *("incentive[y]", "variance[y]"),
]
# The paper's mean and sd of each row above, with - where a model lacks it.
PAPER = {
    ("F.1", "full"): """.0500 .0073 .2817 .0280 .0927 .0099 .2838 .0605 .0946 .0248 -.5262 .0655
        .3106 .0505 -1.1367 .0715 .2959 .0405 .2172 .0475 -.1003 .0084 .0418 .0036 .3023 .0241
        -.1976 .0216 .3000 .0259 .5381 .1759""",
    ("F.1", "no latent"): """.0679 .0091 .2986 .0283 .1036 .0196 - - - - -1.9885 .1387 .2733 .0538
        - - .4401 .0499 .3101 .0602 -.1098 .0100 .0325 .0042 .4015 .0285 -.1777 .0273 .2094 .0569
        .6852 .1843""",
    ("F.1", "activity alone"): ".0846 .0073 .2965 .0281 .1243 .0214" + " -" * 24 + " .6740 .1784",
    ("F.2", "full"): """.0492 .0131 .2695 .0169 .0820 .0091 .2464 .0320 .0972 .0228 -1.6505 .1155
        .3022 .0426 -1.0715 .0848 .2873 .0392 .2085 .0487 -.0998 .0099 .0391 .0041 .2802 .0325
        -.2062 .0252 .3166 .0117 .5163 .1406""",
    ("F.2", "no latent"): """.0890 .0157 .2798 .0130 .0880 .0060 - - - - -2.7295 .1327 .2673 .0474
        - - .4504 .0520 .2107 .0684 -.0975 .0129 .0352 .0044 .4073 .0370 -.1609 .0312 .1885 .0521
        .6132 .1477""",
    ("F.2", "activity alone"): ".1187 .0147 .2761 .0123 .0935 .0065" + " -" * 24 + " .6013 .1425",
}
PAPER |= {(table, "free means"): PAPER[table, "full"] for table in ("F.1", "F.2")}
PAPER |= {("F.2-stated", model): PAPER["F.2", model] for model in MODELS}


def fitted(name: str, example: jn.examples.Example, seed: int, draws: int) -> pd.DataFrame:
    """One of the models, from its default starting values."""
    net, arguments, truth = example
    priors: Any = "paper"
    if name == "full":
        # The paper gives no scale for the groups' mean traits, and in its design they are zero.
        priors = PeerEffects(*specify(net, **arguments), "paper").priors
        priors, draws = priors | {"latent_mean": dist.Normal(0.0, 0.02)}, 5 * draws
    # A model without the trait can be close to degeneracy, and then takes very long.
    options = {"priors": priors, "seed": seed, "max_draws": draws, "max_minutes": 8}
    options["bias_correction"] = False  # as in the paper
    fit = jn.fit_peer_effects(net, **arguments | MODELS[name], **options)
    print(seed, name, fit.settings, flush=True)
    return study.estimates(fit, truth, {"variance[y]": "sigma[y]"})


def simulated(table: str, seed: int) -> jn.examples.Example:
    example = jn.examples.peer_effects(DESIGNS[table], seed=seed)
    return redrawn(example, 1, 1, seed) if table == "F.2" else example


def repetition(table: str, seed: int, draws: int) -> dict[str, pd.DataFrame]:
    example = simulated(table, seed)
    return {name: fitted(name, example, seed, draws) for name in MODELS}


if __name__ == "__main__":
    study.main(__doc__, DESIGNS, repetition, ROWS, PAPER, draws=600)
