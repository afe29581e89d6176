"""Open a saved fit or a checkpoint."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from jaxnet.errors import InputError, unknown
from jaxnet.models.coevolution import structure as coevolution
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.ergm.model import Ergm
from jaxnet.models.ergm.results import BayesianErgmFit, PointErgmFit
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.models.peer_effects import structure as peer_effects
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.saom import results as saom
from jaxnet.models.saom.bayes import ActorPosterior
from jaxnet.models.saom.fit import parameters_of
from jaxnet.results.fit import Fit
from jaxnet.results.io import storage, symbolic
from jaxnet.results.posterior import Labels, inference_data, unsettled
from jaxnet.results.recipe import Recipe

_CLASSES: dict[str, Any] = {
    kind._kind: kind
    for kind in (
        *(Fit, BayesianErgmFit, PointErgmFit),
        *(saom.BayesianActorFit, saom.MomentActorFit, saom.LikelihoodActorFit),
    )
}


class _Deferred:
    """A saved fit's model. Its results can be read at once, and even without a user's own terms."""

    def __init__(self, recipe: Recipe, title: str, labels: Any, build: Callable[[], Any]) -> None:
        self.recipe, self.title, self.labels, self._build = recipe, title, labels, build

    @cached_property
    def built(self) -> Any:
        return self._build()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "built":
            raise AttributeError(name)
        return getattr(self.built, name)


def _model(recipe: Recipe, priors: Mapping[str, Any], estimates: Any = None) -> Any:
    (family, data, arguments) = recipe
    priors = {site: prior for site, prior in priors.items() if not isinstance(prior, str)}
    if family == "ergm":
        return Ergm(data, priors, **arguments)
    if family == "peer_effects":
        arguments = {"bias_correction": False} | arguments  # as formats 1 and 2 imply
        return PeerEffects(*peer_effects.specify(data, **arguments), priors)
    if family == "coevolution":
        return CoevolutionModel(*coevolution.specify(data, **arguments), priors)
    if arguments["method"] == "bayes":
        return ActorPosterior(recipe, parameters_of(recipe), priors)
    return saom.ActorModel(recipe, parameters_of(recipe), estimates)


def load(
    path: str | os.PathLike[str], *, terms: Any = (), priors: Mapping[str, Any] | None = None
) -> Any:
    """Open a `Fit` that was saved, or the draws so far of a checkpoint. The file runs no code.

    Args:
        path: the file.
        terms: your own terms or effects, if the model has any. Only simulating needs them.
        priors: by site, those that `save` could only describe. Only more sampling needs them.
    """
    kind, found, groups = storage.read(storage.as_path(path), symbolic.by_name(terms))
    recipe, stored = found["recipe"], found.get("fields", found)["priors"]
    for site, prior in (priors or {}).items():
        if not isinstance(stored.get(site), str):
            raise unknown(
                "prior that was only described:",
                site,
                [x for x in stored if isinstance(stored[x], str)],
            )
        stored[site] = prior
    if kind == "checkpoint":
        return _so_far(path, recipe, stored, found["contents"])

    fields, people = found["fields"], getattr(recipe.data, "_people", recipe.data)
    labels = found["labels"] and Labels(people, **found["labels"])
    estimates, idata = fields["_summary"]["estimate"].to_numpy(), None
    if "posterior" in groups:
        statistics = {name: x.to_numpy() for name, x in groups["sample_stats"].data_vars.items()}
        fields["_draws"], idata = (
            labels.draws(groups["posterior"]) | statistics,
            inference_data(groups),
        )
    family = _Deferred(recipe, found["title"], labels, lambda: _model(recipe, stored, estimates))
    return _CLASSES[kind](idata=idata, _family=family, **fields)


def _so_far(path: Any, recipe: Recipe, priors: Mapping[str, Any], contents: dict[str, Any]) -> Fit:
    if not contents.get("draws"):
        raise InputError(
            f"The checkpoint {path} holds no draws. To go on, make the same call again with "
            "checkpoint= set to it."
        )
    if any(isinstance(prior, str) for prior in priors.values()):
        raise InputError(f"The checkpoint {path} only describes a prior. Give it in priors=.")
    run = PosteriorRun.resumed(_model(recipe, priors), **contents)
    draws, summary = run.summarised(run.standing.steps)
    short = "These are the draws of a checkpoint, and have not converged. Go on with fit.extend()."
    return sampling.conclude(run, draws, summary, [short] * (not unsettled(summary).empty))
