"""A target whose parts each run as a compiled program of their own, on a batch of chains.

Most of a first fit's time can go into compiling the auxiliary run and the gradient. As one part,
they are compiled once for warm-up's measurements and for the chains, and before either begins.
"""

import copy
from collections.abc import Callable
from typing import Self

from jaxnet.infer.runtime.programs import Program, Result
from jaxnet.infer.target import Imputations, Target
from jaxnet.types import PyTree


class InParts(Target):
    """Stands in for a target whose `run` and `imputed` alone are called, on a batch of chains."""

    def __init__(self, whole: Target) -> None:
        vars(self).update(vars(whole), imputations={})
        self._whole, self._preparing = whole, False
        self._programs: dict[Callable[..., PyTree], Program[PyTree]] = {}

    def preparing(self) -> Self:
        """The same, but `run` only begins to compile, and returns the shapes of the results."""
        twin = copy.copy(self)
        twin._preparing = True
        return twin

    def run(self, part: Callable[..., Result], common: PyTree, *own: PyTree) -> Result:
        if part not in self._programs:

            def one(common: PyTree, imputations: Imputations, own: PyTree) -> Result:
                return part(self._whole.imputed(imputations), common, *own)

            one.__name__ = getattr(part, "__name__", "part").strip("_")
            self._programs[part] = Program(one, (None, 0, 0))
        program, arguments = self._programs[part], (common, self.imputations, own)
        if self._preparing:
            return program.prepare(*arguments)
        return program.compiled(*arguments)(*arguments)
