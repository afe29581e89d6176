"""Replay a path of ministeps: the state at any point, and each step's probability.

A path has its times, so its density is exact with rates that depend on the state too:

    Π_steps λ_i(state) · P(choice | state) · exp(-∫ Λ(state) dt)

Where the total rate Λ does not depend on the state, steps' values leave out the last factor.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import ALTER, EGO, SIGN, TIME, VARIABLE, Path
from jaxnet.effects.ego import Ties, World
from jaxnet.effects.evaluate import Dependent
from jaxnet.effects.periods import MinistepConfig, Period
from jaxnet.simulators.actor import ministep
from jaxnet.simulators.actor.ministep import Move, Setting, Weights, objective, toggle
from jaxnet.simulators.actor.period import Clock, by_variable, clocks_of, world_of
from jaxnet.simulators.xla.loops import when
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.terms.indexing import cell, put, take
from jaxnet.types import Tensor, Values

Variables = dict[str, Any]  # each network's `Ties` and each behaviour's values
_Table = tuple[list[Array], Array, list[Array]]  # a variable's changes, counts and rate terms
_Replayed = tuple[Variables, list[_Table]]


def state_of(config: MinistepConfig, start: Values) -> Variables:
    """Turn each variable's matrix or vector into the form that effects read."""
    return {
        v.name: (Ties.of if v.is_network else jnp.asarray)(start[v.name]) for v in config.variables
    }


def applied(
    config: MinistepConfig, state: Variables, step: Array, direction: Array | float = 1.0
) -> Variables:
    """The state after one row of `Path.steps`, or with the `direction` -1, before it."""
    i, j, new = step[EGO].astype(int), step[ALTER].astype(int), Variables()
    for k, one in enumerate(config.variables):
        sign, old = direction * step[SIGN] * (step[VARIABLE] == k), state[one.name]
        if one.is_network:
            move = Move(i, j, sign, 1.0 * cell(old.columns, i, j), 0 * sign)
            new[one.name] = toggle(old, move, one.rule == "directed")
        else:
            new[one.name] = put(old, take(old, i) + sign, i)
    return new


def after(value: Array) -> Array:
    """Return 1 in a way that depends on `value`, so that XLA reads a state before it writes it."""
    return 1.0 - jnp.isnan(value)


def seek(
    config: MinistepConfig, state: Variables, steps: Array, now: Array, goal: Array
) -> Variables:
    """Move `state` from before step `now` to before step `goal`."""

    def one(count: Array, state: Variables) -> Variables:
        step = take(steps, jnp.where(goal > now, now + count, now - 1 - count))
        return applied(config, state, step, jnp.where(goal > now, 1.0, -1.0))

    return lax.fori_loop(0, abs(goal - now), one, state)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Model:
    """One period at given parameters."""

    config: MinistepConfig = field(metadata={"static": True})
    data: Period
    theta: Array

    def world(self, state: Variables) -> World:
        networks = {name: state[name] for name in self.data.balance}
        return world_of(self.data, networks, {n: x for n, x in state.items() if n not in networks})

    def clocks(self, state: Variables) -> list[Clock]:
        return clocks_of(self.config, self.theta, self.world(state), self.data.active)

    def menu(self, k: int, state: Variables, i: Array) -> tuple[list[Array], Array]:
        config, one, world = self.config, self.config.variables[k], self.world(state)
        setting = Setting(config, one, self.data.variables[one.name], world, self.data.active)
        return ministep.menu(setting, i)

    def weights(self, k: int, state: Variables, i: Array) -> Array:
        """The weight of each of actor i's options in variable k."""
        changes, counts = self.menu(k, state, i)
        coef = by_variable(self.config, self.theta)[k][1]
        return counts * jnp.exp(objective(self.config.variables[k], coef, changes, counts))

    def evaluate(self, state: Variables, step: Array, since: Array) -> tuple[Array, Array]:
        """A step's CHOICE and VALUE, from the state before it and the time of the last step."""
        config, i, clocks = self.config, step[EGO].astype(int), self.clocks(state)

        def in_variable(k: int, _: tuple[Array, Array]) -> tuple[Array, Array]:
            weights = self.weights(k, state, i)
            choice = jnp.log(take(weights, option(config, k, step)) / Weights.of(weights).total)
            return choice, choice + jnp.log(take(clocks[k].rates, i))

        found = jnp.zeros(()), jnp.zeros(())
        for k in range(len(clocks)):
            found = when(step[VARIABLE] == k, functools.partial(in_variable, k), found)
        if not config.state_dependent:
            return found
        return found[0], found[1] - (step[TIME] - since) * sum(c.summed.total for c in clocks)


