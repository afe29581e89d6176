"""Shape checks whose errors name the argument, and the base class that broadcasts."""

from __future__ import annotations

import copy

import jax
import numpy as np
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxnet.errors import InputError
from jaxnet.types import PyTree


def batch_shape(**arguments: tuple[ArrayLike, tuple[int, ...]]) -> tuple[int, ...]:
    """Broadcast the leading axes of arguments given as `name=(value, shape of its last axes)`."""
    leading = {}
    for name, (value, event) in arguments.items():
        shape = np.shape(value)
        split = max(len(shape) - len(event), 0)
        if any(has not in (1, needs) for has, needs in zip(shape[::-1], event[::-1], strict=False)):
            raise InputError(f"The shape of {name} must end in {event}, but is {shape}.")
        leading[name] = shape[:split]
    try:
        return tuple(np.broadcast_shapes(*leading.values()))
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in leading.items() if shape)
        raise InputError(f"The group axes of the arguments do not match: {found}.") from None


def is_concrete(*trees: PyTree) -> bool:
    """Whether these are data, not values that JAX is tracing."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


class Batched(Distribution):
    """A distribution that broadcasts its own arguments, so that a plate keeps its methods."""

    def expand(self, batch_shape: tuple[int, ...]) -> Batched:
        """Broadcast the distribution to a larger batch, as `numpyro.plate` does.

        Args:
            batch_shape: the new batch shape.

        Returns:
            A copy of the same class with that batch shape.

        Raises:
            InputError: if the present batch shape does not broadcast to the new one.
        """
        if np.broadcast_shapes(self.batch_shape, tuple(batch_shape)) != tuple(batch_shape):
            raise InputError(f"Cannot expand a batch of {self.batch_shape} to {batch_shape}.")
        expanded = copy.copy(self)
        Distribution.__init__(expanded, tuple(batch_shape), self.event_shape)
        return expanded
