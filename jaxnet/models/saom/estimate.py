"""Point estimates of an actor-oriented model, by moments or by maximum likelihood."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from jaxnet.effects.connect import shortest
from jaxnet.effects.design import ActorDesign
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import ConvergenceWarning, InputError, listing, unknown, warn, whole_number
from jaxnet.infer.moments.robbins_monro import MAX_RATIO, Solver
from jaxnet.models.fitting.checkpoint import Journal, journal
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.progress import working
from jaxnet.models.saom import paths
from jaxnet.models.saom.likelihood import Likelihood
from jaxnet.models.saom.problem import MomentProblem
from jaxnet.models.saom.results import ActorModel, LikelihoodActorFit, MomentActorFit
from jaxnet.models.saom.simulate import by_place
from jaxnet.results.fit import Fit
from jaxnet.results.point_fit import point_summary
from jaxnet.results.recipe import Recipe

_IMPRECISE = 0.15  # a relative Monte Carlo error of a standard error that is worth a warning


class EstimationPlan(NamedTuple):
    theta: np.ndarray  # where to start
    free: np.ndarray
    held: tuple[int, ...]  # the parameters that the user fixed
    notes: list[str]


def plan(parameters: Parameters, fixed: Any, start: Any) -> EstimationPlan:
    """Which parameters are estimated, and from where. Warns of the notes."""
    names, rates, design = parameters.names, parameters.rates, parameters.design
    theta, notes = parameters.start(), list(design.notes)
    if isinstance(start, Fit):
        estimates = start.summary()["estimate"]
        start = estimates[estimates.index.isin(names) & (estimates != 0)]
    still, held = np.unique(rates[theta[rates] == NEVER]), by_place(fixed, names, "fixed")
    first = {k: x for k, x in by_place(start, names, "start").items() if k not in still}
    for place, value in (first | held).items():
        if place in rates and not value > 0 and not (place in still and value == 0):
            raise InputError(f"{names[place]} must be positive, not {value}.")
        theta[place] = value if place not in rates else math.log(value) if value else NEVER
    if unheld := [names[k] for k in still if k not in held]:
        notes.append(
            f"Nothing changes in the period(s) of {listing(unheld)}, so those rates are zero and "
            "those periods say nothing about the effects."
        )
    idle = {*still, *held}
    for k, variable in enumerate(design.variables):
        if variable == design.rules.condition:
            if set(rates[:, k]) & idle:
                raise InputError(f"A rate of {variable} is fixed or zero. Pass conditional=False.")
            idle |= set(rates[:, k])
    free = np.setdiff1d(np.arange(len(theta)), list(idle)).astype(int)
    if not len(free):
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    for note in notes:
        warn(note)
    return EstimationPlan(theta, free, tuple(held), notes)


def _journal(options: Options, recipe: Recipe, **more: Any) -> AbstractContextManager[Journal]:
    """`more` is whatever else steers the estimation."""
    return journal(options, recipe._replace(arguments=recipe.arguments | more))


def _fields(
    recipe: Recipe,
    parameters: Parameters,
    estimates: tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]],
    settings: Mapping[str, Any],
    notes: list[str],
    faults: list[str],
) -> dict[str, Any]:
    """Of a `PointFit`, from the parameters with log rates, their covariance and more columns."""
    (theta, covariance, more), names = estimates, parameters.names
    values = parameters.natural(theta)
    scale = np.where(np.isin(np.arange(len(names)), parameters.rates), values, 1)
    for fault in faults:
        warn(fault, ConvergenceWarning)
    return point_summary(names, values, covariance * np.outer(scale, scale), **more) | {
        "settings": settings,
        "warnings": [*notes, *faults],
        "_family": ActorModel(recipe, parameters, values),
        "_draws": {},
    }


def _spread(size: int, free: np.ndarray, block: np.ndarray) -> np.ndarray:
    covariance = np.zeros((size, size))
    covariance[np.ix_(free, free)] = block
    return covariance


def for_moments(design: ActorDesign, method: str, conditional: bool | str) -> ActorDesign:
    """The design with its stopping rule and its statistics."""
    condition = conditional if isinstance(conditional, str) else design.variables[0]
    if conditional and condition not in design.variables:
        raise unknown("variable to condition on", condition, design.variables)
    if conditional and design.rules.turnover:
        raise InputError("With actors who join or leave between waves, pass conditional=False.")
    rules = dataclasses.replace(
        design.rules, condition=condition if conditional else None, contemporaneous=method == "gmom"
    )
    if method == "gmom" and not rules.mixed:
        raise InputError("method='gmom' needs an effect of one dependent variable on another.")
    return dataclasses.replace(design, rules=rules)


def by_moments(
    recipe: Recipe,
    parameters: Parameters,
    options: Options,
    fixed: Any = None,
    start: Any = None,
    derivatives: str = "score",
    simulations: int | None = None,
) -> MomentActorFit:
    if derivatives not in ("score", "differences"):
        raise unknown("value of derivatives", derivatives, ["score", "differences"])
    length = None if simulations is None else whole_number("simulations", simulations, 100)
    began, rules, rates = time.monotonic(), parameters.design.rules, parameters.rates
    if rules.condition and len(np.unique(rates)) < rates.size:
        raise InputError("With rates that the groups share, pass conditional=False.")
    theta, free, held, notes = plan(parameters, fixed, start)
    problem = MomentProblem(parameters, derivatives == "differences", options.seed)
    problem.ceiling = np.maximum(problem.ceiling, theta + math.log(4))
    deadline = began + 60 * options.max_minutes
    book = _journal(options, recipe, start=theta, free=free, derivatives=derivatives)
    with working(options.progress, deadline) as bar, book as opened:
        problem.recall, solver = opened.recall, Solver(problem, free, length, deadline, bar.stage)
        solution = solver.solve(theta, rules.contemporaneous)
    found, theta = solution.summary, solution.theta.copy()
    reduced, spread = found.reduced(solution.weights, free), np.sqrt(np.diag(found.spread))
    covariance = _spread(len(theta), free, reduced.estimates_covariance)
    ratios = np.divide(found.deviation, spread, out=np.zeros_like(spread), where=spread > 0)
    if rules.condition is not None:
        # A period took some time at the rates that were simulated, and must take one.
        times = np.concatenate([batch.times for batch in solution.batches])
        stretch = times[..., None] ** problem.pace[: rates.shape[1]]
        theta[rates] += np.log(stretch.mean(0)) * (theta[rates] != NEVER)
        k = parameters.design.variables.index(rules.condition)
        covariance[rates[:, k], rates[:, k]] = (stretch.std(0) / stretch.mean(0))[:, k] ** 2
        ratios[rates[:, k]] = 0

    faults = []
    if not reduced.ratio < MAX_RATIO:
        worst = [parameters.names[k] for k in free[np.argsort(-abs(ratios[free]))[:3]]]
        faults.append(
            f"The overall convergence ratio is {reduced.ratio:.2f}, and should be below "
            f"{MAX_RATIO}. The largest t-ratios are of {listing(worst)}. Go on with start=fit, "
            "raise simulations or max_minutes, or simplify the model."
        )
    elif not solution.error < _IMPRECISE:
        faults.append(
            f"Some standard errors have a Monte Carlo error of {solution.error:.0%}, which is a "
            "sign of nearly collinear effects. Raise simulations, or simplify the model."
        )
    settings: dict[str, Any] = {"method": "gmom" if rules.contemporaneous else "mom"}
    settings |= {"conditional": rules.condition or False, "phase_3": found.size}
    settings |= {"simulations": solution.simulations, "seed": options.seed}
    settings["seconds"] = round(time.monotonic() - began, 1)
    estimates = theta, covariance, {"t_convergence": ratios[: len(theta)]}
    return MomentActorFit(
        converged=reduced.ratio < MAX_RATIO,
        **_fields(recipe, parameters, estimates, settings, notes, faults),
        convergence_ratio=reduced.ratio,
        _equations=problem.equations,
        _solution=solution,
        _fixed=held,
    )


def by_likelihood(
    recipe: Recipe,
    parameters: Parameters,
    options: Options,
    fixed: Any = None,
    start: Any = None,
    start_paths: Any = None,
) -> LikelihoodActorFit:
    began, design = time.monotonic(), parameters.design
    first = (
        shortest(design)
        if start_paths is None
        else paths.from_table(recipe.data, design, start_paths)
    )
    theta, free, _, notes = plan(parameters, fixed, start)
    deadline = began + 60 * options.max_minutes
    book = _journal(options, recipe, start=theta, free=free, start_paths=first)
    with working(options.progress, deadline) as bar, book as opened:
        likelihood = Likelihood(parameters, first, options.seed, opened)
        likelihood.deadline, likelihood.report = deadline, bar.stage
        theta, found = likelihood.maximise(theta, free)
    faults, sd_error = [], math.hypot(found.sd_error, found.row_error)
    if not (found.size < 1 and found.error < 0.3):
        faults.append(
            f"The last step moved an estimate by {found.size:.1f} standard errors, with a Monte "
            f"Carlo error of {found.error:.1f}. Go on with start=fit, or raise max_minutes."
        )
    if not found.definite:
        faults.append(
            "Nearly all the information about some combination of parameters is missing, so the "
            "standard errors are unreliable. A rate may be poorly determined: fix it, or use "
            "method='bayes'."
        )
    elif not sd_error < 2 * _IMPRECISE:
        faults.append(
            f"A standard error has a Monte Carlo error of {sd_error:.0%}, because the waves "
            "say little about some parameter. Simplify the model, or use method='bayes'."
        )
    settings = {"method": "ml", "sweeps": likelihood.sweeps, "paths": likelihood.spent}
    settings |= {"mc_error": round(found.error, 2), "sd_error": round(sd_error, 2)}
    settings["seed"] = options.seed
    settings["seconds"] = round(time.monotonic() - began, 1)
    estimates = theta, _spread(len(theta), free, found.covariance), dict[str, np.ndarray]()
    return LikelihoodActorFit(
        converged=not faults, **_fields(recipe, parameters, estimates, settings, notes, faults)
    )
