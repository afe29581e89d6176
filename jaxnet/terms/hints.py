"""Where the sparse simulator looks for likely ties, which bears on its speed and not its law."""

from __future__ import annotations

import operator

import numpy as np

from jaxnet.terms.base import CallForm
from jaxnet.terms.dyadics import Dyadics
from jaxnet.terms.packed import OUT, empty_bits, ties_of
from jaxnet.types import Tensor

_BY_CLASS = operator.eq, operator.mul  # the forms of `nodematch`
_PROBES = 128  # dyads of each kind, from whose probabilities the screen is set
_RARE = 0.02  # the largest share of dyads that a sweep always looks at for one statistic


def rare_dyads(terms: Dyadics, sizes: np.ndarray, nodes: int) -> np.ndarray:
    """Mark, in bits [groups, nodes, words], the dyads of each statistic that is zero on most.

    Such dyads, as within small classes, may be so much likelier that no screen would suit all.
    """
    bits = empty_bits(len(sizes), nodes, False)[:, OUT]
    for values, form in zip(terms.values, terms.forms, strict=True):
        for group, size in enumerate(sizes if form is None or form[0] in _BY_CLASS else ()):
            i, j = _within(np.asarray(values[group, :size]), form, _RARE * size**2)
            np.bitwise_or.at(bits[group], (i, j >> 5), (1 << (j & 31)).astype(np.uint32))
    return bits


def _within(values: np.ndarray, form: CallForm | None, most: float) -> np.ndarray:
    """The two ends of the dyads that count, or of none if they are more than `most`."""
    nothing = np.zeros((2, 0), int)
    if form is None:
        return np.array(np.nonzero(values)) if np.count_nonzero(values) <= most else nothing
    members = np.arange(len(values)) if form[0] is operator.eq else np.flatnonzero(values)
    members = members[np.argsort(values[members], kind="stable")]
    classes = np.split(members, np.flatnonzero(np.diff(values[members])) + 1)
    if sum(len(x) ** 2 for x in classes) > most:
        return nothing
    return np.concatenate([nothing, *(np.reshape(np.meshgrid(x, x), (2, -1)) for x in classes)], 1)


def probes(terms: Dyadics, sizes: np.ndarray, bits: Tensor) -> np.ndarray:
    """Sample dyads [groups, 2, dyads]: some at random, some ties, and some with like ends."""
    rng, found = np.random.default_rng(0), []
    nodal = [x for x, form in zip(terms.values, terms.forms, strict=True) if form is not None]
    for group, size in enumerate(sizes):
        random = rng.integers(size, size=(2, _PROBES))
        ties = np.array(ties_of(bits[group : group + 1])[1:])
        # Sorted by the coarsest value first, neighbours are alike in all of them.
        keys = sorted((x[group, :size] for x in nodal), key=lambda x: -len(np.unique(x)))
        order = np.lexsort([np.arange(size), *keys])
        alike = order[np.stack([random[0], np.maximum(random[0] - 1, 0)])]
        tied = rng.choice(ties, _PROBES, axis=1) if ties.size else alike
        found.append(np.concatenate([random, tied, alike], 1))
    return np.array(found, np.int32)
