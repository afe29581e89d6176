"""What the kernels know of a period: its two waves and its covariates, as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxnet.effects.ego import Scale

Array = Any


class Observed(NamedTuple):
    """A dependent variable in a period. Cells are [actors, actors] or [actors]."""

    start: Array  # with missing values filled in
    end: Array
    known: Array  # at the start
    seen: Array  # at both ends
    final: Array  # known at the end, and not structural then
    free: Array  # whether a ministep may change it
    counted: Array  # whether its changes count: seen, and structural at neither end
    up: Array  # whether steps up are allowed
    down: Array
    low: Array  # a behaviour's range; for a network, zero and each actor's cap
    high: Array


class Period(NamedTuple):
    variables: Mapping[str, Observed]
    covariates: Mapping[str, Array]  # centred, with NaN if missing
    dyads: Mapping[str, Array]
    scales: Mapping[str, Scale]
    balance: Mapping[str, Array]
    joins: Array  # [actors]: the time within the period, which is infinite on padding
    leaves: Array
    size: Array

    def filled(self) -> Period:
        """With missing covariates at their means, as simulations see them."""
        covariates, dyads = jax.tree.map(jnp.nan_to_num, (self.covariates, self.dyads))
        return self._replace(covariates=covariates, dyads=dyads)
