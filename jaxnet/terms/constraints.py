"""Terms without a coefficient to estimate: offsets, and dyads that cannot change."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any

from jaxnet.errors import InputError
from jaxnet.terms.attributes import edgecov
from jaxnet.terms.base import Dyadic, Formula, Role
from jaxnet.terms.registry import Statistics, term

if TYPE_CHECKING:
    from jaxnet.data.network import Network


def _as(role: Role, net: Network, x: Any) -> list[Dyadic]:
    built = (x if isinstance(x, Formula) else edgecov(x)).build(net)
    found = [one for one in built if isinstance(one, Dyadic) and one.role == "estimated"]
    if len(found) < len(built):
        raise InputError(
            f"The term {role} takes a dyad covariate's name or a dyad-independent term, not {x!r}."
        )
    return [one._replace(name=f"{role}({one.name})", role=role) for one in found]


@term()
def offset(net: Network, x: Any, coef: Any = None) -> Statistics:
    """A dyad covariate, by name, added to the log odds; or a term with its `coef`, or -Inf."""
    found = _as("offset", net, x)
    given = 1 if coef is None and not isinstance(x, Formula) else coef
    weights = list(given) if isinstance(given, list | tuple) else [given] * len(found)
    if len(weights) != len(found) or not all(
        isinstance(weight, numbers.Real) and float(weight) < math.inf for weight in weights
    ):
        raise InputError(
            f"The term offset({x!r}, coef) needs as coef a number or -Inf, or {len(found)} of them."
        )
    return [
        one._replace(role="forbidden") if weight == -math.inf else one._replace(weight=weight)
        for one, weight in zip(found, weights, strict=True)
    ]


@term()
def fixed(net: Network, x: Any) -> Statistics:
    """Dyads stay as observed where this dyad covariate, or dyad-independent term, is not zero."""
    return [*_as("fixed", net, x)]


@term()
def forbidden(net: Network, x: Any) -> Statistics:
    """As `fixed`, for dyads that can have no tie."""
    return [*_as("forbidden", net, x)]
