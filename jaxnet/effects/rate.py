"""Effects on how often actors may make a change. The names and formulas are RSiena's.

`network` may be left out for a network's own degrees, or if there is only one.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import rate_effect
from jaxnet.effects.ego import Ego, Variable
from jaxnet.errors import InputError

_OWN: Any = None  # stands for the dependent network, or else the first


@rate_effect
def RateX(z: Variable | None, v: Variable) -> Array:
    """A covariate, centred, or a dependent behaviour, not centred."""
    return v.values + v.origin


@rate_effect
def outRate(z: Variable | None, network: Ego = _OWN) -> Array:
    """The out-degree."""
    return network.out_degrees


@rate_effect
def inRate(z: Variable | None, network: Ego = _OWN) -> Array:
    """The in-degree."""
    return network.in_degrees


@rate_effect
def recipRate(z: Variable | None, network: Ego = _OWN) -> Array:
    """The number of mutual ties."""
    return network.mutual_degrees


@rate_effect
def outRateInv(z: Variable | None, network: Ego = _OWN) -> Array:
    """1 / (out-degree + 1)."""
    return 1 / (network.out_degrees + 1)


@rate_effect
def outRateLog(z: Variable | None, network: Ego = _OWN) -> Array:
    """log(out-degree + 1)."""
    return jnp.log1p(network.out_degrees)


@rate_effect
def totExposure(z: Variable | None, network: Ego = _OWN) -> Array:
    """The alters' total of the uncentred behaviour: for 0/1, how many have adopted it."""
    if z is None:
        raise InputError("it is an effect on a behaviour's rate.")
    # Rounding undoes the centring exactly, so that those at zero are skipped.
    adopted = jnp.nan_to_num(jnp.floor(z.values + z.origin + 0.5))
    return network.spread("in", adopted, adopted)


@rate_effect
def avExposure(z: Variable | None, network: Ego = _OWN) -> Array:
    """The same as a mean."""
    return totExposure.definition.function(z, network) / jnp.maximum(network.out_degrees, 1)
