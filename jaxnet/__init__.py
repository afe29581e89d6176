"""NumPyro models in which people choose both their ties and their behaviour.

The names in `__all__` are the public interface. They load on first use, so importing the package
is quick and does not start JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxnet.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from jaxnet import distributions, infer, terms
    from jaxnet.data.network import Network
    from jaxnet.data.read import read_network
    from jaxnet.models import examples
    from jaxnet.models.ergm import fit_ergm, simulate_ergm
    from jaxnet.models.peer_effects.effects import counterfactual, impacts, multipliers
    from jaxnet.models.peer_effects.fit import compare_peer_effects, fit_peer_effects
    from jaxnet.models.peer_effects.simulate import simulate_peer_effects
    from jaxnet.results import diagnostics
    from jaxnet.results.fit import Fit
    from jaxnet.terms.design import design
    from jaxnet.terms.statistics import statistics

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Network",
    "compare_peer_effects",
    "counterfactual",
    "design",
    "diagnostics",
    "distributions",
    "examples",
    "fit_ergm",
    "fit_peer_effects",
    "impacts",
    "infer",
    "multipliers",
    "read_network",
    "simulate_ergm",
    "simulate_peer_effects",
    "statistics",
    "terms",
]

_MODULES = {
    "distributions": "distributions",
    "infer": "infer",
    "terms": "terms",
    "examples": "models.examples",
    "diagnostics": "results.diagnostics",
}
_HOMES = {
    "Fit": "results.fit",
    "Network": "data.network",
    "compare_peer_effects": "models.peer_effects.fit",
    "counterfactual": "models.peer_effects.effects",
    "design": "terms.design",
    "fit_ergm": "models.ergm",
    "fit_peer_effects": "models.peer_effects.fit",
    "impacts": "models.peer_effects.effects",
    "multipliers": "models.peer_effects.effects",
    "read_network": "data.read",
    "simulate_ergm": "models.ergm",
    "simulate_peer_effects": "models.peer_effects.simulate",
    "statistics": "terms.statistics",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxnet.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxnet.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
