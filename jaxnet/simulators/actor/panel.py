"""Many simulations of all periods of an actor-oriented model."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import Path
from jaxnet.effects.periods import MinistepConfig, Period, Unobserved
from jaxnet.simulators.actor import path_sampler, period, replay, targets
from jaxnet.simulators.actor.size_classes import classes, joined
from jaxnet.simulators.xla.batching import each

#: Half the span of time over which the statistics' derivative by time is taken.
WINDOW = 0.1
_Leg = tuple[period.Chain, "PeriodStatistics"]


class PeriodStatistics(NamedTuple):
    """What the method of moments needs from one simulation of one period."""

    statistics: Array
    scores: Array
    drift: Array  # the statistics' derivative by time, or zeros
    steps: Array  # [variables]: the number of ministeps
    time: Array


@functools.partial(jax.jit, static_argnums=0)
def observed(config: MinistepConfig, data: Period) -> Array:
    """Compute the target statistics, as [periods, statistics]."""
    return each(functools.partial(targets.observed_statistics, config), data)


@functools.partial(jax.jit, static_argnums=0)
def moments(
    config: MinistepConfig, data: Period, theta: Array, seeds: Array, drift: Array
) -> PeriodStatistics:
    """Simulate each period, for `theta` [periods, parameters] and `seeds` [periods, runs, 2].

    With `drift`, each chain is also looked at shortly before and after the end of the period.
    """

    def in_period(data: Period, theta: Array, seeds: Array) -> PeriodStatistics:
        first, start = period.begin(config, data), targets.start_of(data)

        def simulate(seed: Array) -> PeriodStatistics:
            def leg(k: Array, carry: _Leg) -> _Leg:
                chain = period.advance(config, data, theta, seed, carry[0], 1 + k * WINDOW)
                found = targets.statistics(config, data, start, chain.networks, chain.behaviors)
                steps = jnp.stack([tally.steps for tally in chain.tallies])
                scores = period.score(config, chain)
                now = PeriodStatistics(found, scores, carry[1].drift, steps, chain.time)
                aside = carry[1]._replace(drift=now.drift + k * found / (2 * WINDOW))
                return chain, jax.tree.map(functools.partial(jnp.where, k == 0), now, aside)

            sizes = len(theta) + len(config.mixed), len(theta), len(theta) + len(config.mixed)
            blank = PeriodStatistics(*map(jnp.zeros, (*sizes, len(config.variables), ())))
            reach = drift.astype(int)
            return lax.fori_loop(-reach, reach + 1, leg, (first, blank))[1]

        return each(simulate, seeds)

    parts = [each(in_period, x.cut(data), *x.of((theta, seeds))) for x in classes(config, data)]
    return joined(config, parts)


@functools.partial(jax.jit, static_argnums=0)
def ends(config: MinistepConfig, data: Period, theta: Array, seeds: Array) -> dict[str, Array]:
    """Simulate each variable to the end of each period, for `seeds` [periods, 2]."""

    def in_period(data: Period, theta: Array, seed: Array) -> dict[str, Array]:
        chain = period.advance(config, data, theta, seed, period.begin(config, data), jnp.ones(()))
        return {name: ties.rows for name, ties in chain.networks.items()} | {**chain.behaviors}

    parts = [
        x.padded(each(in_period, x.cut(data), *x.of((theta, seeds)))) for x in classes(config, data)
    ]
    return joined(config, parts)


@functools.partial(jax.jit, static_argnums=0)
def paths(
    config: MinistepConfig,
    data: Period,
    missing: Unobserved,
    theta: Array,
    seeds: Array,
    path: Path,
    sweeps: Array | int,
) -> Path:
    """Update each period's path, for `seeds` [periods, 2]."""
    counts, parts = jnp.broadcast_to(sweeps, len(seeds)), []
    for x in classes(config, data):
        model = replay.Model(config, x.cut(data), x.of(theta))
        moved = each(
            path_sampler.update, model, *x.of((missing, seeds)), x.path(path), x.of(counts)
        )
        parts.append(x.restored(moved, path))
    return joined(config, parts)


@functools.partial(jax.jit, static_argnums=0)
def evidence(config: MinistepConfig, data: Period, path: Path) -> tuple[replay.Evidence, ...]:
    """Reduce each period's path to what `log_density` needs: by class, and in it by variable."""
    one = functools.partial(replay.evidence, config)
    return sum((each(one, x.cut(data), x.path(path)) for x in classes(config, data)), ())


def log_density(config: MinistepConfig, theta: Array, found: tuple[replay.Evidence, ...]) -> Array:
    """The log density of each period's path, as [periods]."""
    one, count = jax.vmap(functools.partial(replay.log_density, config)), len(config.variables)
    thetas = [theta[jnp.array(periods)] for _, periods in config.classes] or [theta]
    return joined(config, [one(x, found[k * count :][:count]) for k, x in enumerate(thetas)])
