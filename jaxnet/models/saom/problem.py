"""An actor-oriented model as moment equations. Basic rates are on the log scale here."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxnet.effects.design import ActorDesign
from jaxnet.effects.parameters import Parameters
from jaxnet.errors import InputError, listing
from jaxnet.infer.moments.equations import Batch, Equations, score_slopes
from jaxnet.infer.moments.robbins_monro import runaway
from jaxnet.infer.runtime.programs import side_by_side
from jaxnet.models.fitting.checkpoint import Journal
from jaxnet.models.identification import dependent
from jaxnet.simulators.actor import panel as simulator
from jaxnet.simulators.actor.panel import PeriodStatistics
from jaxnet.simulators.actor.period import LONGEST

_BATCH = 25  # simulations in one call. A step of phase 2 has two, which run side by side
# Between two looks at the clock: enough for a jackknife, and for a covariance of full rank.
_FEWEST_BATCHES, _FEWEST_A_PARAMETER = 8, 4
_FASTEST = 25.0  # how many times its starting value a rate may become
_PLAIN_WIDTH = 0.1  # of a finite difference in a log rate, or in a parameter without information
_STUCK = 0.75  # the share of simulations at the observed value that shows it to be a bound
_COLLINEAR = 1e-4  # the tolerance of `dependent`, which allows for rounding in float32


def targets(design: ActorDesign) -> np.ndarray:
    """The observed statistics in float64: [periods, statistics]."""
    rules = dataclasses.replace(design.rules, condition=None)
    with jax.enable_x64():
        return np.asarray(simulator.observed(rules, design.data))


def inestimable(what: str, names: list[str]) -> InputError:
    """The error for effects whose statistics or changes, as `what` says, depend on each other."""
    fault = "are collinear" if len(names) > 1 else "do not vary"
    return InputError(
        f"The {what} of {listing(names)} {fault}, so they cannot be estimated. Remove an effect. A "
        "variable that only goes up or only down has no density or linear."
    )


class MomentProblem:
    """Simulates for the `Solver`. Derivatives come from the scores, or from `differences`."""

    def __init__(
        self, parameters: Parameters, differences: bool, seed: int, journal: Journal
    ) -> None:
        design, self.parameters, self.differences = parameters.design, parameters, differences
        self.rules, self.places, self.rates = design.rules, parameters.places, parameters.rates
        extra = len(parameters.names) + np.arange(len(self.rules.mixed))
        places = np.concatenate([self.places, np.tile(extra, (len(self.places), 1))], 1)
        self.equations = Equations(targets(design), places, parameters.names)
        self.data, self.rng = jax.device_put(design.data), np.random.default_rng(seed)
        self.owner, self.start, self.journal = parameters.owner, parameters.start(), journal
        #: How the log rates change when time runs faster.
        self.pace = np.zeros(len(self.owner))
        self.pace[: self.rates.shape[1]] = [0.5 if v.pairwise else 1 for v in self.rules.variables]
        self.ceiling = self.start.copy()
        self.ceiling[self.places] += math.log(_FASTEST) * self.pace

    def _run(self, local: np.ndarray, seeds: np.ndarray, drift: bool) -> list[Any]:
        """The `PeriodStatistics` of each batch of `seeds`, in NumPy and with simulations first."""
        theta, flag, *batches = jax.device_put([local, np.array(drift), *seeds])
        run = simulator.moments.lower(self.rules, self.data, theta, batches[0], flag).compile()
        found = side_by_side(lambda one: run(self.data, theta, one, flag), batches)
        return jax.tree.map(lambda leaf: np.asarray(leaf, float).swapaxes(0, 1), found)

    def simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        if (fast := self.rates[theta[self.rates] > self.ceiling[self.rates]]).size:
            names = [self.equations.names[k] for k in fast]
            raise runaway(names, "no rate gives as much change as there is between those waves")
        shape = math.ceil(count / _BATCH), len(self.places), _BATCH, 2
        seeds, local = self.rng.integers(2**32, size=shape, dtype=np.uint32), theta[self.places]
        least = max(_FEWEST_BATCHES, math.ceil(_FEWEST_A_PARAMETER * len(theta) / _BATCH))

        def batches() -> list[Batch]:
            found: list[Batch] = []
            while len(found) < len(seeds) and not (found and self.journal.cuts()):
                found += self._batches(local, seeds[len(found) :][: least + least % 2], phase)
            return found

        return self.journal.recall(theta, batches)

    def _batches(self, local: np.ndarray, seeds: np.ndarray, phase: int) -> list[Batch]:
        drift = phase == 3 and self.rules.condition is None and not self.rules.turnover
        runs = self._run(local, seeds, drift)
        if self.differences and phase != 2:
            slopes = self._differences(local, seeds, runs)
        else:
            known = [(self.pace, x.drift.mean(0)) if drift else None for x in runs]
            pairs = zip(runs, known, strict=True)
            slopes = [score_slopes(x.statistics, x.scores, along) for x, along in pairs]
        return [
            Batch(x.statistics, x.scores, x.steps.mean(0)[:, self.owner], slope, x.time)
            for x, slope in zip(runs, slopes, strict=True)
        ]

    def _differences(
        self, local: np.ndarray, seeds: np.ndarray, runs: list[PeriodStatistics]
    ) -> list[np.ndarray]:
        """Each batch's derivatives by central differences, with common random numbers."""
        information = np.concatenate([x.scores for x in runs]).var(0)
        widths = 1 / np.sqrt(np.maximum(self.equations.total(information)[self.places], 1e-12))
        widths, columns = np.where((self.pace > 0) | (widths > 1e5), _PLAIN_WIDTH, widths), []
        for step in np.eye(local.shape[1])[:, None] * widths:
            sides = (self._run(local + sign * step, seeds, False) for sign in (1, -1))
            ahead, behind = (np.array([x.statistics.mean(0) for x in side]) for side in sides)
            columns.append((ahead - behind) / (2 * step.sum(1, keepdims=True)))
        return list(np.stack(columns, -1))

    def check(self, theta: np.ndarray, batches: list[Batch], free: np.ndarray) -> None:
        """Raise `InputError` if these simulations show that there is no estimate."""
        names = np.array(self.equations.names)[free]
        if self.rules.condition and any((batch.times >= LONGEST).any() for batch in batches):
            raise InputError(
                f"Some simulations never moved {self.rules.condition} as far as it is observed to "
                "move. Pass conditional=False."
            )
        statistics, scores = (
            self.equations.total(np.concatenate([batch[part] for batch in batches]))[:, free]
            for part in (0, 1)
        )
        gaps = statistics - self.equations.total(self.equations.observed)[free]
        gaps *= abs(gaps) > 1e-5 * abs(statistics)
        extreme = ((gaps == 0).mean(0) > _STUCK) & ((gaps >= 0).all(0) | (gaps <= 0).all(0))
        if (away := extreme & ~np.isclose(theta[free], self.start[free])).any():
            reason = "the observed statistic is the most extreme there is"
            raise runaway(names[away].tolist(), reason)
        for what, values in (("statistics", statistics), ("changes", scores)):
            if tied := dependent(values - values.mean(0), names.tolist(), _COLLINEAR):
                raise inestimable(what, tied)
