"""Walk along a path of ministeps: the state at any point, and each step's probability.

A path has its times, so its density is exact with rates that depend on the state too:

    Π_steps λ_i(state) · P(choice | state) · exp(-∫ Λ(state) dt)

Where the total rate Λ does not depend on the state, steps' values leave out the last factor.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import ALTER, EGO, SIGN, TIME, VARIABLE, Path
from jaxnet.effects.ego import Ties, World
from jaxnet.effects.periods import Period
from jaxnet.effects.rules import MinistepConfig
from jaxnet.simulators.actor.ministep import Move, Weights, cell, menu, objective, toggle
from jaxnet.simulators.actor.period import Clock, by_variable, world_of
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.terms.indexing import put, take

Variables = dict[str, Any]  # each network's `Ties` and each behaviour's values


def state_of(rules: MinistepConfig, start: Any) -> Variables:
    return {
        v.name: (Ties.of if v.is_network else jnp.asarray)(start[v.name]) for v in rules.variables
    }


def when(flag: Array, function: Callable[[Any], Any], value: Any) -> Any:
    """`function(value)` or `value`, as a loop, which updates in place where `cond` would copy."""
    return lax.fori_loop(0, flag.astype(int), lambda _, value: function(value), value)


def applied(
    rules: MinistepConfig, state: Variables, step: Array, direction: Any = 1.0
) -> Variables:
    """After one row of `Path.steps`, or with the `direction` -1, before it."""
    i, j, new = step[EGO].astype(int), step[ALTER].astype(int), dict[str, Any]()
    for k, one in enumerate(rules.variables):
        sign, old = direction * step[SIGN] * (step[VARIABLE] == k), state[one.name]
        if one.is_network:
            move = Move(i, j, sign, 1.0 * cell(old.columns, i, j), 0 * sign)
            new[one.name] = toggle(old, move, one.rule == "directed")
        else:
            new[one.name] = put(old, take(old, i) + sign, i)
    return new


def after(value: Array) -> Array:
    """1, but only once `value` is known. Reading a state must come before writing it."""
    return 1.0 - jnp.isnan(value)


def seek(
    rules: MinistepConfig, state: Variables, steps: Array, now: Array, goal: Array
) -> Variables:
    """From the state before step `now` to the one before step `goal`."""

    def one(count: Array, state: Variables) -> Variables:
        step = take(steps, jnp.where(goal > now, now + count, now - 1 - count))
        return applied(rules, state, step, jnp.where(goal > now, 1.0, -1.0))

    return lax.fori_loop(0, abs(goal - now), one, state)


class Model(NamedTuple):
    """One period at given parameters."""

    data: Period
    theta: Array

    @property
    def active(self) -> Array:
        return (self.data.joins <= 0) & (self.data.leaves > 0)

    def world(self, state: Variables) -> World:
        networks = {name: state[name] for name in self.data.balance}
        return world_of(self.data, networks, {n: x for n, x in state.items() if n not in networks})

    def clocks(self, rules: MinistepConfig, state: Variables) -> list[Clock]:
        pairs = zip(rules.variables, by_variable(rules, self.theta), strict=True)
        return [Clock.of(rules, *pair, self.world(state), self.active) for pair in pairs]

    def menu(
        self, rules: MinistepConfig, k: int, state: Variables, i: Array
    ) -> tuple[list[Array], Array]:
        one = rules.variables[k]
        return menu(rules, one, self.data.variables[one.name], self.world(state), self.active, i)

    def weights(self, rules: MinistepConfig, k: int, state: Variables, i: Array) -> Array:
        """Of actor i's options in variable k."""
        changes, counts = self.menu(rules, k, state, i)
        coef = by_variable(rules, self.theta)[k][1]
        return counts * jnp.exp(objective(rules.variables[k], coef, changes, counts))

    def evaluate(
        self, rules: MinistepConfig, state: Variables, step: Array, since: Array
    ) -> tuple[Array, Array]:
        """A step's CHOICE and VALUE, from the state before it and the time of the last step."""
        i, clocks = step[EGO].astype(int), self.clocks(rules, state)
        found = jnp.zeros(()), jnp.zeros(())
        for k, clock in enumerate(clocks):

            def in_variable(_: Any, k: int = k, clock: Clock = clock) -> tuple[Array, Array]:
                weights = self.weights(rules, k, state, i)
                choice = jnp.log(take(weights, option(rules, k, step)) / Weights.of(weights).total)
                return choice, choice + jnp.log(take(clock.own, i))

            found = when(step[VARIABLE] == k, in_variable, found)
        if not rules.state_dependent:
            return found
        return found[0], found[1] - (step[TIME] - since) * sum(c.summed.total for c in clocks)


