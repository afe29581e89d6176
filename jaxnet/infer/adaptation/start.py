"""A starting point and a first metric, from the pseudo-posterior and then from simulation."""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxnet.errors import InputError
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation.curvature import (
    GradientSampler,
    Metric,
    Products,
    hessian,
    shared_hessian,
)
from jaxnet.infer.arrowhead import Layout
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Target, total

#: Without groups, a site with more values than this counts as node-level.
_LARGE_SITE = 24
_VARIATIONAL_STEPS = 300
_NEWTON_ROUNDS = 20
_NEWTON_SWEEPS = 24
_FUNNEL = 1e5  # how many times the curvature may grow on the way to the mode
_ADAM = optax.adam(optax.cosine_decay_schedule(0.5, _VARIATIONAL_STEPS, 0.1), b1=0.8, b2=0.9)
_adam_update = jax.jit(_ADAM.update)


class Pseudo:
    """The pseudo-posterior, which is the posterior itself if the model is tractable."""

    def __init__(self, target: Target) -> None:
        def derivatives(position: Array, direction: Array) -> tuple[Array, ...]:
            def summed(position: Array) -> tuple[Array, list[Array]]:
                terms = target.pseudo_terms(position)
                return total(terms), terms

            both = jax.value_and_grad(summed, has_aux=True)
            ((value, _), gradient), ((_, moved), product) = jax.jvp(both, (position,), (direction,))
            return value, gradient, product, moved

        self.program, self.zeros = Program(derivatives), np.zeros(target.size)

    def at(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        value, gradient, *_ = self.program(position, self.zeros)
        return float(value), np.asarray(gradient, float)

    def products(self, position: np.ndarray) -> Products:
        return lambda directions: np.array(
            [result[2] for result in self.program.map((position, v) for v in directions)], float
        )


def find_layout(
    target: Target, pseudo: Pseudo, position: np.ndarray, rng: np.random.Generator
) -> Layout:
    """Find the sites whose first axis runs over groups and which touch only their own group."""
    # At a generic point no coefficient of zero hides a dependence.
    position = position + rng.normal(0, 1e-3, position.shape)

    def is_own(places: np.ndarray, groups: int) -> bool:
        # Any two groups differ in some bit of their numbers.
        bits = np.arange(groups) >> np.arange(math.ceil(math.log2(groups)))[:, None] & 1 == 1
        for moving in [*bits, *~bits]:
            direction = np.zeros(target.size)
            direction[places[moving]] = rng.normal(size=places[moving].shape)
            for term in map(np.asarray, pseudo.program(position, direction)[3]):
                if (term[~moving] if term.shape[:1] == (groups,) else term).any():
                    return False
        return True

    options = [
        [at.reshape(groups, -1) for at in target.places.values()
         if at.shape[:1] == (groups,) and is_own(at, groups)]
        for groups in sorted(target.group_counts() - {0, 1})
    ]  # fmt: skip
    own = max(options, key=lambda sites: sum(at.size for at in sites), default=[])
    own = own or [at.reshape(1, -1) for at in target.places.values() if at.size > _LARGE_SITE]
    places = np.concatenate(own, 1) if own else np.zeros((1, 0), int)
    return Layout(np.setdiff1d(np.arange(target.size), places), places)


def _diagonal(layout: Layout, sd: np.ndarray) -> Metric:
    return Metric.of(layout, arrowhead.diagonal(*layout.split(sd**-2.0)))


def pseudo_start(
    target: Target, position: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Metric]:
    """A typical point of the pseudo-posterior, and its curvature there."""
    pseudo = Pseudo(target)
    value, gradient = pseudo.at(position)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise InputError(
            "The model's log density is not finite at the starting point, which is the mean of "
            "each prior. Check the data and the priors, or give starting values."
        )
    layout = find_layout(target, pseudo, position, rng)
    first = hessian(_diagonal(layout, np.ones(target.size)), pseudo.products(position))
    curvature = layout.join(np.diag(first.shared), np.einsum("gll->gl", first.own), target.size)
    sd = np.maximum(np.nan_to_num(abs(curvature)), 1) ** -0.5
    # Starting values for node-level sites may pick out one of many modes, so they stay as given.
    loose = np.ones(target.size, bool)
    if layout.node_level:
        loose[layout.own[np.isin(layout.own, target.given)]] = False
    mean, sd = _variational(pseudo, position, sd, loose, rng)

    # A hierarchical model's mode lies in a funnel, so groups' own parameters start from a draw.
    jitter = layout.join(np.zeros(len(layout.shared)), rng.normal(size=layout.own.shape), len(sd))
    position, metric = mean + sd * jitter * loose, _diagonal(layout, sd)
    safe = None
    for _ in range(3):
        found = hessian(metric, pseudo.products(position))
        if safe is not None and not all((abs(part) < _FUNNEL).all() for part in found):
            return safe  # a small model's mode can lie in a funnel too
        metric = metric.updated(arrowhead.Arrowhead(*map(np.nan_to_num, found)), None, 1e-3)
        safe = safe or (position, metric)
        position, distance = _newton(pseudo, metric.loosened(0), position)
        if distance < 5:
            break
    return safe if safe is not None and distance == np.inf else (position, metric)


def _variational(
    pseudo: Pseudo, mean: np.ndarray, sd: np.ndarray, loose: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Fit independent normals with Adam, in steps of their own standard deviations."""
    state = _ADAM.init(jnp.zeros((2, len(mean))))
    for _ in range(_VARIATIONAL_STEPS):
        noise = rng.normal(size=len(mean)) * loose
        results = pseudo.program.map((mean + sign * sd * noise, pseudo.zeros) for sign in (1, -1))
        ahead, behind = (sd * np.asarray(result[1], float) for result in results)
        slopes = np.stack([ahead + behind, (ahead - behind) * noise + 2]) / 2
        if not np.isfinite(slopes).all():
            sd = 0.7 * sd
            continue
        steps, state = _adam_update(-slopes.clip(-1e4, 1e4) * loose, state)
        mean, sd = mean + sd * np.asarray(steps)[0], sd * np.exp(0.3 * np.asarray(steps)[1])
    return mean, sd


def _newton(pseudo: Pseudo, metric: Metric, position: np.ndarray) -> tuple[np.ndarray, float]:
    """Move the global parameters until they are within a standard deviation of their best."""
    travelled = np.zeros(len(metric.layout.shared))
    for _ in range(20):
        value, gradient = pseudo.at(position)
        slope = metric.whiten(gradient)[0]
        curvature = shared_hessian(metric, pseudo.products(position))[0]
        if not (abs(curvature) < _FUNNEL).all():
            return position, np.inf
        step = np.linalg.solve(arrowhead.rectified(curvature, 1e-4), slope)
        if not slope @ step > 1:
            break
        while not pseudo.at(position + metric.step(step))[0] > value + slope @ step / 10:
            step /= 2
            if abs(step).max() < 1e-2:
                return position, float(np.linalg.norm(travelled))
        position, travelled = position + metric.step(step), travelled + step
    return position, float(np.linalg.norm(travelled))


def simulated_start(
    survey: GradientSampler, metric: Metric, position: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Newton steps on simulated gradients, within a trust region of the pseudo-posterior's metric.

    Auxiliary runs start at the data and grow longer only as the position settles, which keeps
    them out of other phases while it is poor. Also returns whether it settled.
    """
    size, radius, previous = len(metric.layout.shared), 12.0, np.zeros(())
    metric = metric.loosened(0)  # node-level parameters that followed would lead into a funnel
    best, least, sweeps = position, np.inf, 2
    count = max(80, 4 * size) // survey.chains
    for _ in range(_NEWTON_ROUNDS if size else 0):
        positions = np.tile(position, (survey.chains, 1))
        gradients, aux = survey.gradients(metric, positions, count, sweeps, restart=True)
        slopes = metric.whiten(gradients)[0].reshape(-1, size)
        if not np.isfinite(slopes).all():
            position, radius = (position + best) / 2, radius / 2
            continue
        slope = slopes.mean(0)
        tractable = shared_hessian(metric, survey.products(position, aux[0]))[0]
        curvature = arrowhead.rectified(np.atleast_2d(np.cov(slopes.T)) + tractable, 0.3)
        step = np.linalg.solve(curvature, slope)
        distance = float(np.sqrt((slopes**2).sum(1).mean()))
        if distance < least:
            best, least = position, distance
        if slope @ step < 1 + size / 3 and distance < 10 * np.sqrt(size):
            if sweeps == _NEWTON_SWEEPS:
                return position + metric.step(step) / 2, True
            sweeps, least = min(4 * sweeps, _NEWTON_SWEEPS), np.inf
        if np.sum(previous * slope) < 0 and np.linalg.norm(step) > radius:
            radius /= 2
        shorter = functools.partial(_damped, curvature, slope)
        step = next(
            s for s in map(shorter, 2.0 ** np.arange(-8, 99)) if np.linalg.norm(s) <= radius
        )
        position, previous = position + metric.step(step), step
    return best, not size


def _damped(curvature: np.ndarray, slope: np.ndarray, damping: float) -> np.ndarray:
    return np.linalg.solve(curvature + damping * np.eye(len(slope)), slope)
