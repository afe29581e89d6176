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
from numpyro.distributions import Distribution, constraints

from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.errors import InputError
from jaxnet.kernels.panel import ends
from jaxnet.terms.actor.design import ActorDesign


class SAOM(Distribution):
    """Each period's last wave, given its first (Snijders 2001).

    A value is [periods, variables, actors, actors]: a network's padded adjacency matrix, or a
    behaviour on the diagonal. Periods run through each group in turn.

    Args:
        design: from `jaxnet.actor_design`.
        rate: the basic rates, [periods, variables] or what broadcasts to that.
        coef: [names], or [periods, names] for coefficients that vary.
    """

    support = constraints.independent(constraints.real, 4)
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
        super().__init__((), (periods, variables, *design.data.joins.shape[-1:] * 2))

    def _ends(self, key: Array) -> Mapping[str, Array]:
        seeds = jax.random.bits(key, (len(self.rate), 2), jnp.uint32)
        theta = jnp.concatenate([jnp.log(self.rate), self.coef], 1)
        return ends(self.design.rules, self.design.data, theta, seeds)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            found, diagonal = self._ends(key), jnp.eye(self.event_shape[-1])[None]
            present = self.design.data.joins < jnp.inf
            parts = (found[name] for name in self.design.variables)
            return jnp.stack(
                [x * 1.0 if x.ndim == 3 else (x * present)[..., None] * diagonal for x in parts], 1
            )

        keys = jax.random.split(key, math.prod(sample_shape))
        return jax.vmap(one)(keys).reshape(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        raise NotImplementedError(
            "The likelihood of an SAOM sums over all paths between two waves, and cannot be "
            "computed. Estimate it with jaxnet.fit_saom."
        )
