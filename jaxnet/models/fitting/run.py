"""Tuned chains and their draws so far, which can be put away and taken up again."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

from jaxnet.infer.adaptation.defaults import CHAINS, CONVERGENCE, WARMUP
from jaxnet.infer.adaptation.degeneracy import is_degenerate
from jaxnet.infer.adaptation.warmup import Setup, warm_up
from jaxnet.infer.mcmc.choice import Chosen, ChosenChains, choose
from jaxnet.infer.mcmc.langevin import LangevinOptions
from jaxnet.infer.runtime import clock, devices
from jaxnet.infer.runtime.chains import STRIDE, SamplerState
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Target
from jaxnet.models.fitting.options import Options
from jaxnet.models.fitting.posterior_model import PosteriorModel
from jaxnet.models.fitting.progress import Bar
from jaxnet.results.posterior import MIN_ESS, Draws, summarise, unsettled

COORDINATES = 4  # the version of the ready models' coordinates; raise it with any change to them
_UNFINISHED = (
    "Within max_minutes={}, warm-up did not finish. The estimates show only where it stood, and "
    "are not a posterior. Raise that budget, or call fit.extend(), which warms up again."
)


def _tuner(ready: PosteriorModel, name: str | None) -> Chosen:
    options = LangevinOptions(ready.step_size, ready.least_friction, ready.traits)
    return choose(Target(ready.model, start=ready.start), name, ready.sampler, options)


class PosteriorRun:
    """Chains and their draws. `state` and `blocks` change together, so Ctrl-C leaves them whole."""

    def __init__(
        self, ready: PosteriorModel, tuner: Chosen, chains: ChosenChains, state: SamplerState
    ) -> None:
        self.ready, self.tuner, self._chains, self.state = ready, tuner, chains, state
        self.target = target = tuner.target
        self.blocks: list[Draws] = []
        self.deadline = math.inf  # after which a block is cut short
        self._reported = ["diverging", "temperature" if tuner.approximate else "accept_prob"]
        self.statistics = self._reported + ["total_log_likelihood"] * (not target.intractable)

        def kept(record: jax.Array) -> dict[str, jax.Array]:
            imputed, position = target.recorded(record)
            imputed = imputed.remembering()
            values = imputed.values(position)
            values |= ready.kept_imputations(imputed.imputations)
            values = {site: values[site] for site in ready.labels.dims}
            if not target.intractable:
                values["total_log_likelihood"] = imputed.log_likelihood(position)
            return values

        self._kept = Program(lambda records: jax.lax.map(kept, records))

    @classmethod
    def warmed(
        cls, ready: PosteriorModel, options: Options, report: Callable[[str], None]
    ) -> PosteriorRun:
        """Warm up new chains. If the time ends first, the run has no tuning and cannot advance."""
        tuner = _tuner(ready, options.sampler)
        setup = Setup(options.chains, np.random.default_rng(options.seed), options.sweeps, report)
        asked = {"chains": options.chains, "steps": 0, "seed": options.seed}
        closing = min(WARMUP.closing_share * 60 * options.max_minutes, WARMUP.closing_seconds)
        try:
            with clock.limited(options.deadline - closing):
                tuning, chains, _, settings, doubts = warm_up(tuner, setup, ready.jump)
        except clock.OutOfTime:
            settings = {"sampler": tuner.name, **asked}
            settings |= {"sweeps": options.sweeps} if options.sweeps else {}
            doubts = [_UNFINISHED.format(options.max_minutes), *tuner.doubts()]
            state = SamplerState(None, None, settings, doubts, 0, STRIDE, coordinates=COORDINATES)
            run = cls(ready, tuner, tuner.new_chains(setup.rng, None), state)
            run.blocks = [run._so_far(options.chains)]
            return run
        settings |= asked
        goal = CHAINS.block if is_degenerate(doubts) else CONVERGENCE.first_check
        state = SamplerState(jax.device_get(tuning), chains.taken(), settings, doubts, goal)
        return cls(ready, tuner, chains, state._replace(coordinates=COORDINATES))

    @classmethod
    def resumed(cls, ready: PosteriorModel, standing: SamplerState, draws: Draws) -> PosteriorRun:
        """Take up saved chains. `standing` and `draws` are named as in a checkpoint's contents."""
        saved = ready.in_coordinates(standing.coordinates)
        tuner = _tuner(saved, standing.settings["sampler"])
        run = cls(ready, tuner, tuner.new_chains(np.random.default_rng(0), saved.jump), standing)
        run._chains.restore(standing.chains)
        run._chains.interval = standing.settings.get("jump_interval", STRIDE)
        run.blocks = [draws] if draws else []
        return run

    def _values(self, records: np.ndarray) -> Draws:
        """What a fit keeps of a block. A short one is padded, which spares compiling again."""
        padded = np.pad(records, [(0, 0), (0, CHAINS.block - records.shape[1]), (0, 0)], "edge")
        chains = jax.device_get(self._kept.map((chain,) for chain in padded))
        return {x: np.stack([one[x][: records.shape[1]] for one in chains]) for x in chains[0]}

    def _so_far(self, chains: int) -> Draws:
        """Warm-up's last stride, or else its starting point as if the chains had stayed there."""
        target, records = self.target, self.tuner.latest
        if records is None:
            centre = getattr(self.tuner, "centre", None)
            record = target.record(Program(target.start)() if centre is None else centre)
            records = np.tile(record, (chains, STRIDE, 1))
        unknown = np.zeros(records.shape[:2], bool), np.full(records.shape[:2], np.nan)
        return self._values(records) | dict(zip(self._reported, unknown, strict=True))

    def advance(self) -> None:
        """Run one block of steps, and keep its draws."""
        now = self.state
        records, info = self._chains.run(now.tuning, CHAINS.block, self.deadline)
        block = self._values(records) | {name: getattr(info, name) for name in self._reported}
        first, thinning = -now.steps % now.thinning, now.thinning
        blocks = [*self.blocks, {site: x[:, first::thinning].copy() for site, x in block.items()}]
        if sum(x.nbytes for block in blocks for x in block.values()) > CHAINS.most_stored:
            blocks = [{site: x[:, ::2].copy() for site, x in _joined(blocks).items()}]
            thinning *= 2
        now = now._replace(
            chains=self._chains.taken(),
            steps=now.steps + records.shape[1],
            thinning=thinning,
            diverged=now.diverged + float(block["diverging"].mean(0).sum()),
            heat=now.heat + records.shape[1] * float(np.mean(block.get("temperature", 1.0))),
        )
        self.state, self.blocks = now, blocks

    def until_converged(
        self, options: Options, deadline: float, bar: Bar, after_block: Callable[[], None]
    ) -> tuple[Draws, pd.DataFrame]:
        """Sample until the summary has converged or the budget ends, and return `summarised`."""
        most = options.draws or options.max_draws
        needed, remark = options.draws or min(self.state.goal, most), ""
        if self.state.tuning is None:
            return self.summarised(most)
        self.deadline, closing = deadline, None
        while True:
            late = False
            while self.state.steps < (options.draws or min(self.state.goal, most)) and not late:
                bar.count(self.state.steps, needed, remark)
                self.advance()
                after_block()
                closing = closing or self._closing_seconds(deadline)
                self.deadline = deadline - closing * self.state.steps / self.state.thinning
                late = devices.past(self.deadline)
            (draws, whole), steps = self.summarised(most), self.state.steps
            summary = self.ready.judged(draws, whole)
            # More draws mend neither a stuck chain nor an approximate sampler that is failing.
            poor = self.state.doubts or draws["diverging"].mean() > CONVERGENCE.failing
            failing = is_degenerate(self.state.doubts) or (self.tuner.approximate and poor)
            stuck = not summary["ess"].any()
            if unsettled(summary).empty or steps >= most or late or failing or stuck:
                return draws, whole
            short = max(MIN_ESS / max(summary["ess"].min(), 1), CONVERGENCE.least_growth)
            wanted = steps * min(short, CONVERGENCE.most_growth)
            goal = CHAINS.block * math.ceil(wanted / CHAINS.block)
            self.state = self.state._replace(goal=goal)
            needed = min(max(round(steps * short), goal), most)
            remark = f"ESS {summary['ess'].min():.0f}, R-hat {summary['r_hat'].max():.3f}"

    def _closing_seconds(self, deadline: float) -> float:
        """The time for each kept step that making the fit will take, as the last block shows it."""
        if self.target.intractable or math.isinf(deadline):  # only a likelihood takes long
            return 0.0
        began, block = time.monotonic(), self.blocks[-1]
        self.ready.extra_groups(block, True)
        return (time.monotonic() - began) / max(block["diverging"].shape[1], 1)

    def draws(self) -> Draws:
        """All draws so far, before the model has aligned them."""
        self.blocks = [_joined(self.blocks)] if self.blocks else []
        return self.blocks[0] if self.blocks else {}

    def summarised(self, most: int) -> tuple[Draws, pd.DataFrame]:
        """The aligned draws of the first `most` steps, and their summary."""
        length = math.ceil(most / self.state.thinning)
        draws = self.ready.align({site: x[:, :length] for site, x in self.draws().items()})
        return draws, summarise(self.ready.rows(draws))

    def faults(self) -> list[str]:
        """Why the posterior may be wrong, whatever its ESS and R-hat say."""
        now = self.state
        if now.tuning is None or is_degenerate(now.doubts):  # any other fault follows from that
            return list(now.doubts)
        found, share, temperature = list(now.doubts), now.diverged / now.steps, now.heat / now.steps
        if share > CONVERGENCE.most_diverging:
            found.append(
                f"{share:.1%} of the sampler's steps diverged, so the posterior may be biased. The "
                "model may be close to degeneracy, or a parameter may be barely identified. Try "
                "tighter priors, a simpler model or sampler='exchange'."
            )
        if now.steps < CONVERGENCE.first_check:
            return found
        if not CONVERGENCE.coldest < temperature < CONVERGENCE.hottest:
            found.append(
                f"The Langevin sampler ran at a temperature of {temperature:.2f} in place of 1, so "
                "its intervals are off. Try tighter priors, more sweeps or sampler='exchange'."
            )
        return found + (self.ready.imputation_faults(self.draws()) if self.target.guided else [])


def _joined(blocks: list[Draws]) -> Draws:
    if len(blocks) == 1:
        return blocks[0]
    return {site: np.concatenate([block[site] for block in blocks], 1) for site in blocks[0]}
