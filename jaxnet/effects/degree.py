"""Network effects of degrees. Names and formulas are RSiena's; `c` is its internal parameter.

Args:
    c: 1 for the degrees, or 2 for their square roots.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import Row, network_effect
from jaxnet.effects.ego import Ego
from jaxnet.errors import InputError
from jaxnet.terms.indexing import take


def _root(c: float) -> Callable[[Array], Array]:
    if c not in (1, 2):
        raise InputError(f"its parameter is 1 for degrees or 2 for their square roots, not {c}.")
    return jnp.sqrt if c == 2 else jnp.asarray


def _positive(c: float) -> float:
    if not c > 0:
        raise InputError(f"its parameter must be positive, not {c}.")
    return c


def _of_out_degree(ego: Ego, value: Callable[[Array], Array]) -> Row:
    change = 1.0 * value(ego.other_ties + 1) - value(ego.other_ties)
    return Row(change, actor=value(ego.out_degree))


def _activity(ego: Ego, root: Callable[[Array], Array]) -> Row:
    change = _of_out_degree(ego, lambda degree: degree * root(degree)).change
    return Row(change, root(ego.out_degree))


@network_effect(interaction="ego", shares=(1, 1 / 2), local=True)
def density(ego: Ego) -> float:
    """The number of ego's ties."""
    return 1.0


@network_effect(interaction="dyadic", directed=True, local=True)
def recip(ego: Ego) -> Array:
    """Ties that are returned."""
    return ego.into


@network_effect(interaction="dyadic")
def inPop(ego: Ego) -> Array:
    """Alters' in-degrees."""
    return ego.popularity


@network_effect(interaction="dyadic")
def inPopSqrt(ego: Ego) -> Array:
    """The roots of alters' in-degrees."""
    return jnp.sqrt(ego.popularity)


@network_effect(interaction="dyadic", directed=True)
def outPop(ego: Ego) -> Array:
    """Alters' out-degrees."""
    return ego.out_degrees


@network_effect(interaction="dyadic", directed=True)
def outPopSqrt(ego: Ego) -> Array:
    """The roots of alters' out-degrees."""
    return jnp.sqrt(ego.out_degrees)


@network_effect(interaction="dyadic", directed=True)
def reciPop(ego: Ego) -> Array:
    """Alters' numbers of mutual ties."""
    return ego.mutual_degrees + ego.into * (1 - ego.out)


@network_effect(interaction="ego", directed=True, local=True)
def inAct(ego: Ego) -> Array:
    """Ego's out-degree times in-degree."""
    return ego.in_degree


@network_effect(interaction="ego", directed=True, local=True)
def inActSqrt(ego: Ego) -> Array:
    """Ego's out-degree times the root of the in-degree."""
    return jnp.sqrt(ego.in_degree)


@network_effect(counts_at_start=True, local=True)
def outAct(ego: Ego) -> Row:
    """Ego's out-degree squared."""
    return _activity(ego, jnp.asarray)


@network_effect(local=True)
def outActSqrt(ego: Ego) -> Row:
    """Ego's out-degree to the power 1.5."""
    return _activity(ego, jnp.sqrt)


@network_effect(directed=True, local=True)
def reciAct(ego: Ego, c: float = 1) -> Row:
    """Ego's out-degree times the number of mutual ties, to the power 1/c."""
    root, rest = _root(c), ego.mutual_degree - ego.out * ego.into
    change = (ego.other_ties + 1) * root(rest + ego.into) - ego.other_ties * root(rest)
    return Row(change, root(ego.mutual_degree))


@network_effect(directed=False)
def degPlus(ego: Ego, c: float = 1) -> Row:
    """The degrees of both ends of each tie, to the power 1/c."""
    root = _root(c)
    change, theirs = _activity(ego, root).change, root(ego.popularity)
    return Row(change + theirs, root(ego.out_degree) + theirs)


@network_effect(local=True)
def outTrunc(ego: Ego, c: float = 1) -> Row:
    """Ego's out-degree, up to c.

    Args:
        c: the positive out-degree beyond which ties add nothing.
    """
    return _of_out_degree(ego, lambda degree: jnp.minimum(degree, _positive(c)))


@network_effect(local=True)
def outTrunc2(ego: Ego, c: float = 5) -> Row:
    """Ego's out-degree, up to c: `outTrunc` with another default.

    Args:
        c: the positive out-degree beyond which ties add nothing.
    """
    return outTrunc.definition.function(ego, c)


