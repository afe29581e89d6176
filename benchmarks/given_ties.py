"""Coverage at a fixed, ordinary truth, with outcomes simulated on real networks taken as given.

Thousands of fits would take a day. So a Gibbs sampler, which shares only the adjustment's series
with the package, draws from the same posterior for all of a design's data sets at once, under flat
priors. The first `--fits` data sets also go through `fit_peer_effects`, which must agree.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import read, write_row
from scipy import sparse
from scipy.special import log_ndtr, ndtri_exp
from study import each_seed

import jaxnet as jn
from jaxnet.distributions.group_bias import Adjustment, Spread

NETWORKS = {"korea": "korea_villages", "mcfarland": "mcfarland_classes", "cai": "cai_insurance"}
GRID, BURN_IN = 500, 100


class Design(NamedTuple):
    network: str
    normalize: bool
    peer: float
    kind: str = "continuous"
    missing: float = 0.0  # the share of outcomes
    variances: str = "common"


DESIGNS = {
    f"{name}-{w}{more}": Design(name, w == "average", 0.3 if w == "average" else 0.06, **changes)
    for more, names, changes in [
        ("", NETWORKS, {}),
        ("-censored", ["mcfarland"], {"kind": "censored"}),
        ("-binary", ["mcfarland"], {"kind": "binary"}),
        ("-missing", ["mcfarland"], {"missing": 0.2}),
        ("-variances", ["mcfarland"], {"variances": "group"}),
    ]
    for name in names
    for w in ("average", "sum")
}
DESIGNS |= {
    "mcfarland-average-near-bound": Design("mcfarland", True, 0.95),
    "mcfarland-sum-near-bound": Design("mcfarland", False, 0.18),
}


def model(design: Design) -> dict:
    kinds = {} if design.kind == "continuous" else {design.kind: ["y"]}
    named = {"normalize": design.normalize, "variances": design.variances}
    return {"outcome": "y", "covariates": ["x"], "links": None, **named, **kinds}


def data_sets(design: Design, count: int, rng: np.random.Generator) -> tuple:
    """The network with a covariate, its W, and outcomes [nodes, data sets]."""
    net = read(NETWORKS[design.network])
    net = net.with_columns({"x": (x := rng.normal(size=len(net.nodes)))})
    ties = [np.asarray(a[:m, :m], float) for a, m in zip(net.adjacency, net.sizes, strict=True)]
    blocks = [a / a.sum(1, keepdims=True).clip(1) if design.normalize else a for a in ties]
    w, groups = sparse.block_diag(list(map(sparse.csr_array, blocks)), "csr"), len(blocks)
    level = {"continuous": 2.0, "censored": 0.3, "binary": 0.0}[design.kind]
    sigma = rng.lognormal(0, 0.3 * (design.variances == "group"), (groups, count))
    base = rng.normal(level, 0.5, (groups, count)).repeat(net.sizes, 0)
    base += (0.5 * x + design.peer * 2 / 3 * (w @ x))[:, None]
    base += sigma.repeat(net.sizes, 0) * rng.normal(size=base.shape)
    y = base
    for _ in range(1_000):
        y = base + design.peer * (w @ (y.clip(0) if design.kind == "censored" else y))
    y = {"continuous": y, "censored": y.clip(0), "binary": 1.0 * (y > 0)}[design.kind]
    return net, blocks, np.where(rng.random((len(y), 1)) < design.missing, np.nan, y)


def beyond(mean: np.ndarray, sd: np.ndarray, side: np.ndarray, rng: np.random.Generator):  # noqa: ANN201
    """Normal draws on one `side` of zero."""
    below = ndtri_exp(log_ndtr(side * mean / sd) - rng.exponential(size=mean.shape))
    return mean - side * sd * below


def posterior(design: Design, data: tuple, corrected: bool, rng: np.random.Generator) -> np.ndarray:
    """λ's draws, [draws, data sets]."""
    (net, blocks, y), censored = data, design.kind == "censored"
    w = sparse.block_diag(list(map(sparse.csr_array, blocks)), "csr")
    (nodes, count), sizes, x = y.shape, net.sizes, net.nodes["x"].to_numpy()
    starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    limit = 1 if design.normalize else 1 / max(block.sum(1).max() for block in blocks)
    grid = limit * ((np.arange(GRID) + 0.5) / GRID * 1.5 - 0.5)

    weights, prior = np.zeros(net.adjacency.shape), np.zeros((count if censored else 1, GRID))
    for padded, block in zip(weights, blocks, strict=True):
        padded[: len(block), : len(block)] = block
    for column, row in zip(y.T, prior, strict=False):
        for block, own in zip(blocks, np.split(column, starts[1:]), strict=True):
            roots = np.linalg.eigvals(block * (own > 0) if censored else block)
            row += np.log(abs(1 - grid[:, None] * roots)).sum(1)
        if corrected:
            a = Adjustment.of(weights, np.where(net.present, net.pad(column), np.nan), censored)
            row += np.polynomial.polynomial.polyval(
                grid * a.radius, np.r_[0, a.coefficients.sum(0)]
            )

    def within(values: np.ndarray) -> np.ndarray:
        return values - (np.add.reduceat(values, starts) / sizes[:, None])[group]

    series = Spread.of(weights, np.where(net.present, net.pad(y[:, 0]), np.nan)).coefficients

    def log_spread(peer: np.ndarray, linear: np.ndarray) -> np.ndarray:
        mean = linear + peer * (w @ (linear + peer * (w @ linear)))
        between = np.add.reduceat(within(mean) ** 2, starts) / sizes[:, None]
        return np.log(np.polynomial.polynomial.polyval(peer, series.T) + between).sum(0) / 2

    zeros = np.add.reduceat(y == 0, starts, dtype=float) / sizes[:, None]

    def accepts(new: tuple, old: tuple) -> np.ndarray:
        """A Metropolis step for a censored outcome's spread, from means of y* and variances."""
        new_spread, old_spread = (
            variance + np.add.reduceat(within(mean) ** 2, starts) / sizes[:, None]
            for mean, variance in (new, old)
        )
        cost = (zeros * (zeros < 1) * np.log(new_spread / old_spread)).sum(0) / 2
        return rng.exponential(size=count) > cost

    regressors, held = np.column_stack([x, w @ x]), None
    centred, latent, variance = within(regressors), np.nan_to_num(y), np.ones((len(sizes), count))
    hidden = np.isnan(y[:, 0]) | (design.kind == "binary")
    places = [at[hidden[at]] for at in (starts[sizes > k] + k for k in range(sizes.max()))]
    columns = [(at, w.T.tocsr()[at]) for at in places if len(at)]
    draws = []
    for _ in range(BURN_IN + (1_500 if design.kind == "binary" and corrected else 500)):
        lagged, precision = w @ (y if censored else latent), 1 / variance[group]
        # λ with the slopes and the group effects integrated out, and then those.
        both = np.stack([within(latent), within(lagged)], -1).transpose(1, 0, 2)
        weighted = centred.T[None] * precision.T[:, None]
        covariance, products = np.linalg.inv(weighted @ centred), weighted @ both
        squares = (both * precision.T[..., None]).mT @ both - products.mT @ covariance @ products
        density = prior + squares[:, :1, 1] * grid - squares[:, 1:, 1] * grid**2 / 2
        peer = grid[(density + rng.gumbel(size=density.shape)).argmax(1)]
        peer += rng.uniform(-0.5, 0.5, count) * (grid[1] - grid[0])
        slopes = covariance @ (products[..., :1] - peer[:, None, None] * products[..., 1:])
        slopes += np.linalg.cholesky(covariance) @ rng.normal(size=slopes.shape)
        shocks = latent - peer * lagged - regressors @ slopes[..., 0].T
        # Binary and censored outcomes that are all alike in a group need a proper prior.
        certainty = sizes[:, None] / variance + (design.kind != "continuous") / 7.5**2
        levels = np.add.reduceat(shocks, starts) / variance / certainty
        shocks -= (levels + rng.normal(size=levels.shape) / np.sqrt(certainty))[group]
        if design.kind == "binary" and corrected:  # a Metropolis step, for the spread's term
            linear = latent - peer * lagged - shocks
            proposed = peer, linear, log_spread(peer, linear)
            accept = held is None or rng.exponential(size=count) > proposed[2] - held[2]
            held = [
                np.where(accept, *pair) for pair in zip(proposed, held or proposed, strict=True)
            ]
            peer, shocks = held[0], latent - held[0] * lagged - held[1]
        if censored and corrected:
            proposed = peer, latent - shocks
            accept = held is None or accepts((proposed[1], variance), (held[1], variance))
            held = [
                np.where(accept, *pair) for pair in zip(proposed, held or proposed, strict=True)
            ]
            peer, shocks, before = held[0], latent - held[1], variance.copy()
        if design.variances == "group":
            spread = rng.chisquare(sizes[:, None] - 1, variance.shape)
            variance = np.add.reduceat(shocks**2, starts) / spread
        elif design.kind != "binary":
            variance[:] = (shocks**2).sum(0) / rng.chisquare(nodes - 1, count)
        if censored and corrected:
            variance = np.where(accepts((held[1], variance), (held[1], before)), variance, before)
        sd = np.sqrt(variance)[group]
        if censored:
            latent[y == 0] = beyond((latent - shocks)[y == 0], sd[y == 0], np.array(-1), rng)
        for at, named in columns:  # one person of each group at a time
            weight = 1 + peer**2 * named.power(2).sum(1)[:, None]
            mean = latent[at] - (shocks[at] - peer * (named @ shocks)) / weight
            if design.kind == "binary":
                new = beyond(mean, sd[at] / np.sqrt(weight), 2 * y[at] - 1, rng)
            else:
                new = rng.normal(mean, sd[at] / np.sqrt(weight))
            shocks -= peer * (named.T @ (new - latent[at]))
            shocks[at] += new - latent[at]
            latent[at] = new
        draws.append(peer)
    return np.array(draws[BURN_IN:])