def option(config: MinistepConfig, k: int, step: Array) -> Array:
    """A step's place in the menu of variable k."""
    return (step[ALTER] if config.variables[k].is_network else step[SIGN] + 1).astype(int)


class Evidence(NamedTuple):
    """All that a path says about one variable's parameters, by step."""

    changes: Array  # [capacity, effects, options]: less those of the option chosen
    counts: Array  # [capacity, options]: zero in the steps of other variables
    terms: Array  # [capacity, rate effects, actors]
    actor: Array  # [capacity, actors]: 1 for who acts in this variable
    exposure: Array  # [capacity, actors]: the time since the last step, if active


def evidence(config: MinistepConfig, data: Period, path: Path) -> tuple[Evidence, ...]:
    """Replay a path once, and keep what gives its `log_density` at any parameters."""
    count = len(config.variables) + sum(len(one.effects) for one in config.variables)
    model, steps = Model(config, data.filled(), jnp.zeros(count)), path.steps
    capacity, actors = len(steps), len(data.joins)

    def replay(
        model: Model, steps: Tensor, length: Tensor, state: Variables, tables: list[_Table]
    ) -> list[_Table]:
        def visit(n: Array, carry: _Replayed) -> _Replayed:
            (state, tables), step, done = carry, take(steps, n), []
            i, clocks, first = step[EGO].astype(int), model.clocks(state), jnp.zeros(())
            for k, (changes, counts, terms) in enumerate(tables):

                def record(old: tuple[list[Array], Array], k: int = k) -> tuple[list[Array], Array]:
                    rows, counts = model.menu(k, state, i)
                    chosen = option(config, k, step)
                    pairs = zip(old[0], rows, strict=True)
                    rows = [put(table, row - take(row, chosen), n) for table, row in pairs]
                    return rows, put(old[1], counts, n)

                rows, weights = when(step[VARIABLE] == k, record, (changes, counts))
                terms = [put(x, y, n) for x, y in zip(terms, clocks[k].terms, strict=True)]
                done.append((rows, weights, terms))
                first += take(weights, n)[0]
            return applied(config, state, step, after(first)), done

        return lax.fori_loop(0, length + 1, visit, (state, tables))[1]

    def blank(one: Dependent) -> _Table:
        shape = capacity, actors if one.is_network else 3
        changes, counts = [jnp.zeros(shape)] * len(one.numbered(False)), jnp.zeros(shape)
        return changes, counts, [jnp.zeros((capacity, actors))] * len(one.numbered(True))

    tables = [blank(one) for one in config.variables]
    tables = native_if_able(replay, model, steps, path.length, state_of(config, path.start), tables)
    exposure = jnp.diff(steps[:, TIME], prepend=0.0)[:, None] * model.data.active[None]

    def stacked(columns: list[Array], like: Array) -> Array:
        return jnp.stack(columns, 1) if columns else jnp.zeros((capacity, 0, like.shape[1]))

    found = []
    for k, (changes, counts, terms) in enumerate(tables):
        here = (steps[:, VARIABLE] == k)[:, None]
        actor = here * jax.nn.one_hot(steps[:, EGO].astype(int), actors)
        # Without rate effects only the totals matter.
        total = functools.partial(jnp.sum, axis=() if terms else (0, 1), keepdims=True)
        effects, rate_effects = stacked(changes, counts), stacked(terms, actor)
        found.append(Evidence(effects, counts, rate_effects, total(actor), total(exposure)))
    return tuple(found)


def _weighted(one: Dependent, rate: bool, coef: Array, columns: Array) -> Array | int:
    """Sum the `columns` of a variable's rate effects, or of its others, by their coefficients."""
    return sum(coef[k] * columns[:, n] for n, (k, _) in enumerate(one.numbered(rate)))


def log_density(config: MinistepConfig, theta: Array, found: tuple[Evidence, ...]) -> Array:
    """The log density of one period's path, up to a constant."""
    total = jnp.zeros(())
    parameters = by_variable(config, theta)
    for one, (log_rate, coef), x in zip(config.variables, parameters, found, strict=True):
        log_rates = log_rate + _weighted(one, True, coef, x.terms)
        total += (x.actor * log_rates - x.exposure * jnp.exp(log_rates)).sum()
        worth = jnp.minimum(_weighted(one, False, coef, x.changes), ministep.MAX_OBJECTIVE)
        sums = (x.counts * jnp.exp(worth)).sum(1)
        total -= jnp.log(jnp.where(sums > 0, sums, 1)).sum()
    return total
