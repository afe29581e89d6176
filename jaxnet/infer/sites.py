"""What the samplers read from NumPyro's record of one site."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.primitives import Messenger

from jaxnet.distributions.intractable import Imputation, Intractable
from jaxnet.errors import InputError
from jaxnet.types import ByGroup, Key, PyTree

Message: TypeAlias = dict[str, Any]  # that record


class Site(NamedTuple):
    """An observed intractable site."""

    law: Intractable
    value: Array  # as the model gives it
    mask: Array
    guide: Callable[[Key, Imputation], tuple[Imputation, ByGroup]] | None
    imputation: Imputation | None = None

    @property
    def observed(self) -> PyTree:
        """The value with its missing ties imputed, in the distribution's own form."""
        given = self.imputation
        return self.value if given is None else self.law.filled(self.value, given)


def unwrapped(law: dist.Distribution, *also: type[dist.Distribution]) -> dist.Distribution:
    """The distribution inside any layers of `Independent`, and of the wrappers in `also`."""
    wrappers: Any = dist.Independent, *also  # or mypy narrows `law` to `object`
    while isinstance(law, wrappers):
        law = law.base_dist
    return law


def entry_support(law: dist.Distribution) -> dist.constraints.Constraint:
    """The support of one entry, if the entries are independent."""
    support = law.support
    while isinstance(support, dist.constraints.independent):
        support = support.base_constraint
    return support


def transform_of(site: Message) -> dist.transforms.Transform:
    if "coordinates" in site["infer"]:
        return site["infer"]["coordinates"]
    if site["fn"].support.is_discrete or intractable_site(site) is not None:
        raise InputError(
            f"The site {site['name']!r} is discrete or intractable, so it must be observed."
        )
    # Entry by entry, so that the Jacobian keeps any axis of groups.
    return dist.biject_to(entry_support(site["fn"]))


def _mask(law: dist.MaskedDistribution) -> Array:
    """The mask, which NumPyro has no public name for but shows in the density of a stand-in."""
    probe, point = copy.copy(law), jnp.zeros(law.batch_shape + (1,) * law.event_dim)
    probe.base_dist = dist.Delta(point, 1.0, law.event_dim)
    return probe.log_prob(point) != 0


def log_jacobian(site: Message, raw: Array, value: Array) -> Array:
    """The log Jacobian. What `obs_mask` leaves unused has no density, so it is made N(0, 1)."""
    found, law = transform_of(site).log_abs_det_jacobian(raw, value), site["fn"]
    if not (site["name"].endswith("_unobserved") and isinstance(law, dist.MaskedDistribution)):
        return found
    used = _mask(law).reshape(law.batch_shape + (1,) * (found.ndim - len(law.batch_shape)))
    return jnp.where(used, found, -(raw**2).reshape(*found.shape, -1).sum(-1) / 2)


def intractable_site(site: Message) -> Site | None:
    law, mask = site["fn"], jnp.ones((), bool)
    if not isinstance(inner := unwrapped(law, dist.MaskedDistribution), Intractable):
        return None
    while isinstance(law, dist.Independent | dist.MaskedDistribution):
        if isinstance(law, dist.MaskedDistribution):
            extra = len(law.event_shape) - len(inner.event_shape)
            mask = mask & _mask(law).reshape(law.batch_shape + (1,) * extra)
        law = law.base_dist
    guide = site["infer"].get("guide")
    if law.tractable and guide is None:
        return None
    if site["scale"] is not None:
        raise InputError(f"The intractable site {site['name']!r} cannot be scaled or subsampled.")
    return Site(law, site["value"], mask, guide)


def elementwise(site: Message) -> Array:
    """A site's log density with its event axes kept where they are independent."""
    law = unwrapped(site["fn"])
    each = law.log_prob(site["value"])
    if site["scale"] is None:
        return each
    kept = (1,) * (len(site["fn"].event_shape) - len(law.event_shape))
    return jnp.multiply(
        *jnp.broadcast_arrays(each, jnp.reshape(site["scale"], jnp.shape(site["scale"]) + kept))
    )


class Unscanned(Messenger):
    def process_message(self, message: Message) -> None:
        if message["type"] == "control_flow":
            raise InputError(
                "The samplers cannot reach sites inside NumPyro's scan or cond. Sample them as one "
                "array beforehand, and use jax.lax.scan or jax.numpy.where on that."
            )