def batch(name: str, seed: int, count: int, fits: int) -> pd.DataFrame:
    """So many data sets, with and without the adjustment."""
    design, rng = DESIGNS[name], np.random.default_rng([seed, *name.encode()])
    data, table = data_sets(design, count, rng), {}
    for label, corrected in (("plain", False), ("corrected", True)):
        draws = posterior(design, data, corrected, rng)
        table |= {f"{label} mean": draws.mean(0), f"{label} sd": draws.std(0)}
        table[f"{label} covers"] = abs((draws < design.peer).mean(0) - 0.5) <= 0.475
    found = pd.DataFrame(table).assign(fit_mean=np.nan, fit_sd=np.nan)
    for k in range(fits if seed == 0 else 0):
        net = data[0].with_columns({"y": data[2][:, k]})
        row = jn.fit_peer_effects(net, **model(design)).summary().loc["peer[y]"]
        found.loc[k, ["fit_mean", "fit_sd"]] = row["estimate"], row["sd"]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--batches", type=int, default=2, help="of 100 data sets")
    parser.add_argument("--fits", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("build/given_ties"))
    parser.add_argument("--write", action="store_true", help="the rows of docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.designs:

        def one(seed: int, name: str = name) -> pd.DataFrame:
            return batch(name, seed, 100, options.fits)

        found, peer = each_seed(one, options.batches, options.output, name), DESIGNS[name].peer
        cells = [f"`{name}`", f"{peer:.2f}", str(len(found))]
        for label in ("plain", "corrected"):
            error = (found[f"{label} mean"].mean() - peer) / found[f"{label} sd"].mean()
            cells += [f"{error:+.2f}".replace("-", "−"), f"{found[f'{label} covers'].mean():.1%}"]
        apart = ((found["fit_mean"] - found["corrected mean"]) / found["corrected sd"]).abs().max()
        cells.append("" if np.isnan(apart) else f"{apart:.2f}")
        print(*cells, sep="\t", flush=True)
        if options.write:
            write_row("given", *cells)


if __name__ == "__main__":
    main()
