"""Fit an actor-oriented model by the method of moments."""

from __future__ import annotations

import dataclasses
import math
import numbers
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from jaxnet.data.panel import Panel
from jaxnet.errors import ConvergenceWarning, InputError, listing, unknown, warn, whole_number
from jaxnet.infer.robbins_monro import MAX_RATIO, Solution, Solver
from jaxnet.models.saom import simulate
from jaxnet.models.saom.problem import NEVER, Moments
from jaxnet.results.fit import Fit
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.moments import MomentFit
from jaxnet.terms.actor.design import ActorDesign, actor_design

_IMPRECISE = 0.15  # a relative Monte Carlo error of a standard error that is worth a warning


@dataclass(frozen=True)
class ActorModel:
    panel: Panel
    design: ActorDesign
    title: str


@dataclass(frozen=True, eq=False, repr=False)
class ActorFit(MomentFit):
    """What `fit_saom` returns."""

    _family: Any  # an `ActorModel`

    @property
    def network(self) -> Any:
        """The panel."""
        return self._family.panel

    @property
    def model(self) -> Any:
        """A NumPyro model that simulates each period at the estimates."""
        return simulate.numpyro_model(self._family.design, self._summary["estimate"].to_numpy())

    @property
    def targets(self) -> pd.Series:
        """Each parameter's observed statistic."""
        names = list(self._equations.names)
        return pd.Series(self._equations.total(self._equations.observed)[: len(names)], names)

    def simulate(self, n: int = 1, *, seed: int = 0) -> list[Any]:
        """Draw `n` panels at the estimates, each from the observed first wave."""
        values = self._summary["estimate"].to_numpy()
        return simulate.panels(self.network, self._family.design, values, n, seed)

    def gof(  # type: ignore[override]
        self, n: int = 500, *, period: Any = None, network: str | None = None, seed: int = 0
    ) -> GoodnessOfFit:
        """Degrees, distances, triads and behaviours at the periods' ends against `n` simulations.

        `period` is the wave that starts one period; by default all are added up. `network` picks
        one of several. What is missing at either end of a period is left out.
        """
        values = self._summary["estimate"].to_numpy()
        return simulate.goodness_of_fit(self._family.design, values, n, period, network, seed)


def fit_saom(
    panel: Panel,
    network: Any,
    *,
    behavior: Mapping[str, Any] | None = None,
    method: str = "mom",
    conditional: bool | str = False,
    priors: Any = None,
    seed: int = 0,
    fixed: Mapping[str, float] | None = None,
    start: Fit | Mapping[str, float] | None = None,
    derivatives: str = "score",
    simulations: int | None = None,
    max_minutes: float = 20.0,
    progress: bool | None = None,
    **model: Any,
) -> ActorFit:
    """Fit a stochastic actor-oriented model of changing ties and behaviours.

    Args:
        panel: from `read_panel`.
        network: effects such as "density + recip + gwespFF(69) + simX('alcohol')", or for several
            dependent networks a mapping from their names to effects.
        behavior: maps each dependent behaviour to effects such as "linear + quad + avAlt".
        method: "mom", the method of moments, or "gmom", which adds contemporaneous statistics.
        conditional: simulate until the first network, or the variable of this name, has changed
            as much as it is observed to.
        priors: must be None, as these methods have none.
        seed: fixes the estimates.
        fixed: values at which to hold parameters, by their labels in the summary.
        start: an earlier fit, or starting values by label.
        derivatives: "score", or "differences" for finite differences.
        simulations: the length of phase 3. By default it is at least 1,000, and as long as the
            standard errors need.
        max_minutes, progress: the budget for converging, and the progress bar.
        model: `model_type` for undirected ties (RSiena's 2 to 6, or "forcing", "confirmation",
            "pairwise forcing", "pairwise mutual", "pairwise joint"); `behavior_type` ("restrict" or
            "absorb"); `max_degree`; each may be a mapping by variable. `allow_only=False` lifts
            the restrictions that are read from the data, such as a network that only grows.
    """
    _check(method, priors, derivatives, simulations, max_minutes, model)
    began, design = time.monotonic(), actor_design(panel, network, behavior=behavior, **model)
    design = _estimated_by(design, method, conditional)
    problem = Moments(design, derivatives == "differences", whole_number("seed", seed, 0))
    theta, free, held, notes = _parameters(problem, fixed, start)
    for note in notes:
        warn(note)
    hidden = None if progress is None else not progress
    with tqdm(unit=" steps", disable=hidden, leave=False) as bar, threadpool_limits(1, "blas"):

        def report(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        solver = Solver(problem, free, simulations, began + 60 * max_minutes, report)
        solution = solver.solve(theta, method == "gmom")
    summary, covariance = _summarise(problem, solution)
    ratio = solution.summary.reduced(solution.weights, free).ratio
    faults = _faults(solution, summary, ratio)
    for fault in faults:
        warn(fault, ConvergenceWarning)
    settings: dict[str, Any] = {"method": method, "conditional": design.rules.condition or False}
    settings |= {"phase_3": solution.summary.size, "simulations": solution.simulations}
    settings |= {"seed": seed, "seconds": round(time.monotonic() - began, 1)}
    family = ActorModel(panel, design, "Stochastic actor-oriented model")
    common: Any = ratio < MAX_RATIO, None, {}, settings, [*notes, *faults], family, {}, summary
    return ActorFit(*common, covariance, ratio, problem.equations, solution, held)


def _check(
    method: str,
    priors: Any,
    derivatives: str,
    simulations: Any,
    minutes: Any,
    model: Mapping[str, Any],
) -> None:
    keywords = ["model_type", "behavior_type", "max_degree", "allow_only"]
    for name in model.keys() - keywords:
        raise unknown("keyword", name, keywords)
    if method not in ("mom", "gmom"):
        raise unknown("method", method, ["mom", "gmom"])
    if derivatives not in ("score", "differences"):
        raise unknown("value of derivatives", derivatives, ["score", "differences"])
    if priors is not None:
        raise InputError("The method of moments takes no priors.")
    if simulations is not None:
        whole_number("simulations", simulations, 100)
    if not isinstance(minutes, numbers.Real) or not float(minutes) > 0:
        raise InputError(f"max_minutes must be positive, not {minutes!r}.")


def _estimated_by(design: ActorDesign, method: str, conditional: bool | str) -> ActorDesign:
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


def _parameters(
    problem: Moments, fixed: Any, start: Any
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...], list[str]]:
    """Starting values, the places of the free and of the user's fixed parameters, and notes."""
    names, theta, notes = problem.equations.names, problem.start.copy(), list(problem.design.notes)
    if isinstance(start, Fit):
        estimates = start.summary()["estimate"]
        start = estimates[estimates.index.isin(names) & (estimates != 0)].to_dict()
    still = problem.rates[theta[problem.rates] == NEVER]
    held = simulate.assign(theta, names, problem.rates, fixed, "fixed")
    others = {k: x for k, x in simulate.by_place(start, names, "start").items() if k not in held}
    simulate.assign(
        theta,
        names,
        problem.rates,
        {names[k]: x for k, x in others.items() if k not in still},
        "start",
    )
    problem.ceiling = np.maximum(problem.ceiling, theta + math.log(4))
    if len(still):
        notes.append(
            f"Nothing changes in the period(s) of {listing(names[k] for k in still)}, so those "
            "rates are zero and those periods say nothing about the effects."
        )
    idle = [*still, *held]
    for k, variable in enumerate(problem.design.variables):
        if set(problem.rates[:, k]) <= set(still):
            raise InputError(f"{variable} never changes, so there is nothing to explain.")
        if variable == problem.rules.condition:
            if set(problem.rates[:, k]) & set(idle):
                raise InputError(f"A rate of {variable} is fixed or zero. Pass conditional=False.")
            idle += problem.rates[:, k].tolist()
    free = np.setdiff1d(np.arange(len(theta)), idle)
    if not len(free):
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    return theta, free, tuple(held), notes


