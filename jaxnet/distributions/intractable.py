"""What the samplers need from a distribution whose normaliser cannot be computed."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnet.distributions.shapes import Batched


class Imputation(NamedTuple):
    """A draw of a site's missing ties."""

    values: Any  # booleans [groups, dyads]
    gap: Any  # [groups, statistics]: what they add to a sparse design's statistics


class Suspect(NamedTuple):
    """A term that can make a law degenerate."""

    term: str  # as the user wrote it
    advice: str  # a sentence on what to do if it runs away


class Growth(NamedTuple):
    """What has become of a term's statistic in a chain. Arrays broadcast to the batch shape."""

    observed: Any  # infinite if it is too costly to work out
    excess: Any  # the chain's statistic less the observed one
    gain: Any  # what that excess adds to the potential
    stopped: Any  # whether the chain gave up on its way to another phase


class Intractable(Batched):
    """A law p(value) ∝ exp(potential(value)) with a Markov step that leaves it invariant.

    `jaxnet.infer.Exchange` and `Langevin` sample any model that observes one. A subclass gives
    `potential`, `step` and `pseudo_log_prob`, and sets `sweeps`.
    """

    pytree_aux_fields: tuple[str, ...] = ("sweeps",)
    sweeps: int  #: how long `sample` runs the chain, from a value of zeros

    #: Whether the likelihood is a sum over hidden paths, in place of having an unknown normaliser.
    #: Then `step` moves the paths, and `contrast(value, complete(paths))` is their log density.
    augmented: ClassVar[bool] = False

    @property
    def tractable(self) -> bool:
        """Whether this instance is a special case with an exact `log_prob`."""
        return False

    def potential(self, value: Array) -> Array:
        """The log density without its normaliser."""
        raise NotImplementedError

    def contrast(self, value: Array, other: Array) -> Array:
        """`potential(value) - potential(other)`, in a form that float32 can carry."""
        return self.potential(value) - self.potential(other)

    def step(self, key: Array, value: Any, sweeps: Array | int = 1) -> Array:
        """Run the Markov chain from `value`, updating each part `sweeps` times."""
        raise NotImplementedError

    def pseudo_log_prob(self, value: Array) -> Array:
        """A tractable stand-in for `log_prob`, from which samplers take their starting point."""
        raise NotImplementedError

    def first(self, value: Array) -> Any:
        """Where the Markov chain starts for an observed value."""
        shape = jnp.broadcast_shapes(jnp.shape(value), self.shape())
        return jnp.broadcast_to(jnp.asarray(value, float), shape)

    def complete(self, state: Any) -> Any:
        """What `contrast` needs of a state of the chain."""
        return state

    def growth(self, value: Any, state: Any) -> dict[Suspect, Growth]:
        """Of the terms that can run away, from an observed value to a state of the chain."""
        return {}

    def first_fill(self) -> Imputation | None:
        """Where the draws of the missing part of a value start, if it has one."""
        return None

    def filled(self, value: Array, fill: Imputation) -> Any:
        """An observed value with its missing part."""
        raise NotImplementedError

    def impute(self, key: Array, value: Array, fill: Imputation) -> Imputation:
        """Run a Markov chain for the missing part of a value, given the rest."""
        raise NotImplementedError

    def check(self, value: Array) -> None:
        """Raise `InputError` if an observed value has no probability."""

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.step(key, jnp.zeros(self.shape(sample_shape)), self.sweeps)

    def log_prob(self, value: Array) -> Array:
        raise NotImplementedError(
            f"The normaliser of this {type(self).__name__} cannot be computed, so NUTS and SVI "
            "would give a wrong posterior. Sample the model with jaxnet.infer.Exchange or "
            "jaxnet.infer.Langevin, and pass log_likelihood=False to arviz.from_numpyro."
        )
