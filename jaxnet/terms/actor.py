"""An earlier import path of `jaxnet.effects`, which keeps working."""

from jaxnet.effects import *  # noqa: F403
from jaxnet.effects import __all__ as __all__
