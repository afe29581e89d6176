"""A starting point and a first metric, from the pseudo-posterior and then from simulation."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxnet.errors import InputError
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation import curvature
from jaxnet.infer.adaptation.curvature import GradientSampler, Hessian, Metric, node_level
from jaxnet.infer.adaptation.defaults import CURVATURE, START
from jaxnet.infer.arrowhead import Layout
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Target, total

_RATES = optax.cosine_decay_schedule(START.adam_rate, START.adam_steps, START.last_rate_share)
_ADAM = optax.adam(_RATES, b1=START.adam_b1, b2=START.adam_b2)
_adam_update = jax.jit(_ADAM.update)


class Pseudo:
    """The pseudo-posterior, which is the posterior itself if the model is tractable."""

    def __init__(self, target: Target) -> None:
        def summed(position: Array) -> tuple[Array, list[Array]]:
            terms = target.pseudo_terms(position)
            return total(terms), terms

        def derivatives(position: Array, direction: Array) -> tuple[Array, ...]:
            both = jax.value_and_grad(summed, has_aux=True)
            ((value, _), gradient), ((_, moved), product) = jax.jvp(both, (position,), (direction,))
            return value, gradient, product, moved

        def slope(position: Array, _: Array) -> tuple[Array, ...]:
            return jax.value_and_grad(lambda x: summed(x)[0])(position)

        self.program, self.zeros = Program(derivatives), np.zeros(target.size)
        self.program.prepare(self.zeros, self.zeros)
        large = self.program.cells > START.own_slope_cells
        self._slope = Program(slope) if large else self.program
        self._slope.prepare(self.zeros, self.zeros)

    def at(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        value, gradient, *_ = self._slope(position, self.zeros)
        return float(value), np.asarray(gradient, float)

    def gradients(self, positions: list[np.ndarray]) -> np.ndarray:
        return np.array(
            [x[1] for x in self._slope.map((at, self.zeros) for at in positions)], float
        )

    def products(self, position: np.ndarray) -> curvature.Products:
        return lambda directions: np.array(
            [result[2] for result in self.program.map((position, v) for v in directions)], float
        )


def find_layout(
    target: Target, pseudo: Pseudo, position: np.ndarray, rng: np.random.Generator
) -> Layout:
    """Find the sites whose first axis runs over groups and which touch only their own group."""
    position = position + rng.normal(0, START.jitter, position.shape)

    def is_local(places: np.ndarray, groups: int) -> bool:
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
         if at.shape[:1] == (groups,) and is_local(at, groups)]
        for groups in sorted(target.group_counts - {0, 1})
    ]  # fmt: skip
    local = max(options, key=lambda sites: sum(at.size for at in sites), default=[])
    local = local or [
        at.reshape(1, -1) for at in target.places.values() if at.size > START.large_site
    ]
    places = np.concatenate(local, 1) if local else np.zeros((1, 0), int)
    return Layout(np.setdiff1d(np.arange(target.size), places), places)


def _diagonal(layout: Layout, sd: np.ndarray) -> Metric:
    return Metric.of(layout, arrowhead.diagonal(*layout.split(sd**-2.0)))


def pseudo_start(
    target: Target, pseudo: Pseudo, position: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Metric]:
    """A typical point of the pseudo-posterior, and its curvature there."""
    value, gradient = pseudo.at(position)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise InputError(
            "The model's log density is not finite at the starting point, which is the mean of "
            "each prior. Check the data and the priors, or give starting values."
        )
    layout = find_layout(target, pseudo, position, rng)
    first = curvature.hessian(_diagonal(layout, np.ones(target.size)), pseudo.products(position))
    diagonal = layout.join(np.diag(first.shared), np.einsum("gll->gl", first.local), target.size)
    sd = np.maximum(np.nan_to_num(abs(diagonal)), 1) ** -0.5
    # Starting values for node-level sites may pick out one of many modes, so they stay as given.
    loose = np.ones(target.size, bool)
    if node_level(layout):
        loose[layout.local[np.isin(layout.local, target.given)]] = False
    mean, sd = _variational(pseudo, position, sd, loose, rng)

    # A hierarchical model's mode lies in a funnel, so local parameters start from a draw.
    jitter = layout.join(np.zeros(len(layout.shared)), rng.normal(size=layout.local.shape), len(sd))
    position, metric = mean + sd * jitter * loose, _diagonal(layout, sd)
    safe = None
    for _ in range(START.metric_rounds):
        found = curvature.hessian(metric, pseudo.products(position))
        if safe is not None and not all((abs(part) < START.funnel).all() for part in found):
            return safe  # a small model's mode can lie in a funnel too
        found = arrowhead.Arrowhead(*map(np.nan_to_num, found))
        metric = metric.updated(found, None, START.metric_floor).loosened(CURVATURE.coupling)
        safe = safe or (position, metric)
        position, distance = _newton(pseudo, metric.loosened(0), position)
        if distance < START.near:
            break
    return safe if safe is not None and distance == np.inf else (position, metric)


def _variational(
    pseudo: Pseudo, mean: np.ndarray, sd: np.ndarray, loose: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Fit independent normals with Adam, in steps of their own standard deviations."""
    state = _ADAM.init(jnp.zeros((2, len(mean))))
    for _ in range(START.adam_steps):
        noise = rng.normal(size=len(mean)) * loose
        ahead, behind = sd * pseudo.gradients([mean + sd * noise, mean - sd * noise])
        slopes = np.stack([ahead + behind, (ahead - behind) * noise + 2]) / 2
        if not np.isfinite(slopes).all():
            sd = START.sd_shrinkage * sd
            continue
        steps, state = _adam_update(-slopes.clip(-START.steepest, START.steepest) * loose, state)
        mean_step, log_sd_step = np.asarray(steps)
        mean, sd = mean + sd * mean_step, sd * np.exp(START.log_sd_rate * log_sd_step)
    return mean, sd


