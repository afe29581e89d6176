"""An earlier import path of `jaxnet.examples`, which keeps working."""

from jaxnet.examples import Example, coevolution, peer_effects

__all__ = ["Example", "coevolution", "peer_effects"]
