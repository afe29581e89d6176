"""The continuous-time chain of an actor-oriented model between two waves, with its score."""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.ego import Ties, World
from jaxnet.effects.evaluate import Dependent, View
from jaxnet.effects.periods import Period
from jaxnet.effects.rules import MinistepConfig
from jaxnet.simulators.actor.ministep import Move, Weights, behavior_step, network_step, toggle
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import put, take

_CHUNK = 3  # ministeps for each actor whose random numbers are drawn at once
#: A conditional simulation whose distance is out of reach ends at this time, and is reported.
LONGEST = 50.0


class Tally(NamedTuple):
    """One variable's score so far. The vectors are still to be summed."""

    rate: Array  # with respect to the log of the basic rate
    rate_effects: tuple[Array, ...]
    effects: tuple[Array, ...]
    steps: Array


class Chain(NamedTuple):
    networks: Any
    behaviors: Any
    tallies: tuple[Tally, ...]
    time: Array
    distance: Array  # of the variable that is conditioned on
    chunks: Array


def world_of(data: Period, networks: Any, behaviors: Any) -> World:
    return World(
        networks, behaviors, data.covariates, data.dyads, data.scales, data.balance, data.size
    )


def begin(rules: MinistepConfig, data: Period) -> Chain:
    """At the period's first wave."""
    zero, actors = jnp.zeros(()), jnp.zeros(len(data.joins))
    starts = {name: observed.start for name, observed in data.variables.items()}
    tallies = tuple(
        Tally(
            zero,
            (actors,) * len(one.numbered(True)),
            (actors if one.is_network else jnp.zeros(3),) * len(one.numbered(False)),
            zero,
        )
        for one in rules.variables
    )
    networks = {name: Ties.of(starts[name]) for name in data.balance}
    behaviors = {name: jnp.asarray(x, float) for name, x in starts.items() if name not in networks}
    return Chain(networks, behaviors, tallies, zero, zero, jnp.zeros((), int))


def score(rules: MinistepConfig, chain: Chain) -> Array:
    """With respect to each variable's log rate, and then every effect."""
    parts = [tally.rate for tally in chain.tallies]
    for one, tally in zip(rules.variables, chain.tallies, strict=True):
        places = [k for rate in (True, False) for k, _ in one.numbered(rate)]
        vectors = dict(zip(places, tally.rate_effects + tally.effects, strict=True))
        parts += [vectors[k].sum() for k in sorted(vectors)]
    return jnp.stack(parts)


def by_variable(rules: MinistepConfig, theta: Array) -> list[tuple[Array, Array]]:
    """Each variable's log rate and coefficients, from parameters in the order of `score`."""
    found, first = [], len(rules.variables)
    for k, one in enumerate(rules.variables):
        found.append((theta[k], theta[first : first + len(one.effects)]))
        first += len(one.effects)
    return found


class Clock(NamedTuple):
    """One variable's rates."""

    terms: list[Array]  # of its rate effects
    own: Array  # λ_i
    leads: Array  # the rate at which each actor is the first of a ministep
    summed: Weights

    @classmethod
    def of(
        cls, rules: MinistepConfig, one: Dependent, theta: Any, world: World, active: Array
    ) -> Clock:
        view = View(world, rules.variables, one, jnp.zeros((), int))
        terms = {k: view.rates(effect) for k, effect in one.numbered(True)}
        own = jnp.where(
            active, jnp.exp(sum((theta[1][k] * x for k, x in terms.items()), theta[0])), 0
        )
        leads = own * (Weights.of(own).total - own) if one.pairwise else own
        return cls(list(terms.values()), own, leads, Weights.of(leads))


class Given(NamedTuple):
    """What stays the same through a chunk of ministeps."""

    data: Period
    theta: Array
    active: Array
    until: Array
    goal: Array  # the distance at which a conditional simulation ends


def _choose(
    rules: MinistepConfig,
    k: int,
    given: Given,
    world: World,
    clock: Clock,
    drawn: Array,
    tally: Tally,
) -> tuple[Move, Tally]:
    """Who may change variable k, and what they do."""
    one, coef = rules.variables[k], by_variable(rules, given.theta)[k][1]
    observed, places = given.data.variables[one.name], jnp.arange(len(given.active))
    i = j = clock.summed.draw(drawn[1])
    if one.pairwise:
        j = Weights.of(jnp.where(places == i, 0, clock.own)).draw(drawn[2])
    if one.is_network:
        move, scores = network_step(
            rules, one, observed, coef, world, given.active, (i, j), drawn[2:]
        )
    else:
        move, scores = behavior_step(rules, one, observed, coef, world, given.active, i, drawn[2])
    actors = (places == i) | (places == j)
    rates = tuple(x + actors * y for x, y in zip(tally.rate_effects, clock.terms, strict=True))
    return move, tally._replace(
        rate_effects=rates, effects=jax.tree.map(jnp.add, tally.effects, scores)
    )


