"""Fit an ERGM."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from jaxnet.data.network import Network
from jaxnet.distributions.changes import change_table
from jaxnet.errors import ConvergenceWarning, InputError, listing, unknown, warn
from jaxnet.models.ergm.maximum import NEAR, maximum, pseudo_maximum
from jaxnet.models.ergm.model import Ergm
from jaxnet.models.ergm.results import PointErgmFit
from jaxnet.models.ergm.simulator import Simulator
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.checkpoint import journal
from jaxnet.models.fitting.options import BUDGET, Options
from jaxnet.models.fitting.progress import working
from jaxnet.models.identification import ALL_DYADS, at_extremes
from jaxnet.results.point_fit import point_summary
from jaxnet.terms.base import Formula

_METHODS = ("bayes", "mle", "mple")


def fit_ergm(
    net: Network,
    formula: Formula | str,
    *,
    method: str = "bayes",
    max_degree: Any = None,
    varying: Any = None,
    priors: Any = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Fit an exponential-family random graph model. Missing ties count as unknown.

    Args:
        net: the network.
        formula: such as "edges + nodematch('sex') + gwesp(0.5)".
        method: "bayes", "mle" (Monte Carlo maximum likelihood) or "mple" (pseudo-likelihood).
        max_degree: the most ties that a node may send: a number, one a node, or a column's name.
        varying: for "bayes", True or the labels of the coefficients that vary by group.
        priors: NumPyro distributions for the sites `link` and `group_sd`, in the data's units.
        seed: fixes the draws.
        options: `max_minutes`, `progress` and `checkpoint`; for "bayes" also `chains`, `draws`,
            `max_draws`, `sampler`, `sweeps` and `devices`.
    """
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    settings = Options.of(seed=seed, **options)
    extra = [*options.keys() - set(BUDGET), *["priors"] * (priors is not None)]
    extra += ["varying"] * (varying is not None and varying is not False)
    if method != "bayes" and extra:
        raise InputError(f"method={method!r} takes no {extra[0]}, which is for 'bayes'.")
    model = Ergm(net, priors, formula, max_degree, varying)
    return sampling.fit(model, settings) if method == "bayes" else _point(model, method, settings)


def _point(model: Ergm, method: str, options: Options) -> PointErgmFit:
    began, design = time.monotonic(), model.design
    if extreme := at_extremes(design):
        raise InputError(
            f"No single tie added or removed takes the observed {listing(extreme)} any further, "
            "so there may be no finite estimate. Remove those terms, or use method='bayes'."
        )
    independent, notes, faults = not (design.structural or design.capped), [], []
    exact, deadline = independent and design.lists is None, began + 60 * options.max_minutes
    settings: dict[str, Any] = {"method": method}
    table = change_table(design, ALL_DYADS) if method == "mple" else change_table(design)
    with working(options.progress, deadline) as bar:
        if exact or method == "mple":
            found = pseudo_maximum(table)
        else:
            simulator = Simulator(design, options.seed)
            recipe = model.recipe._replace(arguments=model.recipe.arguments | settings)
            with journal(options, recipe) as book:
                simulator.recall = book.recall
                found = maximum(simulator, table, deadline, bar.stage)
            settings |= {"sweeps": simulator.sweeps, "mc_error": round(found.error, 3)}
            settings["memory_sweeps"] = round(found.memory * simulator.sweeps / 2, 1)
    if method == "mple" and not independent:
        notes.append("These ties depend on each other, so the standard errors are unreliable.")
    if method == "mple" and design.lists is not None and table.weights.sum() > ALL_DYADS:
        notes.append(f"A random {ALL_DYADS:,} of the dyads stand for those far from any tie.")
    if not (found.distance < NEAR + math.sqrt(len(found.coef)) * found.error and found.error < 0.1):
        faults.append(
            f"The simulated statistics are {found.distance:.1f} sds from the observed ones, and "
            f"the estimates have a Monte Carlo error of {found.error:.2f} standard errors. The "
            "model may be close to degeneracy: try gwesp and gwdegree in place of triangles and "
            "stars, method='bayes', or a larger max_minutes."
        )
    for text in [*notes, *faults]:
        warn(text, ConvergenceWarning if text in faults else UserWarning)
    settings |= {"seed": options.seed, "seconds": round(time.monotonic() - began, 1)}
    return PointErgmFit(
        converged=not faults,
        settings=settings,
        warnings=[*notes, *faults],
        _family=model,
        _draws={"link": found.coef[np.newaxis, np.newaxis]},
        **point_summary(design.names, found.coef, found.covariance),
    )
