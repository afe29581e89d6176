"""Another import path of `as_formula` and `parse`."""

from jaxnet.terms.base import as_formula as as_formula
from jaxnet.terms.parser import parse as parse
