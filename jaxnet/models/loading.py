"""Open a saved fit or a checkpoint."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from jaxnet.effects.base import Effects
from jaxnet.errors import InputError, unknown
from jaxnet.models.coevolution import structure as coevolution
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.ergm.model import Ergm
from jaxnet.models.ergm.results import BayesianErgmFit, PointErgmFit
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.run import PosteriorRun
from jaxnet.models.peer_effects import arguments as peer_effects
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.peer_fit import PeerFit
from jaxnet.models.priors import Priors
from jaxnet.models.saom import results as saom
from jaxnet.models.saom.bayes import ActorPosterior
from jaxnet.models.saom.fit import parameters_of
from jaxnet.results.fit import Fit
from jaxnet.results.io import storage, symbolic
from jaxnet.results.posterior import Labels, inference_data, unsettled
from jaxnet.results.recipe import Recipe, StoredPriors
from jaxnet.terms.base import Formula

_Custom = Formula | Effects | Callable[..., Effects]
_SHORT = "These are the draws of a checkpoint, and have not converged. Go on with fit.extend()."
_ACTOR_FITS = saom.BayesianActorFit, saom.MomentActorFit, saom.LikelihoodActorFit
_CLASSES = {x._kind: x for x in (PeerFit, BayesianErgmFit, PointErgmFit, *_ACTOR_FITS)}


class _Deferred:
    """A saved fit's model. Its results can be read at once, and even without a user's own terms."""

    def __init__(
        self, recipe: Recipe, title: str, labels: Labels, build: Callable[[], object]
    ) -> None:
        self.recipe, self.title, self.labels, self._build = recipe, title, labels, build

    @cached_property
    def built(self) -> object:
        return self._build()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "built":
            raise AttributeError(name)
        return getattr(self.built, name)


def _model(recipe: Recipe, priors: StoredPriors) -> sampling.ReadyModel:
    family, data, arguments = recipe
    priors = {site: prior for site, prior in priors.items() if not isinstance(prior, str)}
    if family == "ergm":
        return Ergm(data, priors, **arguments)
    if family == "peer_effects":
        arguments = {"bias_correction": False} | arguments  # as formats 1 and 2 imply
        return PeerEffects(*peer_effects.specify(data, **arguments), priors)
    if family == "coevolution":
        return CoevolutionModel(*coevolution.specify(data, **arguments), priors)
    return ActorPosterior(recipe, parameters_of(recipe), priors)


def load(
    path: str | os.PathLike[str],
    *,
    terms: _Custom | Sequence[_Custom] = (),
    priors: Priors | None = None,
) -> Fit:
    """Open a fit that was saved, or the draws so far of a checkpoint. The file runs no code.

    Args:
        path: the file.
        terms: your own terms or effects, if the model has any. Only simulating needs them.
        priors: by site, those that `save` could only describe. Only more sampling needs them.

    Returns:
        The fit, of the class that it had when it was saved.

    Raises:
        InputError: if the file is unreadable, damaged or from a newer jaxnet, if it is a checkpoint
            without draws, or if `priors` names a prior that the file holds in full.

    Examples:
        >>> import jaxnet as jn
        >>> import numpy as np
        >>> import tempfile
        >>> ring = np.roll(np.eye(6), 1, axis=1)
        >>> fit = jn.fit_ergm(jn.Network.from_adjacency(ring + ring.T), "edges", method="mple")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     again = jn.load(f"{folder}/fit.nc")
        >>> again.summary().equals(fit.summary())
        True
    """
    kind, found, groups = storage.read(storage.as_path(path), symbolic.by_name(terms))
    recipe, stored = found["recipe"], found.get("fields", found)["priors"]
    for site, prior in (priors or {}).items():
        if not isinstance(stored.get(site), str):
            described = [x for x in stored if isinstance(stored[x], str)]
            raise unknown("prior that was only described:", site, described)
        stored[site] = prior
    if kind == "checkpoint":
        if not found["contents"].get("draws"):
            raise InputError(
                f"The checkpoint {path} holds no draws. To go on, make the same call again with "
                "checkpoint= set to it."
            )
        if any(isinstance(prior, str) for prior in stored.values()):
            raise InputError(f"The checkpoint {path} only describes a prior. Give it in priors=.")
        run = PosteriorRun.resumed(_model(recipe, stored), **found["contents"])
        draws, summary = run.summarised(run.state.steps)
        short = not unsettled(run.ready.judged(draws, summary)).empty
        return sampling.conclude(run, draws, summary, [_SHORT] * short)

    fields, people = found["fields"], getattr(recipe.data, "_people", recipe.data)
    labels, idata = found["labels"] and Labels(people, **found["labels"]), None
    if "posterior" in groups:
        statistics = {name: x.to_numpy() for name, x in groups["sample_stats"].data_vars.items()}
        fields["_draws"] = labels.draws(groups["posterior"]) | statistics
        idata = inference_data(groups)

    def build() -> object:
        if recipe.family != "saom" or "posterior" in groups:
            return _model(recipe, stored)
        estimates = fields["_summary"]["estimate"].to_numpy()
        return saom.ActorModel(recipe, parameters_of(recipe), estimates)

    family = _Deferred(recipe, found["title"], labels, build)
    return _CLASSES[kind](idata=idata, _family=family, **fields)
