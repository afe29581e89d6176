"""Effects on how often actors may make a change. The names and formulas are RSiena's.

Args:
    v: the name of an actor covariate or of a dependent behaviour.
    network: the name of a dependent network. By default it is the one whose rate this is, or for a
        behaviour's rate the first.
"""

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import rate_effect
from jaxnet.effects.ego import DEFAULT, Ego, Variable
from jaxnet.errors import InputError


@rate_effect
def RateX(z: Variable | None, v: Variable) -> Array:
    """The actor's value of a covariate, centred, or of a dependent behaviour, not centred."""
    return v.values + v.origin


@rate_effect
def outRate(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The actor's out-degree."""
    return network.out_degrees


@rate_effect
def inRate(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The actor's in-degree."""
    return network.in_degrees


@rate_effect
def recipRate(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The actor's number of mutual ties."""
    return network.mutual_degrees


@rate_effect
def outRateInv(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The inverse of the actor's out-degree plus one: 1 / (out-degree + 1)."""
    return 1 / (network.out_degrees + 1)


@rate_effect
def outRateLog(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The log of the actor's out-degree plus one: log(out-degree + 1)."""
    return jnp.log1p(network.out_degrees)


@rate_effect
def totExposure(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The alters' total of the uncentred behaviour: for 0/1, how many have adopted it."""
    if z is None:
        raise InputError("it is an effect on a behaviour's rate.")
    # Rounding undoes the centring exactly, so that those at zero are skipped.
    adopted = jnp.nan_to_num(jnp.floor(z.values + z.origin + 0.5))
    return network.spread("in", adopted, adopted)


@rate_effect
def avExposure(z: Variable | None, network: Ego = DEFAULT) -> Array:
    """The alters' mean of the uncentred behaviour: for 0/1, the share who have adopted it."""
    return totExposure.definition.function(z, network) / jnp.maximum(network.out_degrees, 1)
