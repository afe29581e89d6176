"""Effects of actor-oriented models as Python objects, under RSiena's short names.

`effects.density() + effects.gwespFF(69)` is "density + gwespFF(69)". The decorators
`network_effect`, `behavior_effect` and `rate_effect` make effects of your own.
"""

from jaxnet.effects.base import Row, behavior_effect, network_effect, rate_effect
from jaxnet.effects.catalogue import CATALOGUE as _CATALOGUE

globals().update(_CATALOGUE)
__all__ = ["Row", "behavior_effect", "network_effect", "rate_effect", *sorted(_CATALOGUE)]  # noqa: PLE0604
