"""Network effects of an actor variable `v`, a dyad covariate `w` or an `other` network.

The names and formulas are RSiena's. A missing value stays NaN, which leaves its ties out of the
target statistic.

Args:
    v: the name of an actor covariate or of a dependent behaviour.
    w: the name of a dyad covariate, as given to `Panel.with_dyads`.
    other: the name of another dependent network.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import Row, network_effect
from jaxnet.effects.ego import Ego, Variable

_local = functools.partial(network_effect, local=True)
_dyadic = _local(interaction="dyadic")
_mutual = _local(interaction="dyadic", directed=True)


def _same(v: Variable) -> Array:
    return 1 - jnp.sign(abs(v.gap))


@_local(interaction="ego")
def egoX(ego: Ego, v: Variable) -> Array:
    """Ego's value."""
    return v.own


@_local(interaction="ego")
def egoSqX(ego: Ego, v: Variable) -> Array:
    """Ego's value squared."""
    return v.own**2


@_dyadic
def altX(ego: Ego, v: Variable) -> Array:
    """The alter's value."""
    return v.values


@_dyadic
def altSqX(ego: Ego, v: Variable) -> Array:
    """The alter's value squared."""
    return v.values**2


@_dyadic
def egoPlusAltX(ego: Ego, v: Variable) -> Array:
    """The sum of ego's and the alter's values."""
    return v.own + v.values


@_dyadic
def egoXaltX(ego: Ego, v: Variable) -> Array:
    """The product of ego's and the alter's values."""
    return v.own * v.values


@_mutual
def diffX(ego: Ego, v: Variable) -> Array:
    """The alter's value less ego's."""
    return v.gap


@_dyadic
def absDiffX(ego: Ego, v: Variable) -> Array:
    """The absolute difference between ego's and the alter's values."""
    return abs(v.gap)


@_dyadic
def diffSqX(ego: Ego, v: Variable) -> Array:
    """The squared difference between ego's and the alter's values."""
    return v.gap**2


@_mutual
def higher(ego: Ego, v: Variable) -> Array:
    """Whether ego's value is higher than the alter's. Equal values count a half."""
    return (1 - jnp.sign(v.gap)) / 2


@_dyadic
def simX(ego: Ego, v: Variable) -> Array:
    """The similarity of ego and the alter, centred: `1 - abs(difference) / range`."""
    return v.similarity


@_mutual
def simRecipX(ego: Ego, v: Variable) -> Array:
    """The similarity of `simX`, on ties that are returned."""
    return v.similarity * ego.into


@_local(interaction="dyadic", categorical=True)
def sameX(ego: Ego, v: Variable) -> Array:
    """Whether ego and the alter have the same value."""
    return _same(v)


@_local(interaction="dyadic", categorical=True)
def unequalX(ego: Ego, v: Variable) -> Array:
    """Whether ego and the alter have different values."""
    return 1 - _same(v)


@_local(interaction="dyadic", directed=True, categorical=True)
def sameXRecip(ego: Ego, v: Variable) -> Array:
    """Whether ego and the alter have the same value, on ties that are returned."""
    return _same(v) * ego.into


@_local(categorical=True)
def sameXTransTrip(ego: Ego, v: Variable) -> Row:
    """Triplets i→h→j with i→j, in which i and j have the same value."""
    tie = _same(v) * ego.two_paths
    return Row(tie + ego.paths("out", "in", _same(v)), tie)


@_dyadic
def X(ego: Ego, w: Array) -> Array:
    """The value of a dyad covariate, centred."""
    return w


@_mutual
def XRecip(ego: Ego, w: Array) -> Array:
    """The value of a dyad covariate, centred, on ties that are returned."""
    return w * ego.into


@_dyadic
def crprod(ego: Ego, other: Ego) -> Array:
    """Whether ego names the alter in the other network."""
    return other.out


@_dyadic
def crprodRecip(ego: Ego, other: Ego) -> Array:
    """Whether the alter names ego in the other network."""
    return other.into


@_dyadic
def crprodMutual(ego: Ego, other: Ego) -> Array:
    """Whether ego and the alter name each other in the other network."""
    return other.out * other.into
