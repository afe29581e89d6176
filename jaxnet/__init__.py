"""NumPyro models in which people choose both their ties and their behaviour.

The names in `__all__` are the public interface. They load on first use, so importing the package
is quick and does not start JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxnet.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:  # `as` tells type checkers that a name is exported
    from jaxnet import distributions as distributions
    from jaxnet import effects as effects
    from jaxnet import examples as examples
    from jaxnet import infer as infer
    from jaxnet import terms as terms
    from jaxnet.data.io.read import read_network as read_network
    from jaxnet.data.io.read_panel import read_panel as read_panel
    from jaxnet.data.network import Network as Network
    from jaxnet.data.panel import Panel as Panel
    from jaxnet.effects.design import actor_design as actor_design
    from jaxnet.models.coevolution.model import fit_coevolution as fit_coevolution
    from jaxnet.models.coevolution.simulate import (
        simulate_best_responses as simulate_best_responses,
    )
    from jaxnet.models.coevolution.simulate import simulate_coevolution as simulate_coevolution
    from jaxnet.models.ergm.fit import fit_ergm as fit_ergm
    from jaxnet.models.ergm.simulate import simulate_ergm as simulate_ergm
    from jaxnet.models.key_players import key_players as key_players
    from jaxnet.models.key_players import removal_loss as removal_loss
    from jaxnet.models.key_players import welfare as welfare
    from jaxnet.models.loading import load as load
    from jaxnet.models.peer_effects.effects import counterfactual as counterfactual
    from jaxnet.models.peer_effects.effects import impacts as impacts
    from jaxnet.models.peer_effects.effects import multipliers as multipliers
    from jaxnet.models.peer_effects.fit import compare_peer_effects as compare_peer_effects
    from jaxnet.models.peer_effects.fit import fit_peer_effects as fit_peer_effects
    from jaxnet.models.peer_effects.simulate import simulate_peer_effects as simulate_peer_effects
    from jaxnet.models.saom.fit import fit_saom as fit_saom
    from jaxnet.models.saom.simulate import simulate_saom as simulate_saom
    from jaxnet.results import diagnostics as diagnostics
    from jaxnet.results.drawing import plot_network as plot_network
    from jaxnet.results.fit import Fit as Fit
    from jaxnet.results.meta import meta_analysis as meta_analysis
    from jaxnet.results.plots import plot_key_players as plot_key_players
    from jaxnet.results.tables import table as table
    from jaxnet.terms.design import design as design
    from jaxnet.terms.statistics import statistics as statistics

__version__ = "0.1.0"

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
__all__ = ["ConvergenceWarning", "InputError"]
__all__ += [module.split(".")[-1] for module in _MODULES]
__all__ += [name for names in _HOMES.values() for name in names]
__all__.sort()


def __getattr__(name: str) -> Any:
    for module in (module for module in _MODULES if module.split(".")[-1] == name):
        return importlib.import_module(f"jaxnet.{module}")
    for home in (home for home, names in _HOMES.items() if name in names):
        return getattr(importlib.import_module(f"jaxnet.{home}"), name)
    raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
