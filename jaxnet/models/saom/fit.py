"""Fit an actor-oriented model."""

import functools
from collections.abc import Mapping
from typing import Any, cast

from jaxnet.data.panel import Panel
from jaxnet.effects.base import EffectsLike
from jaxnet.effects.connect import require_likelihood
from jaxnet.effects.design import actor_design
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.options import BUDGET, CHAINS, Options, check_keywords, documents_options
from jaxnet.models.priors import Priors
from jaxnet.models.saom import estimate
from jaxnet.models.saom.bayes import ActorPosterior
from jaxnet.models.saom.results import BayesianActorFit, LikelihoodActorFit, MomentActorFit
from jaxnet.results.recipe import Recipe

_MODEL = ("model_type", "behavior_type", "max_degree", "allow_only")
_MOMENTS = (*_MODEL, "conditional", "fixed", "start", "derivatives", "simulations")
_TAKES = {
    "mom": _MOMENTS,
    "gmom": _MOMENTS,
    "ml": (*_MODEL, "fixed", "start", "start_paths"),
    "bayes": (*_MODEL, "priors", "varying", *CHAINS),
}


@functools.partial(documents_options, without=["sampler"])
def fit_saom(
    panel: Panel,
    network: EffectsLike | Mapping[str, EffectsLike],
    *,
    behavior: Mapping[str, EffectsLike] | None = None,
    method: str = "mom",
    conditional: bool | str = False,
    priors: Priors | None = None,
    seed: int = 0,
    rates: str = "period",
    **options: Any,
) -> MomentActorFit | LikelihoodActorFit | BayesianActorFit:
    """Fit a stochastic actor-oriented model of changing ties and behaviours.

    Args:
        panel: the waves, from `read_panel`.
        network: effects such as `"density + recip + gwespFF(69) + simX('alcohol')"`, or for several
            dependent networks a mapping from their names to effects.
        behavior: maps each dependent behaviour to effects such as `"linear + quad + avAlt"`.
        method: "mom" (moments), "gmom" (with contemporaneous statistics), "ml" or "bayes".
        conditional: for moments, simulate until the first network, or the variable of this name,
            has changed as much as it is observed to.
        priors: for "bayes", NumPyro distributions for the sites `rate`, `coef` and `group_sd`.
        seed: fixes the result.
        rates: "period" for a basic rate in each period of each group, or "wave" for the same rates
            in all groups.
        **options: the keywords below. Only "bayes" takes `chains`, `draws`, `max_draws`, `sweeps`
            and `devices`.
        model_type: for undirected ties, RSiena's type from 2 to 6 or a name such as "pairwise
            joint", or a mapping from networks to those. By default, 2 ("forcing").
        behavior_type: "restrict" (the default) or "absorb", for what a step beyond a behaviour's
            range does, or a mapping from behaviours to those.
        max_degree: the most ties that an actor may send, or a mapping from networks to that.
        allow_only: False lifts the restrictions that are read from the data, such as that a
            variable only goes up.
        fixed: for all but "bayes", the values at which to hold parameters, by label.
        start: for all but "bayes", an earlier fit or values by label, from which to start.
        derivatives: for moments, "score" (the default) or "differences".
        simulations: for moments, the length of phase 3, at least 100. By default, as many as make
            the standard errors precise.
        start_paths: for "ml", the paths from which to start, as a table like `fit.paths()` or a
            file of one.
        varying: for "bayes", True or the labels of the effects that vary by group.

    Returns:
        A `MomentActorFit` for "mom" and "gmom", a `LikelihoodActorFit` for "ml", and a
        `BayesianActorFit` for "bayes".

    Raises:
        InputError: if an argument is invalid or is not for this method, if a variable never
            changes, or if effects are collinear or have no finite estimate.

    Warns:
        ConvergenceWarning: if there is a reason to doubt the fit.

    Examples:
        >>> import jaxnet as jn
        >>> import numpy as np
        >>> rng, pairs = np.random.default_rng(0), ~np.eye(14, dtype=bool)
        >>> first = (rng.random((14, 14)) < 0.25) & pairs
        >>> second = first ^ ((rng.random((14, 14)) < 0.1) & pairs)
        >>> panel = jn.Panel.from_adjacency([first, second], directed=True)
        >>> fit = jn.fit_saom(panel, "density", simulations=100)
        >>> fit.summary().index.tolist()
        ['rate(1)', 'density']
    """
    options |= {"conditional": conditional} if conditional else {}
    check_keywords(method, [*options, *["priors"] * (priors is not None)], _TAKES)

    def taken(*names: str) -> dict[str, object]:
        return {name: options.pop(name) for name in names if name in options}

    settings = Options.of(seed=seed, **taken(*BUDGET, *CHAINS))
    named = {"network": network, "behavior": behavior, "rates": rates, "method": method}
    recipe = Recipe("saom", panel, named | taken(*_MODEL, "conditional", "varying"))
    parameters = parameters_of(recipe)
    if method == "bayes":
        model = ActorPosterior(recipe, parameters, priors)
        return cast(BayesianActorFit, sampling.fit(model, settings))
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
    unchanged = parameters.start()[parameters.rates] == NEVER
    for name, still in zip(design.variables, unchanged.T, strict=True):
        if still.all():
            raise InputError(f"{name} never changes, so there is nothing to explain.")
    return parameters
