"""Outcomes that depend on friends' outcomes: the spatial autoregressive model."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import log_ndtr, ndtri
from numpy.typing import ArrayLike
from numpyro.distributions import Normal, Unit, constraints

from jaxnet.data.network import Network
from jaxnet.distributions.group_bias import SPREADS, Adjustment
from jaxnet.distributions.shapes import Batched, batch_shape, is_concrete
from jaxnet.errors import InputError, unknown
from jaxnet.simulators.network.equilibrium import apply, equilibrium, peer_weights
from jaxnet.types import Key, Tensor

KINDS = ("continuous", "censored", "binary")
_SLOTS = 8  # hidden outcomes are counted in multiples of this, so like data share their programs
_FAR = -60  # below this log probability, near the underflow of 32 bits, an expansion gives x


class Observation(NamedTuple):
    """What `SAR.observe` recovers from an outcome.

    Args:
        latent: `y*`, `[..., nodes]`, which is the outcome where that is continuous and observed.
        base: `b = y* - λWy - Wc`, `[..., nodes]`, which is `loc` plus the shock.
    """

    latent: Array
    base: Array


@functools.lru_cache(maxsize=8)
def _spectrum(cells: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """The eigenvalues of W, which comes as bytes so that a model's next trace finds them cached."""
    return np.linalg.eigvals(np.frombuffer(cells).reshape(shape))


