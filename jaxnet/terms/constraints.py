"""Terms without a coefficient to estimate: offsets, and dyads that cannot change.

This entry goes into the docstring of each term here.

Args:
    x: the name of a dyad covariate, or a dyad-independent term.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxnet.errors import InputError
from jaxnet.terms.attributes import edgecov
from jaxnet.terms.base import Dyadic, Formula, Role
from jaxnet.terms.registry import Statistics, term

if TYPE_CHECKING:
    from jaxnet.data.network import Network


def _as(role: Role, net: Network, x: Formula | str) -> list[Dyadic]:
    """The statistics of a dyad covariate or of dyad-independent terms, in another role."""
    built = (x if isinstance(x, Formula) else edgecov(x)).build(net)
    found = [one for one in built if isinstance(one, Dyadic) and one.role == "estimated"]
    if len(found) < len(built):
        raise InputError(
            f"The term {role} takes a dyad covariate's name or a dyad-independent term, not {x!r}."
        )
    return [one._replace(name=f"{role}({one.name})", role=role) for one in found]


@term()
def offset(
    net: Network, x: Formula | str, coef: float | Sequence[float] | None = None
) -> Statistics:
    """A dyad covariate or a dyad-independent term, added to the log odds with a given `coef`.

    Args:
        coef: a number, or one for each statistic of `x`. It is 1 by default for a covariate's name.
            Minus infinity forbids ties where `x` is not zero.
    """
    found = _as("offset", net, x)
    given = 1 if coef is None and not isinstance(x, Formula) else coef
    listed = list(given) if isinstance(given, list | tuple) else [given] * len(found)
    weights = [float(w) for w in listed if isinstance(w, numbers.Real) and float(w) < math.inf]
    if not len(weights) == len(listed) == len(found):
        raise InputError(
            f"The term offset({x!r}, coef) needs as coef a number or -Inf, or {len(found)} of them."
        )
    return [
        one._replace(role="forbidden") if weight == -math.inf else one._replace(weight=weight)
        for one, weight in zip(found, weights, strict=True)
    ]


@term()
def fixed(net: Network, x: Formula | str) -> Statistics:
    """Dyads stay as observed where this dyad covariate, or dyad-independent term, is not zero."""
    return [*_as("fixed", net, x)]


@term()
def forbidden(net: Network, x: Formula | str) -> Statistics:
    """Dyads have no tie where this dyad covariate, or dyad-independent term, is not zero."""
    return [*_as("forbidden", net, x)]
