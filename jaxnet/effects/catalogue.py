"""Every effect by the name it has in formulas. To add one, define it in one of these modules.

The `Args:` of a module's docstring go into that of each of its effects that has the parameter and
no entry for it. Every parameter but RSiena's internal one, `c`, names something in the panel.
"""

from collections.abc import Callable

from jaxnet.effects import base, behavior, covariate, degree, rate, triadic
from jaxnet.effects.base import CATALOGUE, Definition, Effects
from jaxnet.terms.registry import document


def _publish(effect: Callable[..., Effects], definition: Definition) -> None:
    """List an effect, and show it as users call it: with names where its function gets values."""
    shown = [
        x.replace(annotation="str" + " | None" * (x.default is None)) if x.name != "c" else x
        for x in definition.signature.parameters.values()
    ]
    signature = definition.signature.replace(parameters=shown, return_annotation="Effects")
    vars(effect)["__signature__"] = signature
    kind = definition.kind.replace("behavior", "behaviour")
    document(effect, definition.directed, f"A {kind} effect, for use in a formula.")
    CATALOGUE[definition.name] = effect


for _module in (degree, triadic, covariate, behavior, rate):
    for _effect in vars(_module).values():
        if hasattr(_effect, "definition"):
            _publish(_effect, _effect.definition)
CATALOGUE.update(endow=base.endow, creation=base.creation, interact=base.interact)