class SAR(Batched):
    """The spatial autoregressive model of outcomes on a given network.

        y* = λWy + Wc + loc + ξ, with independent normal shocks ξ

    A continuous outcome is `y*`. A censored one is `y = max(0, y*)`, and friends feel `y`. A binary
    one is 1 where `y* > 0`, and friends feel `y*`. Groups are the batch axis.

    Args:
        ties: a `Network`, or 0/1 matrices `[..., nodes, nodes]`.
        peer: λ, a number or `[groups]`.
        loc: own effects, `[..., nodes]`.
        scale: the shocks' standard deviation, a number or `[groups]`.
        context: c, `[..., nodes]`: what a tie to each node adds to the sender's outcome.
        kind: "continuous", "censored" or "binary".
        normalize: whether W holds the average over friends in place of the sum.
        present: False on padding, `[..., nodes]`. A `Network` brings its own.

    Raises:
        InputError: if `kind` is unknown, the network has missing ties, or the arguments' shapes
            do not match.

    Examples:
        Two friends, whose outcomes are in equilibrium without any shock:

        >>> import jaxnet as jn
        >>> import numpy as np
        >>> law = jn.distributions.SAR(np.array([[0, 1], [1, 0]]), peer=0.5, loc=np.ones(2))
        >>> round(float(law.log_prob(np.array([2.0, 2.0]))), 3)
        -2.126
    """

    support = constraints.real_vector
    pytree_data_fields = ("ties", "present", "peer", "loc", "scale", "context")
    pytree_aux_fields = ("kind", "normalize")

    def __init__(
        self,
        ties: Network | Tensor,
        peer: ArrayLike,
        loc: ArrayLike,
        scale: ArrayLike = 1.0,
        *,
        context: ArrayLike = 0.0,
        kind: str = "continuous",
        normalize: bool = False,
        present: Tensor | None = None,
    ) -> None:
        if kind not in KINDS:
            raise unknown("kind of outcome", kind, KINDS)
        if isinstance(ties, Network):
            if len(ties._missing):
                raise InputError(
                    "SAR needs every tie to be known. Use fit_peer_effects with links."
                )
            present = ties.present if present is None else present
            ties = ties.adjacency
        self.ties, self.present = ties, np.ones((), bool) if present is None else present
        self.peer, self.loc, self.scale, self.context = (
            jnp.asarray(value, float) for value in (peer, loc, scale, context)
        )
        self.kind, self.normalize, event = kind, bool(normalize), jnp.shape(ties)[-1:]
        shape = batch_shape(
            ties=(ties, event * 2),
            present=(self.present, event),
            peer=(self.peer, ()),
            loc=(self.loc, event),
            scale=(self.scale, ()),
            context=(self.context, event),
        )
        super().__init__(shape, event)

    def _on_nodes(self, values: Tensor) -> Array:
        """Broadcast `values` to the law's shape, with zeros on padding."""
        shape = jnp.broadcast_shapes(jnp.shape(values), self.shape())
        return jnp.where(jnp.broadcast_to(self.present, shape), jnp.broadcast_to(values, shape), 0)

    def _weights(self) -> Array:
        return peer_weights(jnp.asarray(self.ties, float), self.normalize)

    def _known_weights(self) -> np.ndarray:
        """W on the host in 64 bits, for ties that are data."""
        ties = np.asarray(self.ties, float)
        return ties / np.maximum(ties.sum(-1, keepdims=True), 1) if self.normalize else ties

    def _from_friends(self, latent: Array) -> Array:
        """What friends add to each outcome, λWy + Wc."""
        felt = jnp.maximum(latent, 0) if self.kind == "censored" else latent
        weights = self._known_weights() if isinstance(self.ties, np.ndarray) else self._weights()
        return apply(weights, self._on_nodes(self.peer[..., None] * felt + self.context))

    def _log_determinant(self, active: Tensor | bool = True) -> Array:
        """log |I - λW| among the active nodes: from eigenvalues, found once, if W is data."""
        if is_concrete(self.ties, active):
            cells = self._known_weights() * np.atleast_1d(active)[..., None, :]
            roots = _spectrum(cells.tobytes(), cells.shape)
            real, imaginary = self.peer[..., None] * roots.real, self.peer[..., None] * roots.imag
            return jnp.log1p(real * (real - 2) + imaginary**2).sum(-1) / 2
        among = self._weights() * jnp.atleast_1d(active)[..., None, :]
        return jnp.linalg.slogdet(jnp.eye(among.shape[-1]) - self.peer[..., None, None] * among)[1]

    def _standard(self, latent: Array) -> Array:
        """The shocks that a latent y* implies, in standard deviations."""
        return (latent - self._from_friends(latent) - self.loc) / self.scale[..., None]

    def _log_normal(self, standard: Array) -> Array:
        return _log_phi(standard) - jnp.log(self.scale)[..., None]

    def _latent(self, noise: Array) -> Array:
        """Solve for y*, given the shocks in standard deviations."""
        base = self._on_nodes(self.loc + self.scale[..., None] * noise)
        context = self._on_nodes(self.context)
        return equilibrium(self._weights(), self.peer, base, context, self.kind == "censored")

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw shocks, and solve for the outcomes in equilibrium.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            Outcomes of the shape `sample_shape + batch_shape + (nodes,)`, with zeros on padding.
        """
        return seen(self._latent(jax.random.normal(key, self.shape(sample_shape))), self.kind)

    def log_prob(self, value: Tensor) -> Array:
        """Compute the exact log likelihood of a continuous or censored outcome.

        Args:
            value: the outcome, `[..., nodes]`.

        Returns:
            The log likelihood, with the batch shape and any leading axes.

        Raises:
            NotImplementedError: if the outcome is binary or has missing values. Use `observe`.
            InputError: if its shape is wrong, or it is infinite, or censored and negative.
        """
        if self.kind == "binary" or np.isnan(self._checked(value)).any():
            raise NotImplementedError(
                "Binary and missing outcomes have no closed-form likelihood. Call "
                "SAR(...).observe(name, value) in the model, which samples the latent values."
            )
        zeroed = self._on_nodes(value)
        standard = self._standard(zeroed)
        if self.kind == "continuous":
            return self._on_nodes(self._log_normal(standard)).sum(-1) + self._log_determinant()
        positive = (np.asarray(value) if is_concrete(value) else value) > 0
        each = jnp.where(positive, self._log_normal(standard), log_ndtr(standard))
        return self._on_nodes(each).sum(-1) + self._log_determinant(positive)

    def _checked(self, value: Tensor) -> np.ndarray:
        """The outcome with zeros on padding, or nothing if it is being traced."""
        batch_shape(outcome=(value, self.event_shape), ties=(self.ties, self.event_shape * 2))
        if not is_concrete(value, self.present):
            return np.zeros(0)
        known = np.where(self.present, np.asarray(value, float), 0)
        if np.isinf(known).any():
            raise InputError("The outcome has infinite values.")
        if self.kind == "censored" and (known < 0).any():
            raise InputError("A censored outcome cannot be negative.")
        if self.kind == "binary" and not np.isin(known[~np.isnan(known)], (0, 1)).all():
            raise InputError("A binary outcome must be 0 or 1.")
        return known

    def observe(self, name: str, value: Tensor | None = None) -> Observation:
        """Observe the outcome in a NumPyro model, and recover what the network depends on.

        The `y*` of missing, censored and binary outcomes is sampled through the standard normal
        site `{name}_noise`.

        Args:
            name: the name of the outcome's site.
            value: the outcome, `[..., nodes]`, with NaN where it is missing. Without it, the
                outcome is simulated from the standard normal site `{name}_shock`.

        Returns:
            A named tuple of `latent`, which is `y*`, and `base`, which is `loc` plus the shock and
                is what `IncentiveNetwork` takes. Each is `[..., nodes]`.

        Raises:
            InputError: if the outcome has a wrong shape or a value that its kind cannot have, or
                if it is censored or binary and is traced.
        """
        if value is None:
            noise = Normal().expand(self.shape()).to_event(1)
            latent = self._latent(numpyro.sample(f"{name}_shock", noise))
            numpyro.deterministic(name, seen(latent, self.kind))
        elif self.kind == "continuous" and not np.isnan(self._checked(value)).any():
            latent = self._on_nodes(numpyro.sample(name, self, obs=value))
        elif not is_concrete(value, self.present):
            raise InputError(
                "Which outcomes are hidden sets shapes: close over the outcome's data."
            )
        else:
            known = np.broadcast_to(self._checked(value), self.shape())
            missing = np.isnan(known)
            hidden = missing | (self.kind == "binary") | (self.kind == "censored") & (known == 0)
            hidden &= np.asarray(self.present, bool)
            slots = np.maximum(hidden.cumsum(-1) - 1, 0)
            width = min(_SLOTS * (int(slots.max()) // _SLOTS + 1), self.event_shape[0])
            noise = Normal().expand((*self.batch_shape, width)).to_event(1)
            spread = jnp.take_along_axis(numpyro.sample(f"{name}_noise", noise), slots, -1)
            latent, log_weight = self._complete(np.nan_to_num(known), hidden, missing, spread)
            factor(name, log_weight)
        return Observation(latent, self._on_nodes(latent - self._from_friends(latent)))

    def correct_bias(self, name: str, value: Tensor | None = None) -> None:
        """Add the adjustment a(λ) to a NumPyro model whose `loc` has a fixed effect of each group.

        Without it such effects bias λ downwards, by more standard deviations the more groups there
        are. Random group effects need none.

        Args:
            name: the name of the new site. A binary or censored outcome adds `{name}_spread`.
            value: the observed outcome, which is needed if it is censored or has missing values.

        Raises:
            InputError: if the ties or the outcome are traced, a censored outcome is not given, or
                the batch has more than one axis.
        """
        if not is_concrete(self.ties, self.present, value):
            raise InputError("The bias correction is computed once: close over the ties' data.")
        if value is None and self.kind == "censored":
            raise InputError("The bias correction of a censored outcome needs its observed value.")
        if len(self.batch_shape) > 1:
            raise InputError("The bias correction needs the groups as the only batch axis.")
        nodes = self.event_shape[0]
        known = np.where(self.present, 0.0 if value is None else self._checked(value), np.nan)
        known = np.broadcast_to(known, self.shape()).reshape(-1, nodes)
        weights = np.broadcast_to(self._known_weights(), (len(known), nodes, nodes))
        adjustment = Adjustment.of(weights, known, self.kind == "censored")
        factor(name, adjustment(self.peer), likelihood=False)
        if self.kind in SPREADS:
            loc, context = (self._on_nodes(x).reshape(-1, nodes) for x in (self.loc, self.context))
            spread = SPREADS[self.kind].of(weights, known)(self.peer, loc, context, self.scale)
            factor(f"{name}_spread", spread.reshape(self.batch_shape), likelihood=False)

    def _complete(
        self, known: np.ndarray, hidden: np.ndarray, missing: np.ndarray, noise: Array
    ) -> tuple[Array, Array]:
        """Map normal noise to the hidden y*, and give the density of y* times the Jacobian.

        The map is close to the conditional law of y*, so the noise stays close to its prior and
        no funnel forms with `scale`. For censoring alone it is that law exactly.
        """
        scale, side = self.scale[..., None], np.where(known > 0, -1.0, 1.0)
        felt = jnp.asarray(0 * known if self.kind == "binary" else known)
        centre = self.loc + self._from_friends(felt)
        if self.kind == "binary" or missing.any():
            signed = -side * scale * jax.nn.softplus(-side * centre / scale)
            rough = jnp.where(missing, centre, signed if self.kind == "binary" else known)
            centre = self.loc + self._from_friends(rough)
        standard, log_mass = noise, jnp.zeros(())
        if self.kind != "continuous":
            bound = jnp.where(hidden & ~missing, -side * centre / scale, 0)
            standard = jnp.where(missing, noise, side * normal_below(bound, noise))
            log_mass = jnp.where(missing, 0, log_ndtr(bound))
        latent = self._on_nodes(jnp.where(hidden, centre + scale * standard, known))
        each = self._log_normal(self._standard(latent))
        each -= jnp.where(hidden, self._log_normal(standard) - log_mass, 0)
        active: Tensor | bool = True
        if self.kind == "censored":
            active = jnp.where(missing, latent > 0, known > 0) if missing.any() else known > 0
        return latent, self._on_nodes(each).sum(-1) + self._log_determinant(active)


def factor(name: str, log_weight: Array, likelihood: bool = True) -> None:
    """Add a term to a model's log density, which may count as part of the `likelihood`."""
    # `numpyro.factor` fails if ArviZ 1 is imported and next `numpyro.distributions`.
    nothing = jnp.empty((*jnp.shape(log_weight), 0))
    infer = {"is_auxiliary": True, "likelihood": likelihood}
    numpyro.sample(name, Unit(log_weight), obs=nothing, infer=infer)


