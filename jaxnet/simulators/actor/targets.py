"""The statistics of the method of moments, for the observed or a simulated end of a period.

An effect's own variable is taken at the end of the period, and every other one at its start.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.base import Effect, Row
from jaxnet.effects.ego import Networks, Ties, World
from jaxnet.effects.evaluate import Dependent, View
from jaxnet.effects.periods import MinistepConfig, Observed, Period
from jaxnet.simulators.actor.period import world_of
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.terms.indexing import take
from jaxnet.types import Tensor, Values


class Start(NamedTuple):
    """The start of a period as the statistics see it."""

    world: World  # without what is missing at either end
    known: Networks  # each network without what is missing at the start


def start_of(data: Period) -> Start:
    """Blank out what is missing from the period's first wave."""
    networks = {name: data.variables[name] for name in data.balance}
    behaviors = {
        name: jnp.where(x.known, x.start, jnp.nan)
        for name, x in data.variables.items()
        if name not in networks
    }
    seen, known = (
        {name: Ties.of(x.start * getattr(x, cells)) for name, x in networks.items()}
        for cells in ("seen", "known")
    )
    return Start(world_of(data, seen, behaviors), known)


def counted_ties(observed: Observed, ties: Tensor) -> Array:
    """The ties as the statistics count them.

    Missing ties are left out, and a structural one has the value that it has first.
    """
    structural = jnp.where(observed.free, observed.end * observed.seen, observed.start)
    return jnp.where(observed.counted, ties, structural)


def _by_tie(row: Row) -> Array:
    """What each of ego's ties adds to a statistic, with zero for what is missing."""
    assert row.tie is not None
    return jnp.nan_to_num(row.tie)


def _of_ego(
    config: MinistepConfig, worlds: tuple[Start, World], moves: dict[str, Array], i: Array
) -> list[Array]:
    """Actor i's part in each effect's statistic but the rate effects', then the contemporaneous."""
    start, end = worlds

    @functools.cache
    def view(one: Dependent, when: str) -> View:
        if when == "now":
            return View(end, config.variables, one, i)
        if one.is_network:
            ties = (start.known if when == "start" else end.networks)[one.name]
            world = start.world._replace(networks={**start.world.networks, one.name: ties})
        else:
            # RSiena takes a rise on by as much again, in place of comparing it with the start.
            times = {"start": -1, "end": 0, "beyond": 1}[when]
            values = end.behaviors[one.name] + times * moves[one.name]
            world = start.world._replace(behaviors={**start.world.behaviors, one.name: values})
        return View(world, config.variables, one, i)

    def of_ties(one: Dependent, effect: Effect, when: str) -> Array:
        definitions = [factor.definition for factor in effect.factors]
        share = math.prod(d.shares[one.rule != "directed"] for d in definitions)
        ego = view(one, when).egos[one.name]
        if effect.form == "eval":
            row = view(one, when).row(effect)
            return share * (ego.total(_by_tie(row)) if row.actor is None else row.actor)
        moved = take(moves[one.name], i)
        if effect.form == "creation":
            when = "start" if len(definitions) == 1 and definitions[0].counts_at_start else when
            return share * ego.total((moved > 0) * _by_tie(view(one, when).row(effect)))
        before = view(one, "start")
        lost = (moved < 0) * _by_tie(before.row(effect))
        return -share * before.egos[one.name].total(lost)

    def of_behavior(one: Dependent, effect: Effect, when: str) -> Array:
        def value(when: str) -> Array:
            return view(one, when).behavior(effect, jnp.zeros(1))[0]

        moved = take(moves[one.name], i)
        unit = -end.scales[one.name].range if effect.factors[0].definition.as_distance else 1
        if effect.form == "endow":
            return unit * (moved < 0) * (value(when) - value("start"))
        if effect.form == "creation":
            return unit * (moved > 0) * (value("beyond") - value(when))
        return jnp.where(jnp.isnan(take(end.behaviors[one.name], i)), 0, value(when))

    wanted = [(one, e, "end") for one in config.variables for _, e in one.numbered(False)]
    wanted += [(one, effect, "now") for one, effect in config.mixed]
    parts = ((of_ties if one.is_network else of_behavior)(one, e, when) for one, e, when in wanted)
    return [jnp.where(i < end.size, jnp.nan_to_num(part * 1.0), 0) for part in parts]


def statistics(
    config: MinistepConfig, data: Period, start: Start, networks: Networks, behaviors: Values
) -> Array:
    """Each variable's distance, each effect's statistic, and any contemporaneous ones."""
    observed, moves = data.variables, {}
    if config.masked:
        networks = {n: Ties.of(counted_ties(observed[n], x.rows)) for n, x in networks.items()}
    counted = {n: jnp.where(observed[n].counted, x, jnp.nan) for n, x in behaviors.items()}
    for name, x in observed.items():
        final = networks[name].rows if name in networks else counted[name]
        moves[name] = jnp.where(x.counted, final - x.start, 0)
    changes = {n: abs(x).sum(1, dtype=float) if x.ndim == 2 else abs(x) for n, x in moves.items()}
    count = sum(len(one.numbered(False)) for one in config.variables) + len(config.mixed)

    def over_egos(worlds: tuple[Start, World], moves: dict[str, Array]) -> list[Array]:
        def add(i: Array, totals: list[Array]) -> list[Array]:
            return [x + y for x, y in zip(totals, _of_ego(config, worlds, moves, i), strict=True)]

        return lax.fori_loop(0, len(data.joins), add, [jnp.zeros(())] * count)

    sums = iter(native_if_able(over_egos, (start, world_of(data, networks, counted)), moves))
    found = [changes[one.name].sum() for one in config.variables]
    for one in config.variables:
        view = View(start.world, config.variables, one, jnp.zeros((), int))
        found += [
            (jnp.nan_to_num(view.rates(e)) * changes[one.name]).sum()
            if e.kind == "rate"
            else next(sums)
            for e in one.effects
        ]
    return jnp.stack([*found, *sums])


def observed_statistics(config: MinistepConfig, data: Period) -> Array:
    """The statistics of the period's last wave."""
    ends = {name: x.end for name, x in data.variables.items()}
    networks = {name: Ties.of(ends.pop(name)) for name in data.balance}
    return statistics(config, data, start_of(data), networks, ends)
