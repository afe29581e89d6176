"""Goodness of fit for any family: the data beside data sets simulated from the fit."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse import csgraph

from jaxnet.data.network import Network
from jaxnet.infer.moments.equations import inverse
from jaxnet.results.plots import bands
from jaxnet.terms.census import TRIADS

_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """The data beside data sets that were simulated from a fit, as `Fit.gof` returns them.

    Attributes:
        table: by `statistic` and `value`, what is `observed`, the simulations' `mean` and 95% band
            (`lower`, `upper`), and the two-sided `p_value` of the observed among them.
        tests: for each statistic, the Mahalanobis `distance` of the observed values from the
            simulated ones, and its `p_value` (Lospinoso and Snijders 2019).
        sgof: the spectral goodness of fit (Shore and Lubin 2015): `estimate`, `lower` and `upper`.
            It is 1 for a perfect fit, and 0 for one that is no better than the baseline.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    sgof: pd.Series

    def plot(self) -> Figure:
        """Plot the observed values against the simulated band, with one panel a statistic.

        Returns:
            A Matplotlib figure.
        """
        return bands(self.table, self._headline())

    def _headline(self) -> str:
        return "Goodness of fit: SGOF {:.2f} ({:.2f} to {:.2f})".format(*self.sgof)

    def __repr__(self) -> str:
        tables = (table.round(3).to_string() for table in (self.tests, self.table))
        return "\n\n".join([self._headline(), *tables])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _groups(net: Network) -> Iterator[np.ndarray]:
    padded = net.adjacency.reshape(-1, *net.adjacency.shape[-2:])
    return (ties[:size, :size] for ties, size in zip(padded, net.sizes, strict=True))


def distributions(net: Network) -> dict[str, np.ndarray]:
    """Counts of people, ties or pairs by value. The last distance stands for no path.

    Pairs are within groups, and a directed tie's partners lie on a path i→k→j.
    """
    counts: dict[str, np.ndarray] = {}
    most = int(net.sizes.max())
    for ties in _groups(net):
        graph, pairs = sparse.csr_array(ties), ~np.eye(len(ties), dtype=bool)
        pairs = pairs if net.directed else np.triu(pairs)
        sides = {"out-degree": 1, "in-degree": 0} if net.directed else {"degree": 1}
        found = {name: ties.sum(axis) for name, axis in sides.items()} | {
            "geodesic distance": np.minimum(csgraph.shortest_path(graph, "D")[pairs], most),
            "edgewise shared partners": (graph @ graph).toarray()[pairs & (ties != 0)],
        }
        for name, values in found.items():
            counts[name] = counts.get(name, 0) + np.bincount(values.astype(int), None, most + 1)
    return counts


def triad_census(net: Network) -> pd.Series:
    """The number of triads of each kind, within groups."""
    kinds = {kind: x for kind, x in TRIADS.items() if net.directed or kind[1] == "0"}
    counts = dict.fromkeys(kinds, 0.0)
    for ties in _groups(net):
        mutual, one_way = ties * ties.T, ties * (1 - ties.T)
        null = (1 - ties) * (1 - ties.T) - np.eye(len(ties), dtype=ties.dtype)
        dyads = {"-": null, ">": one_way, "<": one_way.T, "=": mutual}
        pairs = {sides[:2] for sides, _ in kinds.values()}
        paths = {pair: dyads[pair[0]] @ dyads[pair[1]] for pair in pairs}
        for kind, (sides, symmetries) in kinds.items():
            counts[kind] += (paths[sides[:2]] * dyads[sides[2]].T).sum(dtype=float) / symmetries
    return pd.Series(counts)


def _mahalanobis(observed: np.ndarray, draws: np.ndarray) -> dict[str, float]:
    """Test the observed counts as one more draw, which makes the p-value exact under the model."""
    pooled = np.vstack([observed, draws])
    centred = (pooled - pooled.mean(0))[:, np.ptp(pooled, axis=0) > 0]
    squares = ((centred @ inverse(centred.T @ centred / len(draws))) * centred).sum(1)
    return {"distance": squares[0] ** 0.5, "p_value": (squares >= squares[0] * (1 - 1e-9)).mean()}


def _outcome(net: Network, name: str, known: np.ndarray) -> dict[str, float]:
    y = net._numbers(name, missing=True)
    ends = y[net._pairs[known[net._pairs].all(1)]]
    ends = ends if net.directed else np.concatenate([ends, ends[:, ::-1]])
    varies = len(ends) and np.ptp(ends, axis=0).all()
    return {
        "mean": y[known].mean(),
        "sd": y[known].std(),
        **{f"{share}%": np.percentile(y[known], share) for share in _PERCENTILES},
        "tie correlation": np.corrcoef(ends.T)[0, 1] if varies else 0.0,
    }


