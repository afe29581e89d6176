"""The adjustment a(λ) for fixed group effects.

Integrating out a flat effect of each group takes a degree of freedom from the residuals but not
from |I - λW|. So λ's score has the mean -Σ_g 1'G_g 1 / m_g, with G = W (I - λW)⁻¹ and m a group's
size, however many groups there are. Its integral recentres the score:

    a(λ) = Σ_g Σ_{k≥1} λ^k · 1'W_g^k 1 / (k · m_g)

Where W averages and everyone names someone, this is -log(1 - λ) for each group, which gives the
transformed likelihood of Lee, Liu and Lin (2010).

In other words, e^a is the Jacobian that makes the prior flat in what the data tell of a group: its
mean outcome. A binary outcome tells only that mean over the spread S of y* within the group. So
each group adds -log S as well, without which λ and the slopes come out too large. A censored
outcome lies in between, and a group adds -log S times its share of zeros. That share is close to
the power of S in a prior that is flat in a parameter orthogonal to σ. Without the term, σ and the
slopes come out too large.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxnet.simulators.network.equilibrium import apply

#: The series has 2⁹ terms, which leave under 1% of its slope out at 99% of λ's bound.
_DOUBLINGS = 9
#: Beyond this, the last powers would overflow in 32 bits.
_LARGEST_RATIO = 1.15
#: The powers of W in a binary outcome's spread. Higher ones move a whole group nearly alike.
_SPREAD_POWERS = 6


class Adjustment(NamedTuple):
    """a(λ) as a power series in λ · `radius`."""

    coefficients: np.ndarray  # [groups, terms]
    radius: np.ndarray  # about W's largest eigenvalue, so that no coefficient overflows

    @classmethod
    def of(cls, weights: np.ndarray, outcome: np.ndarray, censored: bool) -> Adjustment:
        """Expand a(λ) for W [groups, nodes, nodes] and an outcome, NaN if missing or padding.

        Only observed outcomes tell of a group's effect, so the mean is over their rows. A censored
        outcome passes a change of that effect on only where it is positive.
        """
        known, rows, terms = ~np.isnan(outcome), _observed_rows(outcome), 2**_DOUBLINGS
        passes = np.ones(outcome.shape)
        if censored:
            passes = np.where(known, outcome > 0, (rows * (outcome > 0)).sum(1, keepdims=True))
        group, sender, receiver = np.nonzero(weights)
        cells = weights[group, sender, receiver] * passes[group, receiver]
        places = group * known.shape[1] + sender, group * known.shape[1] + receiver
        matrix = sparse.csr_array((cells, places), shape=(known.size, known.size))

        walks, means, growth = np.ones(known.size), [], []
        for _ in range(terms):
            walks = matrix @ walks
            growth.append(max(walks.max(), 1e-300))
            walks /= growth[-1]
            means.append((rows * walks.reshape(rows.shape)).sum(1))
        logs, order = np.log(growth), np.arange(1, terms + 1)
        log_radius = max(logs[terms // 2 :].mean(), 0)
        sizes = np.exp(logs.cumsum() - order * log_radius)
        return cls(np.transpose(means) * sizes / order, np.exp([log_radius]))

    def __call__(self, peer: Array | float) -> Array:
        """Sum a(λ) over the groups, for λ as a number or [groups]."""
        powers = jnp.reshape(peer, (-1, 1)) * self.radius[None]
        powers = powers.clip(-_LARGEST_RATIO, _LARGEST_RATIO)
        for _ in range(_DOUBLINGS):  # unlike `**`, this has second derivatives at zero
            powers = jnp.concatenate([powers, powers * powers[:, -1:]], 1)
        shared = len(powers) == 1
        return (powers * (self.coefficients.sum(0)[None] if shared else self.coefficients)).sum()


class Spread(NamedTuple):
    """The further term of a binary outcome, -log S."""

    weights: np.ndarray  # W, [groups, nodes, nodes]
    rows: np.ndarray  # [groups, nodes]: the weights of a mean over the observed outcomes
    coefficients: np.ndarray  # [groups, terms]: the shocks' share of S², as a polynomial in λ

    @classmethod
    def of(cls, weights: np.ndarray, outcome: np.ndarray) -> Spread:
        """Prepare the term for W [groups, nodes, nodes] and an outcome that is NaN if not seen."""
        rows = _observed_rows(outcome)
        coefficients = np.zeros((len(rows), 2 * _SPREAD_POWERS + 1))
        for w, row, found in zip(weights, rows, coefficients, strict=True):
            powers = np.array([np.linalg.matrix_power(w, k) for k in range(_SPREAD_POWERS + 1)])
            centred = (powers - (row @ powers)[:, None]) * np.sqrt(row)[:, None]
            for k, products in enumerate(np.tensordot(centred, centred, ((1, 2), (1, 2)))):
                found[k : k + len(products)] += products
        coefficients[:, 0] += coefficients[:, 0] < 1e-9  # one outcome or none has no spread
        return cls(weights, rows, coefficients)

    def __call__(self, peer: Array | float, loc: Array, context: Array, scale: Array) -> Array:
        """Each group's term, for y* = λWy* + Wc + loc + ξ, where ξ has the sd `scale`."""
        peer, weights = jnp.reshape(peer, (-1, 1)), self.weights
        mean = loc + apply(weights, context + peer * loc)
        mean = loc + apply(weights, context + peer * mean)  # to second order in λ
        mean -= (self.rows * mean).sum(1, keepdims=True)
        shocks = jnp.zeros(len(mean))
        for coefficient in self.coefficients.T[::-1]:
            shocks = shocks * peer[:, 0] + coefficient
        return -jnp.log(shocks + (self.rows * mean**2).sum(1) / scale**2) / 2


class CensoredSpread(NamedTuple):
    """The further term of a censored outcome, -log S times the share of zeros."""

    weights: np.ndarray  # W, [groups, nodes, nodes]
    rows: np.ndarray  # [groups, nodes]: the weights of a mean over the observed outcomes
    felt: np.ndarray  # [groups, nodes]: the outcome, or its group's mean where it is missing
    shares: np.ndarray  # [groups]; zero for a group of zeros alone, which says nothing of S

    @classmethod
    def of(cls, weights: np.ndarray, outcome: np.ndarray) -> CensoredSpread:
        """Prepare the term for W [groups, nodes, nodes] and an outcome that is NaN if not seen."""
        rows = _observed_rows(outcome)
        means = np.nansum(rows * outcome, 1, keepdims=True)
        shares = (rows * (outcome == 0)).sum(1) * (outcome > 0).any(1)
        return cls(weights, rows, np.where(np.isnan(outcome), means, outcome), shares)

    def __call__(self, peer: Array | float, loc: Array, context: Array, scale: Array) -> Array:
        """Each group's term, for y* = λWy + Wc + loc + ξ, where ξ has the sd `scale`."""
        passed = context + jnp.reshape(peer, (-1, 1)) * self.felt
        mean = loc + apply(self.weights, passed)
        mean -= (self.rows * mean).sum(1, keepdims=True)
        return -jnp.log(scale**2 + (self.rows * mean**2).sum(1)) / 2 * self.shares


SPREADS: dict[str, type[Spread | CensoredSpread]] = {"binary": Spread, "censored": CensoredSpread}


def _observed_rows(outcome: np.ndarray) -> np.ndarray:
    """The weights of a mean over each group's observed outcomes."""
    known = ~np.isnan(outcome)
    return known / np.maximum(known.sum(1, keepdims=True), 1)