def seen(latent: Array, kind: str) -> Array:
    """The outcome that a latent y* gives."""
    if kind == "binary":
        return (latent > 0) * 1.0
    return jnp.maximum(latent, 0) if kind == "censored" else latent


def _log_phi(standard: Array) -> Array:
    """The log density of the standard normal."""
    return -(standard**2 + math.log(2 * math.pi)) / 2


@jax.custom_jvp
def normal_below(bound: Array, noise: Array) -> Array:
    """A truncated normal value as a smooth function of a standard normal one.

    It is the x with Φ(x) = Φ(bound) Φ(noise): standard normal below `bound` if `noise` is normal.
    """
    # One stacked call, as each copy of `log_ndtr` is slow to compile.
    inside, share, outside, rest = log_ndtr(jnp.stack([bound, noise, -bound, -noise]))
    lower, upper = inside + share, jnp.logaddexp(rest, share + outside)
    # Work in the smaller tail, where the logarithm keeps its digits.
    tail, sign = jnp.minimum(lower, upper), jnp.where(lower < upper, 1, -1)
    far = -jnp.sqrt(jnp.maximum(-2 * tail - jnp.log(-4 * math.pi * tail), 1))
    far = -jnp.sqrt(jnp.maximum(-2 * (tail + jnp.log(-far) + far**-2) - math.log(2 * math.pi), 1))
    return sign * jnp.where(tail < _FAR, far, ndtri(jnp.exp(jnp.maximum(tail, _FAR))))


@normal_below.defjvp
def _below_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value, both = normal_below(*primals), jnp.stack(primals)
    slopes = jnp.exp(_log_phi(both) + log_ndtr(both)[::-1] - _log_phi(value)[None])
    return value, slopes[0] * tangents[0] + slopes[1] * tangents[1]
