"""A Markov chain over the paths of ministeps that lead from one wave to the next.

Each update first draws all the steps that change nothing from their exact conditional law, by
thinning. Metropolis-Hastings moves (after Snijders, Koskinen and Schweinberger 2010) then add or
remove two steps that cancel, shift a step past others, or add or remove one step of a value that
is missing. A move is about one cell, and changes the state between two times only.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import (
    CHOICE,
    EGO,
    PADDING,
    SIGN,
    TIME,
    VALUE,
    VARIABLE,
    Path,
    Unobserved,
)
from jaxnet.effects.periods import Period
from jaxnet.effects.rules import MinistepConfig
from jaxnet.simulators.actor.ministep import Weights, cell
from jaxnet.simulators.actor.moves import (
    CLEAR,
    DELETE,
    FILL,
    INSERT,
    SHIFT,
    MoveDraw,
    ceiling,
    follows,
    pair_odds,
    propose,
    same_cell,
)
from jaxnet.simulators.actor.replay import Model, Variables, after, applied, seek, state_of, when
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import put, take

_UNIFORMS = 8
_SPARE = 3  # rows of padding that a path always keeps


class Walker(NamedTuple):
    steps: Array
    length: Array
    state: Variables
    cursor: Array  # the step before which `state` stands
    overflow: Array
    spare: Array  # room for the edited steps


def _step(*values: Any) -> Array:
    return jnp.stack([jnp.asarray(x, float) for x in (*values, 0, 0, 0)])


def _scored(step: Array, choice: Array, value: Array) -> Array:
    places = jnp.arange(len(step))
    return jnp.where(places == CHOICE, choice, jnp.where(places == VALUE, value, step))


def _refresh(
    rules: MinistepConfig, model: Model, old: Array, state: Variables, blank: Array, drawn: Array
) -> Walker:
    """Keep the steps that change something, draw the others anew, and evaluate all."""

    def idle(k: Array) -> Array:
        return (cell(old, k, SIGN) == 0) & (cell(old, k, VARIABLE) >= 0)

    def turn(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        walker, k, count, time, since, _ = carry
        k, u = lax.while_loop(idle, lambda k: k + 1, k), take(drawn, count)
        real, clocks = take(old, k), model.clocks(rules, walker.state)
        total = sum(clock.summed.total for clock in clocks)
        variable, ego, below = jnp.zeros((), int), jnp.zeros((), int), jnp.zeros(())
        for n, clock in enumerate(clocks):
            here = (u[1] * total >= below) & (clock.summed.total > 0)
            variable, ego = (
                jnp.where(here, n, variable),
                jnp.where(here, clock.summed.draw(u[2]), ego),
            )
            below += clock.summed.total
        time -= jnp.log1p(-u[0]) / total
        sooner = time < real[TIME]
        step = jnp.where(sooner, _step(time, variable, ego, ego, 0), real)
        choice, value = model.evaluate(rules, walker.state, step, since)
        keep, done = ~sooner | (jnp.log(u[3]) < choice), step[VARIABLE] < 0
        steps = put(walker.steps, _scored(step, choice, value), walker.length)
        length, state = (
            walker.length + (keep & ~done),
            applied(rules, walker.state, step, after(value)),
        )
        full = (length + _SPARE > len(old)) | (count + 1 == len(drawn))
        walker = Walker(steps, length, state, length, full, walker.spare)
        return walker, k + ~sooner, count + 1, step[TIME], jnp.where(keep, step[TIME], since), done

    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    first = (
        Walker(blank, zero, state, zero, no, blank),
        zero,
        zero,
        jnp.zeros(()),
        jnp.zeros(()),
        no,
    )
    return lax.while_loop(lambda carry: ~carry[-1] & ~carry[0].overflow, turn, first)[0]


def _before(steps: Array, length: Array, time: Array) -> Array:
    """How many steps come before `time`."""

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bounds[0] + bounds[1]) >> 1
        early = cell(steps, middle, TIME) < time
        return jnp.where(early, middle + 1, bounds[0]), jnp.where(early, bounds[1], middle)

    return lax.while_loop(lambda bounds: bounds[0] < bounds[1], halve, (0 * length, length))[0]


class Edit(NamedTuple):
    """A path without two steps, and then with two more. A place past the end stands for none.

    Most edits are refused, so they are read through before they are made.
    """

    steps: Array
    removed: tuple[Array, Array]
    places: tuple[Array, Array]
    added: tuple[Array, Array]

    def at(self, k: Array) -> Array:
        source = k - (k > self.places[0]) - (k > self.places[1])
        for gone in self.removed:
            source += source >= gone
        old = take(self.steps, source)
        return jnp.where(
            k == self.places[0], self.added[0], jnp.where(k == self.places[1], self.added[1], old)
        )


def _current(
    rules: MinistepConfig, model: Model, state: Variables, plan: MoveDraw, j: Array
) -> Array:
    """The cell's value, counted from its lowest."""
    values = [
        1.0 * cell(state[one.name].rows, plan.i, j)
        if one.is_network
        else take(state[one.name], plan.i) - model.data.variables[one.name].low
        for one in rules.variables
    ]
    return jnp.asarray(sum(jnp.where(plan.variable == k, x, 0) for k, x in enumerate(values)))


