"""Run a ready model until it has converged, and make its `Fit`."""

from __future__ import annotations

import functools
import math
import numbers
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from jaxnet.data.network import Network
from jaxnet.errors import ConvergenceWarning, InputError, listing, unknown, warn, whole_number
from jaxnet.infer import augment, exchange, langevin
from jaxnet.infer.chains import STRIDE, Jump, Tuner
from jaxnet.infer.programs import Program
from jaxnet.infer.target import Target
from jaxnet.infer.warmup import Warm, warm_up
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import (
    MAX_R_HAT,
    MIN_ESS,
    Draws,
    Labels,
    inference_data,
    summarise,
    unsettled,
    with_draws,
)

_BLOCK = 5 * STRIDE  # steps between looks at the clock
_FIRST_CHECK = 500
_MAX_STORED = 40_000_000  # numbers; beyond that, draws are thinned
_SAMPLERS = ("exchange", "langevin")


@dataclass(frozen=True)
class Options:
    """The keywords that every Bayesian `fit_*` function takes."""

    seed: int = 0
    chains: int = 4
    draws: int | None = None  # a chain; by default, as many as convergence needs
    max_draws: int = 40_000
    max_minutes: float = 20.0
    sampler: str | None = None
    sweeps: int | None = None
    progress: bool | None = None  # by default, only in a terminal or notebook

    @classmethod
    def of(cls, **keywords: Any) -> Options:
        names = [field.name for field in fields(cls)]
        for name in keywords.keys() - names:
            raise unknown("keyword", name, names)
        options = cls(**keywords)
        for name, least in {
            "seed": 0,
            "chains": 1,
            "draws": 20,
            "max_draws": 20,
            "sweeps": 1,
        }.items():
            if getattr(options, name) is not None or name not in ("draws", "sweeps"):
                whole_number(name, getattr(options, name), least)
        if not isinstance(options.max_minutes, numbers.Real) or not options.max_minutes > 0:
            raise InputError(f"max_minutes must be positive, not {options.max_minutes!r}.")
        if options.sampler not in (None, *_SAMPLERS):
            raise unknown("sampler", options.sampler, _SAMPLERS)
        return options


class ReadyModel(ABC):
    """A NumPyro model with what is needed to sample, label and simulate it."""

    title: str
    labels: Labels
    priors: Mapping[str, Any]
    notes: list[str]  # what the user should know before sampling starts
    start: Mapping[str, Any]
    outcomes: tuple[str, ...] = ()
    sampler = "langevin"
    step_size = 0.35  # Langevin's first
    jump: Jump | None = None

    @abstractmethod
    def model(self) -> None:
        """The NumPyro model."""

    @abstractmethod
    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network]:
        """One data set for each of the parameter `values`, which are [data sets, ...]."""

    def align(self, draws: Draws) -> Draws:
        """Undo the model's symmetries, so that draws and chains can be compared."""
        return draws

    def review(self, draws: Draws) -> list[Warning]:
        """What this family has to say about finished draws."""
        return []

    def extra_groups(self, draws: Draws, tractable: bool) -> dict[str, xr.Dataset]:
        """ArviZ groups beside the posterior and the sampler's statistics."""
        return {}


def _warm_up(ready: ReadyModel, target: Target, options: Options) -> Callable[..., Warm]:
    if target.augmented:
        return augment.Tuner(target).warm_up
    name = options.sampler or (ready.sampler if target.intractable else "exchange")
    tuner: Tuner = (
        exchange.Tuner(target) if name == "exchange" else langevin.Tuner(target, ready.step_size)
    )
    return functools.partial(warm_up, target, tuner, jump=ready.jump)


def fit(ready: ReadyModel, options: Options) -> Fit:
    """Warm up, sample until the summary has converged or the budget ends, and warn of doubts."""
    for note in ready.notes:
        warn(note)
    began, target = time.monotonic(), Target(ready.model, start=ready.start)
    deadline = began + 60 * options.max_minutes if options.draws is None else math.inf
    hidden = None if options.progress is None else not options.progress
    with tqdm(unit=" draws", disable=hidden, leave=False) as bar, threadpool_limits(1, "blas"):
        warm = _warm_up(ready, target, options)(
            options.chains,
            np.random.default_rng(options.seed),
            sweeps=options.sweeps,
            deadline=deadline,
            report=lambda stage: bar.set_description_str(f"warm-up: {stage}"),
        )
        run = _Run(ready, target, warm)
        draws, summary = run.until_converged(options, deadline, bar)

    faults = [*warm.doubts, *run.faults(), *_shortfall(summary, run.steps, options, deadline)]
    remarks = [*map(ConvergenceWarning, faults), *ready.review(draws)]
    for remark in remarks:
        warn(str(remark), type(remark))
    statistics = {name: (("chain", "draw"), draws[name]) for name in run.statistics}
    groups = {
        "posterior": ready.labels.dataset(draws),
        "sample_stats": with_draws(statistics, {}),
        **ready.extra_groups(draws, not target.intractable),
    }
    settings = warm.settings | {"chains": options.chains, "steps": run.steps, "seed": options.seed}
    settings["seconds"] = round(time.monotonic() - began, 1)
    groups["posterior"].attrs.update(settings, inference_library="jaxnet")
    messages = [*ready.notes, *map(str, remarks)]
    return Fit(
        not faults, inference_data(groups), ready.priors, settings, messages, ready, draws, summary
    )


