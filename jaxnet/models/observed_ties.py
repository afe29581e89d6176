"""What the ready models of one network share: its ties by group, and those that are missing."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxnet.data.network import Network
from jaxnet.infer.target import imputation_name
from jaxnet.models.covariates import with_groups
from jaxnet.terms.base import Formula, as_formula
from jaxnet.terms.design import Design
from jaxnet.types import Tensor, Values

MISSING = imputation_name("ties")


def listed_missing(design: Design) -> np.ndarray:
    """True where `design.missing` is not padding. Fits keep only those entries."""
    return np.asarray(design.missing[..., 0] != design.missing[..., 1])


def missing_labels(
    net: Network, design: Design | None
) -> tuple[dict[str, tuple[str, ...]], dict[str, list[str]]]:
    """The site of the missing ties with its axis, and that axis's labels, if there are any."""
    if design is None or not design.incomplete:
        return {}, {}
    listed = listed_missing(design)
    ends = net._rows(np.nonzero(listed)[0], *design.missing[listed].T)
    mark, names = " → " if net.directed else " – ", zip(*map(net._names, ends.T), strict=True)
    return {MISSING: ("missing_tie",)}, {"missing_tie": list(map(mark.join, names))}


def missing_notes(design: Design | None) -> list[str]:
    count = 0 if design is None else listed_missing(design).sum()
    return [f"{count:,} missing tie(s) are sampled as unknowns."] if count else []


def outcome_notes(links: Formula | str | None, outcomes: Iterable[str]) -> list[str]:
    """Warn of terms of an outcome, which keep its observed values in simulated networks."""
    calls = [term.call for term in as_formula(links).terms] if links is not None else []
    given = [x for _, args, kwargs in calls for x in (*args, *kwargs.values())]
    lists = [one if isinstance(one, list | tuple) else [one] for one in given]
    named = {x for one in lists for x in one if isinstance(x, str)}
    return [
        f"links has a term of the outcome {name!r}. The outcome depends on the ties, but that term "
        "holds it fixed, so the estimates are biased. Use an earlier measurement in its place: the "
        "model already lets people choose ties for their outcome's sake."
        for name in outcomes
        if name in named
    ]


class ObservedTies:
    """A model's view of its network's ties, as padded arrays [groups, nodes, ...]."""

    net: Network
    design: Any  # a `Design`, or None where the ties are taken as given

    @cached_property
    def ties(self) -> np.ndarray:
        """The adjacency matrices, with zeros where ties are missing."""
        return with_groups(self.net, self.net.adjacency)

    @cached_property
    def present(self) -> np.ndarray:
        return with_groups(self.net, self.net.present)

    def completed(self, values: Values) -> Tensor:
        """The ties with the missing ones as in this draw."""
        if MISSING not in values:
            return self.ties
        listed, drawn = listed_missing(self.design), values[MISSING]
        places = np.maximum(listed.cumsum() - 1, 0).reshape(listed.shape)
        xp = np if isinstance(drawn, np.ndarray) else jnp
        return self.design.completed(self.ties, xp.asarray(drawn != 0)[places])