def option(rules: MinistepConfig, k: int, step: Array) -> Array:
    """A step's place in the menu of variable k."""
    return (step[ALTER] if rules.variables[k].is_network else step[SIGN] + 1).astype(int)


class Evidence(NamedTuple):
    """All that a path says about one variable's parameters, by step."""

    changes: Array  # [capacity, effects, options]: less those of the option chosen
    counts: Array  # [capacity, options]: zero in the steps of other variables
    terms: Array  # [capacity, rate effects, actors]
    actor: Array  # [capacity, actors]: 1 for who acts in this variable
    exposure: Array  # [capacity, actors]: the time since the last step, if active


def evidence(rules: MinistepConfig, data: Period, path: Path) -> tuple[Evidence, ...]:
    """From which `log_density` follows for any parameters, without another walk."""
    count = len(rules.variables) + sum(len(one.effects) for one in rules.variables)
    model, steps = Model(data.filled(), jnp.zeros(count)), path.steps
    capacity, actors = len(steps), len(data.joins)

    def walk(model: Model, steps: Array, length: Array, state: Variables, tables: Any) -> Any:
        def visit(n: Array, carry: tuple[Variables, Any]) -> tuple[Variables, Any]:
            (state, tables), step, done = carry, take(steps, n), []
            i, clocks, first = step[EGO].astype(int), model.clocks(rules, state), jnp.zeros(())
            for k, (changes, counts, terms) in enumerate(tables):

                def record(old: Any, k: int = k) -> Any:
                    rows, counts = model.menu(rules, k, state, i)
                    chosen = option(rules, k, step)
                    rows = [
                        put(x, row - take(row, chosen), n)
                        for x, row in zip(old[0], rows, strict=True)
                    ]
                    return rows, put(old[1], counts, n)

                rows, weights = when(step[VARIABLE] == k, record, (changes, counts))
                done.append(
                    (
                        rows,
                        weights,
                        [put(x, y, n) for x, y in zip(terms, clocks[k].terms, strict=True)],
                    )
                )
                first += take(weights, n)[0]
            return applied(rules, state, step, after(first)), done

        return lax.fori_loop(0, length + 1, visit, (state, tables))[1]

    def blank(options: int, columns: int) -> list[Array]:
        return [jnp.zeros((capacity, options))] * columns

    tables = [
        (
            blank(size, len(one.numbered(False))),
            *blank(size, 1),
            blank(actors, len(one.numbered(True))),
        )
        for one in rules.variables
        for size in [actors if one.is_network else 3]
    ]
    tables = native_if_able(walk, model, steps, path.length, state_of(rules, path.start), tables)
    exposure = jnp.diff(steps[:, TIME], prepend=0.0)[:, None] * model.active[None]

    def stacked(columns: list[Array], like: Array) -> Array:
        return jnp.stack(columns, 1) if columns else jnp.zeros((capacity, 0, like.shape[1]))

    found = []
    for k, (changes, counts, terms) in enumerate(tables):
        actor = (steps[:, VARIABLE] == k)[:, None] * jax.nn.one_hot(
            steps[:, EGO].astype(int), actors
        )
        # Without rate effects only the totals matter.
        total = functools.partial(jnp.sum, axis=() if terms else (0, 1), keepdims=True)
        found.append(
            Evidence(
                stacked(changes, counts),
                counts,
                stacked(terms, actor),
                total(actor),
                total(exposure),
            )
        )
    return tuple(found)


def log_density(rules: MinistepConfig, theta: Array, found: tuple[Evidence, ...]) -> Array:
    """Of one period's path, up to a constant."""
    total = jnp.zeros(())
    for one, (log_rate, coef), x in zip(
        rules.variables, by_variable(rules, theta), found, strict=True
    ):

        def weighted(rate: bool, columns: Array, one: Any = one, coef: Array = coef) -> Any:
            return sum(coef[k] * columns[:, n] for n, (k, _) in enumerate(one.numbered(rate)))

        log_rates = log_rate + weighted(True, x.terms)
        total += (x.actor * log_rates - x.exposure * jnp.exp(log_rates)).sum()
        sums = (x.counts * jnp.exp(jnp.minimum(weighted(False, x.changes), 70.0))).sum(1)
        total -= jnp.log(jnp.where(sums > 0, sums, 1)).sum()
    return total
