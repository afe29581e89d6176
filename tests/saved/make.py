"""Write one small file of each kind in the current format. Run it once when the format changes."""

import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import jaxnet as jn
from jaxnet.results.io.storage import FORMAT

HOSTILE = "=1+1<script>"
SHORT = {"draws": 20, "chains": 2}
HUB = jn.terms.custom("hub", lambda ties: jnp.max(ties.sum(0)))


def network(sizes, directed, density=0.25, holed=False):
    rng, count = np.random.default_rng(0), sum(sizes)
    blocks = [
        np.triu(rng.random((n, n)) < density, 1 - n * directed) * ~np.eye(n, dtype=bool) * 1.0
        for n in sizes
    ]
    if holed:
        blocks[0][0, 1:3] = np.nan
    nodes = pd.DataFrame({"id": [HOSTILE, *(f"0{k}é" for k in range(1, count))]})
    nodes[HOSTILE], nodes["y"] = rng.normal(size=count), rng.normal(2, 1, count).clip(1) - 1
    nodes["kind"] = pd.Categorical(np.resize(["b", "a"], count), ["b", "a"], True)
    nodes["note"] = pd.array([None, *range(1, count)], "Int64")
    blocks = [x if directed else x + x.T for x in blocks]
    return jn.Network.from_adjacency(
        blocks if len(sizes) > 1 else blocks[0], nodes, directed=directed
    )


def panel():
    first = network([14], True)
    flips = (np.random.default_rng(1).random((14, 14)) < 0.1) & ~np.eye(14, dtype=bool)
    return jn.Panel.from_adjacency(
        [first.adjacency, abs(first.adjacency - flips)], first.nodes, directed=True
    )


def checkpointed(path):
    return jn.fit_ergm(network([12], True), "edges", checkpoint=path, draws=100, chains=2)


def peer_checkpointed(path, **options):
    net = network([9, 7], True)
    net = net.with_columns({"y": net.nodes["y"] + net.nodes[HOSTILE]})
    options = {"checkpoint": path, "draws": 50, "chains": 2} | options
    return jn.fit_peer_effects(net, outcome="y", covariates=[HOSTILE], **options)


CHECKPOINTS = {"checkpoint": checkpointed, "peer-effects-checkpoint": peer_checkpointed}
FITS = {
    "ergm": lambda: jn.fit_ergm(network([90], False, 0.02, True), "edges + gwesp(0.5)", **SHORT),
    "ergm-mple": lambda: jn.fit_ergm(network([12], False), "edges" + HUB, method="mple"),
    "peer-effects": lambda: jn.fit_peer_effects(
        network([9, 7], True, holed=True),
        outcome="y",
        censored=["y"],
        covariates=[HOSTILE, "kind"],
        links="edges + mutual",
        latent_dims=1,
        priors={"peer": dist.TruncatedNormal(0, 0.05, low=-0.1, high=0.1)},
        **SHORT,
    ),
    "coevolution": lambda: jn.fit_coevolution(
        network([12], False), outcome="y", priors="paper", **SHORT
    ),
    "saom-mom": lambda: jn.fit_saom(
        panel(), "density + recip", fixed={"recip": 0}, simulations=100
    ),
    "saom-ml": lambda: jn.fit_saom(panel(), "density", method="ml"),
    "saom-bayes": lambda: jn.fit_saom(panel(), "density", method="bayes", **SHORT),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir(exist_ok=True)
    for name in sys.argv[1:] or [*FITS, *CHECKPOINTS]:
        if name in CHECKPOINTS:
            fit = CHECKPOINTS[name](folder / f"{name}.nc")
        else:
            (fit := FITS[name]()).save(folder / f"{name}.nc")
        fit.summary().to_csv(folder / f"{name}.csv")
