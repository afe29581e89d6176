"""NumPyro models in which people choose both their ties and their behaviour.

The names in `__all__` are the public interface. They load on first use, so importing the package
is quick and does not start JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxnet.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from jaxnet import distributions, effects, examples, infer, terms
    from jaxnet.data.io.read import read_network
    from jaxnet.data.io.read_panel import read_panel
    from jaxnet.data.network import Network
    from jaxnet.data.panel import Panel
    from jaxnet.effects.design import actor_design
    from jaxnet.models.coevolution.model import fit_coevolution
    from jaxnet.models.coevolution.simulate import simulate_best_responses, simulate_coevolution
    from jaxnet.models.ergm.fit import fit_ergm
    from jaxnet.models.ergm.simulate import simulate_ergm
    from jaxnet.models.key_players import key_players, removal_loss, welfare
    from jaxnet.models.loading import load
    from jaxnet.models.peer_effects.effects import counterfactual, impacts, multipliers
    from jaxnet.models.peer_effects.fit import compare_peer_effects, fit_peer_effects
    from jaxnet.models.peer_effects.simulate import simulate_peer_effects
    from jaxnet.models.saom.fit import fit_saom
    from jaxnet.models.saom.simulate import simulate_saom
    from jaxnet.results import diagnostics
    from jaxnet.results.drawing import plot_network
    from jaxnet.results.fit import Fit
    from jaxnet.results.meta import meta_analysis
    from jaxnet.results.plots import plot_key_players
    from jaxnet.results.tables import table
    from jaxnet.terms.design import design
    from jaxnet.terms.statistics import statistics

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Network",
    "Panel",
    "actor_design",
    "compare_peer_effects",
    "counterfactual",
    "design",
    "diagnostics",
    "distributions",
    "effects",
    "examples",
    "fit_coevolution",
    "fit_ergm",
    "fit_peer_effects",
    "fit_saom",
    "impacts",
    "infer",
    "key_players",
    "load",
    "meta_analysis",
    "multipliers",
    "plot_key_players",
    "plot_network",
    "read_network",
    "read_panel",
    "removal_loss",
    "simulate_best_responses",
    "simulate_coevolution",
    "simulate_ergm",
    "simulate_peer_effects",
    "simulate_saom",
    "statistics",
    "table",
    "terms",
    "welfare",
]

_MODULES = {
    "distributions": "distributions",
    "infer": "infer",
    "terms": "terms",
    "effects": "effects",
    "examples": "examples",
    "diagnostics": "results.diagnostics",
}
_HOMES = {
    "Fit": "results.fit",
    "Network": "data.network",
    "Panel": "data.panel",
    "actor_design": "effects.design",
    "compare_peer_effects": "models.peer_effects.fit",
    "counterfactual": "models.peer_effects.effects",
    "design": "terms.design",
    "fit_coevolution": "models.coevolution.model",
    "fit_ergm": "models.ergm.fit",
    "fit_peer_effects": "models.peer_effects.fit",
    "fit_saom": "models.saom.fit",
    "impacts": "models.peer_effects.effects",
    "key_players": "models.key_players",
    "load": "models.loading",
    "meta_analysis": "results.meta",
    "multipliers": "models.peer_effects.effects",
    "plot_key_players": "results.plots",
    "plot_network": "results.drawing",
    "read_network": "data.io.read",
    "read_panel": "data.io.read_panel",
    "removal_loss": "models.key_players",
    "simulate_best_responses": "models.coevolution.simulate",
    "simulate_coevolution": "models.coevolution.simulate",
    "simulate_ergm": "models.ergm.simulate",
    "simulate_peer_effects": "models.peer_effects.simulate",
    "simulate_saom": "models.saom.simulate",
    "statistics": "terms.statistics",
    "table": "results.tables",
    "welfare": "models.key_players",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxnet.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxnet.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
