"""Matrices that are dense over global parameters and block-diagonal over groups' own.

That shape is exact for a posterior's curvature when groups are independent given the global
parameters, and costs time and memory in step with the number of groups.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

Array = Any  # NumPy in float64 while warm-up builds a matrix, JAX once a sampler uses it


class Layout(NamedTuple):
    """Places in the flat position."""

    shared: Array  # [global parameters]
    own: Array  # [groups, parameters of one group]

    @property
    def node_level(self) -> bool:
        """Whether a group has so many parameters that they are likely to be one a node."""
        return bool(self.own.shape[1] >= 8)

    def split(self, vector: Array) -> tuple[Array, Array]:
        return vector[..., self.shared], vector[..., self.own]

    def join(self, shared: Array, own: Array, size: int) -> Array:
        """A flat vector with these entries and zeros elsewhere."""
        if isinstance(shared, np.ndarray):
            vector = np.zeros(size)
            vector[self.shared], vector[self.own] = shared, own
            return vector
        return jnp.zeros(size).at[self.shared].set(shared).at[self.own].set(own)


class Arrowhead(NamedTuple):
    """[[shared, ·], [cross, own]], where · is `cross` transposed if symmetric, and else zero."""

    shared: Array  # [K, K]
    cross: Array  # [groups, L, K]
    own: Array  # [groups, L, L]

    def push(self, shared: Array, own: Array) -> tuple[Array, Array]:
        """A triangular arrow times a vector."""
        return self.shared @ shared, self.cross @ shared + (self.own @ own[..., None])[..., 0]

    def pull(self, shared: Array, own: Array) -> tuple[Array, Array]:
        """A triangular arrow's transpose times a vector."""
        cross = self.cross.reshape(own.size, len(shared))
        return shared @ self.shared + own.ravel() @ cross, (own[:, None] @ self.own)[:, 0]

    def scaled(self, factor: float) -> Arrowhead:
        return Arrowhead(*(factor * part for part in self))

    def plus(self, other: Arrowhead) -> Arrowhead:
        return Arrowhead(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def select(self, shared: np.ndarray, own: np.ndarray) -> Arrowhead:
        """The rows and columns that two masks keep."""
        return Arrowhead(
            self.shared[np.ix_(shared, shared)],
            self.cross[:, own][:, :, shared],
            self.own[:, own][:, :, own],
        )


def diagonal(shared: np.ndarray, own: np.ndarray) -> Arrowhead:
    """A diagonal matrix."""
    cross = np.zeros((*own.shape, len(shared)))
    return Arrowhead(np.diag(shared), cross, own[..., None] * np.eye(own.shape[1]))


def identity(layout: Layout) -> Arrowhead:
    return diagonal(np.ones(layout.shared.shape), np.ones(layout.own.shape))


def _over_groups(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def congruence(symmetric: Arrowhead, by: Arrowhead) -> Arrowhead:
    """by' · symmetric · by, for a triangular `by`."""
    mixed = symmetric.cross @ by.shared
    column = mixed + symmetric.own @ by.cross
    shared = by.shared.T @ symmetric.shared @ by.shared
    shared += _over_groups(by.cross, column) + _over_groups(mixed, by.cross)
    return Arrowhead(shared, by.own.mT @ column, by.own.mT @ symmetric.own @ by.own)


def product(left: Arrowhead, right: Arrowhead) -> Arrowhead:
    """Of two triangular arrows."""
    cross = left.cross @ right.shared + left.own @ right.cross
    return Arrowhead(left.shared @ right.shared, cross, left.own @ right.own)


def inverse(triangular: Arrowhead) -> Arrowhead:
    shared, own = np.linalg.inv(triangular.shared), np.linalg.inv(triangular.own)
    return Arrowhead(shared, -own @ triangular.cross @ shared, own)


def rectified(matrix: np.ndarray, floor: float) -> np.ndarray:
    """Symmetric matrices with each eigenvalue replaced by its size, and at least `floor`."""
    values, vectors = np.linalg.eigh((matrix + matrix.mT) / 2)
    return (vectors * np.maximum(abs(values), floor)[..., None, :]) @ vectors.mT


def positive(symmetric: Arrowhead, floor: float) -> Arrowhead:
    """A positive definite arrow near this one, whose entries should be of order one."""
    own = rectified(symmetric.own, floor)
    explained = _over_groups(symmetric.cross, np.linalg.solve(own, symmetric.cross))
    return Arrowhead(
        rectified(symmetric.shared - explained, floor) + explained, symmetric.cross, own
    )


def whitener(precision: Arrowhead) -> Arrowhead:
    """The triangular S with S' · precision · S = I, so that S S' is the covariance."""
    own = np.linalg.inv(np.linalg.cholesky(precision.own)).mT
    scaled = own.mT @ precision.cross
    shared = np.linalg.inv(np.linalg.cholesky(precision.shared - _over_groups(scaled, scaled))).T
    return Arrowhead(shared, -own @ scaled @ shared, own)


def covariance(shared: np.ndarray, own: np.ndarray) -> Arrowhead:
    """Of centred draws [n, K] and [n, groups, L], with correlations shrunk as noise demands.

    Each of the three parts has its own intensity (Schäfer and Strimmer 2005), since thousands of
    noisy correlations between nodes would otherwise erase the few between global parameters.
    """
    draws, by_group = len(shared), own.transpose(1, 2, 0)

    def shrunk(left: np.ndarray, right: np.ndarray, square: bool) -> np.ndarray:
        moments = left @ right / draws
        off = ~np.eye(moments.shape[-1], dtype=bool) if square else np.ones((), bool)
        noise = (off * (left**2 @ right**2 / draws - moments**2)).sum() / draws
        signal = (off * moments**2).sum()
        return moments * (1 - off * min(noise / signal, 1)) if signal > 0 else moments

    return Arrowhead(
        shrunk(shared.T, shared, True),
        shrunk(by_group, shared, False),
        shrunk(by_group, by_group.mT, True),
    )
