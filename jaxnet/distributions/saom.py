"""The stochastic actor-oriented model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from numpyro.distributions import constraints

from jaxnet.distributions.intractable import Intractable
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.effects.connect import Path, shortest
from jaxnet.effects.design import ActorDesign
from jaxnet.errors import InputError
from jaxnet.simulators.actor import panel
from jaxnet.simulators.actor.replay import Evidence
from jaxnet.simulators.xla.noise import lane_seeds
from jaxnet.types import Key, Tensor

_LEAST_RATE = 1e-26  # stands for a rate of zero, whose logarithm would not be finite


class SAOM(Intractable):
    """The stochastic actor-oriented model of each period's last wave, given its first.

    The model is that of Snijders (2001). A value is `[periods, variables, actors, actors]`: a
    network's padded adjacency matrix, or a behaviour on the diagonal. Periods run through each
    group in turn, and are the batch axis. Observe `design.observed`, and sample the model with
    `jaxnet.infer.Paths`. The state of its Markov chain is each period's path of ministeps.

    Args:
        design: the result of `jaxnet.actor_design`.
        rate: the basic rates, `[periods, variables]` or what broadcasts to that.
        coef: the effects' coefficients, `[names]`, or `[periods, names]` if they vary.

    Raises:
        InputError: if `design` is not an actor design, an argument's shape does not fit it, or a
            rate is negative or not finite. Traced values are not checked.

    Examples:
        >>> import jaxnet as jn
        >>> import numpy as np
        >>> ring = np.roll(np.eye(4), 1, axis=1)
        >>> panel = jn.Panel.from_adjacency([ring, ring.T], directed=True)
        >>> design = jn.actor_design(panel, "density + recip")
        >>> law = jn.distributions.SAOM(design, rate=3.0, coef=np.array([-1.0, 0.5]))
        >>> law.batch_shape, law.event_shape
        ((1,), (1, 4, 4))
        >>> law.check(design.observed)
    """

    support = constraints.independent(constraints.real, 3)
    augmented, sweeps = True, 0
    pytree_data_fields = ("design", "rate", "coef")

    def __init__(self, design: ActorDesign, rate: ArrayLike, coef: ArrayLike) -> None:
        if not isinstance(design, ActorDesign):
            raise InputError("The first argument must be the result of jaxnet.actor_design.")
        periods, variables, names = len(design.periods), len(design.variables), len(design.names)
        if np.shape(coef)[-1:] != (names,):
            raise InputError(
                f"The design has {names} effect(s), {', '.join(design.names)}, but the shape of "
                f"coef is {np.shape(coef)}."
            )
        if batch_shape(rate=(rate, (periods, variables)), coef=(coef, (periods, names))):
            raise InputError("rate and coef may have an axis of periods, but none before that.")
        if is_concrete(rate) and not (np.isfinite(rate) & (np.asarray(rate) >= 0)).all():
            raise InputError("A rate must be a finite number from zero up.")
        rules = dataclasses.replace(design.rules, condition=None, contemporaneous=False)
        self.design = dataclasses.replace(design, rules=rules)
        self.rate = jnp.broadcast_to(jnp.asarray(rate, float), (periods, variables))
        self.coef = jnp.broadcast_to(jnp.asarray(coef, float), (periods, names))
        super().__init__((periods,), (variables, *design.data.joins.shape[-1:] * 2))

    @property
    def _theta(self) -> Array:
        """Each period's log rates and then its coefficients, as the simulators take them."""
        return jnp.concatenate([jnp.log(jnp.maximum(self.rate, _LEAST_RATE)), self.coef], 1)

    def _ends(self, key: Key) -> Mapping[str, Array]:
        """Simulate each variable to the end of each period."""
        design = self.design
        return panel.ends(design.rules, design.data, self._theta, lane_seeds(key, len(self.rate)))

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Simulate each period from its observed first wave, which is an exact draw.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            The last waves, of the shape `sample_shape + (periods, variables, actors, actors)`.
        """
        keys = jax.random.split(key, math.prod(self.shape(sample_shape)[:-4]))
        values = jax.vmap(lambda key: self.design.value(self._ends(key)))(keys)
        return jnp.reshape(values, self.shape(sample_shape))

    def check(self, value: Tensor) -> None:
        """Refuse any observed value but the design's. A traced value is not checked.

        Args:
            value: the observed value.

        Raises:
            InputError: if it is not `design.observed`.
        """
        if is_concrete(value, self.design) and not np.array_equal(value, self.design.observed):
            raise InputError("Observe `design.observed`, as the design holds what is missing too.")

    def first(self, value: Tensor) -> Path:
        """Make a shortest path of ministeps between the two waves of each period.

        Args:
            value: not read, as the design holds the waves.

        Returns:
            The paths from which `step` starts.
        """
        return jax.tree.map(jnp.asarray, shortest(self.design))

    def step(self, key: Key, value: Path, sweeps: Array | int = 1) -> Path:
        """Run a Markov chain over the paths of ministeps that lead to the observed waves.

        Args:
            key: a JAX random key.
            value: the paths, from `first` or `step`.
            sweeps: how often to draw the idle steps anew and try a round of moves on the others.

        Returns:
            The new paths.
        """
        design, theta, seeds = self.design, self._theta, lane_seeds(key, len(self.rate))
        return panel.paths(design.rules, design.data, design.gaps, theta, seeds, value, sweeps)

    def complete(self, state: Path) -> tuple[Evidence, ...]:
        """Replay the paths, and keep what gives their log density at any parameters.

        Args:
            state: the paths, from `first` or `step`.

        Returns:
            Tables by dependent variable and size of group, to pass to `contrast`.
        """
        return panel.evidence(self.design.rules, self.design.data, state)

    def contrast(self, value: Tensor, other: tuple[Evidence, ...]) -> Array:
        """Compute the log density of the paths, up to a constant.

        Args:
            value: not read, as the paths end at the observed waves.
            other: the result of `complete`.

        Returns:
            The log densities, `[periods]`.
        """
        return panel.log_density(self.design.rules, self._theta, other)

    def pseudo_log_prob(self, value: Tensor) -> Array:
        """Compute the log density of the shortest paths, from which samplers find their start.

        Args:
            value: not read, as the design holds the waves.

        Returns:
            The log densities, `[periods]`.
        """
        return self.contrast(value, self.complete(self.first(value)))

    def log_prob(self, value: Tensor) -> Array:
        """Refuse to give the likelihood, which is a sum over all paths between two waves.

        Args:
            value: a value of the law.

        Returns:
            Nothing, as it always raises.

        Raises:
            NotImplementedError: always, with a message that names the sampler to use.
        """
        raise NotImplementedError(
            "The likelihood of an SAOM sums over all paths between two waves, so NUTS and SVI "
            "cannot use it. Sample the model with jaxnet.infer.Paths, and pass "
            "log_likelihood=False to arviz.from_numpyro."
        )
