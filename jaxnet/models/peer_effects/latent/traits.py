"""Latent traits: where they start, how they jump between mirror images, and their alignment."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.infer.runtime.programs import Program
from jaxnet.models.covariates import group_means
from jaxnet.results.posterior import Draws
from jaxnet.types import Tensor

_TRIES, _ANNEALING_STEPS = 4, 400  # of the distance model whose best fit starts the traits
#: The sites that change sign with a trait.
SIGNED = ("latent", "latent_mean", "own_latent", "contextual_latent", "group_mean_latent")


def starting_traits(
    ties: np.ndarray, present: np.ndarray, dims: int, residuals: np.ndarray
) -> np.ndarray:
    """Positions that fit the ties well, turned to agree with the outcome's `residuals`.

    From poor positions a sampler finds that distance does not matter, and then nothing brings
    order to them. So several annealed fits of a simple distance model compete in each group.
    """
    free = present[:, :, None] & present[:, None] & ~np.eye(present.shape[1], dtype=bool)
    sent, received = ties.sum(2, keepdims=True) + 0.5, ties.sum(1, keepdims=True) + 0.5
    expected = sent * received / received.sum(2, keepdims=True)
    odds = np.log(expected) - np.log1p(-np.minimum(expected, 0.9)) + 1.2 * dims**0.5
    tries = [
        (np.random.default_rng(seed).normal(size=(*present.shape, dims)), ties, odds, free, seed)
        for seed in range(_TRIES)
    ]
    traits, fits = map(np.array, zip(*Program(_anneal).map(tries), strict=True))
    best = traits[fits.argmax(0), np.arange(len(ties))] * present[..., None]
    return best * np.where(np.einsum("gn,gnl->gl", residuals, best) < 0, -1, 1)[:, None]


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


def stretch(link: Tensor, present: np.ndarray) -> Array:
    """The unit in which the traits move: [groups, nodes, traits].

    The ties fix γz and the prior fixes z. In a unit between the two, γ mixes faster, and no longer
    takes up the errors of Langevin's steps in the traits.
    """
    return jnp.where(present[..., None], ((link[None, None] ** 2 + 0.25) / 1.25) ** -0.3, 1)


def mirror(key: Array, raw: dict[str, Array]) -> dict[str, Array]:
    """In each group, reflect one trait or exchange two. Returns the sites that change.

    Distances hardly notice either, so each gives a mode that small steps cannot reach.
    """
    groups, _, dims = raw["latent"].shape
    first, second = jax.nn.one_hot(jax.random.randint(key, (2, groups), 0, dims), dims)
    same = (first * second).sum(-1, keepdims=True)
    normal = first * same * jnp.sqrt(2.0) + first - second
    matrix = jnp.round(jnp.eye(dims)[None] - normal[:, :, None] * normal[:, None, :])
    return {
        site: jnp.einsum("g...a,gab->g...b", raw[site], matrix, precision="highest")
        for site in ("latent", "latent_mean")
        if site in raw
    }


def align(draws: Draws, present: np.ndarray) -> Draws:
    """Order each draw's traits by the size of their effect on ties, and give each one sign.

    The prior treats the traits alike, so this equals sampling under those constraints. Once the
    draws agree in sign, all are turned so that the first outcome's own effect is positive on
    average.
    """
    order = np.argsort(-abs(draws["link_latent"]), axis=-1)
    aligned = dict(draws)

    def spread(by_trait: np.ndarray, site: str) -> np.ndarray:
        return np.expand_dims(by_trait, tuple(range(2, draws[site].ndim - 1)))

    sites = [site for site in SIGNED if site in draws]
    for site in ["link_latent", *sites] if order.shape[-1] > 1 else []:
        aligned[site] = np.take_along_axis(draws[site], spread(order, site), -1)
    by_trait = [aligned[site] for site in ("own_latent", "contextual_latent") if site in draws]
    loadings = np.concatenate(by_trait, 2)
    signs = np.stack(
        [
            _signs(aligned["latent"][..., at], loadings[..., at], present)
            for at in range(order.shape[-1])
        ],
        -1,
    )
    signs *= np.where((aligned["own_latent"][:, :, 0] * signs).mean((0, 1)) < 0, -1, 1)
    return aligned | {site: aligned[site] * spread(signs, site) for site in sites}


def _signs(positions: np.ndarray, loadings: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Each draw's sign for one trait, by an effect that is clear of zero or else by the positions.

    Going by an effect that is near zero would fold its posterior and make it look certain.
    """
    one, clearance = (
        positions.dtype.type(1),
        abs(loadings).mean((0, 1)) / (abs(loadings).std((0, 1)) + 1e-30),
    )
    if clearance.max() > 2.5:
        return np.where(loadings[..., clearance.argmax()] < 0, -one, one)
    reference = positions[0, -1]
    for _ in range(5):
        reference = (reference - group_means(reference, present)[:, None]) * present
        signs = np.where(np.tensordot(positions, reference.astype(one.dtype), 2) < 0, -one, one)
        reference = np.tensordot(signs, positions, 2)
    return signs


def disagreement(traits: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Each group's R-hat pooled over the distances between its people, which ignore mirroring."""
    if len(traits) == 1:
        traits = traits[0, traits.shape[1] % 2 :].reshape(2, -1, *traits.shape[2:])
    thinned = traits[:, :: max(traits.shape[1] // 100, 1)]
    found = np.ones(len(present))
    for group, size in enumerate(present.sum(1)):
        own = thinned[:, :, group, : min(size, 150)]
        distances = abs(own[:, :, :, None] - own[:, :, None]).sum(-1)
        within = distances.var(1, ddof=1).mean()
        if within > 0:
            found[group] = np.sqrt(1 + distances.mean(1).var(0, ddof=1).mean() / within)
    return found
