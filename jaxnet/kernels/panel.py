"""Many simulations of all periods of an actor-oriented model."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.kernels import bridge, period, replay, targets
from jaxnet.kernels.lanes import each
from jaxnet.terms.actor.connect import Gaps, Path
from jaxnet.terms.actor.periods import Period
from jaxnet.terms.actor.rules import Rules

#: Half the span of time over which the statistics' derivative by time is taken.
WINDOW = 0.1


class Moments(NamedTuple):
    """Of one simulation of one period."""

    statistics: Array
    scores: Array
    drift: Array  # the statistics' derivative by time, or zeros
    steps: Array  # [variables]: the number of ministeps
    time: Array


@functools.partial(jax.jit, static_argnums=0)
def observed(rules: Rules, data: Period) -> Array:
    """The target statistics: [periods, statistics]."""
    return each(functools.partial(targets.observed_statistics, rules), data)


@functools.partial(jax.jit, static_argnums=0)
def moments(rules: Rules, data: Period, theta: Array, seeds: Array, drift: Array) -> Moments:
    """For `theta` [periods, parameters] and `seeds` [periods, simulations, 2].

    With `drift`, each chain is also looked at shortly before and after the end of the period.
    """

    def in_period(data: Period, theta: Array, seeds: Array) -> Moments:
        first, start = period.begin(rules, data), targets.start_of(data)

        def simulate(seed: Array) -> Moments:
            def leg(k: Array, carry: tuple[period.Chain, Moments]) -> tuple[period.Chain, Moments]:
                chain = period.advance(rules, data, theta, seed, carry[0], 1 + k * WINDOW)
                found = targets.statistics(rules, data, start, chain.networks, chain.behaviors)
                steps = jnp.stack([tally.steps for tally in chain.tallies])
                now = Moments(found, period.score(rules, chain), carry[1].drift, steps, chain.time)
                aside = carry[1]._replace(drift=now.drift + k * found / (2 * WINDOW))
                return chain, jax.tree.map(functools.partial(jnp.where, k == 0), now, aside)

            sizes = len(theta) + len(rules.mixed), len(theta), len(theta) + len(rules.mixed)
            blank = Moments(*map(jnp.zeros, (*sizes, len(rules.variables), ())))
            reach = drift.astype(int)
            return lax.fori_loop(-reach, reach + 1, leg, (first, blank))[1]

        return each(simulate, seeds)

    return each(in_period, data, theta, seeds)


@functools.partial(jax.jit, static_argnums=0)
def ends(rules: Rules, data: Period, theta: Array, seeds: Array) -> dict[str, Array]:
    """Each variable at the end of each period, for `seeds` [periods, 2]."""

    def in_period(data: Period, theta: Array, seed: Array) -> dict[str, Array]:
        chain = period.advance(rules, data, theta, seed, period.begin(rules, data), jnp.ones(()))
        return {name: ties.rows for name, ties in chain.networks.items()} | chain.behaviors

    return each(in_period, data, theta, seeds)


@functools.partial(jax.jit, static_argnums=0)
def paths(
    rules: Rules, data: Period, gaps: Gaps, theta: Array, seeds: Array, path: Path, sweeps: Array
) -> Path:
    """Update each period's path, for `seeds` [periods, 2]."""
    each_sweeps = jnp.broadcast_to(sweeps, len(seeds))
    return each(
        functools.partial(bridge.update, rules), data, gaps, theta, seeds, path, each_sweeps
    )


@functools.partial(jax.jit, static_argnums=0)
def evidence(rules: Rules, data: Period, path: Path) -> tuple[replay.Evidence, ...]:
    """Of each period's path."""
    return each(functools.partial(replay.evidence, rules), data, path)


def log_density(rules: Rules, theta: Array, found: tuple[replay.Evidence, ...]) -> Array:
    """Of each period's path: [periods]."""
    return jax.vmap(functools.partial(replay.log_density, rules))(theta, found)
