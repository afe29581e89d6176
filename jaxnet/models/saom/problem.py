"""An actor-oriented model as moment equations. Basic rates are on the log scale here."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxnet.errors import InputError, listing
from jaxnet.infer.equations import Batch, Equations, score_slopes
from jaxnet.infer.programs import side_by_side
from jaxnet.infer.robbins_monro import runaway
from jaxnet.kernels import panel as kernel
from jaxnet.kernels.period import LONGEST
from jaxnet.models.identification import dependent
from jaxnet.terms.actor.design import ActorDesign

_BATCH = 25
_FASTEST = 25.0  # how many times its starting value a rate may become
NEVER = -60.0  # the log rate of a period without change


def targets(design: ActorDesign) -> np.ndarray:
    """The observed statistics in float64: [periods, statistics]."""
    with jax.enable_x64():
        return np.asarray(
            kernel.observed(dataclasses.replace(design.rules, condition=None), design.data)
        )


def layout(design: ActorDesign) -> tuple[np.ndarray, list[str]]:
    """The places [periods, parameters] of the kernel's parameters among all, and the labels.

    Each variable has its rates by group and period, and then its effects.
    """
    names: list[str] = []
    rates, effects, count = [], [], len(design.periods)
    grouped = len({group for group, _ in design.periods}) > 1
    for one in design.rules.variables:
        rates.append(len(names) + np.arange(count))
        where = (f"{group}, {wave}" if grouped else wave for group, wave in design.periods)
        names += [f"{design.prefix(one)}rate({text})" for text in where]
        effects += [np.full(count, len(names) + k) for k in range(len(one.effects))]
        names += [design.prefix(one) + effect.label for effect in one.effects]
    return np.stack(rates + effects, 1), names


class Moments:
    def __init__(self, design: ActorDesign, differences: bool, seed: int) -> None:
        self.design, self.rules, self.differences = design, design.rules, differences
        self.places, names = layout(design)
        self.rates = self.places[:, : len(self.rules.variables)]
        extra = len(names) + np.arange(len(self.rules.mixed))
        places = np.concatenate([self.places, np.tile(extra, (len(self.places), 1))], 1)
        self.equations = Equations(targets(design), places, names)
        self.data, self.rng = jax.device_put(design.data), np.random.default_rng(seed)
        variables = list(enumerate(self.rules.variables))
        #: The variable that each of the kernel's parameters belongs to.
        self.owner = np.array(
            [k for k, _ in variables] + [k for k, v in variables for _ in v.effects]
        )
        #: How the log rates change when time runs faster.
        self.pace = np.zeros(len(self.owner))
        self.pace[: len(variables)] = [0.5 if one.pairwise else 1 for _, one in variables]
        self.start = self._start()
        self.ceiling = self.start + math.log(_FASTEST) * self.equations.total(
            np.tile(self.pace, (len(places), 1))
        )

    def _start(self) -> np.ndarray:
        """As if ties came and went independently, and behaviours stepped at random."""
        theta = np.zeros(len(self.equations.names))
        for k, one in enumerate(self.rules.variables):
            observed = self.design.data.variables[one.name]
            axes = tuple(range(1, observed.start.ndim))
            steps = (observed.end - observed.start) * observed.counted
            up, down, cells = (x.sum(axes) for x in (steps > 0, steps < 0, observed.counted))
            if one.is_network:
                ties = (observed.start * observed.counted).sum(axes)
                rate, tendency = self._tie_start(one.rule, up, down, ties, cells)
            else:
                rate = 1.8 * ((steps**2).sum(1) + 0.5) / (cells + 1)
                tendency = np.log((up.sum() + 1) / (down.sum() + 1)) / 2
            theta[self.rates[:, k]] = np.where(up + down > 0, np.log(rate), NEVER)
            for place, effect in zip(self.places[0, self.owner == k][1:], one.effects, strict=True):
                theta[place] = tendency if effect.label in ("density", "linear") else 0
        return theta

    def _tie_start(
        self, rule: str, up: np.ndarray, down: np.ndarray, ties: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Each period's rate, and the coefficient of density."""
        size = self.design.data.size
        born, lost = (up + 0.5) / (cells - ties + 1), (down + 0.5) / (ties + 1)
        # The intensities of a two-state chain with those transition probabilities.
        stretch = -np.log1p(-np.minimum(born + lost, 0.9)) / (born + lost)
        birth, death, tied = (
            stretch * born,
            stretch * lost,
            (ties + up / 2 - down / 2) / np.maximum(cells, 1),
        )
        odds = float(np.average(np.log(birth / death), weights=up + down + 1e-9))
        density = odds / {"confirmation": 3, "pairwise forcing": 1}.get(rule, 2)
        changes = ((1 - tied) * birth + tied * death) * (size - 1)  # for each actor
        if rule.startswith("pairwise"):
            # Every ordered pair meets, and a meeting is a fresh draw of the tie.
            if rule.startswith("pairwise mutual"):
                density = float(special.logit(math.sqrt(special.expit(odds))))
            return np.sqrt((birth + death) / 2), density
        add, drop = (
            (1 - tied) * (size - 1) * math.exp(density),
            tied * (size - 1) * math.exp(-density),
        )
        succeeds = add * (special.expit(density) if rule == "confirmation" else 1) + drop
        rate = (
            changes
            * (1 + add + drop)
            / np.maximum(succeeds, 1e-3)
            / (1 if rule == "directed" else 2)
        )
        return np.clip(rate, 0.02, 60), density

    def _run(self, local: np.ndarray, seeds: np.ndarray, drift: bool) -> list[Any]:
        """One call for each batch of `seeds`, as [simulations, periods, ...]."""
        theta, flag, *batches = jax.device_put([local, np.array(drift), *seeds])
        run = kernel.moments.lower(self.rules, self.data, theta, batches[0], flag).compile()
        found = side_by_side(lambda one: run(self.data, theta, one, flag), batches)
        return jax.tree.map(lambda leaf: np.asarray(leaf, float).swapaxes(0, 1), found)

    def simulate(self, theta: np.ndarray, count: int, phase: int) -> list[Batch]:
        if (fast := self.rates[theta[self.rates] > self.ceiling[self.rates]]).size:
            names = [self.equations.names[k] for k in fast]
            raise runaway(names, "no rate gives as much change as there is between those waves")
        shape = math.ceil(count / _BATCH), len(self.places), _BATCH, 2
        seeds, local = self.rng.integers(2**32, size=shape, dtype=np.uint32), theta[self.places]
        drift = phase == 3 and self.rules.condition is None and not self.rules.turnover
        runs = self._run(local, seeds, drift)
        if self.differences and phase != 2:
            slopes = self._differences(local, seeds, runs)
        else:
            slopes = [
                score_slopes(
                    x.statistics, x.scores, (self.pace, x.drift.mean(0)) if drift else None
                )
                for x in runs
            ]
        return [
            Batch(x.statistics, x.scores, x.steps.mean(0)[:, self.owner], slope, x.time)
            for x, slope in zip(runs, slopes, strict=True)
        ]

    def _differences(
        self, local: np.ndarray, seeds: np.ndarray, runs: list[Any]
    ) -> list[np.ndarray]:
        """Central, with common random numbers, and about half a standard error wide."""
        information = np.concatenate([x.scores for x in runs]).var(0)
        widths = 1 / np.sqrt(np.maximum(self.equations.total(information)[self.places], 1e-12))
        widths, columns = np.where((self.pace > 0) | (widths > 1e5), 0.1, widths), []
        for step in np.eye(local.shape[1])[:, None] * widths:
            ahead, behind = (
                np.array(
                    [x.statistics.mean(0) for x in self._run(local + sign * step, seeds, False)]
                )
                for sign in (1, -1)
            )
            columns.append((ahead - behind) / (2 * step.sum(1, keepdims=True)))
        return list(np.stack(columns, -1))

    def check(self, theta: np.ndarray, batches: list[Batch], free: np.ndarray) -> None:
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
        extreme = ((gaps == 0).mean(0) > 0.75) & ((gaps >= 0).all(0) | (gaps <= 0).all(0))
        if (away := extreme & ~np.isclose(theta[free], self.start[free])).any():
            raise runaway(
                names[away].tolist(), "the observed statistic is the most extreme there is"
            )
        for what, values in (("statistics", statistics), ("changes", scores)):
            if tied := dependent(values - values.mean(0), names.tolist(), 1e-4):
                fault = "are collinear" if len(tied) > 1 else "do not vary"
                raise InputError(
                    f"The {what} of {listing(tied)} {fault}, so they cannot be estimated. Remove "
                    "an effect. A variable that only goes up or only down has no density or linear."
                )
