"""Many simulations of all periods of an actor-oriented model."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import Path, Unobserved
from jaxnet.effects.periods import Period
from jaxnet.effects.rules import MinistepConfig
from jaxnet.simulators.actor import path_sampler, period, replay, targets
from jaxnet.simulators.xla.batching import each

#: Half the span of time over which the statistics' derivative by time is taken.
WINDOW = 0.1


class PeriodStatistics(NamedTuple):
    """Of one simulation of one period."""

    statistics: Array
    scores: Array
    drift: Array  # the statistics' derivative by time, or zeros
    steps: Array  # [variables]: the number of ministeps
    time: Array


@functools.partial(jax.jit, static_argnums=0)
def observed(rules: MinistepConfig, data: Period) -> Array:
    """The target statistics: [periods, statistics]."""
    return each(functools.partial(targets.observed_statistics, rules), data)


@functools.partial(jax.jit, static_argnums=0)
def moments(
    rules: MinistepConfig, data: Period, theta: Array, seeds: Array, drift: Array
) -> PeriodStatistics:
    """For `theta` [periods, parameters] and `seeds` [periods, simulations, 2].

    With `drift`, each chain is also looked at shortly before and after the end of the period.
    """

    def in_period(data: Period, theta: Array, seeds: Array) -> PeriodStatistics:
        first, start = period.begin(rules, data), targets.start_of(data)

        def simulate(seed: Array) -> PeriodStatistics:
            def leg(
                k: Array, carry: tuple[period.Chain, PeriodStatistics]
            ) -> tuple[period.Chain, PeriodStatistics]:
                chain = period.advance(rules, data, theta, seed, carry[0], 1 + k * WINDOW)
                found = targets.statistics(rules, data, start, chain.networks, chain.behaviors)
                steps = jnp.stack([tally.steps for tally in chain.tallies])
                now = PeriodStatistics(
                    found, period.score(rules, chain), carry[1].drift, steps, chain.time
                )
                aside = carry[1]._replace(drift=now.drift + k * found / (2 * WINDOW))
                return chain, jax.tree.map(functools.partial(jnp.where, k == 0), now, aside)

            sizes = len(theta) + len(rules.mixed), len(theta), len(theta) + len(rules.mixed)
            blank = PeriodStatistics(*map(jnp.zeros, (*sizes, len(rules.variables), ())))
            reach = drift.astype(int)
            return lax.fori_loop(-reach, reach + 1, leg, (first, blank))[1]

        return each(simulate, seeds)

    return each(in_period, data, theta, seeds)


@functools.partial(jax.jit, static_argnums=0)
def ends(rules: MinistepConfig, data: Period, theta: Array, seeds: Array) -> dict[str, Array]:
    """Each variable at the end of each period, for `seeds` [periods, 2]."""

    def in_period(data: Period, theta: Array, seed: Array) -> dict[str, Array]:
        chain = period.advance(rules, data, theta, seed, period.begin(rules, data), jnp.ones(()))
        return {name: ties.rows for name, ties in chain.networks.items()} | chain.behaviors

    return each(in_period, data, theta, seeds)


@functools.partial(jax.jit, static_argnums=0)
def paths(
    rules: MinistepConfig,
    data: Period,
    gaps: Unobserved,
    theta: Array,
    seeds: Array,
    path: Path,
    sweeps: Array,
) -> Path:
    """Update each period's path, for `seeds` [periods, 2]."""
    each_sweeps = jnp.broadcast_to(sweeps, len(seeds))
    return each(
        functools.partial(path_sampler.update, rules), data, gaps, theta, seeds, path, each_sweeps
    )


@functools.partial(jax.jit, static_argnums=0)
def evidence(rules: MinistepConfig, data: Period, path: Path) -> tuple[replay.Evidence, ...]:
    """Of each period's path."""
    return each(functools.partial(replay.evidence, rules), data, path)


def log_density(rules: MinistepConfig, theta: Array, found: tuple[replay.Evidence, ...]) -> Array:
    """Of each period's path: [periods]."""
    return jax.vmap(functools.partial(replay.log_density, rules))(theta, found)
