"""Terms as Python objects: `terms.edges() + terms.gwesp(0.5)` is "edges + gwesp(0.5)"."""

from jaxnet.terms.catalogue import CATALOGUE as _CATALOGUE
from jaxnet.terms.custom_terms import custom

globals().update(_CATALOGUE)
__all__ = ["custom", *sorted(_CATALOGUE)]  # noqa: PLE0604
