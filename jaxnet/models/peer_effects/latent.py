"""Latent traits: where they start, how they jump between mirror images, and their alignment."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats
from scipy.sparse import csgraph

from jaxnet.results.posterior import Draws

_SIGNED = ("latent", "latent_mean", "own_latent", "contextual_latent", "group_mean_latent")


def starting_traits(
    ties: np.ndarray, present: np.ndarray, dims: int, residuals: np.ndarray
) -> np.ndarray:
    """Classical scaling of each group's graph distances, turned to agree with the `residuals`."""
    traits = np.zeros((*present.shape, dims))
    for group, size in enumerate(present.sum(1)):
        steps = csgraph.shortest_path(ties[group, :size, :size], directed=False, unweighted=True)
        joined = np.isfinite(steps)
        # People out of reach have no known place, and must not decide the main axis.
        squares = np.where(joined, steps, steps[joined].mean()) ** 2
        centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
        axes = np.linalg.eigh(centred)[1][:, :dims].round(9)
        scores = 0.8 * stats.norm.ppf(stats.rankdata(axes, axis=0) / (size + 1))
        signs = np.where(residuals[group, :size] @ scores < 0, -1, 1)
        traits[group, :size, : scores.shape[1]] = scores * signs
    return traits


def mirror(key: Array, raw: dict[str, Array]) -> dict[str, Array]:
    """In each group, reflect one trait or exchange two.

    Distances hardly notice either, so each gives a mode that small steps cannot reach.
    """
    groups, _, dims = raw["latent"].shape
    first, second = jax.nn.one_hot(jax.random.randint(key, (2, groups), 0, dims), dims)
    same = (first * second).sum(-1, keepdims=True)
    normal = first * same * jnp.sqrt(2.0) + first - second
    # Some groups stay, or a trait with no effect would flip in step with the clock.
    normal *= jax.random.bernoulli(jax.random.fold_in(key, 1), 0.8, (groups, 1))
    matrix = jnp.round(jnp.eye(dims)[None] - normal[:, :, None] * normal[:, None, :])
    moved = {
        site: jnp.einsum("g...a,gab->g...b", raw[site], matrix, precision="highest")
        for site in ("latent", "latent_mean")
        if site in raw
    }
    return raw | moved


def align(draws: Draws, present: np.ndarray) -> Draws:
    """Order each draw's traits by the size of their effect on ties, and give each one sign.

    The prior treats the traits alike, so this equals sampling under those constraints. The sign
    matches a draw's positions to the mean of all, which is turned so that the first outcome's
    own effect is positive on average.
    """
    order = np.argsort(-abs(draws["link_latent"]), axis=-1)
    aligned = dict(draws)

    def spread(by_trait: np.ndarray, site: str) -> np.ndarray:
        return np.expand_dims(by_trait, tuple(range(2, draws[site].ndim - 1)))

    sites = [site for site in _SIGNED if site in draws]
    for site in ["link_latent", *sites] if order.shape[-1] > 1 else []:
        aligned[site] = np.take_along_axis(draws[site], spread(order, site), -1)
    traits = aligned["latent"]
    centring = (present / present.sum(1, keepdims=True))[..., None].astype(traits.dtype)
    signs = np.ones(order.shape, traits.dtype)
    reference = traits[0, -1]
    for _ in range(5):
        reference = (reference - (reference * centring).sum(1, keepdims=True)) * present[..., None]
        signs = np.where(np.einsum("cdgnl,gnl->cdl", traits, reference) < 0, -1, 1).astype(signs.dtype)
        reference = np.einsum("cdgnl,cdl->gnl", traits, signs)
    signs *= np.where((aligned["own_latent"][:, :, 0] * signs).mean((0, 1)) < 0, -1, 1)
    return aligned | {site: aligned[site] * spread(signs, site) for site in sites}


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
