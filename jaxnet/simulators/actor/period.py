"""The continuous-time chain of an actor-oriented model between two waves, with its score."""

import functools
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.ego import Networks, Ties, World
from jaxnet.effects.evaluate import View
from jaxnet.effects.periods import MinistepConfig, Period
from jaxnet.simulators.actor import ministep
from jaxnet.simulators.actor.ministep import Move, Setting, Weights, toggle
from jaxnet.simulators.xla.loops import when
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import put, take
from jaxnet.types import Tensor

# Random numbers are drawn in chunks, for so many ministeps an actor and a few more. A larger chunk
# needs fewer native calls, and wastes more numbers at the end of a period.
_CHUNK, _CHUNK_MORE = 3, 8
#: A conditional simulation whose distance is out of reach ends at this time, and is reported.
LONGEST = 50.0
_Chosen = tuple[Move, "Tally"]


class Tally(NamedTuple):
    """One variable's score so far. The vectors are still to be summed."""

    rate: Array  # with respect to the log of the basic rate
    rate_effects: tuple[Array, ...]
    effects: tuple[Array, ...]
    steps: Array


class Chain(NamedTuple):
    """The state of a simulation, with its score so far."""

    networks: Networks
    behaviors: Mapping[str, Array]
    tallies: tuple[Tally, ...]
    time: Array
    distance: Array  # of the variable that is conditioned on
    chunks: Array  # how many chunks of random numbers are spent


def world_of(data: Period, networks: Networks, behaviors: Mapping[str, Array]) -> World:
    """Join the dependent variables' values with the period's covariates and constants."""
    return World(
        networks, behaviors, data.covariates, data.dyads, data.scales, data.balance, data.size
    )


def begin(config: MinistepConfig, data: Period) -> Chain:
    """Start a chain at the period's first wave."""
    zero, actors = jnp.zeros(()), jnp.zeros(len(data.joins))
    starts = {name: observed.start for name, observed in data.variables.items()}
    tallies = tuple(
        Tally(
            zero,
            (actors,) * len(one.numbered(True)),
            (actors if one.is_network else jnp.zeros(3),) * len(one.numbered(False)),
            zero,
        )
        for one in config.variables
    )
    networks = {name: Ties.of(starts[name]) for name in data.balance}
    behaviors = {name: jnp.asarray(x, float) for name, x in starts.items() if name not in networks}
    return Chain(networks, behaviors, tallies, zero, zero, jnp.zeros((), int))


def score(config: MinistepConfig, chain: Chain) -> Array:
    """The chain's score with respect to each variable's log rate, and then every effect."""
    parts = [tally.rate for tally in chain.tallies]
    for one, tally in zip(config.variables, chain.tallies, strict=True):
        places = [k for rate in (True, False) for k, _ in one.numbered(rate)]
        vectors = dict(zip(places, tally.rate_effects + tally.effects, strict=True))
        parts += [vectors[k].sum() for k in sorted(vectors)]
    return jnp.stack(parts)


def by_variable(config: MinistepConfig, theta: Array) -> list[tuple[Array, Array]]:
    """Each variable's log rate and coefficients, from parameters in the order of `score`."""
    found, first = [], len(config.variables)
    for k, one in enumerate(config.variables):
        found.append((theta[k], theta[first : first + len(one.effects)]))
        first += len(one.effects)
    return found


class Clock(NamedTuple):
    """One variable's rates."""

    terms: list[Array]  # each rate effect's value for each actor
    rates: Array  # λ_i
    leads: Array  # the rate at which each actor is the first of a ministep
    summed: Weights


def clocks_of(config: MinistepConfig, theta: Array, world: World, active: Tensor) -> list[Clock]:
    """Work out each variable's rates in this state."""
    clocks = []
    for one, (log_rate, coef) in zip(config.variables, by_variable(config, theta), strict=True):
        view = View(world, config.variables, one, jnp.zeros((), int))
        terms = {k: view.rates(effect) for k, effect in one.numbered(True)}
        log_rates = sum((coef[k] * x for k, x in terms.items()), log_rate)
        rates = jnp.where(active, jnp.exp(log_rates), 0)
        leads = rates * (Weights.of(rates).total - rates) if one.pairwise else rates
        clocks.append(Clock(list(terms.values()), rates, leads, Weights.of(leads)))
    return clocks


class Given(NamedTuple):
    """What stays the same through a chunk of ministeps."""

    data: Period
    theta: Array
    active: Tensor
    until: Array
    goal: Array  # the distance at which a conditional simulation ends


def _choose(
    setting: Setting, k: int, theta: Array, clock: Clock, drawn: Array, before: _Chosen
) -> _Chosen:
    """Draw who may change variable k and what they do, and add that choice to the score."""
    one, coef = setting.variable, by_variable(setting.config, theta)[k][1]
    places, (_, tally) = jnp.arange(len(setting.active)), before
    i = j = clock.summed.draw(drawn[1])
    if one.pairwise:
        j = Weights.of(jnp.where(places == i, 0, clock.rates)).draw(drawn[2])
    if one.is_network:
        move, scores = ministep.network_step(setting, coef, (i, j), drawn[2:])
    else:
        move, scores = ministep.behavior_step(setting, coef, i, drawn[2])
    actors = (places == i) | (places == j)
    rates = tuple(x + actors * y for x, y in zip(tally.rate_effects, clock.terms, strict=True))
    effects = jax.tree.map(jnp.add, tally.effects, scores)
    return move, tally._replace(rate_effects=rates, effects=effects)