def _summarise(problem: Moments, solution: Solution) -> tuple[pd.DataFrame, pd.DataFrame]:
    names, rates, found = list(problem.equations.names), problem.rates, solution.summary
    estimate, covariance = solution.theta.copy(), np.zeros((len(names),) * 2)
    free = np.ix_(solution.free, solution.free)
    covariance[free] = found.reduced(solution.weights, solution.free).estimates_covariance
    estimate[rates] = np.exp(estimate[rates]) * (estimate[rates] != NEVER)
    if problem.rules.condition is not None:
        # A period took some time at the rates that were simulated, and must take one.
        times = np.concatenate([batch.times for batch in solution.batches])
        stretch = times[..., None] ** problem.pace[: rates.shape[1]]
        estimate[rates] *= stretch.mean(0)
        k = problem.design.variables.index(problem.rules.condition)
        covariance[rates[:, k], rates[:, k]] = (stretch.std(0) / stretch.mean(0))[:, k] ** 2
    scale = np.where(np.isin(np.arange(len(names)), rates), estimate, 1)
    covariance *= np.outer(scale, scale)
    sd, spread = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(found.spread))
    ratios = np.divide(found.deviation, spread, out=np.zeros_like(spread), where=spread > 0)
    if problem.rules.condition is not None:
        ratios[rates[:, k]] = 0
    columns = {"estimate": estimate, "sd": sd, "lower": estimate - 1.96 * sd}
    columns |= {"upper": estimate + 1.96 * sd, "t_convergence": ratios[: len(names)]}
    summary = pd.DataFrame(columns, pd.Index(names, name="parameter"))
    return summary, pd.DataFrame(covariance, names, names)


def _faults(solution: Solution, summary: pd.DataFrame, ratio: float) -> list[str]:
    if not ratio < MAX_RATIO:
        worst = summary["t_convergence"].iloc[solution.free].abs().nlargest(3)
        return [
            f"The overall convergence ratio is {ratio:.2f}, and should be below {MAX_RATIO}. The "
            f"largest t-ratios are of {listing(worst.index)}. Go on with start=fit, raise "
            "simulations or max_minutes, or simplify the model."
        ]
    if not solution.error < _IMPRECISE:
        return [
            f"Some standard errors have a Monte Carlo error of {solution.error:.0%}, which is a "
            "sign of nearly collinear effects. Raise simulations, or simplify the model."
        ]
    return []
