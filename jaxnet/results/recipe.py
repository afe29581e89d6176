"""How a fit's model was asked for, from which it can be built again."""

from __future__ import annotations

from typing import Any, NamedTuple


class Recipe(NamedTuple):
    family: str  # "ergm", "peer_effects", "coevolution" or "saom"
    data: Any  # a `Network` or a `Panel`
    arguments: dict[str, Any]  # the keywords of its `fit_*` function that name the model
