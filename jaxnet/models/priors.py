"""Users' priors over the defaults, and the coordinates in which samplers move."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from numpyro.distributions import constraints, transforms

from jaxnet.errors import InputError, listing, unknown
from jaxnet.infer.sites import entry_support, unwrapped
from jaxnet.infer.target import as_data
from jaxnet.terms.design import Design
from jaxnet.types import Shapes

Priors = dict[str, dist.Distribution]
#: What a user passes as `priors`.
GivenPriors = Mapping[str, dist.Distribution] | str | None


def link_prior(design: Design) -> dist.Normal:
    """Normal(0, 10) per unit of a count, or per typical value of a dyad covariate."""
    count, lists = len(design.names) - len(design.structural), design.lists
    if lists is None or lists.bits.size < 100_000:
        values = np.moveaxis(np.asarray(design.dyadic), -3, 0).reshape(count, design.allowed.size)
    else:  # a sample of the dyads gives the scales well enough
        sizes, rng = design.present.reshape(len(lists.bits), -1).sum(1), np.random.default_rng(0)
        group = rng.choice(len(sizes), 200_000, p=sizes**2 / (sizes**2).sum())
        ends = rng.integers(sizes[group], size=(2, len(group)))
        values = np.reshape(lists.estimated.listed(group, *ends), (count, len(group)))
    typical = np.sqrt((values**2).sum(1) / np.maximum((values != 0).sum(1), 1))
    scales = np.append(np.where(typical > 0, typical, 1), np.ones(len(design.structural)))
    return dist.Normal(0.0, 10 / scales[np.argsort(design.order)])


def link_start(design: Design) -> np.ndarray:
    """Starting coefficients, which give independent ties at the observed density."""
    if design.lists is None:
        density = ((design.observed * design.known).sum() + 0.5) / (design.known.sum() + 1)
    else:
        density = np.clip(design.lists.density.mean(), 1e-9, 0.5)
    return math.log(density / (1 - density)) * (np.array(design.names) == "edges")


def resolve(
    given: GivenPriors, defaults: Priors, paper: Priors | None, shapes: Shapes
) -> tuple[Priors, list[str]]:
    """The prior of each site in `shapes`, broadcast to its shape, and notes for the user."""
    notes = []
    if isinstance(given, str) and given == "paper" and paper is not None:
        given = {site: prior for site, prior in paper.items() if site in shapes}
    if given is not None and not isinstance(given, Mapping):
        choices = "" if paper is None else ', or be "paper"'
        raise InputError(f"priors must map sites to NumPyro distributions{choices}, not {given!r}.")
    for site, prior in (given or {}).items():
        if site not in defaults:
            raise unknown("site in priors", site, defaults)
        if not isinstance(prior, dist.Distribution) or prior.support.is_discrete:
            raise InputError(f"The prior of {site!r} must be a continuous NumPyro distribution.")
    if unused := [site for site in given or {} if site not in shapes]:
        notes.append(f"This model has no site {listing(unused)}, so those priors are not used.")
    chosen = {**defaults, **(given or {})}
    return {site: _broadcast(site, chosen[site], shape) for site, shape in shapes.items()}, notes


def _broadcast(site: str, prior: dist.Distribution, shape: tuple[int, ...]) -> dist.Distribution:
    prior = unwrapped(prior)
    batch = shape[: max(len(shape) - len(prior.event_shape), 0)]
    try:
        fits = np.broadcast_shapes(prior.batch_shape, batch) + prior.event_shape == shape
    except ValueError:
        fits = False
    if not fits:
        raise InputError(f"The prior of {site!r} has the shape {prior.shape()}; the site, {shape}.")
    return prior.expand(batch).to_event(len(batch))


def bounds(prior: dist.Distribution) -> tuple[float, float]:
    """The lowest and the highest value that a prior allows."""
    support = entry_support(prior)
    lower, upper = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return float(np.min(lower)), float(np.max(upper))


def refuse_negative(priors: Mapping[str, dist.Distribution], *sites: str, hint: str = "") -> None:
    """Refuse a prior that allows negative values at any of these sites that the model has."""
    for site in sites:
        if site in priors and bounds(priors[site])[0] < 0:
            raise InputError(f"The prior of {site!r} must rule out negative values{hint}.")


def check_bounds(priors: Priors, peer_limit: float, reason: str) -> None:
    """Refuse priors that reach values where the model does not exist."""
    positive = "incentive", "sigma", "group_sd", "heterogeneity_sd"
    refuse_negative(priors, *positive, hint=", as HalfNormal does")
    if "correlation" in priors and priors["correlation"].support is not constraints.corr_cholesky:
        raise InputError("The prior of 'correlation' is on a Cholesky factor: use LKJCholesky.")
    lower, upper = bounds(priors["peer"])
    if max(-lower, upper) > peer_limit * (1 + 1e-6):
        raise InputError(
            f"The prior of 'peer' allows values from {lower:.4g} to {upper:.4g}, but {reason} only "
            f"within ±{peer_limit:.4g}. Use a Uniform or a TruncatedNormal inside those bounds."
        )


def sample(
    name: str, prior: dist.Distribution, shift: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> jax.Array:
    """Sample a site. Samplers move in (x - shift) / scale, where x is its unconstrained value.

    A bounded site is not shifted, and is scaled about the point where its value is zero.
    """
    support = entry_support(prior)
    bijection = dist.biject_to(support)
    if support is not constraints.real:
        zero = jnp.zeros(prior.shape())
        inside = support(zero) & support(zero + 1e-9) & support(zero - 1e-9)
        shift = jnp.where(inside, bijection.inv(zero), 0)
    shift, scale = (jnp.broadcast_to(x, prior.shape()) for x in (shift, scale))
    coordinates = transforms.ComposeTransform([transforms.AffineTransform(shift, scale), bijection])
    return numpyro.sample(name, prior, infer={"coordinates": coordinates})


def sample_positive(name: str, prior: dist.Distribution, unit: ArrayLike) -> jax.Array:
    """Sample a positive site that may be weakly identified, moving linearly above `unit`.

    On the log scale such a site's upper tail is too stiff for a step tuned to its bulk.
    """
    if bounds(prior) != (0, np.inf):
        return numpyro.sample(name, prior)
    unit = jnp.broadcast_to(unit, prior.shape())
    stretch = transforms.AffineTransform(0.0, unit, constraints.positive)
    coordinates = transforms.ComposeTransform([transforms.SoftplusTransform(), stretch])
    base = unwrapped(prior, dist.ExpandedDistribution)
    if type(base) is dist.HalfNormal and not prior.shape():  # its scale may follow the data
        prior = dist.HalfNormal(as_data(base.scale))
    return numpyro.sample(name, prior, infer={"coordinates": coordinates})


def at_bounds(peer: np.ndarray, prior: dist.Distribution, advice: str) -> list[Warning]:
    """A remark if the draws of a peer effect press against the limit that the degree cap sets."""
    lower, upper = bounds(prior)
    low, high = np.quantile(peer, [0.025, 0.975], axis=(0, 1))
    margin = 0.05 * (high - low)
    pressed = (low - margin < lower) != (high + margin > upper)
    text = (
        f"The posterior of the peer effect is cut off by its prior's bounds, {lower:.4g} and "
        f"{upper:.4g}. {advice}"
    )
    return [UserWarning(text)] if pressed.any() else []


def ignores_labels(prior: dist.Distribution, signed: bool) -> bool:
    """Whether a prior treats all entries of its last axis alike, and if `signed`, both signs."""
    rng, (lower, upper) = np.random.default_rng(0), bounds(prior)
    if signed and lower != -upper:
        return False
    point = np.asarray(dist.biject_to(prior.support)(rng.normal(size=prior.shape())))
    others = [np.roll(point, 1, -1), *([-point] if signed else [])]
    return all(
        bool(prior.support(other))
        and np.isclose(prior.log_prob(other), prior.log_prob(point), 1e-4)
        for other in others
    )
