"""Every effect by the name it has in formulas. To add one, define it in one of these modules."""

from __future__ import annotations

from collections.abc import Callable

from jaxnet.effects import base, behavior, covariate, degree, rate, triadic

CATALOGUE: dict[str, Callable[..., base.Effects]] = {
    name: effect
    for module in (degree, triadic, covariate, behavior, rate)
    for name, effect in vars(module).items()
    if hasattr(effect, "definition")
} | {"endow": base.endow, "creation": base.creation, "interact": base.interact}
