"""Maximum pseudo-likelihood, Monte Carlo maximum likelihood, and the likelihood's value."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxnet.distributions import ERGM
from jaxnet.errors import InputError
from jaxnet.infer.augment import correlation_time
from jaxnet.infer.curvature import new_keys
from jaxnet.infer.programs import side_by_side
from jaxnet.models.identification import change_table
from jaxnet.terms.design import Design

_BATCHES, _LANES, _DRAWS = 2, 8, 16  # the draws are those of one call
_ESS = 1_000  # at the estimate, which makes its error 0.03 standard errors
_MOST_STEPS, _MOST_SWEEPS, _MOST_CALLS = 60, 128, 64


class Estimate(NamedTuple):
    coef: np.ndarray
    covariance: np.ndarray
    error: float = 0.0  # the Monte Carlo error, in standard errors
    distance: float = 0.0  # of the last simulations' mean from the data, in their sds


def _logistic(table: np.ndarray, ties: np.ndarray) -> Estimate:
    """Newton's method, with steps that are halved until they gain."""

    def value(coef: np.ndarray) -> float:
        return float(special.log_expit((2 * ties - 1) * (table @ coef)).sum())

    coef, information = np.zeros(table.shape[1]), np.zeros((0, 0))
    for _ in range(100 * bool(len(coef))):
        chance = special.expit(table @ coef)
        information, score = table.T * (chance * (1 - chance)) @ table, (ties - chance) @ table
        step, before = np.linalg.solve(information, score), value(coef)
        if step @ score < 1e-10:
            break
        while value(coef + step) < before:
            step /= 2
        coef += step
    return Estimate(coef, np.linalg.inv(information))


def pseudo_maximum(design: Design, ties: np.ndarray) -> Estimate:
    """Of the product of each tie's probability given the others."""
    table, observed = (x.astype(float) for x in change_table(design, ties))
    return _logistic(table, observed)


def _independent(design: Design, ties: np.ndarray) -> tuple[Design, np.ndarray, np.ndarray]:
    """The model without structural terms, its estimate, and that as the whole model's."""
    places = design.order[: design.dyadic.shape[-3]]
    names, order = tuple(design.names[k] for k in places), tuple(range(len(places)))
    part = dataclasses.replace(design, structural=(), names=names, order=order)
    coef, whole = pseudo_maximum(part, ties).coef, np.zeros(len(design.names))
    whole[list(places)] = coef
    return part, coef, whole


@jax.jit
def _draws(
    design: Design, coef: Array, key: Array, ties: Array, sweeps: Array
) -> tuple[Array, Array]:
    def one(ties: Array, key: Array) -> tuple[Array, Array]:
        ties = ERGM(design, coef).step(key, ties, sweeps)
        return ties, design.statistics(ties).reshape(_LANES, -1, len(coef)).sum(1)

    return lax.scan(one, ties, jax.random.split(key, _DRAWS))


