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

_MODULES = ("distributions", "effects", "examples", "infer", "terms", "results.diagnostics")
_HOMES = {
    "data.io.read": ["read_network"],
    "data.io.read_panel": ["read_panel"],
    "data.network": ["Network"],
    "data.panel": ["Panel"],
    "effects.design": ["actor_design"],
    "models.coevolution.model": ["fit_coevolution"],
    "models.coevolution.simulate": ["simulate_best_responses", "simulate_coevolution"],
    "models.ergm.fit": ["fit_ergm"],
    "models.ergm.simulate": ["simulate_ergm"],
    "models.key_players": ["key_players", "removal_loss", "welfare"],
    "models.loading": ["load"],
    "models.peer_effects.effects": ["counterfactual", "impacts", "multipliers"],
    "models.peer_effects.fit": ["compare_peer_effects", "fit_peer_effects"],
    "models.peer_effects.simulate": ["simulate_peer_effects"],
    "models.saom.fit": ["fit_saom"],
    "models.saom.simulate": ["simulate_saom"],
    "results.drawing": ["plot_network"],
    "results.meta": ["meta_analysis"],
    "results.plots": ["plot_key_players"],
    "results.posterior_fit": ["Fit"],  # and not `results.fit`, for what `compatibility` adds
    "results.tables": ["table"],
    "terms.design": ["design"],
    "terms.statistics": ["statistics"],
}


def __getattr__(name: str) -> Any:
    for module in (module for module in _MODULES if module.split(".")[-1] == name):
        return importlib.import_module(f"jaxnet.{module}")
    for home in (home for home, names in _HOMES.items() if name in names):
        return getattr(importlib.import_module(f"jaxnet.{home}"), name)
    raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
