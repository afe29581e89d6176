"""Terms as Python objects: `terms.edges() + terms.gwesp(0.5)` is "edges + gwesp(0.5)"."""

from jaxnet.terms.catalogue import CATALOGUE as _CATALOGUE

globals().update(_CATALOGUE)
__all__ = sorted(_CATALOGUE)  # noqa: PLE0605
