"""From listed pairs to the sets of ties that are there and that are missing."""

from __future__ import annotations

import numpy as np

from jaxnet.errors import InputError, unknown, warn


def tie_sets(
    pairs: np.ndarray, values: np.ndarray, directed: bool, symmetrize: str | None, matrix: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sort listed pairs into the ties that exist and those that are missing, each `[ties, 2]`.

    `pairs` is `[rows, 2]`, and each of `values` is 1 or NaN. An undirected tie stands once in the
    result. Self-ties are dropped and repeats merged, with one warning that counts them. `matrix`
    says that both directions of every pair were stated, so that they must agree if undirected.
    """
    if symmetrize not in (None, "either", "both"):
        raise unknown("value of symmetrize", symmetrize, ["either", "both"])
    base, loops = int(pairs.max(initial=0)) + 1, pairs[:, 0] == pairs[:, 1]
    codes, is_tie = pairs[:, 0].astype(np.int64) * base + pairs[:, 1], values == 1

    def turned(codes: np.ndarray) -> np.ndarray:
        return codes % base * base + codes // base

    ties, possible = _distinct(codes[is_tie & ~loops]), _distinct(codes[~loops])
    if (repeats := int((~loops).sum()) - len(possible)) or (loops & is_tie).any():
        warn(f"Dropped {(loops & is_tie).sum()} self-tie(s) and merged {repeats} repeated tie(s).")
    if matrix and not directed and symmetrize is None:
        one_way = [x[~np.isin(x, turned(x))] for x in (ties, possible)]
        if count := len(_distinct(np.concatenate([np.minimum(x, turned(x)) for x in one_way]))):
            raise InputError(
                f"The matrix is not symmetric in {count} pair(s). Pass directed=True, or "
                'symmetrize="either" or "both".'
            )
    if symmetrize == "both":
        ties, possible = (x[np.isin(x, turned(x))] for x in (ties, possible))
    elif symmetrize or not directed:
        ties, possible = (_distinct(np.append(x, turned(x))) for x in (ties, possible))
    found = [np.stack(np.divmod(x, base), 1) for x in (ties, possible[~np.isin(possible, ties)])]
    known, missing = (x if directed else x[x[:, 0] < x[:, 1]] for x in found)
    return known, missing


def _distinct(codes: np.ndarray) -> np.ndarray:
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=-1) != 0]
