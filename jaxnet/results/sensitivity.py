"""How far a posterior follows its priors, by power-scaling them (Kallioinen et al. 2023).

Raising a prior to the power α moves the mean of any f at the rate Cov(f, log prior) in log α, so
the draws at hand are enough. ArviZ's `psens` gives a distance between the two posteriors in place
of that, which has neither a direction nor a Monte Carlo error.
"""

import math
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, constraints

from jaxnet.errors import listing
from jaxnet.results.posterior import Draws, mean_error

#: A parameter follows a prior that moves its mean by this many sds, or its sd by this share. One
#: that the data say nothing about reaches 0.35 or more.
NOTICEABLE = 0.1
_MARGIN = 2  # Monte Carlo errors by which it must pass that
_CLEAR = 3.5  # and by which it must differ from zero, as a fit has many pairs to judge


def log_priors(priors: Mapping[str, Distribution], draws: Draws) -> dict[str, np.ndarray]:
    """Each site's log prior density: [chains, draws]."""
    found = {}
    for site, prior in priors.items():
        values = draws[site]
        if prior.support is constraints.corr_cholesky:  # a fit keeps such a factor's correlations
            size = prior.event_shape[-1]
            matrices = np.tile(np.eye(size), (*values.shape[:2], 1, 1))
            matrices[..., *np.tril_indices(size, -1)] = values
            values = np.linalg.cholesky(matrices + np.tril(matrices, -1).mT)
        flat = values.reshape(-1, *prior.shape())
        # Under `jit`, each new fit's priors would be compiled again.
        each = np.asarray(jax.vmap(prior.log_prob)(flat), float)
        # Rounding can put a draw on the edge of a bounded prior.
        each = np.where(np.isfinite(each), each, np.median(each))
        found[site] = each.reshape(*values.shape[:2], -1).sum(-1)
    return found


def sensitivity(rows: Mapping[str, np.ndarray], logs: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """See `PosteriorFit.sensitivity`. `rows` and the `log_priors` are [chains, draws] each."""
    doubled = {site: math.log(2) * (x - x.mean()) for site, x in logs.items()}
    together, table = sum(doubled.values()), {}
    for label, chains in rows.items():
        chains = chains.astype(float)
        standard = (chains - chains.mean()) / (chains.std() or 1)
        moments = standard, (standard**2 - (standard**2).mean()) / 2
        # The priors are judged one by one, as one of many group-level values is mostly noise.
        pulls = {site: max(_least(x * moment) for moment in moments) for site, x in doubled.items()}
        strongest = max(pulls, key=pulls.__getitem__)
        table[label] = {
            "shift": (together * standard).mean(),
            "mc_error": mean_error(together * standard),
            "sd_change": (together * moments[1]).mean(),
            "follows": strongest if pulls[strongest] > NOTICEABLE else "",
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("parameter")


def _least(products: np.ndarray) -> float:
    """The size that the mean has beyond its Monte Carlo error, if that can be noticeable."""
    size = abs(products.mean())
    error = mean_error(products) if size > NOTICEABLE else math.inf
    return size - _MARGIN * error if size > _CLEAR * error else 0.0


def remarks(
    table: pd.DataFrame, first: str = "", why: Mapping[str, str] | None = None
) -> list[str]:
    """One sentence for each prior that some rows of a `sensitivity` table follow.

    Labels that start with `first` are named first, and `why` explains by site why they follow it.
    """
    found = []
    for site, rows in table[table["follows"] != ""].groupby("follows", sort=False):
        labels = sorted(rows.index, key=lambda label: not label.startswith(first))
        names = [f"{x} (by {rows.loc[x, 'shift']:+.2f} sd)" for x in labels]
        reason = why.get(site, "") if why and labels[0].startswith(first) else ""
        found.append(
            f"These estimates depend on the prior of {site!r}, and would move or narrow if the "
            f"priors counted twice: {listing(names, 4)}.{reason} Report them under more than one "
            "prior; fit.sensitivity() has the details."
        )
    return found
