"""Point estimates of an actor-oriented model, by moments or by maximum likelihood."""

import dataclasses
import math
import os
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.effects.connect import shortest
from jaxnet.effects.design import ActorDesign
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError, listing, unknown, whole_number
from jaxnet.infer.moments.defaults import MAX_RATIO
from jaxnet.infer.moments.robbins_monro import Solution, Solver
from jaxnet.models.fitting import point
from jaxnet.models.fitting.options import Options
from jaxnet.models.saom import paths
from jaxnet.models.saom.likelihood import Likelihood
from jaxnet.models.saom.problem import MomentProblem
from jaxnet.models.saom.results import ActorModel, LikelihoodActorFit, MomentActorFit
from jaxnet.models.saom.simulate import ByLabel, by_place
from jaxnet.results.fit import Fit
from jaxnet.results.recipe import Recipe

_IMPRECISE = 0.15  # a relative Monte Carlo error of a standard error that is worth a warning
_MOST_STEP, _MOST_ERROR = 1, 0.3  # of a converged likelihood's last step, in standard errors
_FEWEST_SIMULATIONS = 100  # in phase 3: four batches, between which its jackknife compares
_RATE_HEADROOM = 4  # how many times a user's starting rate it may become, if that is high
_Start = Fit | ByLabel | None


class EstimationPlan(NamedTuple):
    """Which parameters are estimated, and from where. Rates are on the log scale."""

    theta: np.ndarray  # where to start
    free: np.ndarray  # the places of those that are estimated
    held: tuple[int, ...]  # the parameters that the user fixed
    notes: list[str]


def plan(parameters: Parameters, fixed: ByLabel | None, start: _Start) -> EstimationPlan:
    """Check the user's `fixed` and `start`, and hold the rates that cannot be estimated."""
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
    return EstimationPlan(theta, free, tuple(held), notes)


def _natural(
    recipe: Recipe, parameters: Parameters, theta: np.ndarray, covariance: np.ndarray
) -> tuple[tuple[list[str], np.ndarray, np.ndarray], dict[str, object]]:
    """The names, values and covariance with the rates on their own scale, and the fit's family."""
    values = parameters.natural(theta)
    scale = np.where(np.isin(np.arange(len(values)), parameters.rates), values, 1)
    estimates = parameters.names, values, covariance * np.outer(scale, scale)
    return estimates, {"_family": ActorModel(recipe, parameters, values)}


def _spread(size: int, free: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The covariance of all parameters, from that of the free ones."""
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
    fixed: ByLabel | None = None,
    start: _Start = None,
    derivatives: str = "score",
    simulations: int | None = None,
) -> MomentActorFit:
    """Fit by the method of moments. The keywords are those of `fit_saom`."""
    if derivatives not in ("score", "differences"):
        raise unknown("value of derivatives", derivatives, ["score", "differences"])
    if simulations is not None:
        simulations = whole_number("simulations", simulations, _FEWEST_SIMULATIONS)
    rules, rates = parameters.design.rules, parameters.rates
    if rules.condition and len(np.unique(rates)) < rates.size:
        raise InputError("With rates that the groups share, pass conditional=False.")
    first, free, held, notes = plan(parameters, fixed, start)

    def estimator(controls: point.Controls) -> point.PointEstimate:
        differences = derivatives == "differences"
        problem = MomentProblem(parameters, differences, options.seed, controls.journal)
        problem.ceiling = np.maximum(problem.ceiling, first + math.log(_RATE_HEADROOM))
        solver = Solver(problem, free, simulations, options.deadline, controls.report)
        solution = solver.solve(first, rules.contemporaneous)
        return _from_solution(recipe, problem, solution, held)

    steering = recipe.arguments | {"start": first, "free": free, "derivatives": derivatives}
    return point.fit(MomentActorFit, estimator, options, recipe._replace(arguments=steering), notes)


def _from_solution(
    recipe: Recipe, problem: MomentProblem, solution: Solution, held: tuple[int, ...]
) -> point.PointEstimate:
    """The estimates, standard errors and faults that solved moment equations imply."""
    parameters, rules, rates, free = problem.parameters, problem.rules, problem.rates, solution.free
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
    settings = {"method": recipe.arguments["method"], "conditional": rules.condition or False}
    settings |= {"phase_3": found.size, "simulations": solution.simulations}
    estimates, fields = _natural(recipe, parameters, theta, covariance)
    fields |= {"converged": reduced.ratio < MAX_RATIO, "convergence_ratio": reduced.ratio}
    fields |= {"_equations": problem.equations, "_solution": solution, "_fixed": held}
    columns = {"t_convergence": ratios[: len(theta)]}
    return point.PointEstimate(*estimates, settings, faults, fields, columns=columns)


def by_likelihood(
    recipe: Recipe,
    parameters: Parameters,
    options: Options,
    fixed: ByLabel | None = None,
    start: _Start = None,
    start_paths: pd.DataFrame | str | os.PathLike[str] | None = None,
) -> LikelihoodActorFit:
    """Fit by maximum likelihood. The keywords are those of `fit_saom`."""
    panel, design = recipe.data, parameters.design
    path = shortest(design) if start_paths is None else paths.from_table(panel, design, start_paths)
    first, free, _, notes = plan(parameters, fixed, start)

    def estimator(controls: point.Controls) -> point.PointEstimate:
        return _maximum(recipe, Likelihood(parameters, path, options.seed, controls), first, free)

    steering = recipe.arguments | {"start": first, "free": free, "start_paths": path}
    steered = recipe._replace(arguments=steering)
    return point.fit(LikelihoodActorFit, estimator, options, steered, notes)


def _maximum(
    recipe: Recipe, likelihood: Likelihood, first: np.ndarray, free: np.ndarray
) -> point.PointEstimate:
    """Maximise the likelihood over the `free` parameters, and judge the result."""
    theta, found = likelihood.maximise(first, free)
    faults, sd_error = [], math.hypot(found.sd_error, found.row_error)
    if not (found.size < _MOST_STEP and found.error < _MOST_ERROR):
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
    covariance = _spread(len(theta), free, found.covariance)
    estimates, fields = _natural(recipe, likelihood.parameters, theta, covariance)
    return point.PointEstimate(*estimates, settings, faults, fields)