class _Run:
    """The draws so far."""

    def __init__(self, ready: ReadyModel, target: Target, warm: Warm) -> None:
        self.ready, self.warm = ready, warm
        self.steps, self.thinning, self.diverged, self.heat = 0, 1, 0, 0.0
        self.blocks: list[Draws] = []
        langevin_run = warm.settings["sampler"] == "langevin"
        self.statistics = ["diverging", "temperature" if langevin_run else "accept_prob"]

        def kept(position: jax.Array) -> dict[str, jax.Array]:
            values = target.values(target.unflatten(position))
            values = {site: values[site] for site in ready.labels.dims}
            if not target.intractable:
                values["total_log_likelihood"] = target.log_likelihood(position)
            return values

        self._kept = Program(lambda positions: jax.lax.map(kept, positions))
        self._reported = list(self.statistics)
        if not target.intractable:
            self.statistics.append("total_log_likelihood")

    def extend(self) -> None:
        positions, info = self.warm.chains.run(self.warm.tuning, _BLOCK)
        chains = jax.device_get(self._kept.map((chain,) for chain in positions))
        block = {site: np.stack([chain[site] for chain in chains]) for site in chains[0]}
        block |= {name: getattr(info, name) for name in self._reported}
        self.diverged += int(block["diverging"].sum())
        self.heat += _BLOCK * float(np.mean(block.get("temperature", 1.0)))
        first = -self.steps % self.thinning
        self.blocks.append({site: x[:, first :: self.thinning].copy() for site, x in block.items()})
        self.steps += _BLOCK
        if sum(x.size for block in self.blocks for x in block.values()) > _MAX_STORED:
            self.blocks = [{site: x[:, ::2].copy() for site, x in self.joined().items()}]
            self.thinning *= 2

    def joined(self) -> Draws:
        self.blocks = [
            {site: np.concatenate([b[site] for b in self.blocks], 1) for site in self.blocks[0]}
        ]
        return self.blocks[0]

    def until_converged(
        self, options: Options, deadline: float, bar: Any
    ) -> tuple[Draws, pd.DataFrame]:
        most = options.draws or options.max_draws
        goal = most if options.draws else min(_FIRST_CHECK, most)
        bar.set_description_str("sampling")
        bar.reset(goal)
        while True:
            self.extend()
            bar.update(_BLOCK)
            late = time.monotonic() > deadline
            if self.steps < goal and not late:
                continue
            length = math.ceil(most / self.thinning)
            draws = self.ready.align({site: x[:, :length] for site, x in self.joined().items()})
            summary = summarise(self.ready.labels.rows(draws))
            # More draws mend neither a stuck chain nor an approximate sampler that is failing.
            failing = "temperature" in draws and (
                self.warm.doubts or draws["diverging"].mean() > 0.02
            )
            stuck = failing or not summary["ess"].any()
            if unsettled(summary).empty or self.steps >= most or late or stuck:
                return draws, summary
            growth = np.clip(MIN_ESS / max(summary["ess"].min(), 1), 1.08, 1.5)
            bar.total = goal = min(_BLOCK * math.ceil(self.steps * growth / _BLOCK), most)
            bar.set_postfix_str(
                f"ESS {summary['ess'].min():.0f}, R-hat {summary['r_hat'].max():.3f}"
            )

    def faults(self) -> list[str]:
        found, share = [], self.diverged / (self.steps * len(self.joined()["diverging"]))
        if share > 0.005:
            found.append(
                f"{share:.1%} of the sampler's steps diverged, so the posterior may be biased. The "
                "model may be close to degeneracy, or a parameter may be barely identified. Try "
                "tighter priors, fewer structural terms or sampler='exchange'."
            )
        temperature = self.heat / self.steps
        if self.steps >= _FIRST_CHECK and not 0.8 < temperature < 1.2:
            found.append(
                f"The Langevin sampler ran at a temperature of {temperature:.2f} in place of 1, so "
                "its intervals are off. Try tighter priors, more sweeps or sampler='exchange'."
            )
        return found


def _shortfall(summary: pd.DataFrame, steps: int, options: Options, deadline: float) -> list[str]:
    worst = unsettled(summary)
    if worst.empty:
        return []
    if not summary["ess"].any():
        return ["The sampler never moved, so these are starting values and not a posterior."]
    names = [f"{at} (ESS {row.ess:.0f}, R-hat {row.r_hat:.3f})" for at, row in worst.iterrows()]
    short = f"{len(worst)} parameter(s) did not reach an ESS of {MIN_ESS} and an R-hat below "
    short += f"{MAX_R_HAT}: {listing(names, 4)}."
    if options.draws is not None:
        budget = f"draws={options.draws}"
    elif steps >= options.max_draws:
        budget = f"max_draws={options.max_draws}"
    elif time.monotonic() > deadline:
        budget = f"max_minutes={options.max_minutes}"
    else:
        return [f"Sampling stopped early, as more draws would not mend that; {short}"]
    return [
        f"Within {budget}, {short} Raise that budget. If R-hat stays high, the data say little "
        "about these parameters: give them tighter priors or simplify the model."
    ]