def _ministep(rules: MinistepConfig, given: Given, chain: Chain, drawn: Array) -> Chain:
    """`drawn` has an exponential number for the time, and uniform ones for the rest."""
    world = world_of(given.data, chain.networks, chain.behaviors)
    pairs = zip(rules.variables, by_variable(rules, given.theta), strict=True)
    clocks = [Clock.of(rules, *pair, world, given.active) for pair in pairs]
    bounds = list(
        itertools.accumulate((clock.summed.total for clock in clocks), initial=jnp.zeros(()))
    )
    happens, target = drawn[0] < bounds[-1] * (given.until - chain.time), drawn[-1] * bounds[-1]
    passed = jnp.where(happens, drawn[0] / bounds[-1], given.until - chain.time)
    networks, behaviors, distance, tallies = (
        {**chain.networks},
        {**chain.behaviors},
        chain.distance,
        [],
    )
    for k, (one, clock, tally) in enumerate(
        zip(rules.variables, clocks, chain.tallies, strict=True)
    ):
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
        choose = functools.partial(_choose, rules, k, given, world, clock, drawn)
        # Loops of no or one pass keep reading and writing apart, so that nothing is copied.
        move, after = lax.fori_loop(
            0, chosen.astype(int), lambda _, state, f=choose: f(state[1]), (Move.none(), tally)
        )
        if one.is_network:
            networks[one.name] = toggle(chain.networks[one.name], move, one.rule == "directed")
        else:
            values = chain.behaviors[one.name]
            behaviors[one.name] = put(values, take(values, move.i) + move.sign, move.i)
        distance += move.distance if one.name == rules.condition else 0
        tallies.append(after)
    time = jnp.where(happens, chain.time + passed, given.until)
    return Chain(networks, behaviors, tuple(tallies), time, distance, chain.chunks)


def _running(given: Given, chain: Chain) -> Array:
    return (chain.time < given.until) & (chain.distance < given.goal)


def _chunk(rules: MinistepConfig, given: Given, chain: Chain, drawn: Array) -> Chain:
    def step(state: tuple[Array, Chain]) -> tuple[Array, Chain]:
        return state[0] + 1, _ministep(rules, given, state[1], take(drawn, state[0]))

    def more(state: tuple[Array, Chain]) -> Array:
        return (state[0] < len(drawn)) & _running(given, state[1])

    return lax.while_loop(more, step, (jnp.zeros((), int), chain))[1]


def advance(
    rules: MinistepConfig, data: Period, theta: Array, seed: Array, chain: Chain, end: Array
) -> Chain:
    """Run on until the time `end`, or if `rules` condition on a distance, until that is reached."""
    data = data.filled()
    two_sided = any(
        one.is_network and one.rule not in ("directed", "forcing") for one in rules.variables
    )
    shape = _CHUNK * len(data.joins) + 8, 3 + two_sided + (len(rules.variables) > 1)
    goal = jnp.asarray(jnp.inf)
    if rules.condition is not None:
        observed, end = data.variables[rules.condition], jnp.asarray(LONGEST)
        goal = (abs(observed.end - observed.start) * observed.counted).sum(dtype=float)

    def chunk(chain: Chain) -> Chain:
        uniform = jax.random.uniform(jax.random.fold_in(lane_keys(seed), chain.chunks), shape)
        drawn = jnp.where(jnp.arange(shape[1])[None] == 0, -jnp.log1p(-uniform), uniform)
        active, until = (data.joins <= chain.time) & (chain.time < data.leaves), end
        if rules.turnover:
            events = jnp.concatenate([data.joins, data.leaves])
            until = jnp.where((events > chain.time) & (events < 1), events, end).min()
        else:
            active = (data.joins <= 0) & (data.leaves > 0)
        given = Given(data, theta, active, until, goal)
        chain = native_if_able(functools.partial(_chunk, rules), given, chain, drawn)
        if rules.turnover:
            stay = (chain.time < data.leaves) | (data.leaves >= 1)
            kept = {
                n: Ties.of(x.rows * (stay[:, None] & stay[None])) for n, x in chain.networks.items()
            }
            chain = chain._replace(networks=kept)
        return chain._replace(chunks=chain.chunks + 1)

    return lax.while_loop(lambda chain: (chain.time < end) & (chain.distance < goal), chunk, chain)
