"""NumPyro models in which people choose both their ties and their behaviour.

Names load on first use, so importing the package is quick and does not start JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxnet.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from jaxnet import distributions, infer, terms
    from jaxnet.data.network import Network
    from jaxnet.data.read import read_network
    from jaxnet.terms.design import design
    from jaxnet.terms.statistics import statistics

__version__ = "0.1.0"

_PACKAGES = ("distributions", "infer", "terms")
_HOMES = {
    "Network": "data.network",
    "design": "terms.design",
    "read_network": "data.read",
    "statistics": "terms.statistics",
}

__all__ = ["ConvergenceWarning", "InputError"]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"jaxnet.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxnet.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
