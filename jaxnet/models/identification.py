"""Find, before sampling, the parameters that the data cannot determine."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from jaxnet import limits
from jaxnet.distributions.changes import ChangeStatistics, change_table
from jaxnet.errors import InputError, listing
from jaxnet.terms.design import Design

#: The dyads of a sparse network that are checked where a small sample of them leaves a doubt.
ALL_DYADS = 5_000_000


def dependent(columns: np.ndarray, names: Sequence[str], tolerance: float = 1e-6) -> list[str]:
    """The first set of linearly dependent columns, which is a single one if that is all zeros."""
    norms = np.linalg.norm(columns, axis=0)
    unit = columns / np.where(norms > 0, norms, 1)
    gram = unit.T @ unit
    for last in range(len(names)):
        weights = np.linalg.solve(gram[:last, :last], gram[:last, last])
        if np.linalg.norm(unit[:, last] - unit[:, :last] @ weights) < tolerance:
            earlier = np.flatnonzero(abs(weights) > 10 * tolerance).tolist()
            return [names[at] for at in [*earlier, last]]
    return []


def _random_graph(design: Design, degree: float, rng: np.random.Generator) -> np.ndarray:
    """A graph within the caps, sparse or clustered by `degree`, on which to probe statistics."""
    place = np.arange(design.shape[-1])
    near = abs(place[:, None] - place) <= degree
    priority = rng.random(design.allowed.shape) * design.allowed * near
    if not design.directed:
        priority = np.maximum(np.triu(priority), np.triu(priority).mT)
    rank = (-priority).argsort(-1).argsort(-1)
    ties = (priority > 0.4) & (rank < design.cap[..., None])
    return (ties if design.directed else ties & ties.mT).astype(np.float32)


def _tied(design: Design) -> list[str]:
    """Statistics that are dependent at the observed ties, and on some other graphs too."""
    if not dependent(change_table(design).changes, design.names):
        return []
    tables, rng = [change_table(design, ALL_DYADS)], np.random.default_rng(0)
    if design.structural and limits.fits_dense(design.shape):
        dense = design.densified
        graphs = (_random_graph(dense, k, rng) for k in (1, 2, 4, 8, max(design.largest_cap, 1)))
        tables += [change_table(dataclasses.replace(dense, observed=ties)) for ties in graphs]
    return dependent(np.concatenate([table.changes for table in tables]), design.names)


def check_links(design: Design) -> list[str]:
    """Raise on constant or collinear statistics, and return a note if some are at an extreme."""
    tied = _tied(design)
    if len(tied) == 1 and not _rare(design, tied[0]):
        raise InputError(
            f"The statistic {tied[0]} cannot vary on these nodes (with this max_degree), so it "
            "says nothing. Remove it."
        )
    if len(tied) > 1:
        raise InputError(
            f"The statistics {listing(tied)} are collinear on these nodes (with this max_degree), "
            "so their coefficients cannot be told apart. Remove one of them."
        )
    if not (extreme := at_extremes(design)):
        return []
    return [
        f"No single tie added or removed takes the observed {listing(extreme)} any further, so "
        "there may be no finite maximum likelihood estimate. The posterior in that direction "
        "comes from the prior."
    ]


def _rare(design: Design, name: str) -> bool:
    """Whether this counts a degree that the caps allow but the probes may not have reached."""
    term = next((term for term in design.structural if term.name == name), None)
    return 8 < getattr(term, "degree", getattr(term, "size", 0)) <= design.shape[-1] - 1


def at_extremes(design: Design) -> list[str]:
    """The statistics in a direction along which no dyad's conditional probability falls."""
    found = _extremes(design, change_table(design))
    return _extremes(design, change_table(design, ALL_DYADS)) if found and design.lists else found


def _extremes(design: Design, table: ChangeStatistics) -> list[str]:
    signed, rng = table.changes * (2 * table.ties - 1)[:, None], np.random.default_rng(0)
    largest = abs(signed).max(0, initial=0)
    signed = signed / np.where(largest > 0, largest, 1)
    found, costs = largest == 0, -signed.sum(0)
    rows = rng.permutation(len(signed))[:500]
    # Most dyads say nothing new, so the linear program gets only those that its answer violates.
    for _ in range(50):
        result = optimize.linprog(costs, -signed[rows], np.zeros(len(rows)), bounds=(-1, 1))
        if not result.success:
            break
        margins = signed @ result.x
        if margins.min(initial=0) > -1e-7:
            found |= (abs(result.x) > 1e-4) & (margins.max(initial=0) > 1e-5)
            break
        rows = np.append(rows, np.argsort(margins)[:200])
    return [name for name, extreme in zip(design.names, found, strict=True) if extreme]
