"""Each outcome's likelihood given all the others, which is what leave-one-out needs.

Friends' outcomes are dependent, so the terms of the joint likelihood would not do (Bürkner, Gabry
and Vehtari 2021). Hidden values of the others are taken as drawn.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from jaxnet.models.covariates import by_node
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.results.posterior import Draws, node_coords, with_draws
from jaxnet.types import Tensor, Values


def groups(
    structure: PeerStructure, y: np.ndarray, base: Callable[[Values], Tensor], draws: Draws | None
) -> dict[str, xr.Dataset]:
    """ArviZ's `observed_data`, and given `draws` its `log_likelihood`, over the known outcomes."""
    observed = by_node(structure.net, np.moveaxis(y, -1, 0))
    outcome, node = np.nonzero(~np.isnan(observed))
    labels = np.asarray(node_coords(structure.net)["node"])[node]
    if len(observed) > 1:
        labels = np.char.add(np.array(structure.outcomes)[outcome], ":" + labels.astype(str))
    coords = {"observation": labels}
    found = {
        "observed_data": xr.Dataset({"outcome": ("observation", observed[outcome, node])}, coords)
    }
    if draws is not None:
        shape = draws["peer"].shape[:2]
        terms = np.zeros((*shape, len(node)), np.float32)
        for at in np.ndindex(shape):
            values = {site: x[at].astype(float) for site, x in draws.items()}
            each = conditional(
                structure, values, values.get("latent_outcome", y), np.asarray(base(values))
            )
            terms[at] = by_node(structure.net, each)[outcome, node]
        variables = {"outcome": (("chain", "draw", "observation"), terms)}
        found["log_likelihood"] = with_draws(variables, coords)
    return found


def conditional(
    s: PeerStructure, values: Draws, latent: np.ndarray, base: np.ndarray
) -> np.ndarray:
    """log p(y_ik | every other y*) for one draw: [outcomes, groups, nodes]."""
    precision, sigma = np.linalg.inv(s.correlation(values)), s.sigma(values)[:, None]
    scales = sigma / np.sqrt(np.diag(precision))
    # Each shock less its mean given the person's other shocks, in units of its conditional sd.
    white = ((base - s.loc(values)) / sigma) @ precision / np.sqrt(np.diag(precision))
    white *= s.present[..., None]
    terms = []
    for k, kind in enumerate(s.kinds):
        value, scale = latent[..., k], scales[..., k]
        has_density = (kind == "continuous") | (kind == "censored") & (value > 0)
        term = _one_outcome(kind, values["peer"][k] * s.weights, value / scale, white[..., k])
        terms.append(term - has_density * np.log(scale))
    return np.stack(terms)


def _one_outcome(kind: str, pull: np.ndarray, latent: np.ndarray, white: np.ndarray) -> np.ndarray:
    """With unit shocks and `pull` = λW. As a function of y_i = t, the density is normal in t."""
    felt = np.maximum(latent, 0) if kind == "censored" else latent
    own_mean, reach = latent - white, (pull**2).sum(1)
    precision = 1 + reach
    mean = (own_mean + (white[:, None] @ pull)[:, 0] + reach * felt) / precision
    standard = mean * np.sqrt(precision)
    density = (np.log(precision / (2 * np.pi)) - precision * (latent - mean) ** 2) / 2
    if kind != "censored":
        return density if kind == "continuous" else log_ndtr(np.sign(latent) * standard)
    # At zero, a person affects nobody and leaves the determinant.
    active = latent > 0
    inverse = np.linalg.inv(np.eye(pull.shape[1]) - pull * active[:, None])
    loops = np.einsum("gij,gji->gi", inverse - np.eye(pull.shape[1]), pull)
    ratio = np.where(active, 1 / np.einsum("gii->gi", inverse), 1 - loops)
    weight = np.log(ratio) + (standard**2 - own_mean**2 - np.log(precision)) / 2
    zero = log_ndtr(-own_mean)
    return np.where(active, weight + density, zero) - np.logaddexp(
        zero, weight + log_ndtr(standard)
    )
