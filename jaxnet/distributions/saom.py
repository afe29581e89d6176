"""The stochastic actor-oriented model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from jaxnet.distributions.intractable import Intractable
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.effects.connect import Path, shortest
from jaxnet.effects.design import ActorDesign
from jaxnet.errors import InputError
from jaxnet.simulators.actor import panel as kernel


class SAOM(Intractable):
    """Each period's last wave, given its first (Snijders 2001).

    A value is [periods, variables, actors, actors]: a network's padded adjacency matrix, or a
    behaviour on the diagonal. Periods run through each group in turn, and are the batch axis.
    Observe `design.observed`, and sample the model with `jaxnet.infer.Paths`.

    Args:
        design: from `jaxnet.actor_design`.
        rate: the basic rates, [periods, variables] or what broadcasts to that.
        coef: [names], or [periods, names] for coefficients that vary.
    """

    support = constraints.independent(constraints.real, 3)
    augmented, sweeps = True, 0
    pytree_data_fields = ("design", "rate", "coef")

    def __init__(self, design: ActorDesign, rate: Any, coef: Any) -> None:
        if not isinstance(design, ActorDesign):
            raise InputError("The first argument must be the result of jaxnet.actor_design.")
        periods, variables, names = len(design.periods), len(design.variables), len(design.names)
        if jnp.shape(coef)[-1:] != (names,):
            raise InputError(
                f"The design has {names} effect(s), {', '.join(design.names)}, but the shape of "
                f"coef is {jnp.shape(coef)}."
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
        return jnp.concatenate([jnp.log(jnp.maximum(self.rate, 1e-26)), self.coef], 1)

    def _seeds(self, key: Array) -> Array:
        return jax.random.bits(key, (len(self.rate), 2), jnp.uint32)

    def _ends(self, key: Array) -> Mapping[str, Array]:
        return kernel.ends(self.design.rules, self.design.data, self._theta, self._seeds(key))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, math.prod(self.shape(sample_shape)[:-4]))
        values = jax.vmap(lambda key: self.design.value(self._ends(key)))(keys)
        return values.reshape(self.shape(sample_shape))

    def check(self, value: Array) -> None:
        if is_concrete(value, self.design) and not np.array_equal(value, self.design.observed):
            raise InputError("Observe `design.observed`, as the design holds what is missing too.")

    def first(self, value: Array) -> Path:
        return jax.tree.map(jnp.asarray, shortest(self.design))

    def step(self, key: Array, value: Any, sweeps: Array | int = 1) -> Any:
        design = self.design
        return kernel.paths(
            design.rules, design.data, design.gaps, self._theta, self._seeds(key), value, sweeps
        )

    def complete(self, state: Path) -> Any:
        return kernel.evidence(self.design.rules, self.design.data, state)

    def contrast(self, value: Array, other: Any) -> Array:
        return kernel.log_density(self.design.rules, self._theta, other)

    def pseudo_log_prob(self, value: Array) -> Array:
        return self.contrast(value, self.complete(self.first(value)))

    def log_prob(self, value: Array) -> Array:
        raise NotImplementedError(
            "The likelihood of an SAOM sums over all paths between two waves, so NUTS and SVI "
            "cannot use it. Sample the model with jaxnet.infer.Paths, and pass "
            "log_likelihood=False to arviz.from_numpyro."
        )