def spectrum(net: Network) -> np.ndarray:
    """The Laplacian's sorted eigenvalues as shares of their sum. Ties lose their direction."""
    laplacians = (csgraph.laplacian(np.maximum(t, t.T).astype(float)) for t in _groups(net))
    roots = np.concatenate(list(map(np.linalg.eigvalsh, laplacians)))
    return np.sort(roots) / max(roots.sum(), 1)


def as_known(net: Network, simulated: list[Any]) -> Iterator[Network]:
    """Take the `simulated` networks out of their list, without the ties that `net` is missing."""
    while simulated:
        one = simulated.pop()  # let go, as it keeps its dense matrix once that has been used
        yield one._with_ties(one.adjacency * ~net.missing) if len(net._missing) else one


def at_random(net: Network, count: int, seed: int) -> Iterator[Network]:
    """Networks with as many ties in each group, placed at random among the known pairs."""
    rng, missing = np.random.default_rng(seed), net.missing.reshape(-1, *net.shape[-1:] * 2)
    for _ in range(count):
        placed = np.zeros((len(net.sizes), *net.adjacency.shape[-2:]))
        for new, ties, unseen in zip(placed, _groups(net), missing, strict=True):
            pairs = ~np.eye(len(ties), dtype=bool) & ~unseen[: len(ties), : len(ties)]
            cells = np.nonzero(pairs if net.directed else np.triu(pairs))
            new[cells] = rng.permutation(ties[cells])
        yield net._with_ties(placed.reshape(net.adjacency.shape))


def compare(
    net: Network,
    outcomes: Sequence[str],
    simulated: Iterator[Network],
    baseline: Iterator[Network],
    ordinal: Mapping[str, range] | None = None,
) -> GoodnessOfFit:
    """The observed `net` against simulations of the fit, and in its spectrum against a baseline.

    `ordinal` gives the levels of columns whose values are counted.
    """
    known = {name: net.nodes[name].notna().to_numpy() for name in outcomes}
    reference = spectrum(net)

    def describe(one: Network) -> pd.Series:
        parts = {name: pd.Series(counts) for name, counts in distributions(one).items()}
        parts["triad census"] = triad_census(one)
        for name, levels in (ordinal or {}).items():
            parts[f"levels {name}"] = one.nodes[name].value_counts().reindex(levels, fill_value=0)
        parts |= {f"outcome {y}": pd.Series(_outcome(one, y, known[y])) for y in outcomes}
        return pd.concat({name: part.astype(float) for name, part in parts.items()})

    def distance(one: Network) -> float:
        return float(np.linalg.norm(spectrum(one) - reference))

    observed = describe(net)
    found = [(describe(one).to_numpy(), distance(one)) for one in simulated]
    draws, distances = map(np.array, zip(*found, strict=True))
    rarer = np.minimum((draws <= observed.to_numpy()).sum(0), (draws >= observed.to_numpy()).sum(0))
    table = pd.DataFrame({"observed": observed, "mean": draws.mean(0)})
    table["lower"], table["upper"] = np.quantile(draws, [0.025, 0.975], 0)
    table["p_value"] = np.minimum(2 * (1 + rarer) / (1 + len(draws)), 1)
    names = observed.index.get_level_values(0)
    tests = {x: _mahalanobis(observed[x].to_numpy(), draws[:, names == x]) for x in names.unique()}
    null = np.mean(list(map(distance, baseline)))
    spread = np.array([distances.mean(), *np.quantile(distances, [0.975, 0.025])])
    sgof = 1 - spread / null if null > 1e-12 else np.full(3, np.nan)
    return GoodnessOfFit(
        _trimmed(table, int(net.sizes.max())),
        pd.DataFrame.from_dict(tests, "index"),
        pd.Series(sgof, ["estimate", "lower", "upper"]),
    )


def _trimmed(table: pd.DataFrame, no_path: int) -> pd.DataFrame:
    """Drop the counts beyond the largest value that occurs."""
    parts = {}
    for name in table.index.unique(0):
        rows = table.xs(name)
        if not name.startswith(("outcome ", "levels ", "triad")):
            finite = rows.iloc[int(name == "geodesic distance") : no_path]
            occurs = np.flatnonzero(finite["observed"] + finite["mean"])
            kept = [finite.iloc[: occurs.max(initial=0) + 1]]
            if name == "geodesic distance":
                kept.append(rows.iloc[no_path:].set_axis(pd.Index(["no path"])))
            rows = pd.concat(kept)
        parts[name] = rows
    return pd.concat(parts, names=["statistic", "value"])
