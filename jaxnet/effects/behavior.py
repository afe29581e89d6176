"""Effects on a behaviour `z`. The names and formulas are RSiena's.

`z.own` holds each value that ego might take.

Args:
    v: the name of an actor covariate or of a dependent behaviour.
    network: the name of the dependent network that gives the alters. By default it is the first.
    weight: the name of an actor variable. Each alter counts as much as their uncentred value.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import behavior_effect
from jaxnet.effects.ego import DEFAULT, Ego, Side, Variable
from jaxnet.terms.indexing import take

_local = functools.partial(behavior_effect, local=True)
_slope = _local(interaction="slope")
Weight = Variable | None


def _total(network: Ego, values: Array | float, side: Side = "out", weight: Weight = None) -> Array:
    """The weighted sum of `values` over ego's alters, leaving out what is missing."""
    weights = jnp.ones_like(network.out) if weight is None else weight.values + weight.scale.mean
    return network.total(jnp.nan_to_num(jnp.multiply(*jnp.broadcast_arrays(values, weights))), side)


def _mean(network: Ego, values: Array, side: Side = "out", weight: Weight = None) -> Array:
    count = _total(network, ~jnp.isnan(values), side, weight)
    return jnp.where(count != 0, _total(network, values, side, weight) / count, 0)


def _filled(z: Variable) -> Array:
    """Everyone's centred value, with the missing ones at the mean."""
    return jnp.nan_to_num(z.values)


@_slope
def linear(z: Variable) -> float:
    """Ego's value."""
    return 1.0


@_local
def quad(z: Variable) -> Array:
    """Ego's value squared."""
    return z.own**2


@_slope
def effFrom(z: Variable, v: Variable) -> Array:
    """Ego's value times another variable."""
    return v.own


@_local(as_distance=True)
def avSim(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """The mean similarity to alters."""
    return _mean(network, z.similarity, "out", weight)


@_local(as_distance=True)
def totSim(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """The total similarity to alters."""
    return _total(network, z.similarity, "out", weight)


@_local
def avSimRecip(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """The mean similarity to mutual alters."""
    return _mean(network, z.similarity, "both", weight)


@_local
def totSimRecip(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """The total similarity to mutual alters."""
    return _total(network, z.similarity, "both", weight)


@_local
def avAttHigher(z: Variable, network: Ego = DEFAULT) -> Array:
    """The mean uncentred similarity, with alters below ego counting as equal."""
    return _mean(network, 1 - jnp.maximum(z.gap, 0) / z.scale.range)


@_local
def avAttLower(z: Variable, network: Ego = DEFAULT) -> Array:
    """The mean uncentred similarity, with alters above ego counting as equal."""
    return _mean(network, 1 + jnp.minimum(z.gap, 0) / z.scale.range)


@_slope
def indeg(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the in-degree."""
    return _total(network, 1.0, "in", weight)


@_slope
def outdeg(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the out-degree."""
    return _total(network, 1.0, "out", weight)


@_slope
def recipDeg(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the number of mutual ties."""
    return _total(network, 1.0, "both", weight)


@_slope
def isolate(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value if nobody names ego."""
    return network.in_degree == 0


@_slope
def outIsolate(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value if ego names nobody."""
    return network.out_degree == 0


@_slope
def popAlt(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value times the alters' mean in-degree."""
    return _mean(network, network.in_degrees)


@_slope
def avAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the alters' mean."""
    return _mean(network, _filled(z), "out", weight)


@_slope
def totAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the alters' total."""
    return _total(network, z.values, "out", weight)


@_slope
def avRecAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the mutual alters' mean."""
    return _mean(network, _filled(z), "both", weight)


@_slope
def totRecAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the mutual alters' total."""
    return _total(network, z.values, "both", weight)


@_slope
def avInAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the mean of those who name ego."""
    return _mean(network, _filled(z), "in", weight)


@_slope
def totInAlt(z: Variable, network: Ego = DEFAULT, weight: Weight = None) -> Array:
    """Ego's value times the total of those who name ego."""
    return _total(network, z.values, "in", weight)


@_slope
def avAltDist2(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value times the mean over alters of their other alters' mean."""
    degrees = jnp.maximum(network.out_degrees - network.into, 1)
    reached = network.paths("out", "out", 1 / degrees) * network.others
    return (reached * _filled(z)).sum() / jnp.maximum(network.out_degree, 1)


def _extreme(z: Variable, network: Ego, sign: int) -> Array:
    values, lowest = sign * _filled(z), jnp.asarray(-jnp.inf)
    found = network.fold("out", lambda h, most: jnp.maximum(most, take(values, h)), lowest)
    return jnp.where(network.out_degree > 0, sign * found, 0)


@_slope
def maxAlt(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value times the highest among alters."""
    return _extreme(z, network, 1)


@_slope
def minAlt(z: Variable, network: Ego = DEFAULT) -> Array:
    """Ego's value times the lowest among alters."""
    return _extreme(z, network, -1)
