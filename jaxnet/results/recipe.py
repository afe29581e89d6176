"""How a fit's model was asked for, from which it can be built again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpyro.distributions import Distribution

StoredPriors = Mapping[str, Distribution | str]  #: by site; text if a file could only describe one


class Recipe(NamedTuple):
    """The family decides the types of the data and of the arguments."""

    family: str  # its function's name without `fit_`
    data: Any  # a `Network` or a `Panel`
    arguments: dict[str, Any]  # the keywords of that function that name the model
