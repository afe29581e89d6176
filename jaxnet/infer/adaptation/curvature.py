"""The posterior's curvature: Hessians by automatic differentiation, the rest by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.defaults import CURVATURE
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.chains import STRIDE
from jaxnet.infer.runtime.devices import Tree
from jaxnet.infer.runtime.parts import InParts
from jaxnet.infer.runtime.programs import Program, in_waves, like_keys, new_keys, workers
from jaxnet.infer.target import Aux, Imputations, Target
from jaxnet.types import Key, Position, Tensor

Products = Callable[[list[np.ndarray]], np.ndarray]  # directions to Hessian-vector products


def node_level(layout: Layout) -> bool:
    """Whether a group has so many parameters that they are likely to be one a node."""
    return layout.local.shape[1] >= CURVATURE.node_level


class Metric(NamedTuple):
    """The curvature H of the log posterior, and the part F of it that is simulation noise."""

    layout: Layout
    precision: Arrowhead  # H
    fisher: Arrowhead  # F, the covariance of the intractable sites' gradient
    scale: Arrowhead  # S, with S' H S = I

    @classmethod
    def of(cls, layout: Layout, precision: Arrowhead, fisher: Arrowhead | None = None) -> Metric:
        fisher = precision.scaled(0) if fisher is None else fisher
        return cls(layout, precision, fisher, arrowhead.whitener(precision))

    def step(self, shared: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
        """A whitened displacement as a flat one."""
        local = np.zeros(self.layout.local.shape) if local is None else local
        return self.layout.join(*self.scale.push(shared, local), self.layout.size)

    def noise(self, rng: np.random.Generator, local_share: float) -> np.ndarray:
        """A draw with the covariance S S', whose local part is scaled by `local_share`."""
        shared, local = (rng.normal(size=places.shape) for places in self.layout)
        return self.step(shared, local_share * local)

    def whiten(self, gradients: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """S' g for flat gradients [..., size]: [..., K] and [..., groups, L]."""
        local = np.asarray(gradients, float)[..., self.layout.local]
        return (
            self.whiten_shared(gradients),
            np.einsum("...gl,glm->...gm", local, self.scale.local, optimize=True),
        )

    def whiten_shared(self, gradients: Tensor) -> np.ndarray:
        """The first of those alone, which costs far less."""
        shared, local = self.layout.split(np.asarray(gradients, float))
        return shared @ self.scale.shared + np.tensordot(local, self.scale.cross, 2)

    def loosened(self, share: float) -> Metric:
        """The metric with this `share` of the coupling of global and node-level parameters."""
        if not node_level(self.layout):
            return self
        precision = self.precision._replace(cross=share * self.precision.cross)
        return Metric.of(self.layout, precision, self.fisher)

    def updated(self, precision: Arrowhead, fisher: Arrowhead | None, floor: float) -> Metric:
        """The metric with these matrices, which are given in this one's whitened coordinates."""
        back = arrowhead.inverse(self.scale)
        precision = arrowhead.congruence(arrowhead.positive(precision, floor), back)
        fisher = None if fisher is None else arrowhead.congruence(fisher, back)
        return Metric.of(self.layout, precision, fisher)


def shared_hessian(metric: Metric, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The global columns of minus the whitened Hessian: [K, K] and [groups, L, K]."""
    directions = [metric.step(unit) for unit in np.eye(len(metric.layout.shared))]
    shared, local = metric.whiten(
        -products(directions).reshape(len(directions), metric.layout.size)
    )
    return (shared + shared.T) / 2, local.transpose(1, 2, 0)


def local_hessian(metric: Metric, products: Products) -> np.ndarray:
    """Minus its local blocks, [groups, L, L]. One product serves a parameter of every group."""
    (groups, width), zeros = metric.layout.local.shape, np.zeros(len(metric.layout.shared))
    directions = [metric.step(zeros, np.tile(unit, (groups, 1))) for unit in np.eye(width)]
    columns = -products(directions).reshape(width, metric.layout.size)
    local = metric.whiten(columns)[1].transpose(1, 2, 0)
    return (local + local.mT) / 2


def hessian(metric: Metric, products: Products) -> Arrowhead:
    """Minus the whitened Hessian."""
    return Arrowhead(*shared_hessian(metric, products), local_hessian(metric, products))


class Hessian:
    """Hessian-vector products of C(θ, aux)."""

    def __init__(self, target: Target) -> None:
        def product(
            imputations: Imputations, at: Position, aux: Aux, direction: Array
        ) -> tuple[Array, Array]:
            imputed = target.imputed(imputations)
            aux = imputed.completed(at, aux) if target.augmented else aux
            return jax.jvp(lambda x: imputed.gradient(x, aux), (at,), (direction,))

        self._target, self._product = target, Program(product)

    def prepare(self, position: np.ndarray, aux: Aux) -> None:
        """Begin to compile."""
        self._product.prepare(self._target.imputations, position, aux, position)

    def at(self, position: Tensor, aux: Aux) -> Products:
        point = jax.device_put((self._target.imputations, position, aux))
        return lambda vectors: np.array(
            [product for _, product in self._product.map((*point, v) for v in vectors)], float
        )

    def gradients(self, points: Iterable[tuple[Position, Aux]]) -> np.ndarray:
        """The gradient at each point, which the same program gives."""
        calls = ((self._target.imputations, at, aux, at) for at, aux in points)
        return np.array([gradient for gradient, _ in self._product.map(calls)], float)


class GradientSampler:
    """Simulates auxiliary values at fixed positions, and gives the gradients of C at them."""

    def __init__(
        self, target: Target, parts: InParts, rng: np.random.Generator, chains: int
    ) -> None:
        self.rng, self._target, self._parts = rng, target, parts
        self._observed = Program(lambda imputations, x: target.imputed(imputations).observed(x))
        # The chains of one thread. If the sampler's have as many, both run the same program.
        self._width = chains // workers(chains)
        if CURVATURE.chains % self._width:
            self._width = CURVATURE.chains // workers(CURVATURE.chains)

    def _each(self, tree: Tree) -> Tree:
        return jax.tree.map(lambda x: np.stack([x] * self._width), tree)

    def shapes(self, position: np.ndarray) -> Aux:
        """Begin to compile `observed`, and return the shapes of its result."""
        return self._observed.prepare(self._target.imputations, position)

    def prepare(self, position: np.ndarray) -> None:
        """Begin to compile `gradients`."""
        aux = self.shapes(position)
        batch = jax.eval_shape(jax.vmap(lambda *x: x, None, axis_size=self._width), position, aux)
        parts = self._parts.preparing().imputed(self._each(self._target.imputations))
        parts.run(Target.simulated, np.int32(1), like_keys(self._width), *batch)

    def observed(self, position: np.ndarray) -> Aux:
        return self._observed(self._target.imputations, position)

    def gradients(
        self, metric: Metric, positions: np.ndarray, count: int, sweeps: int, restart: bool = False
    ) -> tuple[np.ndarray, list[Aux]]:
        """[positions, at least `count`, size] gradients of C, and each position's last `aux`.

        Chains start at the data, and go back there after a wild gradient, or with `restart` any.
        """
        width, length = self._width, jax.device_put(np.int32(sweeps))
        parts = self._parts.imputed(jax.device_put(self._each(self._target.imputations)))
        start = jax.device_put(self._each(self.observed(positions[0])))

        def draws(batch: tuple[Key, Array, Aux]) -> tuple[tuple[Key, Array, Aux], np.ndarray]:
            (key, at, aux), found = batch, []
            for _ in range(STRIDE):
                key, aux, gradient, observed = parts.run(Target.simulated, length, key, at, aux)
                found.append(np.asarray(devices.gathered(gradient)))
                white = metric.whiten_shared(found[-1])
                tame = np.asarray((abs(white) < CURVATURE.stray_limit).all(-1) & (not restart))
                if not tame.all():
                    aux = _chosen(tame, *devices.gathered((aux, observed))) if tame.any() else start
            return (key, at, aux), np.stack(found, 1)

        places = jax.device_put(list(positions.reshape(-1, width, positions.shape[-1])))
        batches, found = [(new_keys(self.rng, width), at, start) for at in places], []
        for _ in range(math.ceil(count / STRIDE)):
            results = in_waves(draws, batches)
            batches = [batch for batch, _ in results]
            found.append(np.concatenate([gradients for _, gradients in results]))
        last = [
            jax.tree.map(lambda leaf, lane=lane: np.asarray(leaf)[lane], aux)
            for aux in devices.gathered([aux for *_, aux in batches])
            for lane in range(width)
        ]
        return np.concatenate(found, 1).astype(float), last


def _chosen(lanes: np.ndarray, first: Aux, second: Aux) -> Aux:
    """The first tree's values in these `lanes`, and the second's in the others."""
    return jax.tree.map(
        lambda a, b: np.where(lanes.reshape(-1, *[1] * (a.ndim - 1)), a, b), first, second
    )


def scatter(metric: Metric, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whiten [positions, draws, size] and centre each position's draws.

    Returns both parts, and which draws are in the data's phase; the others are set to zero.
    """
    shared, local = metric.whiten(np.nan_to_num(gradients))
    tame = np.isfinite(gradients).all(-1) & (abs(shared) < CURVATURE.stray_limit).all(-1)
    count = tame.sum(1, keepdims=True)

    def centred(part: np.ndarray) -> np.ndarray:
        weight = np.expand_dims(tame, tuple(range(2, part.ndim)))
        mean = (part * weight).sum(1, keepdims=True) / np.maximum(weight.sum(1, keepdims=True), 1)
        return (part - mean) * weight

    return centred(shared), centred(local), tame & (count > 1)


def fisher(metric: Metric, gradients: np.ndarray) -> list[Arrowhead]:
    """Two estimates of the whitened F from weakly correlated draws, unless too few are in phase.

    The first is shrunk, and serves the curvature. Beside latent traits, Langevin takes the second
    off the noise that it adds. The first would cool the directions in which the gradient has no
    noise, such as a shift of all traits in a group, and each group would then push γ towards zero.
    """
    shared, local, tame = scatter(metric, gradients)
    lost = CURVATURE.mean_cost * tame.any(1).sum()  # degrees of freedom spent on the means
    if tame.sum() < 2 * lost + CURVATURE.spare_draws:
        return []
    estimates = arrowhead.covariance(shared[tame], local[tame])
    return [x.scaled(tame.sum() / (tame.sum() - lost)) for x in estimates]
