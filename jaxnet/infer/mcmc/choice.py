"""The choice of sampler, for the NumPyro kernels and for the ready models alike."""

from typing import Any, TypeAlias

from jaxnet.errors import InputError
from jaxnet.infer.adaptation.warmup import Tuner
from jaxnet.infer.mcmc.exchange import ExchangeTuner
from jaxnet.infer.mcmc.langevin import LangevinOptions, LangevinTuner
from jaxnet.infer.mcmc.paths import PathsTuner
from jaxnet.infer.runtime.chains import Chains
from jaxnet.infer.target import Target

#: The tuner and the chains of whichever sampler was chosen.
Chosen: TypeAlias = Tuner[Any, Any]
ChosenChains: TypeAlias = Chains[Any, Any]


def choose(
    target: Target,
    name: str | None,
    default: str | None = None,
    options: LangevinOptions | None = None,
    strict: bool = False,
) -> Chosen:
    """The tuner of the sampler `name`, or without a name that of the model's `default`.

    Hidden paths have only one sampler, and any other name is ignored, or if `strict` refused. A
    tractable model has no use for a default, and gets the exchange sampler, which is NUTS alone.
    """
    if strict and target.augmented and name != PathsTuner.name:
        raise InputError(f"A model with {target.augmented} sites needs jaxnet.infer.Paths.")
    if name == PathsTuner.name and not target.augmented:
        raise InputError("Paths is for models that observe an SAOM. Use Exchange or Langevin.")
    if target.augmented:
        return PathsTuner(target)
    if (name or (default if target.intractable else None)) == LangevinTuner.name:
        return LangevinTuner(target, options or LangevinOptions())
    return ExchangeTuner(target)
