"""The posterior's curvature: Hessians by automatic differentiation, the rest by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.infer import arrowhead
from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.runtime.programs import Program, workers
from jaxnet.infer.target import Aux, Imputations, Target

#: A whitened gradient beyond this comes from a diverging step, or from an auxiliary network that
#: fell into another phase. Ordinary ones have a standard deviation near 1.4.
GRADIENT_LIMIT = 12.0
KEYS = "threefry2x32"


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

    @property
    def size(self) -> int:
        return int(self.layout.shared.size + self.layout.own.size)

    def step(self, shared: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """A whitened displacement as a flat one."""
        own = np.zeros(self.layout.own.shape) if own is None else own
        return self.layout.join(*self.scale.push(shared, own), self.size)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """A draw with the covariance S S'."""
        return self.step(*(rng.normal(size=places.shape) for places in self.layout))

    def whiten(self, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S' g for flat gradients [..., size]: [..., K] and [..., groups, L]."""
        shared, own = self.layout.split(np.asarray(gradients, float))
        return (
            shared @ self.scale.shared + np.tensordot(own, self.scale.cross, 2),
            np.einsum("...gl,glm->...gm", own, self.scale.own, optimize=True),
        )

    def loosened(self, share: float) -> Metric:
        """With only this `share` of the coupling between global and node-level parameters."""
        if not self.layout.node_level:
            return self
        precision = self.precision._replace(cross=share * self.precision.cross)
        return Metric.of(self.layout, precision, self.fisher)

    def updated(self, precision: Arrowhead, fisher: Arrowhead | None, floor: float) -> Metric:
        """The metric with these matrices, which are given in this one's whitened coordinates."""
        back = arrowhead.inverse(self.scale)
        precision = arrowhead.congruence(arrowhead.positive(precision, floor), back)
        fisher = None if fisher is None else arrowhead.congruence(fisher, back)
        # That coupling changes from draw to draw, and trusting its mean makes steps too long.
        return Metric.of(self.layout, precision, fisher).loosened(0.7)


Products = Callable[[list[np.ndarray]], np.ndarray]  # directions to Hessian-vector products


def shared_hessian(metric: Metric, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The global columns of minus the whitened Hessian: [K, K] and [groups, L, K]."""
    directions = [metric.step(unit) for unit in np.eye(len(metric.layout.shared))]
    shared, own = metric.whiten(-products(directions).reshape(len(directions), metric.size))
    return (shared + shared.T) / 2, own.transpose(1, 2, 0)


def own_hessian(metric: Metric, products: Products) -> np.ndarray:
    """Its own blocks, [groups, L, L]. One product serves the same parameter of every group."""
    (groups, width), zeros = metric.layout.own.shape, np.zeros(len(metric.layout.shared))
    directions = [metric.step(zeros, np.tile(unit, (groups, 1))) for unit in np.eye(width)]
    own = metric.whiten(-products(directions).reshape(width, metric.size))[1].transpose(1, 2, 0)
    return (own + own.mT) / 2


def hessian(metric: Metric, products: Products) -> Arrowhead:
    """Minus the whitened Hessian."""
    return Arrowhead(*shared_hessian(metric, products), own_hessian(metric, products))


class GradientSampler:
    """Simulates auxiliary values at fixed positions, a batch of `chains` at a time."""

    _DRAWS = 10  # per call of the compiled program

    def __init__(self, target: Target, chains: int, rng: np.random.Generator) -> None:
        self.chains, self.rng, self._target = chains, rng, target

        def draws(
            key: Array, position: Array, aux: Aux, sweeps: Array, restart: Array, guard: Any
        ) -> tuple[Aux, Array]:
            layout, scale, fills = guard
            filled = target.given_fills(fills)
            observed = filled.observed(position)

            def draw(aux: Aux, key: Array) -> tuple[Aux, Array]:
                aux = filled.advance(key, position, aux, sweeps)
                gradient = filled.gradient(position, aux)
                tame = abs(scale.pull(*layout.split(gradient))[0]) < 2 * GRADIENT_LIMIT
                keep = tame.all() & ~restart
                return jax.tree.map(lambda a, b: jnp.where(keep, a, b), aux, observed), gradient

            return lax.scan(draw, aux, jax.random.split(key, self._DRAWS))

        def product(fills: Imputations, position: Array, aux: Aux, direction: Array) -> Array:
            gradient = target.given_fills(fills).gradient
            return jax.jvp(lambda x: gradient(x, aux), (position,), (direction,))[1]

        self._draws = Program(draws, (0, 0, 0, None, None, None))
        self._product = Program(product)
        self._observed = Program(lambda fills, x: target.given_fills(fills).observed(x))

    def prepare_products(self, position: np.ndarray, aux: Aux) -> None:
        """Begin to compile `products`."""
        self._product.prepare(self._target.fills, position, aux, position)

    def prepare_gradients(self, metric: Metric, position: np.ndarray, aux: Aux) -> None:
        """Begin to compile `gradients`."""
        width = self.chains // workers(self.chains)
        batch = jax.eval_shape(jax.vmap(lambda *x: x, None, axis_size=width), position, aux)
        guard = metric.layout, metric.scale, self._target.fills
        self._draws.prepare(like_keys(width), *batch, 1, False, guard)

    def observed(self, position: np.ndarray) -> Aux:
        return self._observed(self._target.fills, position)

    def gradients(
        self, metric: Metric, positions: np.ndarray, count: int, sweeps: int, restart: bool = False
    ) -> tuple[np.ndarray, list[Aux]]:
        """[positions, at least `count`, size] gradients of C, and each position's last `aux`.

        Chains start at the data, and with `restart` go back there after every draw.
        """
        width = self.chains // workers(self.chains)
        batches = positions.reshape(-1, width, positions.shape[-1])
        start = jax.tree.map(lambda x: np.stack([x] * width), self.observed(positions[0]))
        states, found = [start] * len(batches), []
        guard = jax.device_put((metric.layout, metric.scale, self._target.fills))
        for _ in range(math.ceil(count / self._DRAWS)):
            results = self._draws.map(
                (new_keys(self.rng, width), batch, aux, sweeps, restart, guard)
                for batch, aux in zip(batches, states, strict=True)
            )
            states = [aux for aux, _ in results]
            found.append(np.concatenate([gradients for _, gradients in results]))
        last = [
            jax.tree.map(lambda leaf, lane=lane: np.asarray(leaf)[lane], aux)
            for aux in states
            for lane in range(width)
        ]
        return np.concatenate(found, 1).astype(float), last

    def products(self, position: np.ndarray, aux: Aux) -> Products:
        """Hessian-vector products of C at one point."""
        point = jax.device_put((self._target.fills, position, aux))
        return lambda directions: np.array(
            self._product.map((*point, v) for v in directions), float
        )


def new_keys(rng: np.random.Generator, count: int) -> Array:
    """JAX keys from the host's generator."""
    return jax.random.wrap_key_data(
        jnp.asarray(rng.integers(2**32, size=(count, 2), dtype=np.uint32)), impl=KEYS
    )


def like_keys(count: int) -> Array:
    """Stand-ins for `new_keys`, which leave the generator as it is."""
    return new_keys(np.random.default_rng(0), count)


def scatter(metric: Metric, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whiten [positions, draws, size] and centre each position's draws.

    Returns both parts, and which draws are in the data's phase; the others are set to zero.
    """
    shared, own = metric.whiten(np.nan_to_num(gradients))
    tame = np.isfinite(gradients).all(-1) & (abs(shared) < 2 * GRADIENT_LIMIT).all(-1)
    count = tame.sum(1, keepdims=True)

    def centred(part: np.ndarray) -> np.ndarray:
        weight = np.expand_dims(tame, tuple(range(2, part.ndim)))
        mean = (part * weight).sum(1, keepdims=True) / np.maximum(weight.sum(1, keepdims=True), 1)
        return (part - mean) * weight

    return centred(shared), centred(own), tame & (count > 1)


def fisher(metric: Metric, gradients: np.ndarray) -> Arrowhead | None:
    """The whitened F from weakly correlated draws, or None if too few are in the data's phase."""
    shared, own, tame = scatter(metric, gradients)
    lost = 1.5 * tame.any(1).sum()  # degrees of freedom spent on the means
    if tame.sum() < 2 * lost + 10:
        return None
    return arrowhead.covariance(shared[tame], own[tame]).scaled(tame.sum() / (tame.sum() - lost))
