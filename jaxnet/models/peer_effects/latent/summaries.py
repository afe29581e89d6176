"""What can be reported of several latent traits, whether or not the data tell them apart.

Traits are numbered by the size of their effect on ties. Where two such sizes overlap, the numbers
change hands from draw to draw, and a row of either trait describes a mixture of both.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxnet.errors import listing
from jaxnet.results.posterior import Draws, Labels

#: The sds by which the gap between two ordered sizes must clear zero. Equal sizes give about 1.3.
_CLEAR = 3.0


def _several(draws: Draws) -> bool:
    return "link_latent" in draws and draws["link_latent"].shape[-1] > 1


def order_free(draws: Draws, outcomes: Sequence[str]) -> dict[str, np.ndarray]:
    """Rows that depend neither on the traits' order nor on their signs: Σγ, and the norms of ρ."""
    if not _several(draws):
        return {}
    rows = {"latent_link_sum": draws["link_latent"].sum(-1)}
    for kind in ("own", "contextual"):
        for k, outcome in enumerate(outcomes if f"{kind}_latent" in draws else ()):
            loadings = draws[f"{kind}_latent"][:, :, k]
            rows[f"latent_{kind}_norm[{outcome}]"] = np.linalg.norm(loadings, axis=-1)
    return rows


def confounded(draws: Draws) -> list[int]:
    """The places of the traits that cannot be told from a neighbour, in aligned draws."""
    if not _several(draws):
        return []
    gaps = -np.diff(abs(draws["link_latent"]))
    # Within chains, or chains that are stuck in different modes would excuse each other.
    (close,) = np.nonzero(gaps.mean((0, 1)) < _CLEAR * np.sqrt(gaps.var(1).mean(0)))
    return np.union1d(close, close + 1).tolist()


def confounded_rows(draws: Draws, labels: Labels) -> list[str]:
    """The labels of the summary's rows that belong to those traits."""
    if not (places := confounded(draws)):
        return []
    sites = tuple(site for site in labels.reported if "trait" in labels.dims[site])
    coords = {**labels.coords, "trait": [labels.coords["trait"][k] for k in places]}
    return list(dataclasses.replace(labels, reported=sites, coords=coords).rows(draws))


def remarks(draws: Draws, labels: Labels, outcomes: Sequence[str]) -> list[Warning]:
    """Say which rows not to report, and which stand for them."""
    if not (places := confounded(draws)):
        return []
    rows, instead = confounded_rows(draws, labels), list(order_free(draws, outcomes))
    text = (
        f"The data do not tell the latent traits {listing(k + 1 for k in places)} apart. Their own "
        f"rows are mixtures, and do not count for convergence: {listing(rows, len(rows))}. Report "
        f"{listing(instead, len(instead))} in their place. No other row depends on their order."
    )
    return [UserWarning(text)]
