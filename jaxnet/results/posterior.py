"""Draws with the user's labels: as ArviZ data and as a summary table."""

import itertools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import TypeAlias

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from jax import Device
from jax.sharding import Mesh

from jaxnet.data.network import Network

Draws = dict[str, np.ndarray]  # each site as [chains, draws, ...]
Groups = Mapping[str, xr.Dataset]  # ArviZ's, by name
Devices: TypeAlias = str | int | Sequence[Device] | Sequence[Sequence[Device]] | Mesh | None

MAX_R_HAT, MIN_ESS = 1.01, 400  #: of a converged posterior, as Vehtari et al. (2021) advise
Z_95 = 1.96  #: half the width of a normal 95% interval, in sds
MAX_MINUTES = 60.0  #: the default time in which a fit must converge


@dataclass(frozen=True)
class Labels:
    """The axes of a model's sites. The dimension "node" stands for padded [groups, nodes]."""

    network: Network
    dims: Mapping[str, tuple[str, ...]]  # the sites that a fit keeps
    coords: Mapping[str, Sequence[Hashable]]
    reported: tuple[str, ...]  # the sites in the summary, in order
    bare: bool = False  # whether rows are `edges` in place of `link[edges]`

    def rows(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each reported parameter's values under its label."""
        rows = {}
        for site in self.reported:
            # The outcome is named first, wherever its axis stands.
            dims = sorted(self.dims[site], key=lambda dim: dim == "group")
            for index in itertools.product(*(range(len(self.coords[dim])) for dim in dims)):
                place = dict(zip(dims, index, strict=True))
                names = ", ".join(str(self.coords[dim][at]) for dim, at in place.items())
                label = names if self.bare else f"{site}[{names}]" if names else site
                where: tuple[EllipsisType | int, ...] = (..., *(place[x] for x in self.dims[site]))
                rows[label] = draws[site][where]
        return rows

    def dataset(self, draws: Draws) -> xr.Dataset:
        """The draws as ArviZ's posterior group, with nodes by id and without padding."""
        variables = {}
        for site, dims in self.dims.items():
            # ArviZ 1 cannot summarise booleans.
            values = draws[site].view(np.int8) if draws[site].dtype == bool else draws[site]
            if dims[:1] == ("node",):
                padded = np.moveaxis(values, (2, 3), (-2, -1))
                padded = padded.reshape(*padded.shape[:-2], *self.network.shape)
                values = np.moveaxis(self.network.unpad(padded), -1, 2)
            variables[site] = (("chain", "draw", *dims), values)
        used = {dim for dims in self.dims.values() for dim in dims}
        coords = {dim: list(self.coords[dim]) for dim in used - {"node"}}
        return with_draws(variables, coords | (node_coords(self.network) if "node" in used else {}))

    def draws(self, posterior: xr.Dataset) -> Draws:
        """The inverse of `dataset`, with zeros on padding."""
        found = {site: posterior[site].to_numpy() for site in self.dims}
        found = {site: x.view(bool) if x.dtype == np.int8 else x for site, x in found.items()}
        for site in (site for site, dims in self.dims.items() if dims[:1] == ("node",)):
            padded = self.network.pad(np.moveaxis(found[site], 2, 0))
            padded = padded if self.network.group is not None else padded[None]
            found[site] = np.moveaxis(padded, (0, 1), (2, 3))
        return found


def node_coords(network: Network) -> dict[str, np.ndarray | list[str]]:
    """Nodes by id, or by "group:id" where ids repeat across groups."""
    ids = network.nodes["id"]
    if network.group is not None and not ids.is_unique:
        ids = network.nodes[network.group].astype(str) + ":" + ids.astype(str)
    return {"node": ids.to_numpy() if ids.dtype.kind in "iuf" else [str(one) for one in ids]}


def with_draws(variables: Mapping[str, object], coords: Mapping[str, object]) -> xr.Dataset:
    """A dataset whose chains and draws are numbered."""
    data = xr.Dataset(variables, coords=coords)
    return data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in ("chain", "draw")})


def inference_data(groups: Groups) -> az.InferenceData | xr.DataTree:
    """ArviZ's container: `InferenceData` before release 1.0, and a `DataTree` since."""
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def groups_of(idata: az.InferenceData | xr.DataTree) -> dict[str, xr.Dataset]:
    """The inverse of `inference_data`."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def interval(values: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, standard deviation and central 95% interval over the first axis."""
    values = np.asarray(values, float)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    return {"estimate": values.mean(0), "sd": values.std(0, ddof=1), "lower": lower, "upper": upper}


def normal_interval(estimate: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """The same four columns for normal estimates with these standard errors."""
    reach = Z_95 * sd
    return {"estimate": estimate, "sd": sd, "lower": estimate - reach, "upper": estimate + reach}


def bulk_ess(chains: np.ndarray) -> float:
    """The bulk effective sample size of [chains, draws], which is 0 if they never move."""
    return float(az.ess(chains, method="bulk")) if np.ptp(chains, axis=1).any() else 0.0


def mean_error(chains: np.ndarray) -> float:
    """The Monte Carlo error of the mean of [chains, draws]."""
    if not np.ptp(chains, axis=1).any():
        return 0.0
    return float(chains.std() / np.sqrt(az.ess(chains, method="mean")))


def summarise(rows: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The summary table, from each parameter's [chains, draws]."""
    table = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chain that never moves has no variance
        for label, chains in rows.items():
            chains = chains.astype(float)
            halves = chains if len(chains) > 1 else chains[0, chains.size % 2 :].reshape(2, -1)
            checks = {"ess": bulk_ess(chains), "r_hat": float(az.rhat(halves))}
            table[label] = interval(chains.ravel()) | checks
    return pd.DataFrame.from_dict(table, orient="index").astype(float).rename_axis("parameter")


def unsettled(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows that fall short of convergence, worst first."""
    settled = (summary["r_hat"] < MAX_R_HAT) & (summary["ess"] >= MIN_ESS)
    return summary[~settled].sort_values("ess")
