"""Tuned chains and their draws so far, which can be put away and taken up again."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxnet.infer.adaptation.degeneracy import is_degenerate
from jaxnet.infer.adaptation.warmup import warm_up
from jaxnet.infer.mcmc import exchange, langevin, missing, paths
from jaxnet.infer.runtime.chains import STRIDE, Chains, SamplerState
from jaxnet.infer.runtime.programs import Program
from jaxnet.infer.target import Target
from jaxnet.models.fitting.options import Options
from jaxnet.models.observed_ties import MISSING, listed_missing
from jaxnet.results.posterior import Draws, summarise

if TYPE_CHECKING:
    from jaxnet.models.fitting.sampling import ReadyModel

BLOCK = 5 * STRIDE  #: steps between looks at the clock
FIRST_CHECK = 500
COORDINATES = 3  # raise it with any change to those of a ready model
_MAX_STORED = 160_000_000  # bytes; beyond that, draws are thinned


def _tuner(ready: ReadyModel, target: Target, name: str | None) -> Any:
    if target.augmented:
        return paths.Tuner(target)
    if (name or (ready.sampler if target.intractable else "exchange")) == "langevin":
        tuner = langevin.Tuner(target, ready.step_size, ready.least_friction, ready.traits)
        return missing.completing(target, tuner)
    return missing.completing(target, exchange.Tuner(target))


class PosteriorRun:
    """`standing` and `blocks` change together, so an interruption leaves them whole."""

    def __init__(
        self, ready: ReadyModel, target: Target, chains: Chains, standing: SamplerState
    ) -> None:
        self.ready, self.target, self._chains, self.standing = ready, target, chains, standing
        self.blocks: list[Draws] = []
        langevin_run = standing.settings["sampler"] == "langevin"
        self._reported = ["diverging", "temperature" if langevin_run else "accept_prob"]
        self.statistics = self._reported + ["total_log_likelihood"] * (not target.intractable)

        def kept(record: jax.Array) -> dict[str, jax.Array]:
            filled, position = target.recorded(record)
            values = filled.values(target.unflatten(position))
            for fill in filled.fills.values():
                values[MISSING] = fill.values[np.nonzero(listed_missing(ready.design))]
            values = {site: values[site] for site in ready.labels.dims}
            if not target.intractable:
                values["total_log_likelihood"] = target.log_likelihood(position)
            return values

        self._kept = Program(lambda records: jax.lax.map(kept, records))

    @classmethod
    def warmed(
        cls, ready: ReadyModel, options: Options, deadline: float, report: Callable[[str], None]
    ) -> PosteriorRun:
        target = Target(ready.model, start=ready.start)
        tuner, rng = _tuner(ready, target, options.sampler), np.random.default_rng(options.seed)
        given: dict[str, Any] = {"sweeps": options.sweeps, "deadline": deadline, "report": report}
        if target.augmented:
            warm = tuner.warm_up(options.chains, rng, **given)
        else:
            warm = warm_up(target, tuner, options.chains, rng, jump=ready.jump, **given)
        settings = warm.settings | {"chains": options.chains, "steps": 0, "seed": options.seed}
        chains, tuning = warm.chains, jax.device_get(warm.tuning)
        goal = BLOCK if is_degenerate(warm.doubts) else FIRST_CHECK
        standing = SamplerState(tuning, chains.taken(), settings, warm.doubts, goal)
        return cls(ready, target, chains, standing._replace(coordinates=COORDINATES))

    @classmethod
    def resumed(cls, ready: ReadyModel, standing: SamplerState, draws: Draws) -> PosteriorRun:
        saved = ready.in_coordinates(standing.coordinates)
        target, rng = Target(saved.model, start=ready.start), np.random.default_rng(0)
        tuner = _tuner(ready, target, standing.settings["sampler"])
        kind = paths.GrowingChains if target.augmented else Chains
        run = cls(ready, target, kind(target, tuner, rng, saved.jump), standing)
        run._chains.restore(standing.chains)
        run._chains.interval = standing.settings.get("jump_interval", STRIDE)
        run.blocks = [draws] if draws else []
        return run

    def advance(self) -> None:
        now = self.standing
        records, info = self._chains.run(now.tuning, BLOCK)
        chains = jax.device_get(self._kept.map((chain,) for chain in records))
        block = {site: np.stack([chain[site] for chain in chains]) for site in chains[0]}
        block |= {name: getattr(info, name) for name in self._reported}
        first, thinning = -now.steps % now.thinning, now.thinning
        blocks = [*self.blocks, {site: x[:, first::thinning].copy() for site, x in block.items()}]
        if sum(x.nbytes for block in blocks for x in block.values()) > _MAX_STORED:
            blocks = [{site: x[:, ::2].copy() for site, x in _joined(blocks).items()}]
            thinning *= 2
        now = now._replace(
            chains=self._chains.taken(),
            steps=now.steps + BLOCK,
            thinning=thinning,
            diverged=now.diverged + float(block["diverging"].mean(0).sum()),
            heat=now.heat + BLOCK * float(np.mean(block.get("temperature", 1.0))),
        )
        self.standing, self.blocks = now, blocks

    def draws(self) -> Draws:
        """As they were sampled."""
        self.blocks = [_joined(self.blocks)] if self.blocks else []
        return self.blocks[0] if self.blocks else {}

    def summarised(self, most: int) -> tuple[Draws, pd.DataFrame]:
        """The draws of the first `most` steps, aligned."""
        length = math.ceil(most / self.standing.thinning)
        draws = self.ready.align({site: x[:, :length] for site, x in self.draws().items()})
        return draws, summarise(self.ready.labels.rows(draws))

    def faults(self) -> list[str]:
        now = self.standing
        if is_degenerate(now.doubts):  # any other fault follows from that
            return list(now.doubts)
        found, share, temperature = list(now.doubts), now.diverged / now.steps, now.heat / now.steps
        if share > 0.005:
            found.append(
                f"{share:.1%} of the sampler's steps diverged, so the posterior may be biased. The "
                "model may be close to degeneracy, or a parameter may be barely identified. Try "
                "tighter priors, fewer structural terms or sampler='exchange'."
            )
        if now.steps >= FIRST_CHECK and not 0.8 < temperature < 1.2:
            found.append(
                f"The Langevin sampler ran at a temperature of {temperature:.2f} in place of 1, so "
                "its intervals are off. Try tighter priors, more sweeps or sampler='exchange'."
            )
        if self.target.guided and now.steps >= FIRST_CHECK:
            drawn, group = self.draws()[MISSING], np.nonzero(listed_missing(self.ready.design))[0]
            moves = np.bincount(group, (drawn[:, 1:] != drawn[:, :-1]).sum((0, 1)))
            if (
                stuck := (moves < 1 + 10 * np.bincount(group, drawn.mean((0, 1))))
                & (np.bincount(group) > 5)
            ).any():
                found.append(
                    f"The draws of the missing ties hardly moved in {stuck.sum()} group(s), so the "
                    "intervals may be too narrow. Raise draws."
                )
        return found


def _joined(blocks: list[Draws]) -> Draws:
    if len(blocks) == 1:
        return blocks[0]
    return {site: np.concatenate([block[site] for block in blocks], 1) for site in blocks[0]}
