"""Fit an ERGM."""

from __future__ import annotations

import functools
from typing import Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions.changes import change_table
from jaxnet.errors import InputError, listing
from jaxnet.models.ergm.maximum import Estimate, maximum
from jaxnet.models.ergm.model import Ergm
from jaxnet.models.ergm.results import BayesianErgmFit, PointErgmFit
from jaxnet.models.ergm.simulator import Simulator
from jaxnet.models.fitting import point, sampling
from jaxnet.models.fitting.options import FitOptions, Options, check_keywords, documents_options
from jaxnet.models.fitting.varying import VaryingLabels
from jaxnet.models.identification import ALL_DYADS, at_extremes
from jaxnet.models.priors import Priors
from jaxnet.models.pseudo_likelihood import pseudo_maximum
from jaxnet.terms.base import Formula

_TAKES = {"bayes": (*FitOptions.__annotations__, "priors", "varying"), "mle": (), "mple": ()}


@documents_options
def fit_ergm(
    net: Network,
    formula: Formula | str,
    *,
    method: str = "bayes",
    max_degree: ArrayLike | None = None,
    varying: VaryingLabels = None,
    priors: Priors | None = None,
    seed: int = 0,
    **options: Unpack[FitOptions],
) -> BayesianErgmFit | PointErgmFit:
    """Fit an exponential-family random graph model. Missing ties count as unknown.

    Args:
        net: the network.
        formula: the terms, such as `"edges + nodematch('sex') + gwesp(0.5)"`.
        method: "bayes", "mle" (Monte Carlo maximum likelihood) or "mple" (pseudo-likelihood).
        max_degree: the most ties that a node may send: a number, one a node, or a column's name.
        varying: for "bayes", True or the labels of the coefficients that vary by group.
        priors: for "bayes", NumPyro distributions for the sites `link` and `group_sd`, in the
            data's units.
        seed: fixes the draws.
        **options: the keywords below. "mle" and "mple" take only `max_minutes`, `progress` and
            `checkpoint`.

    Returns:
        A `BayesianErgmFit` for "bayes", and otherwise a `PointErgmFit`.

    Raises:
        InputError: if an argument is invalid or is not for this method, if the data cannot identify
            the terms, or if "mle" or "mple" has no finite estimate.

    Warns:
        ConvergenceWarning: if there is a reason to doubt the fit.

    Examples:
        Six of the fifteen pairs in a ring of six are tied, so the log odds are log(6 / 9).

        >>> import jaxnet as jn
        >>> import numpy as np
        >>> ring = np.roll(np.eye(6), 1, axis=1)
        >>> net = jn.Network.from_adjacency(ring + ring.T)
        >>> fit = jn.fit_ergm(net, "edges", method="mle")
        >>> fit.summary()["estimate"].round(3).to_dict()
        {'edges': -0.405}
    """
    given = [*options, *["priors"] * (priors is not None)]
    given += ["varying"] * (varying is not None and varying is not False)
    check_keywords(method, given, _TAKES)
    settings = Options.of(seed=seed, **options)
    model = Ergm(net, priors, formula, max_degree, varying)
    if method == "bayes":
        return cast(BayesianErgmFit, sampling.fit(model, settings))
    if extreme := at_extremes(design := model.design):
        raise InputError(
            f"No single tie added or removed takes the observed {listing(extreme)} any further, "
            "so there may be no finite estimate. Remove those terms, or use method='bayes'."
        )
    # For independent ties, the pseudo-likelihood of all dyads is the likelihood.
    simulated = method == "mle" and bool(design.structural or design.capped or design.lists)
    recipe = model.recipe._replace(arguments=model.recipe.arguments | {"method": method})
    estimator = functools.partial(_estimate, model, method, simulated, seed)
    return point.fit(PointErgmFit, estimator, settings, recipe if simulated else None)


def _estimate(
    model: Ergm, method: str, simulated: bool, seed: int, controls: point.Controls
) -> point.PointEstimate:
    """Maximise the `simulated` likelihood, or else the pseudo-likelihood."""
    design, notes, faults = model.design, [], []
    settings: dict[str, object] = {"method": method}
    table = change_table(design, ALL_DYADS) if method == "mple" else change_table(design)
    if simulated:
        simulator = Simulator(design, seed, journal=controls.journal)
        found = maximum(simulator, table, controls)
        settings |= {"sweeps": simulator.sweeps, "mc_error": round(found.error, 3)}
        settings["memory_sweeps"] = round(found.memory * simulator.sweeps / 2, 1)
    else:
        found = Estimate(*pseudo_maximum(table))
    if method == "mple" and (design.structural or design.capped):
        notes.append("These ties depend on each other, so the standard errors are unreliable.")
    if method == "mple" and design.lists is not None and table.weights.sum() > ALL_DYADS:
        notes.append(f"A random {ALL_DYADS:,} of the dyads stand for those far from any tie.")
    if not found.converged:
        faults.append(
            f"The simulated statistics are {found.distance:.1f} sds from the observed ones, and "
            f"the estimates have a Monte Carlo error of {found.error:.2f} standard errors. The "
            "model may be close to degeneracy: try gwesp and gwdegree in place of triangles and "
            "stars, method='bayes', or a larger max_minutes."
        )
    fields = {"_family": model, "_draws": {"link": found.coef[np.newaxis, np.newaxis]}}
    estimates = design.names, found.coef, found.covariance
    return point.PointEstimate(*estimates, settings, faults, fields, notes)
