"""The driver of every point estimate: its clock, deadline, journal, progress bar and warnings."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxnet.errors import ConvergenceWarning, warn
from jaxnet.models.fitting.checkpoint import Checkpoint, Journal
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.progress import working
from jaxnet.results.point_fit import PointFit
from jaxnet.results.posterior import normal_interval
from jaxnet.results.recipe import Recipe

_Fit = TypeVar("_Fit", bound=PointFit)

_UNFINISHED = (
    "Within max_minutes={}, the estimation did not finish, and its last simulations were cut "
    "short. Raise that budget. With a checkpoint, the same call goes on from there."
)


@dataclass(frozen=True)
class Controls:
    """What the driver lends an estimator. The defaults set no limit and record nothing."""

    report: Callable[[str], None] = lambda stage: None
    journal: Journal = field(default_factory=Journal)

    @property
    def late(self) -> bool:
        return self.journal.late


class PointEstimate(NamedTuple):
    """What an estimator hands back."""

    names: Sequence[str]
    values: np.ndarray
    covariance: np.ndarray
    settings: Mapping[str, object]
    faults: Sequence[str]  # reasons to doubt it, which by default rule out convergence
    fields: Mapping[str, object]  # of the fit: its `_family`, and any that its class adds
    notes: Sequence[str] = ()  # what else the user should know
    columns: Mapping[str, np.ndarray] | None = None  # of the summary, after the usual ones


def fit(
    kind: type[_Fit],
    estimator: Callable[[Controls], PointEstimate],
    options: Options,
    recipe: Recipe | None,
    notes: Sequence[str] = (),
) -> _Fit:
    """Run an estimator within the budget, warn of its doubts, and make a fit of this `kind`.

    Args:
        kind: the class of the fit.
        estimator: does the work. It should stop when it is late, and simulate through the journal.
        options: the user's keywords.
        recipe: all that steers the estimator, which a checkpoint must match. None if there are no
            simulations to keep.
        notes: what the user should know before the work starts.
    """
    began, deadline = options.began, options.deadline
    for note in notes:
        warn(note)
    journal = Journal(recipe and Checkpoint(options, recipe, {}), deadline)
    with working(options.progress, deadline) as bar:
        try:
            found = estimator(Controls(bar.stage, journal))
        finally:
            journal.write()
    if unfinished := recipe is not None and journal.late:
        found = found._replace(faults=[*found.faults, _UNFINISHED.format(options.max_minutes)])
    for text in [*found.notes, *found.faults]:
        warn(text, ConvergenceWarning if text in found.faults else UserWarning)
    ending = {"seed": options.seed, "seconds": round(time.monotonic() - began, 1)}
    names, sd = list(found.names), np.sqrt(np.diag(found.covariance))
    columns = normal_interval(found.values, sd) | dict(found.columns or {})
    fields: dict[str, Any] = {
        "converged": not found.faults,
        "settings": {**found.settings, **ending},
        "warnings": [*notes, *found.notes, *found.faults],
        "covariance": pd.DataFrame(found.covariance, names, names),
        "_summary": pd.DataFrame(columns, pd.Index(names, name="parameter")),
        "_draws": {},
    }
    fields |= {**found.fields, **({"converged": False} if unfinished else {})}
    return kind(idata=None, priors={}, **fields)
