"""What the samplers need from a distribution whose normaliser cannot be computed."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnet.distributions.shapes import Batched
from jaxnet.types import Key, PyTree, Tensor


class Imputation(NamedTuple):
    """A draw of a site's missing ties."""

    values: Tensor  # booleans [groups, dyads]
    gap: Tensor  # [groups, statistics]: what they add to a sparse design's statistics


class Suspect(NamedTuple):
    """A term that can make a law degenerate."""

    term: str  # as the user wrote it
    advice: str  # a sentence on what to do if it runs away


class Growth(NamedTuple):
    """What has become of a term's statistic in a chain. Arrays broadcast to the batch shape."""

    observed: Tensor | float  # infinite if it is too costly to work out
    excess: Tensor  # the chain's statistic less the observed one
    gain: Tensor  # what that excess adds to the potential
    stopped: Tensor  # whether the chain gave up on its way to another phase


class Intractable(Batched):
    """A base class for laws p(value) ∝ exp(potential(value)) with an unknown normaliser.

    `jaxnet.infer.Exchange` and `jaxnet.infer.Langevin` sample any model that observes one. A
    subclass gives `potential`, `step` and `pseudo_log_prob`, sets `sweeps`, and lists its array
    attributes in `pytree_data_fields`. The other methods are optional.

    The state of the Markov chain is a value, unless a subclass gives `first` and returns another
    tree of arrays from it.

    Args:
        batch_shape: the shape of the independent parts of a value, such as `(groups,)`.
        event_shape: the shape of one such part.
        validate_args: whether NumPyro checks the arguments against `arg_constraints`.

    Attributes:
        sweeps: how long `sample` runs the chain, from a value of zeros.
        augmented: whether the likelihood is a sum over hidden paths, in place of having an
            unknown normaliser. Then `step` moves the paths, and
            `contrast(value, complete(paths))` is their log density.

    Examples:
        Coins that share their log odds, as if the normaliser were unknown:

        >>> import jax
        >>> import jaxnet as jn
        >>> import numpy as np
        >>> class Coins(jn.distributions.Intractable):
        ...     pytree_data_fields = ("odds",)
        ...
        ...     def __init__(self, odds, count):
        ...         self.odds, self.sweeps = odds, 1
        ...         super().__init__(event_shape=(count,))
        ...
        ...     def potential(self, value):
        ...         return self.odds * value.sum(-1)
        ...
        ...     def step(self, key, value, sweeps=1):
        ...         return 1.0 * jax.random.bernoulli(key, jax.nn.sigmoid(self.odds), value.shape)
        ...
        ...     def pseudo_log_prob(self, value):
        ...         return jax.nn.log_sigmoid((2 * value - 1) * self.odds).sum(-1)
        >>> float(Coins(0.5, 3).contrast(np.ones(3), np.zeros(3)))
        1.5
    """

    pytree_aux_fields: tuple[str, ...] = ("sweeps",)
    sweeps: int
    augmented: ClassVar[bool] = False

    @property
    def tractable(self) -> bool:
        """Whether this instance is a special case with an exact `log_prob`."""
        return False

    def potential(self, value: Tensor) -> Array:
        """Compute the log density without its normaliser.

        Args:
            value: a value of the law, with any leading axes.

        Returns:
            The potential, with the batch shape and those leading axes.

        Raises:
            NotImplementedError: unless a subclass gives it.
        """
        raise NotImplementedError

    def contrast(self, value: Tensor, other: PyTree) -> Array:
        """Compute `potential(value) - potential(other)`.

        A subclass can override this with a form that loses fewer digits in 32 bits.

        Args:
            value: a value of the law, usually the observed one.
            other: another value, or what `complete` makes of a state of the chain.

        Returns:
            The difference, with the batch shape.
        """
        return self.potential(value) - self.potential(other)

    def step(self, key: Key, value: PyTree, sweeps: Array | int = 1) -> PyTree:
        """Run a Markov chain that leaves the law invariant.

        Args:
            key: a JAX random key.
            value: the state to start from.
            sweeps: how often each part of the state is updated. It may be traced.

        Returns:
            The new state.

        Raises:
            NotImplementedError: unless a subclass gives it.
        """
        raise NotImplementedError

    def pseudo_log_prob(self, value: Tensor) -> Array:
        """Compute a tractable stand-in for `log_prob`, from which samplers find their start.

        Args:
            value: the observed value.

        Returns:
            The log pseudo-likelihood, with the batch shape.

        Raises:
            NotImplementedError: unless a subclass gives it.
        """
        raise NotImplementedError

    def first(self, value: Tensor) -> PyTree:
        """Make the state from which the Markov chain starts.

        Args:
            value: the observed value.

        Returns:
            The value as floats, broadcast to the law's shape.
        """
        shape = jnp.broadcast_shapes(jnp.shape(value), self.shape())
        return jnp.broadcast_to(jnp.asarray(value, float), shape)

    def complete(self, state: PyTree) -> PyTree:
        """Reduce a state of the chain to what `contrast` needs of it.

        Args:
            state: a result of `first` or `step`.

        Returns:
            The state itself, unless the law is `augmented`.
        """
        return state

    def growth(self, value: Tensor, state: PyTree) -> dict[Suspect, Growth]:
        """Measure how far a chain has moved in each term that can make the law degenerate.

        Args:
            value: the observed value.
            state: a state of the chain.

        Returns:
            For each such term, its observed statistic, the chain's excess over that, what the
                excess adds to the potential, and whether the chain stopped. It is empty for a law
                without such terms.
        """
        return {}

    def first_fill(self) -> Imputation | None:
        """Make the first draw of the missing part of an observed value.

        Returns:
            The draw from which `impute` starts, or None if nothing is missing.
        """
        return None

    def filled(self, value: Tensor, fill: Imputation) -> PyTree:
        """Put a draw of the missing part into an observed value.

        Args:
            value: the observed value.
            fill: a result of `first_fill` or `impute`.

        Returns:
            The whole value, in a form that `contrast` and `first` take.

        Raises:
            NotImplementedError: if the law does not support missing parts.
        """
        raise NotImplementedError

    def impute(self, key: Key, value: Tensor, fill: Imputation) -> Imputation:
        """Run a Markov chain for the missing part of a value, given the rest.

        Args:
            key: a JAX random key.
            value: the observed value.
            fill: the last draw of the missing part.

        Returns:
            The next draw.

        Raises:
            NotImplementedError: if the law does not support missing parts.
        """
        raise NotImplementedError

    def check(self, value: Tensor) -> None:
        """Refuse an observed value that the law cannot give. The base class refuses none.

        Args:
            value: the observed value.

        Raises:
            InputError: if the value has no probability.
        """

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw approximately from the law, with `sweeps` sweeps from a value of zeros.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            Values of the shape `sample_shape + batch_shape + event_shape`.
        """
        return self.step(key, jnp.zeros(self.shape(sample_shape)), self.sweeps)

    def log_prob(self, value: Tensor) -> Array:
        """Refuse to give a log density, as its normaliser is unknown.

        Args:
            value: a value of the law.

        Returns:
            The log density, only in a subclass whose instance is `tractable`.

        Raises:
            NotImplementedError: with a message that names the samplers to use.
        """
        raise NotImplementedError(
            f"The normaliser of this {type(self).__name__} cannot be computed, so NUTS and SVI "
            "would give a wrong posterior. Sample the model with jaxnet.infer.Exchange or "
            "jaxnet.infer.Langevin, and pass log_likelihood=False to arviz.from_numpyro."
        )
