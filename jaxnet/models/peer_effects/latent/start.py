"""Where the latent traits start.

From poor positions a sampler finds that distance does not matter, and then nothing brings order to
them. So they start at a fit of the ties. But in several dimensions such a fit also finds much order
where there is none, and while the chains undo that, they can be carried far from the posterior. So
where held-out ties show that positions predict next to nothing, several traits start at random.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.distributions.changes import ChangeStatistics, changes
from jaxnet.infer.runtime.programs import Program
from jaxnet.models.covariates import with_groups
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.models.pseudo_likelihood import pseudo_maximum
from jaxnet.terms.structural import distinct_pairs
from jaxnet.types import Tensor

_TRIES, _ANNEALING_STEPS = 4, 400  # of the distance model whose best fit starts the traits
_HELD_OUT = 0.2  # of the pairs; the rest must still be enough to place people
#: Positions are idle if a unit of distance is this sure to lower held-out log odds by less.
_IDLE_SLOPE, _IDLE_ERRORS = 0.15, 2
_LEAST_TIES = 750  # with fewer, that slope is too noisy to show it
WEAK_LINK = -0.05  #: the traits' first effect on the ties then


def start(s: PeerStructure, residuals: np.ndarray) -> dict[str, Tensor | float]:
    """The traits and their effects. `residuals` are the outcomes', [groups, nodes, outcomes]."""
    fitted = Program(_anneal)
    if s.latent_dims > 1 and s.ties.sum() >= _LEAST_TIES:
        slope, error = held_out_slope(s, fitted)
        if slope - _IDLE_ERRORS * error > -_IDLE_SLOPE:
            traits = np.random.default_rng(_TRIES).normal(size=s.shape("latent"))
            return {"latent": traits, "own_latent": 0.0, "link_latent": WEAK_LINK}
    pairs = np.asarray(distinct_pairs(s.present))
    found = fitted.map(_problem(s, pairs, seed) for seed in range(_TRIES))
    tries, fits = map(np.array, zip(*found, strict=True))
    traits = tries[fits.argmax(0), np.arange(len(s.ties))] * s.present[..., None]
    # Each group's are turned to agree with the first outcome.
    traits *= np.where(np.einsum("gn,gnl->gl", residuals[..., 0], traits) < 0, -1, 1)[:, None]
    loadings = np.linalg.lstsq(traits[s.present], residuals[s.present])[0].T
    return {"latent": traits, "own_latent": loadings / 2, "link_latent": -1.0}


def held_out_slope(s: PeerStructure, fitted: Program[tuple[Array, Array]]) -> tuple[float, float]:
    """The effect of fitted distances on unseen ties, beside the link terms, and its error."""
    design, pairs = s.design, np.asarray(distinct_pairs(s.present))
    assert design is not None
    held = np.triu(np.random.default_rng(0).random(pairs.shape) < _HELD_OUT)
    held = pairs & (held | held.mT)
    traits = np.asarray(fitted(*_problem(s, pairs & ~held, 0))[0], float)
    cap = with_groups(s.net, np.asarray(design.cap))
    room = s.ties.sum(-1, keepdims=True) - s.ties < cap[..., None]
    used = held & with_groups(s.net, np.asarray(design.known))
    group, i, j = np.nonzero(used & (room if design.directed else np.triu(room & room.mT)))
    parts = [design.dyadic, *([changes(design, design.observed)] if design.structural else [])]
    columns = [with_groups(s.net, np.asarray(part))[group, :, i, j] for part in parts]
    table = np.column_stack([*columns, abs(traits[group, i] - traits[group, j]).sum(1)])
    offset = design.cells.offset
    added = 0.0 * i if offset is None else with_groups(s.net, np.asarray(offset))[group, i, j]
    rows = ChangeStatistics(table, added, 1.0 * s.ties[group, i, j], group, np.ones(len(i)))
    try:
        coef, covariance = pseudo_maximum(rows)
    except np.linalg.LinAlgError:  # a rare term has no held-out pair
        return math.nan, math.nan
    return float(coef[-1]), math.sqrt(abs(covariance[-1, -1]))


def _problem(s: PeerStructure, free: np.ndarray, seed: int) -> tuple[Tensor | int, ...]:
    """The arguments of `_anneal` for a fit of the ties of the `free` pairs."""
    ties = s.ties * free
    sent, received = ties.sum(2, keepdims=True) + 0.5, ties.sum(1, keepdims=True) + 0.5
    expected = sent * received / received.sum(2, keepdims=True)
    odds = np.log(expected) - np.log1p(-np.minimum(expected, 0.9)) + 1.2 * s.latent_dims**0.5
    return np.random.default_rng(seed).normal(size=s.shape("latent")), ties, odds, free, seed


def _anneal(
    traits: Array, ties: Array, odds: Array, free: Array, seed: Array
) -> tuple[Array, Array]:
    """Langevin steps that cool down. Returns the positions and each group's log posterior."""

    def log_posterior(traits: Array) -> Array:
        distances = sum(abs(z[:, :, None] - z[:, None]) for z in jnp.moveaxis(traits, -1, 0))
        cells = jax.nn.log_sigmoid((2 * ties - 1) * (odds - 1.5 * distances))
        return jnp.where(free, cells, 0).sum((1, 2)) - (traits**2).sum((1, 2)) / 2

    rate = 0.5 / (2 + ties.sum(1) + ties.sum(2))[..., None]

    def move(traits: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        noise, heat = inputs
        slope = jax.grad(lambda z: log_posterior(z).sum())(traits)
        return traits + rate * slope + jnp.sqrt(2 * rate * heat) * noise, None

    noise = jax.random.normal(jax.random.key(seed), (_ANNEALING_STEPS, *traits.shape))
    traits, _ = jax.lax.scan(move, traits, (noise, jnp.linspace(1.5, 0.1, _ANNEALING_STEPS)))
    return traits, log_posterior(traits)
