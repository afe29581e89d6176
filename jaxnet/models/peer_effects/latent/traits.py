"""Latent traits: their unit, how they jump between mirror images, and their alignment."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.models.covariates import group_means
from jaxnet.results.posterior import Draws
from jaxnet.types import Tensor

#: The sites that change sign with a trait.
SIGNED = ("latent", "latent_mean", "own_latent", "contextual_latent", "group_mean_latent")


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
