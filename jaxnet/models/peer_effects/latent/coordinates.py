"""The coordinates in which samplers move the latent traits. They change no distribution.

Where the ties say little about the traits, the outcome fixes only σ² + ρ₁². Moving along that
circle needs every person's trait to follow, so in plain coordinates it is very slow, and the small
errors of Langevin's steps in the traits add up to a force that raises ρ₁. Here each trait is
standardised given its owner's residual, and σ given ρ, which takes the traits out of that move.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

from jaxnet.models.covariates import group_means
from jaxnet.models.peer_effects.latent.traits import stretch
from jaxnet.models.peer_effects.preparation import PeerPreparation
from jaxnet.models.priors import bounds
from jaxnet.types import PyTree, Values

#: Below this share of the residual variance, σ² moves on the log scale, which keeps it positive.
_SOFT_FLOOR = 0.1
_BEND = 3.0  # how sharply the logarithm of the total gives way to that of σ²


def sample_sigma(
    prepared: PeerPreparation, prior: dist.Distribution, values: Values, logarithmic: bool
) -> Array:
    """Sample σ. Samplers move in the variance of the shock and the traits' effects together.

    A small group's variance is skewed, and a step suited to its bulk would often pass zero. With
    `logarithmic` they move in its logarithm, down to where σ nears zero and that bends away.
    """
    if bounds(prior) != (0, np.inf):
        return numpyro.sample("sigma", prior)
    s = prepared.structure
    floor = jnp.broadcast_to(_SOFT_FLOOR * prepared.noise[s.scaled] ** 2, prior.shape())
    shift = -jnp.broadcast_to(s.explained(values), prior.shape()) / floor
    steps = [transforms.AffineTransform(shift, 1.0), transforms.SoftplusTransform()]
    if logarithmic:
        steps = [_LogTotal(1 - shift)]
    steps += [
        transforms.AffineTransform(0.0, floor, constraints.positive),
        transforms.PowerTransform(0.5),
    ]
    return numpyro.sample("sigma", prior, infer={"coordinates": transforms.ComposeTransform(steps)})


class _LogTotal(transforms.Transform):
    """Maps x to the positive v with v + `rest` = exp(x), where v is not small beside `rest`."""

    codomain = constraints.positive

    def __init__(self, rest: Array) -> None:
        self.rest = rest

    def __call__(self, x: Array) -> Array:
        return self.rest * jnp.expm1(jax.nn.softplus(_BEND * (x - jnp.log(self.rest))) / _BEND)

    def _inverse(self, y: Array) -> Array:
        bent = _BEND * jnp.log1p(y / self.rest)
        return jnp.log(self.rest) + transforms.SoftplusTransform().inv(bent) / _BEND

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Array:
        return jnp.log(y + self.rest) + jax.nn.log_sigmoid(_BEND * (x - jnp.log(self.rest)))

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], PyTree]:
        return (self.rest,), (("rest",), {})


class GivenResiduals(transforms.Transform):
    """Maps nearly standard normal values to traits [groups, nodes, traits] around `centre`.

    It depends on no parameter that a jump between arrangements changes.
    """

    domain = codomain = constraints.real_vector

    def __init__(
        self, prepared: PeerPreparation, values: Values, centre: Array | float = 0.0
    ) -> None:
        s, self.centre = prepared.structure, centre
        link, sigma = values["link_latent"], s.sigma(values)[:, None]
        # Roughly a trait's sd given the ties alone.
        self.unit = stretch(link, s.present) / stretch(0 * link, s.present)
        seen = prepared.seen & s.present[..., None]
        left = prepared.unexplained({x: values[x] for x in values if "latent" not in x})
        white = (left - group_means(left, s.present)[:, None]) * seen / sigma
        # [groups, nodes, outcomes, traits]: how far a unit of a trait moves each white shock.
        reach = values["own_latent"][None, None] * (seen / sigma)[..., None] * self.unit[:, :, None]
        self.reach = list(jnp.moveaxis(reach, 2, 0))
        self.roots = [jnp.sqrt(1 + (x**2).sum(-1, keepdims=True)) for x in self.reach]
        pull = (reach * white[..., None]).sum(2)
        if "contextual_latent" in values:  # to first order, through those who name a person
            named = s.over_friends(white / (1 + (reach**2).sum(-1)), naming=True) / sigma
            pull += self.unit * (named @ values["contextual_latent"])
        self.shift = self._narrowed(self._narrowed(pull))

    def _narrowed(self, x: Array) -> Array:
        """Multiply by (I + vv')^(-1/2), for each outcome's reach v."""
        for v, root in zip(self.reach, self.roots, strict=True):
            x = x - v * (v * x).sum(-1, keepdims=True) / (root * (1 + root))
        return x

    def __call__(self, x: Array) -> Array:
        return self.centre + self.unit * (self.shift + self._narrowed(x))

    def _inverse(self, y: Array) -> Array:
        x = (y - self.centre) / self.unit - self.shift
        for v, root in zip(self.reach[::-1], self.roots[::-1], strict=True):
            x = x + v * (v * x).sum(-1, keepdims=True) / (1 + root)
        return x

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Array:
        return jnp.log(self.unit).sum(-1) - sum(jnp.log(root[..., 0]) for root in self.roots)

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], PyTree]:
        names = "centre", "unit", "reach", "roots", "shift"
        return tuple(getattr(self, name) for name in names), (names, {})