@network_effect(local=True)
def outMore(ego: Ego, c: float = 1) -> Row:
    """Ego's ties beyond the first c.

    Args:
        c: the positive out-degree up to which ties add nothing.
    """
    return _of_out_degree(ego, lambda degree: jnp.maximum(degree - _positive(c), 0))


@network_effect(local=True)
def outIso(ego: Ego) -> Row:
    """Whether ego names nobody."""
    return _of_out_degree(ego, lambda degree: degree == 0)


@network_effect(local=True)
def outInv(ego: Ego, c: float = 1) -> Row:
    """The inverse of ego's out-degree plus c: 1 / (out-degree + c).

    Args:
        c: a positive number.
    """
    return _of_out_degree(ego, lambda degree: 1 / (degree + _positive(c)))


@network_effect(local=True)
def outSqInv(ego: Ego, c: float = 1) -> Row:
    """The inverse of a quadratic in ego's out-degree d: 1 / ((d + c) (d + c + 1)).

    Args:
        c: a positive number.
    """
    return _of_out_degree(ego, lambda degree: 1 / ((degree + _positive(c)) * (degree + c + 1)))


@network_effect(local=True)
def isolateNet(ego: Ego) -> Row:
    """Whether ego has no tie in either direction."""
    named = ego.in_degree > 0 if ego.directed else False
    return _of_out_degree(ego, lambda degree: (degree == 0) & ~jnp.asarray(named))


def _named_by(ego: Ego, least: int, counts: Array) -> Row:
    """The actors marked in `counts` with at least this in-degree. Each ego counts only itself."""
    counted = (ego.in_degree >= least) * take(counts, ego.i)
    return Row((ego.popularity == least) * counts, actor=counted)


@network_effect(interaction="dyadic", directed=True, collective=True)
def antiIso(ego: Ego) -> Row:
    """Actors who name nobody but are named."""
    return _named_by(ego, 1, 1.0 * (ego.out_degrees == 0))


@network_effect(interaction="dyadic", collective=True)
def antiInIso(ego: Ego) -> Row:
    """Actors who are named."""
    return _named_by(ego, 1, jnp.ones_like(ego.out))


@network_effect(interaction="dyadic", collective=True)
def in2Plus(ego: Ego) -> Row:
    """Actors who are named at least twice."""
    return _named_by(ego, 2, jnp.ones_like(ego.out))


@network_effect(interaction="dyadic", collective=True)
def in3Plus(ego: Ego) -> Row:
    """Actors who are named at least three times."""
    return _named_by(ego, 3, jnp.ones_like(ego.out))


@network_effect(interaction="dyadic", directed=True)
def isolatePop(ego: Ego) -> Array:
    """Alters who would be isolates without ego's tie."""
    return (ego.popularity == 1) & (ego.out_degrees == 0)


def _assortativity(ego: Ego, theirs: Array, root: Callable[[Array], Array]) -> Row:
    """Σ_j x_ij root(ego's out-degree) theirs_j."""
    rest = ego.total(theirs) - ego.out * theirs
    change = root(ego.other_ties + 1) * (rest + theirs) - root(ego.other_ties) * rest
    return Row(change, root(ego.out_degree) * theirs)


@network_effect(directed=True)
def outOutAss(ego: Ego, c: float = 2) -> Row:
    """Ego's out-degree times alters' out-degrees, each to the power 1/c."""
    return _assortativity(ego, _root(c)(ego.out_degrees), _root(c))


@network_effect
def outInAss(ego: Ego, c: float = 2) -> Row:
    """Ego's out-degree times alters' in-degrees, each to the power 1/c."""
    return _assortativity(ego, _root(c)(ego.popularity), _root(c))


@network_effect(interaction="dyadic", directed=True)
def inOutAss(ego: Ego, c: float = 2) -> Array:
    """Ego's in-degree times alters' out-degrees, each to the power 1/c."""
    return _root(c)(ego.in_degree * ego.out_degrees)


@network_effect(interaction="dyadic", directed=True)
def inInAss(ego: Ego, c: float = 2) -> Array:
    """Ego's in-degree times alters' in-degrees, each to the power 1/c."""
    return _root(c)(ego.in_degree * ego.popularity)
