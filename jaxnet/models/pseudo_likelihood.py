"""Logistic regression of ties on their change statistics."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxnet.distributions.changes import ChangeStatistics

_MOST_STEPS = 100  # bounds the search where the pseudo-likelihood has no maximum


class Maximum(NamedTuple):
    coef: np.ndarray
    covariance: np.ndarray


def log_pseudo_likelihood(table: ChangeStatistics, coef: np.ndarray) -> float:
    odds = table.changes @ coef + table.offset
    return float(table.weights @ special.log_expit((2 * table.ties - 1) * odds))


def pseudo_maximum(table: ChangeStatistics) -> Maximum:
    """Maximise the pseudo-likelihood by Newton's method, halving each step until it gains."""
    x = table.changes
    coef, information = np.zeros(x.shape[1]), np.zeros((0, 0))
    for _ in range(_MOST_STEPS * bool(len(coef))):
        chance = special.expit(x @ coef + table.offset)
        information = x.T * (table.weights * np.maximum(chance * (1 - chance), 1e-12)) @ x
        score = (table.weights * (table.ties - chance)) @ x
        step, before = np.linalg.solve(information, score), log_pseudo_likelihood(table, coef)
        if step @ score < 1e-10:
            break
        while log_pseudo_likelihood(table, coef + step) < before:
            step /= 2
        coef += step
    return Maximum(coef, np.linalg.inv(information))