def _ministep(config: MinistepConfig, given: Given, chain: Chain, drawn: Array) -> Chain:
    """Make one ministep. `drawn` has an exponential number for the time, then uniform ones."""
    world = world_of(given.data, chain.networks, chain.behaviors)
    clocks = clocks_of(config, given.theta, world, given.active)
    bounds = list(itertools.accumulate((x.summed.total for x in clocks), initial=jnp.zeros(())))
    happens, target = drawn[0] < bounds[-1] * (given.until - chain.time), drawn[-1] * bounds[-1]
    passed = jnp.where(happens, drawn[0] / bounds[-1], given.until - chain.time)
    networks, behaviors = {**chain.networks}, {**chain.behaviors}
    distance, tallies = chain.distance, []
    for k, one in enumerate(config.variables):
        clock, tally = clocks[k], chain.tallies[k]
        chosen = happens & (bounds[k] <= target) & (target < bounds[k + 1])
        involved = 2 if one.pairwise else 1
        expected = involved * passed * clock.leads
        tally = Tally(
            tally.rate + involved * (chosen - passed * clock.summed.total),
            tuple(x - expected * y for x, y in zip(tally.rate_effects, clock.terms, strict=True)),
            tally.effects,
            tally.steps + chosen,
        )
        world = world_of(given.data, {**networks}, {**behaviors})
        setting = Setting(config, one, given.data.variables[one.name], world, given.active)
        choose = functools.partial(_choose, setting, k, given.theta, clock, drawn)
        # Loops of no or one pass keep reading and writing apart, so that nothing is copied.
        move, after = when(chosen, choose, (Move.none(), tally))
        if one.is_network:
            networks[one.name] = toggle(chain.networks[one.name], move, one.rule == "directed")
        else:
            values = chain.behaviors[one.name]
            behaviors[one.name] = put(values, take(values, move.i) + move.sign, move.i)
        distance += move.distance if one.name == config.condition else 0
        tallies.append(after)
    time = jnp.where(happens, chain.time + passed, given.until)
    return Chain(networks, behaviors, tuple(tallies), time, distance, chain.chunks)


def _chunk(config: MinistepConfig, given: Given, chain: Chain, drawn: Array) -> Chain:
    """Make ministeps until the chain ends or its random numbers run out."""

    def step(state: tuple[Array, Chain]) -> tuple[Array, Chain]:
        return state[0] + 1, _ministep(config, given, state[1], take(drawn, state[0]))

    def more(state: tuple[Array, Chain]) -> Array:
        used, chain = state
        return (used < len(drawn)) & ((chain.time < given.until) & (chain.distance < given.goal))

    return lax.while_loop(more, step, (jnp.zeros((), int), chain))[1]


def advance(
    config: MinistepConfig, data: Period, theta: Array, seed: Array, chain: Chain, end: Array
) -> Chain:
    """Run on until the time `end`, or in a conditional simulation, until the observed distance."""
    data = data.filled()
    network_rules = {one.rule for one in config.variables if one.is_network}
    two_sided = bool(network_rules - {"directed", "forcing"})
    shape = _CHUNK * len(data.joins) + _CHUNK_MORE, 3 + two_sided + (len(config.variables) > 1)
    goal = jnp.asarray(jnp.inf)
    if config.condition is not None:
        observed, end = data.variables[config.condition], jnp.asarray(LONGEST)
        goal = (jnp.abs(observed.end - observed.start) * observed.counted).sum(dtype=float)

    def chunk(chain: Chain) -> Chain:
        uniform = jax.random.uniform(jax.random.fold_in(lane_keys(seed), chain.chunks), shape)
        drawn = jnp.where(jnp.arange(shape[1])[None] == 0, -jnp.log1p(-uniform), uniform)
        active, until = (data.joins <= chain.time) & (chain.time < data.leaves), end
        if config.turnover:
            events = jnp.concatenate([data.joins, data.leaves])
            until = jnp.where((events > chain.time) & (events < 1), events, end).min()
        else:
            active = data.active
        given = Given(data, theta, active, until, goal)
        chain = native_if_able(functools.partial(_chunk, config), given, chain, drawn)
        if config.turnover:
            stay = (chain.time < data.leaves) | (data.leaves >= 1)
            both = stay[:, None] & stay[None]
            kept = {name: Ties.of(x.rows * both) for name, x in chain.networks.items()}
            chain = chain._replace(networks=kept)
        return chain._replace(chunks=chain.chunks + 1)

    return lax.while_loop(lambda chain: (chain.time < end) & (chain.distance < goal), chunk, chain)