def _is_near(
    rules: MinistepConfig, state: Variables, plan: MoveDraw, j: Array, ego: Array
) -> Array:
    """Whether the changed cell can matter to a step of `ego`."""
    if not rules.local:
        return jnp.ones((), bool)
    near = (ego == plan.i) | (ego == j) | ~follows(rules, plan.variable, "directed", "forcing")
    for k, one in enumerate(rules.variables):
        if one.is_network:
            ties = state[one.name]
            tied = sum(cell(x, end, ego) for x in (ties.rows, ties.columns) for end in (plan.i, j))
            near |= (plan.variable == k) & (tied > 0)
    return near


def _attempt(
    rules: MinistepConfig, model: Model, gaps: Unobserved, plan: MoveDraw, u: Array, walker: Walker
) -> Walker:
    """Carry a move out on the spare steps, and keep it or not."""
    old, kind, none = walker.steps, plan.kind, len(walker.steps)
    begin = jnp.minimum(_before(old, walker.length, plan.early), plan.first)
    state = seek(rules, walker.state, old, walker.cursor, begin)
    is_tie, two_ways = (
        follows(rules, plan.variable, "directed", "forcing"),
        follows(rules, plan.variable, "forcing"),
    )

    # An inserted pair begins with what its actor would choose.
    choice = plan.j
    for k in range(len(rules.variables)):
        choice = when(
            (kind == INSERT) & (plan.variable == k),
            lambda _, k=k: Weights.of(model.weights(rules, k, state, plan.i)).draw(u[5]),  # type: ignore[misc]
            choice,
        )
    j = jnp.where(is_tie, choice, plan.i)
    level, gone = (
        _current(rules, model, state, plan, j),
        take(old, jnp.minimum(plan.first, none - 1)),
    )
    either = jnp.where(kind == INSERT, choice - 1.0, jnp.where(u[5] < 0.5, -1.0, 1.0))
    toggled = (1 - 2 * level) * jnp.where(plan.at_start, -1, 1) * (j != plan.i)
    sign = jnp.where(plan.first < none, gone[SIGN], jnp.where(is_tie, toggled, either))

    turned = two_ways & (u[6] < 0.5)  # either end may toggle an undirected tie
    ends = jnp.where(turned, j, plan.i), jnp.where(turned, plan.i, j)
    time = jnp.where(
        kind == SHIFT, gone[TIME] + u[3] - 0.5, jnp.where(kind == FILL, u[3], plan.late)
    )
    pair, adds = kind == INSERT, (kind != DELETE) & (kind != CLEAR)
    place = _before(old, walker.length, time)
    place = jnp.where(adds, place + pair - (plan.first < place), none)
    added = (
        _step(plan.early, plan.variable, plan.i, j, sign),
        _step(time, plan.variable, *ends, jnp.where(pair, -sign, sign)),
    )
    edit = Edit(old, (plan.first, plan.second), (jnp.where(pair, begin, none), place), added)
    length = walker.length + pair + adds - (plan.first < none) - (plan.second < none)

    shift = plan.at_start * jnp.where(kind == FILL, -sign, sign)  # of the period's first value
    prior = take(gaps.log_prior, plan.variable)
    log_ratio = take(prior, (level + 1 + shift).astype(int)) - take(prior, (level + 1).astype(int))
    log_ratio = jnp.where(sign == 0, -jnp.inf, jnp.where(plan.at_start, log_ratio, 0))
    log_ratio -= sum(
        jnp.where(k < none, cell(old, jnp.minimum(k, none - 1), VALUE), 0)
        for k in (plan.first, plan.second)
    )
    full = length + _SPARE > none
    log_ratio = jnp.where(full, -jnp.inf, log_ratio)
    restart = _step(0, plan.variable, plan.i, j, shift)
    state = applied(rules, state, restart, after(log_ratio))

    def visit(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        k, step, state, spare, log_ratio, since = carry
        new = (k == edit.places[0]) | (k == place)
        near = new | _is_near(rules, state, plan, j, step[EGO].astype(int))

        def evaluated(_: Any) -> tuple[Array, Array]:
            choice, value = model.evaluate(rules, state, step, since)
            # No other step of this cell may lie between the two times.
            blocks = (
                ~new & (step[TIME] <= plan.late) & same_cell(rules, step, plan.variable, plan.i, j)
            )
            return _scored(step, choice, value), jnp.where(
                blocks, -jnp.inf, log_ratio + value - step[VALUE]
            )

        scored, total = when(near, evaluated, (step, log_ratio))
        return (
            k + 1,
            edit.at(k + 1),
            applied(rules, state, scored),
            put(spare, scored, k),
            total,
            step[TIME],
        )

    def goes_on(carry: tuple[Any, ...]) -> Array:
        k, step, *_, log_ratio, since = carry
        # With such rates, the step after the last change has waited for a different time.
        reached = since if rules.state_dependent else step[TIME]
        return (
            (k < length + rules.state_dependent) & (reached <= plan.late) & (log_ratio > -jnp.inf)
        )

    since = jnp.where(begin > 0, cell(old, jnp.maximum(begin - 1, 0), TIME), 0)
    first = begin, edit.at(begin), state, walker.spare, log_ratio, since
    cursor, _, state, spare, log_ratio, _ = lax.while_loop(goes_on, visit, first)

    ends = take(spare, begin), take(spare, jnp.minimum(place, none - 1))
    longer = jnp.maximum(length, walker.length)
    of_pair = pair_odds(rules, model, plan, longer, jnp.where(pair, ends[0], gone))
    # Past the later time, the state is that of the old path too.
    rejoined = (log_ratio > -jnp.inf) & (kind < FILL)
    log_ratio += jnp.where(pair & rejoined, ceiling(of_pair, *ends), 0)
    hastings = jnp.where(kind >= FILL, jnp.log(1.0 + (two_ways | ~is_tie)), of_pair)
    log_ratio += jnp.where(kind == SHIFT, 0, jnp.where(adds, hastings, -hastings))
    accept = jnp.log(u[7]) < log_ratio

    stays = jnp.where(accept | rejoined, cursor, begin)
    last = jnp.where(length == walker.length, cursor, jnp.maximum(length, walker.length) + 1)
    spare = lax.fori_loop(cursor, accept * last, lambda k, x: put(x, edit.at(k), k), spare)
    steps = lax.fori_loop(begin, accept * last, lambda k, x: put(x, take(spare, k), k), old)
    state = applied(rules, seek(rules, state, spare, cursor, stays), restart, accept - 1.0)
    stays -= jnp.where(rejoined & ~accept, length - walker.length, 0)
    length = jnp.where(accept, length, walker.length)
    return Walker(steps, length, state, stays, walker.overflow | full, spare)


def _moves(
    rules: MinistepConfig,
    model: Model,
    gaps: Unobserved,
    walker: Walker,
    drawn: Array,
    count: Array,
) -> Walker:
    def move(n: Array, walker: Walker) -> Walker:
        u = take(drawn, n)
        plan, possible = propose(rules, model, gaps, walker.steps, walker.length, u)
        return when(possible, functools.partial(_attempt, rules, model, gaps, plan, u), walker)

    walker = lax.fori_loop(0, jnp.where(walker.overflow, 0, count), move, walker)
    first = 0 * walker.cursor
    return walker._replace(
        state=seek(rules, walker.state, walker.steps, walker.cursor, first), cursor=first
    )


def update(
    rules: MinistepConfig,
    data: Period,
    gaps: Unobserved,
    theta: Array,
    seed: Array,
    path: Path,
    sweeps: Array,
) -> Path:
    """A sweep draws the idle steps anew, and tries two moves for each change to be placed."""
    model, capacity = Model(data.filled(), theta), len(path.steps)
    blank = jnp.broadcast_to(jnp.asarray(PADDING, float), path.steps.shape)
    # The count may follow the rates, but must not depend on the path.
    expected = data.size * jnp.exp(theta[: len(rules.variables)]).sum()
    count = jnp.minimum(jnp.maximum(2 * gaps.effort, 0.7 * expected) + 4, capacity).astype(int)

    def run(
        model: Model,
        gaps: Unobserved,
        steps: Array,
        state: Variables,
        blank: Array,
        drawn: Any,
        count: Array,
    ) -> Walker:
        return _moves(
            rules,
            model,
            gaps,
            _refresh(rules, model, steps, state, blank, drawn[0]),
            drawn[1],
            count,
        )

    def sweep(number: Array, walker: Walker) -> Walker:
        keys = jax.random.split(jax.random.fold_in(lane_keys(seed), number))
        shapes = (2 * capacity, 4), (capacity, _UNIFORMS)
        drawn = [jax.random.uniform(key, shape) for key, shape in zip(keys, shapes, strict=True)]
        new = native_if_able(run, model, gaps, walker.steps, walker.state, blank, drawn, count)
        # A path that is cut short would not reach the next wave, so the old one stays.
        kept = walker._replace(overflow=new.overflow)
        return jax.tree.map(
            functools.partial(jnp.where, new.overflow), kept, new._replace(overflow=walker.overflow)
        )

    length = jnp.asarray(path.length, int)
    first = Walker(
        jnp.asarray(path.steps, float),
        length,
        state_of(rules, path.start),
        0 * length,
        path.overflow,
        blank,
    )
    steps, length, state, _, overflow, _ = lax.fori_loop(0, sweeps, sweep, first)
    start = {name: x.rows if name in data.balance else x for name, x in state.items()}
    return Path(steps, length, start, overflow)