def _newton(pseudo: Pseudo, metric: Metric, position: np.ndarray) -> tuple[np.ndarray, float]:
    """Move the global parameters until they are within a standard deviation of their best."""
    travelled = np.zeros(len(metric.layout.shared))
    for _ in range(START.newton_steps):
        value, gradient = pseudo.at(position)
        slope = metric.whiten(gradient)[0]
        precision = curvature.shared_hessian(metric, pseudo.products(position))[0]
        if not (abs(precision) < START.funnel).all():
            return position, np.inf
        step = np.linalg.solve(arrowhead.rectified(precision, START.newton_floor), slope)
        if not slope @ step > 1:
            break
        while not pseudo.at(position + metric.step(step))[0] > value + slope @ step / START.armijo:
            step /= 2
            if abs(step).max() < START.shortest_step:
                return position, float(np.linalg.norm(travelled))
        position, travelled = position + metric.step(step), travelled + step
    return position, float(np.linalg.norm(travelled))


def simulated_start(
    sampler: GradientSampler, hessian: Hessian, metric: Metric, position: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Newton steps on simulated gradients, within a trust region of the pseudo-posterior's metric.

    Auxiliary runs start at the data and grow longer only as the position settles, which keeps
    them out of other phases while it is poor. Also returns whether it settled.
    """
    size, radius, previous = len(metric.layout.shared), START.radius, np.zeros(())
    metric = metric.loosened(0)  # node-level parameters that followed would lead into a funnel
    best, least, sweeps = position, np.inf, START.first_sweeps
    count = max(START.least_draws, START.draws_per_parameter * size) // CURVATURE.chains
    for _ in range(START.newton_steps if size else 0):
        positions = np.tile(position, (CURVATURE.chains, 1))
        gradients, aux = sampler.gradients(metric, positions, count, sweeps, restart=True)
        slopes = metric.whiten(gradients)[0].reshape(-1, size)
        if not np.isfinite(slopes).all():
            position, radius = (position + best) / 2, radius / 2
            continue
        slope = slopes.mean(0)
        tractable = curvature.shared_hessian(metric, hessian.at(position, aux[0]))[0]
        noise = np.atleast_2d(np.cov(slopes.T))
        precision = arrowhead.rectified(noise + tractable, START.simulated_floor)
        step = np.linalg.solve(precision, slope)
        distance = float(np.sqrt((slopes**2).sum(1).mean()))
        if distance < least:
            best, least = position, distance
        near = slope @ step < 1 + size / START.settled_divisor
        if near and distance < START.settled_size * np.sqrt(size):
            if sweeps == START.last_sweeps:
                return position + metric.step(step) / 2, True
            sweeps, least = min(START.sweep_growth * sweeps, START.last_sweeps), np.inf
        if np.sum(previous * slope) < 0 and np.linalg.norm(step) > radius:
            radius /= 2
        for damping in 2.0 ** np.arange(-8, 99):  # from next to none, until the step fits
            step = np.linalg.solve(precision + damping * np.eye(size), slope)
            if np.linalg.norm(step) <= radius:
                break
        position, previous = position + metric.step(step), step
    return best, not size
