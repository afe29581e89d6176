"""Matrices that are dense over global parameters and block-diagonal over local ones.

A local parameter belongs to one group. K counts the global parameters, and L a group's local ones.

That shape is exact for a posterior's curvature when groups are independent given the global
parameters, and costs time and memory in step with the number of groups.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

#: Warm-up builds layouts and matrices with NumPy in float64. A sampler applies them to JAX vectors,
#: and inside its program their fields are traced like any other argument.
Vector = TypeVar("Vector", Array, np.ndarray)


class Layout(NamedTuple):
    """The indices of the global and the local parameters in the flat position."""

    shared: np.ndarray  # [K]
    local: np.ndarray  # [groups, L]

    @property
    def size(self) -> int:
        return self.shared.size + self.local.size

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        return vector[..., self.shared], vector[..., self.local]

    def join(self, shared: Vector, local: Vector, size: int) -> Vector:
        """A flat vector with these entries and zeros elsewhere."""
        if isinstance(shared, np.ndarray):
            vector = np.zeros(size)
            vector[self.shared], vector[self.local] = shared, local
            return vector
        return jnp.zeros(size).at[self.shared].set(shared).at[self.local].set(local)


class Arrowhead(NamedTuple):
    """[[shared, ·], [cross, local]], where · is `cross` transposed if symmetric, and else zero."""

    shared: np.ndarray  # [K, K]
    cross: np.ndarray  # [groups, L, K]
    local: np.ndarray  # [groups, L, L]

    def push(self, shared: Vector, local: Vector) -> tuple[Vector, Vector]:
        """This triangular matrix times a vector."""
        return self.shared @ shared, self.cross @ shared + (self.local @ local[..., None])[..., 0]

    def pull(self, shared: Vector, local: Vector) -> tuple[Vector, Vector]:
        """This triangular matrix's transpose times a vector."""
        cross = self.cross.reshape(local.size, len(shared))
        return shared @ self.shared + local.ravel() @ cross, (local[:, None] @ self.local)[:, 0]

    def scaled(self, factor: float) -> Arrowhead:
        return Arrowhead(*(factor * part for part in self))

    def plus(self, other: Arrowhead) -> Arrowhead:
        return Arrowhead(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def select(self, shared: np.ndarray, local: np.ndarray) -> Arrowhead:
        """The rows and columns that two masks keep."""
        return Arrowhead(
            self.shared[np.ix_(shared, shared)],
            self.cross[:, local][:, :, shared],
            self.local[:, local][:, :, local],
        )


def diagonal(shared: np.ndarray, local: np.ndarray) -> Arrowhead:
    """A diagonal matrix."""
    cross = np.zeros((*local.shape, len(shared)))
    return Arrowhead(np.diag(shared), cross, local[..., None] * np.eye(local.shape[1]))


def identity(layout: Layout) -> Arrowhead:
    return diagonal(np.ones(layout.shared.shape), np.ones(layout.local.shape))


def _over_groups(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def congruence(symmetric: Arrowhead, by: Arrowhead) -> Arrowhead:
    """by' · symmetric · by, for a triangular `by`."""
    mixed = symmetric.cross @ by.shared
    column = mixed + symmetric.local @ by.cross
    shared = by.shared.T @ symmetric.shared @ by.shared
    shared += _over_groups(by.cross, column) + _over_groups(mixed, by.cross)
    return Arrowhead(shared, by.local.mT @ column, by.local.mT @ symmetric.local @ by.local)


def product(left: Arrowhead, right: Arrowhead) -> Arrowhead:
    """The product of two triangular matrices."""
    cross = left.cross @ right.shared + left.local @ right.cross
    return Arrowhead(left.shared @ right.shared, cross, left.local @ right.local)


def mean(parts: Iterable[Sequence[np.ndarray]]) -> Arrowhead:
    """The matrix whose three parts are the means of these three lists, made finite."""
    return Arrowhead(*(np.nan_to_num(np.mean(part, 0)) for part in parts))


def inverse(triangular: Arrowhead) -> Arrowhead:
    shared, local = np.linalg.inv(triangular.shared), np.linalg.inv(triangular.local)
    return Arrowhead(shared, -local @ triangular.cross @ shared, local)


def rectified(matrix: np.ndarray, floor: float) -> np.ndarray:
    """Symmetric matrices with each eigenvalue replaced by its size, and at least `floor`."""
    values, vectors = np.linalg.eigh((matrix + matrix.mT) / 2)
    return (vectors * np.maximum(abs(values), floor)[..., None, :]) @ vectors.mT


def positive(symmetric: Arrowhead, floor: float) -> Arrowhead:
    """A positive definite matrix near this one, whose entries should be of order one."""
    local = rectified(symmetric.local, floor)
    explained = _over_groups(symmetric.cross, np.linalg.solve(local, symmetric.cross))
    return Arrowhead(
        rectified(symmetric.shared - explained, floor) + explained, symmetric.cross, local
    )


def whitener(precision: Arrowhead) -> Arrowhead:
    """The triangular S with S' · precision · S = I, so that S S' is the covariance."""
    local = np.linalg.inv(np.linalg.cholesky(precision.local)).mT
    scaled = local.mT @ precision.cross
    shared = np.linalg.inv(np.linalg.cholesky(precision.shared - _over_groups(scaled, scaled))).T
    return Arrowhead(shared, -local @ scaled @ shared, local)


def covariance(shared: np.ndarray, local: np.ndarray) -> tuple[Arrowhead, Arrowhead]:
    """The covariance of centred draws [n, K] and [n, groups, L], with correlations shrunk.

    Each of the three parts has its own intensity (Schäfer and Strimmer 2005), since thousands of
    noisy correlations between nodes would otherwise erase the few between global parameters.
    The second result has the local blocks as they were measured, which is noisier but unbiased.
    """
    draws, by_group = len(shared), local.transpose(1, 2, 0)

    def shrunk(left: np.ndarray, right: np.ndarray, square: bool) -> np.ndarray:
        moments = left @ right / draws
        off = ~np.eye(moments.shape[-1], dtype=bool) if square else np.ones((), bool)
        noise = (off * (left**2 @ right**2 / draws - moments**2)).sum() / draws
        signal = (off * moments**2).sum()
        return moments * (1 - off * min(noise / signal, 1)) if signal > 0 else moments

    outer = shrunk(shared.T, shared, True), shrunk(by_group, shared, False)
    steady = Arrowhead(*outer, shrunk(by_group, by_group.mT, True))
    return steady, Arrowhead(*outer, by_group @ by_group.mT / draws)
