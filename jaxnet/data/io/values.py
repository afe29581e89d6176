"""From the values of listed pairs to ties: missing codes, thresholds and structural codes."""

import numpy as np
import pandas as pd

from jaxnet.data.io.columns import YES_NO
from jaxnet.data.io.options import Reading, guess
from jaxnet.data.io.tables import Table, find_column, typed, without_codes
from jaxnet.data.panel import STRUCTURAL_ONE, STRUCTURAL_ZERO
from jaxnet.errors import InputError, listing

_STRUCTURAL = STRUCTURAL_ZERO, STRUCTURAL_ONE
_MOST_RATING = 7  # a scale that ends here leaves a gap below 10, which marks that as a code
_USUAL_CODES = (9, 99)  # of missing ties, which do not close that gap


def tie_values(ties: Table, reading: Reading) -> np.ndarray:
    """Each row's 0 or 1, NaN if it is missing, and in a panel its structural code."""
    if ties.value is None and reading.threshold is not None:
        raise InputError(
            f"threshold needs the ties' weights, but no column of {ties.name} is named weight or "
            "value. Name it with value=."
        )
    where = f"the column {ties.value!r} of {ties.name}"
    return binary(tie_weights(ties, reading), where, reading, str(ties.value).lower() == "weight")


def tie_weights(ties: Table, reading: Reading) -> np.ndarray:
    """Each row's number, which is 1 if the rows have none, and NaN if the tie is missing."""
    weights = np.ones(len(ties.frame))
    if ties.value is not None:
        weights = _weights(ties, ties.value, f"the column {ties.value!r} of {ties.name}", reading)
    if (column := find_column(ties, ["na"])) is not None:  # as statnet marks a missing tie
        unknown = ties.frame[column].astype(str).str.lower().isin(["true", "1", "1.0"])
        weights = np.where(unknown, np.nan, weights)
    return weights


def _weights(ties: Table, column: str, where: str, reading: Reading) -> np.ndarray:
    cells, coded = without_codes(ties, column, reading.tie_codes)
    given = typed(ties._replace(frame=ties.frame.assign(**{column: cells})), column)
    if given.dtype.kind not in "biuf":
        words = given.astype(str).str.strip().str.lower().map(YES_NO)
        given = words if words.notna().equals(given.notna()) else given
    weights = pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float)
    if (text := np.isnan(weights) & given.notna().to_numpy()).any():
        raise InputError(
            f"Ties are numbers, but {where} has {listing(given[text].astype(str).unique(), 4)}. "
            "If that means that a tie is not known, list it in missing=."
        )
    if column.lower() == "weight" and (blanks := (np.isnan(weights) & ~coded).sum()):
        guess(f"{blanks:,} blank(s) in {where} count as ties that are missing.")
    if coded.any() and not (weights > 0).any():
        raise InputError(f"The codes in missing= leave no tie in {where}.")
    return weights


def binary(
    weights: np.ndarray, where: str, reading: Reading, are_weights: bool = False
) -> np.ndarray:
    """Turn weights into 0 and 1, and keep NaN. `where` names them in messages.

    A panel keeps its structural codes, and one network has 0 and 1 for them. `are_weights` says
    that the source calls them so, which makes such codes less likely.
    """
    coded, threshold = _structural(weights, where, reading, are_weights), reading.threshold
    rated = weights[~np.isnan(weights) & ~coded]
    if threshold is None and len(others := np.setdiff1d(rated, [0, 1])):
        codes = ". 10 and 11 mark a tie as structurally 0 and 1, as in RSiena"
        codes *= reading.panel or bool(np.isin(others, _STRUCTURAL).any())
        raise InputError(
            f"Ties are 0 or 1, but {where} has {listing((f'{x:.15g}' for x in others), 4)}{codes}. "
            "Pass threshold=, the smallest weight that counts as a tie, if these are strengths or "
            "ratings. List in missing= only the codes for ties that are not known."
        )
    if threshold is not None:
        if (rated > 0).any() and rated.max() < threshold:
            raise InputError(
                f"threshold={threshold} leaves no tie, as the largest weight in {where} is "
                f"{rated.max():.15g}."
            )
        usual = np.isin(rated, (*_USUAL_CODES, 999)) & (rated >= threshold)
        if usual.any() and not are_weights and 0 < rated[~usual].max(initial=0) <= _MOST_RATING:
            guess(
                f"In {where}, {listing(f'{x:g}' for x in np.unique(rated[usual]))} counts as a "
                "strong tie. "
                "If it is a code for ties that are not known, list it in missing=."
            )
    values = np.where(np.isnan(weights), np.nan, weights >= (threshold or 1))
    return np.where(coded, weights if reading.panel else weights - STRUCTURAL_ZERO, values)


def _structural(weights: np.ndarray, where: str, reading: Reading, are_weights: bool) -> np.ndarray:
    """Which weights are structural codes: as the user says, or as the other values suggest."""
    found = np.isin(weights, _STRUCTURAL)
    if reading.structural is not None or not found.any():
        return found & bool(reading.structural)
    others = np.setdiff1d(weights[~np.isnan(weights)], [*_STRUCTURAL, *_USUAL_CODES])
    only_ties, has_gap = (
        np.isin(others, (0, 1)).all(),
        (others <= _MOST_RATING).all() and not (others % 1).any(),
    )
    if reading.threshold is None:
        if reading.panel or not only_ties:
            return found & reading.panel
        coded = not are_weights
    else:
        coded = bool(has_gap and (not are_weights or (only_ties and reading.threshold <= 1)))
    if coded:
        guess(
            f"In {where}, 10 and 11 are taken for RSiena's structural codes: no tie, and a tie. If "
            "they are weights, pass structural=False."
        )
    elif reading.threshold is not None and (others < STRUCTURAL_ZERO).all():
        guess(
            f"In {where}, 10 and 11 count as weights. If they are RSiena's structural codes, pass "
            "structural=True."
        )
    return found & coded
