"""Fit an actor-oriented model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxnet.data.panel import Panel
from jaxnet.effects.connect import require_likelihood
from jaxnet.effects.design import actor_design
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError, listing, unknown
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.options import BUDGET, Options
from jaxnet.models.saom import estimate
from jaxnet.models.saom.bayes import ActorPosterior
from jaxnet.results.recipe import Recipe

_MODEL = ("model_type", "behavior_type", "max_degree", "allow_only")
_MOMENTS = ("conditional", "fixed", "start", "derivatives", "simulations")
_KEYWORDS = {
    "mom": _MOMENTS,
    "gmom": _MOMENTS,
    "ml": ("fixed", "start", "start_paths"),
    "bayes": ("priors", "varying", "chains", "draws", "max_draws", "sweeps", "devices"),
}


def fit_saom(
    panel: Panel,
    network: Any,
    *,
    behavior: Mapping[str, Any] | None = None,
    method: str = "mom",
    conditional: bool | str = False,
    priors: Any = None,
    seed: int = 0,
    rates: str = "period",
    **options: Any,
) -> Any:
    """Fit a stochastic actor-oriented model of changing ties and behaviours. Returns a `Fit`.

    Args:
        panel: from `read_panel`.
        network: effects such as "density + recip + gwespFF(69) + simX('alcohol')", or for several
            dependent networks a mapping from their names to effects.
        behavior: maps each dependent behaviour to effects such as "linear + quad + avAlt".
        method: "mom" (moments), "gmom" (with contemporaneous statistics), "ml" or "bayes".
        conditional: for moments, simulate until the first network, or the variable of this name,
            has changed as much as it is observed to.
        priors: for "bayes", NumPyro distributions for the sites `rate`, `coef` and `group_sd`.
        seed: fixes the result.
        rates: "period" for a basic rate in each period of each group, or "wave" for the same rates
            in all groups.
        options: for every method, `max_minutes`, `progress`, `checkpoint`, and of the model:
            `model_type` for undirected ties (RSiena's 2 to 6, or a name such as "pairwise joint"),
            `behavior_type` ("restrict" or "absorb") and `max_degree`, each also as a mapping by
            variable; `allow_only=False` lifts the restrictions that are read from the data.
            For all but "bayes": `fixed`, values at which to hold parameters by label, and `start`,
            an earlier fit or such values. For moments: `derivatives` ("score" or "differences")
            and `simulations`, the length of phase 3. For "ml": `start_paths`, a table as from
            `fit.paths()`. For "bayes": `varying` (True, or the effects that vary by group),
            `chains`, `draws`, `max_draws`, `sweeps` and `devices`.
    """
    if method not in _KEYWORDS:
        raise unknown("method", method, _KEYWORDS)
    options |= {"conditional": conditional} if conditional else {}
    options |= {} if priors is None else {"priors": priors}
    for name in options.keys() - {*_MODEL, *BUDGET, *_KEYWORDS[method]}:
        if takers := [repr(other) for other, names in _KEYWORDS.items() if name in names]:
            raise InputError(f"method={method!r} takes no {name}, which is for {listing(takers)}.")
        raise unknown("keyword", name, [*_MODEL, *BUDGET, *_KEYWORDS[method]])

    def taken(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    settings = Options.of(seed=seed, **taken(*BUDGET, *_KEYWORDS["bayes"][2:]))
    named = {"network": network, "behavior": behavior, "rates": rates, "method": method}
    recipe = Recipe("saom", panel, named | taken(*_MODEL, "conditional", "varying"))
    parameters = parameters_of(recipe)
    if method == "bayes":
        return sampling.fit(ActorPosterior(recipe, parameters, priors), settings)
    by = estimate.by_likelihood if method == "ml" else estimate.by_moments
    return by(recipe, parameters, settings, **options)


def parameters_of(recipe: Recipe) -> Parameters:
    """The model that these arguments of `fit_saom` name."""
    given, method = recipe.arguments, recipe.arguments["method"]
    chosen = {name: given[name] for name in ("behavior", *_MODEL) if name in given}
    design = actor_design(recipe.data, given["network"], **chosen)
    if method in ("mom", "gmom"):
        design = estimate.for_moments(design, method, given.get("conditional", False))
    else:
        require_likelihood(design)
    parameters = Parameters(design, given["rates"])
    for name, still in zip(
        design.variables, (parameters.start()[parameters.rates] == NEVER).T, strict=True
    ):
        if still.all():
            raise InputError(f"{name} never changes, so there is nothing to explain.")
    return parameters