class Simulator:
    """Chains that start from the data, and give their statistics less the observed ones."""

    def __init__(self, design: Design, ties: np.ndarray, seed: int) -> None:
        self.design, self.ties, self.rng = design, ties, np.random.default_rng(seed)
        self.observed = design.statistics(ties.astype(float)).reshape(-1, len(design.names)).sum(0)
        self.sweeps, self._placed = 1, jax.device_put(design)

    def run(self, coef: np.ndarray, calls: int) -> np.ndarray:
        """[chains, draws, names], after a burn-in of at least a sixth as many draws."""
        burn = math.ceil(calls / 6)
        keys = new_keys(self.rng, _BATCHES * (burn + calls)).reshape(_BATCHES, -1)
        start = jnp.broadcast_to(jnp.asarray(self.ties, float), (_LANES, *self.ties.shape))
        given, sweeps = (self._placed, jnp.asarray(coef, float)), jnp.asarray(self.sweeps)
        compiled = _draws.lower(*given, keys[0, 0], start, sweeps).compile()

        def batch(keys: list[Array]) -> np.ndarray:
            ties, found = start, []
            for key in keys:
                ties, statistics = compiled(*given, key, ties, sweeps)
                found.append(np.asarray(statistics, float))
            return np.concatenate(found[burn:]).swapaxes(0, 1)

        return np.concatenate(side_by_side(batch, list(map(list, keys)))) - self.observed

    def _tilted(self, gaps: np.ndarray) -> Estimate:
        """The change of coefficients under which these draws have the observed mean."""
        flat, shift = gaps.reshape(-1, gaps.shape[-1]), np.zeros(gaps.shape[-1])
        for _ in range(6):
            weights = special.softmax(flat @ shift)
            covariance = np.linalg.pinv(np.atleast_2d(np.cov(flat.T, aweights=weights)))
            shift -= covariance @ (weights @ flat)
        return Estimate(shift, covariance, math.sqrt(correlation_time(gaps) * weights @ weights))

    def maximum(self, deadline: float) -> Estimate:
        """Newton steps in a trust region, which retreat from where the simulations collapse."""
        coef, calls, radius = pseudo_maximum(self.design, self.ties).coef, 1, 2.0
        safe, best = _independent(self.design, self.ties)[2], None
        for _ in range(_MOST_STEPS):
            gaps = self.run(coef, calls)
            flat = gaps.reshape(-1, len(coef))
            spread = np.atleast_2d(np.cov(flat.T))
            # The ridge keeps a statistic that is stuck from looking settled.
            covariance = np.linalg.inv(spread + np.diag(1e-6 * np.diag(spread) + 1e-9))
            step = -covariance @ flat.mean(0)
            distance, memory = math.sqrt(-step @ flat.mean(0)), correlation_time(gaps)
            # The likelihood is concave, so a slope back towards the last point shows an overshoot.
            along = flat @ (coef - safe)
            if along.mean() > max(3 * along.std(), 3):
                coef, radius = (coef + safe) / 2, max(radius / 2, 0.25)
                best = best or Estimate(coef, covariance, math.inf, distance)
            else:
                safe, best = (
                    coef,
                    Estimate(coef, covariance, math.sqrt(memory / len(flat)), distance),
                )
                if distance < 0.3 + math.sqrt(len(coef)) * best.error and calls > 1:
                    found = self._tilted(gaps)
                    best = found._replace(coef=coef + found.coef, distance=distance)
                    if len(flat) / memory > _ESS or calls == _MOST_CALLS:
                        break
                    coef = best.coef
                else:
                    coef = coef + step / max(distance / radius, 1)
                if memory > 3 and distance < 4:
                    self.sweeps = min(self.sweeps * 2, _MOST_SWEEPS)
                if distance < 1 + math.sqrt(len(coef)) * best.error:
                    wanted = 1.5 * _ESS * memory / (_BATCHES * _LANES * _DRAWS)
                    calls = min(max(math.ceil(wanted), 2), 4 * calls, _MOST_CALLS)
            if time.monotonic() > deadline:
                break
        assert best is not None
        return best

    def log_likelihood(self, coef: np.ndarray) -> tuple[float, float]:
        """By path sampling from the model without structural terms, with its Monte Carlo error."""
        part, known, first = _independent(self.design, self.ties)
        if not part.tractable:
            raise InputError("Undirected ties under a max_degree have no log likelihood here.")

        def exact(design: Design, coef: np.ndarray) -> float:
            return float(ERGM(design, coef).log_prob(jnp.asarray(self.ties)).sum())

        if self.design.tractable:
            return exact(self.design, coef), 0.0
        total = np.full(_BATCHES * _LANES, exact(part, known))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            total -= weight * self.run(first + node * (coef - first), 4).mean(1) @ (coef - first)
        return float(total.mean()), float(total.std(ddof=1) / math.sqrt(len(total)))
