"""`jaxnet demo`: a peer effect with the ties taken as given, and with their choice modelled."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxnet
from jaxnet.errors import InputError, whole_number
from jaxnet.results.plots import compared

_SIZE = 15  # pupils in a class
_PEER = "peer[y]"
_MODEL: dict[str, Any] = {"outcome": "y", "covariates": ["x"], "max_degree": 7}
_LINKS = "edges + reciprocity"
# A clear contextual effect identifies the incentive, as the ties tell only their product.
# With higher outcomes, ties would feed on themselves, and classes would be nearly empty or full.
_TRUTH = {
    "link[edges]": -2.3,
    "link[reciprocity]": 0.5,
    "incentive[y]": 0.5,
    _PEER: 0.06,
    "own[y, x]": 0.5,
    "contextual[y, x]": 0.2,
    "sigma[y]": 1.0,
}


def study(groups: int, seed: int) -> jaxnet.Network:
    """Simulate classes in which those who stand to gain most from friends name the most."""
    rng = np.random.default_rng(whole_number("--seed", seed, 0))
    empty = [np.zeros((_SIZE, _SIZE))] * whole_number("--groups", groups, 2)
    people = jaxnet.Network.from_adjacency(empty, directed=True)
    people = people.with_columns({"x": rng.normal(size=groups * _SIZE)})
    by_site = pd.Series(_TRUTH).groupby(lambda label: label.split("[")[0])
    truth = {site: rows.to_numpy() for site, rows in by_site}
    truth["group_effect"] = rng.normal(3, 0.2, (groups, 1))
    return jaxnet.simulate_peer_effects(people, truth, links=_LINKS, seed=seed, **_MODEL)[0]


def demo(plot: Path, groups: int, seed: int) -> None:
    """Print both fits beside the truth, and save a plot of the peer effect."""
    if not plot.parent.is_dir() or plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot must be a .png, .pdf or .svg file in an existing folder: {plot}")
    began = time.monotonic()
    print(f"Simulating friendships and an outcome in {groups} classes ...", flush=True)
    print(net := study(groups, seed), flush=True)
    fits = {
        name: jaxnet.fit_peer_effects(net, links=links, seed=seed, **_MODEL)
        for name, links in (("ties as given", None), ("joint", _LINKS))
    }
    table = pd.DataFrame({"truth": pd.Series(_TRUTH).map("{:.3f}".format)})
    for name, fit in fits.items():
        table[name] = fit.summary().apply(lambda x: f"{x.estimate:.3f} ({x.sd:.3f})", axis=1)
    print(f"\nPosterior means (sd):\n{table.fillna('').to_string()}\n")
    print(f"The true peer effect is {_TRUTH[_PEER]}.")
    for name, fit in fits.items():
        lower, upper = fit.summary().loc[_PEER, ["lower", "upper"]]
        verdict = "covers" if lower <= _TRUTH[_PEER] <= upper else "misses"
        print(f"  {name.capitalize()}: the 95% interval, {lower:.3f} to {upper:.3f}, {verdict} it.")
    print("People with high outcomes choose more friends, which only the joint model allows for.")
    state = "Converged" if all(fit.converged for fit in fits.values()) else "Not converged"
    print(f"\n{state} after {time.monotonic() - began:.0f} s.")
    draws = {name: fit.idata.posterior["peer"].to_numpy() for name, fit in fits.items()}
    compared(draws, _TRUTH[_PEER], "The peer effect").savefig(plot, dpi=120)
    print(f"Saved the posteriors to {plot}.")
