"""A Markov chain over the paths of ministeps that lead from one wave to the next.

Each update first draws all the steps that change nothing from their exact conditional law, by
thinning. Metropolis-Hastings moves (after Snijders, Koskinen and Schweinberger 2010) then add or
remove two steps that cancel, shift a step past others, or add or remove one step of a value that
is missing. A move is about one cell, and changes the state between two times only.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.effects.connect import CHOICE, EGO, PADDING, SIGN, SPARE, TIME, VALUE, VARIABLE, Path
from jaxnet.effects.periods import Unobserved
from jaxnet.simulators.actor import moves
from jaxnet.simulators.actor.ministep import Weights
from jaxnet.simulators.actor.moves import CLEAR, DELETE, FILL, INSERT, SHIFT, MoveDraw, follows
from jaxnet.simulators.actor.replay import Model, Variables, after, applied, seek, state_of
from jaxnet.simulators.xla.loops import when
from jaxnet.simulators.xla.native import native_if_able
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.indexing import cell, put, take
from jaxnet.types import Tensor

_UNIFORMS = 8  # for one move: five to propose it, two to carry it out and one to accept it
_CANDIDATES = 2  # ministeps that thinning may try, for each row of a path's capacity
# A sweep's moves: so many for each change to be placed or, if that is more, for each ministep
# expected, and a few more for a period without changes. Any count leaves the law the same.
_MOVES_A_CHANGE, _MOVES_A_STEP, _MORE_MOVES = 2, 0.7, 4


class PathState(NamedTuple):
    """A path while it is updated, with the variables' values at one point on it."""

    steps: Array
    length: Array
    state: Variables
    cursor: Array  # the step before which `state` stands
    overflow: Tensor
    spare: Array  # room for the edited steps


#: The new path, the next old step, the candidates so far, the times of the last candidate and of
#: the last step kept, and whether the period is over.
_Thinning = tuple[PathState, Array, Array, Array, Array, Array]
#: A place in the edited path, its step and the state before it, the steps evaluated so far, the log
#: acceptance ratio so far, and the time of the last step.
_Replay = tuple[Array, Array, Variables, Array, Array, Array]


def _step(*values: Array | int) -> Array:
    """A row of `Path.steps` from its time, variable, ego, alter and sign, not yet evaluated."""
    return jnp.stack([jnp.asarray(x, float) for x in (*values, 0, 0, 0)])


def _scored(step: Array, choice: Array, value: Array) -> Array:
    """The step with its CHOICE and VALUE filled in."""
    places = jnp.arange(len(step))
    return jnp.where(places == CHOICE, choice, jnp.where(places == VALUE, value, step))


def _refresh(model: Model, old: Array, state: Variables, blank: Array, drawn: Array) -> PathState:
    """Keep the steps that change something, draw the others anew, and evaluate all."""

    def idle(k: Array) -> Array:
        return (cell(old, k, SIGN) == 0) & (cell(old, k, VARIABLE) >= 0)

    def turn(carry: _Thinning) -> _Thinning:
        chain, k, count, time, since, _ = carry
        k, u = lax.while_loop(idle, lambda k: k + 1, k), take(drawn, count)
        real, clocks = take(old, k), model.clocks(chain.state)
        total = sum(clock.summed.total for clock in clocks)
        variable, ego, below = jnp.zeros((), int), jnp.zeros((), int), jnp.zeros(())
        for n, clock in enumerate(clocks):
            here = (u[1] * total >= below) & (clock.summed.total > 0)
            variable = jnp.where(here, n, variable)
            ego = jnp.where(here, clock.summed.draw(u[2]), ego)
            below += clock.summed.total
        time -= jnp.log1p(-u[0]) / total
        sooner = time < real[TIME]
        step = jnp.where(sooner, _step(time, variable, ego, ego, 0), real)
        choice, value = model.evaluate(chain.state, step, since)
        keep, done = ~sooner | (jnp.log(u[3]) < choice), step[VARIABLE] < 0
        steps = put(chain.steps, _scored(step, choice, value), chain.length)
        length = chain.length + (keep & ~done)
        state = applied(model.config, chain.state, step, after(value))
        full = (length + SPARE > len(old)) | (count + 1 == len(drawn))
        chain = PathState(steps, length, state, length, full, chain.spare)
        return chain, k + ~sooner, count + 1, step[TIME], jnp.where(keep, step[TIME], since), done

    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    empty = PathState(blank, zero, state, zero, no, blank)
    first = empty, zero, zero, jnp.zeros(()), jnp.zeros(()), no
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
        other = jnp.where(k == self.places[1], self.added[1], old)
        return jnp.where(k == self.places[0], self.added[0], other)


def _current(model: Model, state: Variables, move: MoveDraw, j: Array) -> Array:
    """The cell's value, counted from its lowest."""
    values = [
        1.0 * cell(state[one.name].rows, move.i, j)
        if one.is_network
        else take(state[one.name], move.i) - model.data.variables[one.name].low
        for one in model.config.variables
    ]
    return jnp.asarray(sum(jnp.where(move.variable == k, x, 0) for k, x in enumerate(values)))


def _is_near(model: Model, state: Variables, move: MoveDraw, j: Array, ego: Array) -> Array:
    """Whether the changed cell can matter to a step of `ego`."""
    config = model.config
    if not config.local:
        return jnp.ones((), bool)
    near = (ego == move.i) | (ego == j) | ~follows(config, move.variable, "directed", "forcing")
    for k, one in enumerate(config.variables):
        if one.is_network:
            ties = state[one.name]
            tied = sum(cell(x, end, ego) for x in (ties.rows, ties.columns) for end in (move.i, j))
            near |= (move.variable == k) & (tied > 0)
    return near


def _attempt(
    model: Model, missing: Unobserved, move: MoveDraw, u: Array, chain: PathState
) -> PathState:
    """Carry a move out on the spare steps, and keep it or not."""
    config, old, kind, none = model.config, chain.steps, move.kind, len(chain.steps)
    begin = jnp.minimum(_before(old, chain.length, move.early), move.first)
    state = seek(config, chain.state, old, chain.cursor, begin)
    is_tie = follows(config, move.variable, "directed", "forcing")
    two_ways = follows(config, move.variable, "forcing")

    # An inserted pair begins with what its actor would choose.
    def chosen(k: int, _: Array) -> Array:
        return Weights.of(model.weights(k, state, move.i)).draw(u[5])

    choice = move.j
    for k in range(len(config.variables)):
        choice = when((kind == INSERT) & (move.variable == k), functools.partial(chosen, k), choice)
    j = jnp.where(is_tie, choice, move.i)
    level = _current(model, state, move, j)
    gone = take(old, jnp.minimum(move.first, none - 1))
    either = jnp.where(kind == INSERT, choice - 1.0, jnp.where(u[5] < 0.5, -1.0, 1.0))
    toggled = (1 - 2 * level) * jnp.where(move.at_start, -1, 1) * (j != move.i)
    sign = jnp.where(move.first < none, gone[SIGN], jnp.where(is_tie, toggled, either))

    turned = two_ways & (u[6] < 0.5)  # either end may toggle an undirected tie
    ends = jnp.where(turned, j, move.i), jnp.where(turned, move.i, j)
    later = jnp.where(kind == FILL, u[3], move.late)
    time = jnp.where(kind == SHIFT, gone[TIME] + u[3] - 0.5, later)
    pair, adds = kind == INSERT, (kind != DELETE) & (kind != CLEAR)
    place = _before(old, chain.length, time)
    place = jnp.where(adds, place + pair - (move.first < place), none)
    added = (
        _step(move.early, move.variable, move.i, j, sign),
        _step(time, move.variable, *ends, jnp.where(pair, -sign, sign)),
    )
    edit = Edit(old, (move.first, move.second), (jnp.where(pair, begin, none), place), added)
    length = chain.length + pair + adds - (move.first < none) - (move.second < none)

    shift = move.at_start * jnp.where(kind == FILL, -sign, sign)  # of the period's first value
    prior = take(missing.log_prior, move.variable)
    log_ratio = take(prior, (level + 1 + shift).astype(int)) - take(prior, (level + 1).astype(int))
    log_ratio = jnp.where(sign == 0, -jnp.inf, jnp.where(move.at_start, log_ratio, 0))
    log_ratio -= sum(
        jnp.where(k < none, cell(old, jnp.minimum(k, none - 1), VALUE), 0)
        for k in (move.first, move.second)
    )
    full = length + SPARE > none
    log_ratio = jnp.where(full, -jnp.inf, log_ratio)
    restart = _step(0, move.variable, move.i, j, shift)
    state = applied(config, state, restart, after(log_ratio))

    def visit(carry: _Replay) -> _Replay:
        k, step, state, spare, log_ratio, since = carry
        new = (k == edit.places[0]) | (k == place)
        near = new | _is_near(model, state, move, j, step[EGO].astype(int))

        def evaluated(_: tuple[Array, Array]) -> tuple[Array, Array]:
            choice, value = model.evaluate(state, step, since)
            # No other step of this cell may lie between the two times.
            between = ~new & (step[TIME] <= move.late)
            blocks = between & moves.same_cell(config, step, move.variable, move.i, j)
            total = jnp.where(blocks, -jnp.inf, log_ratio + value - step[VALUE])
            return _scored(step, choice, value), total

        scored, total = when(near, evaluated, (step, log_ratio))
        following, state = edit.at(k + 1), applied(config, state, scored)
        return k + 1, following, state, put(spare, scored, k), total, step[TIME]

    def goes_on(carry: _Replay) -> Array:
        k, step, *_, log_ratio, since = carry
        # With such rates, the step after the last change has waited for a different time.
        reached = since if config.state_dependent else step[TIME]
        inside = k < length + config.state_dependent
        return inside & (reached <= move.late) & (log_ratio > -jnp.inf)

    since = jnp.where(begin > 0, cell(old, jnp.maximum(begin - 1, 0), TIME), 0)
    first = begin, edit.at(begin), state, chain.spare, log_ratio, since
    cursor, _, state, spare, log_ratio, _ = lax.while_loop(goes_on, visit, first)

    ends = take(spare, begin), take(spare, jnp.minimum(place, none - 1))
    longer = jnp.maximum(length, chain.length)
    of_pair = moves.pair_odds(model, move, longer, jnp.where(pair, ends[0], gone))
    # Past the later time, the state is that of the old path too.
    rejoined = (log_ratio > -jnp.inf) & (kind < FILL)
    log_ratio += jnp.where(pair & rejoined, moves.ceiling(of_pair, *ends), 0)
    hastings = jnp.where(kind >= FILL, jnp.log(1.0 + (two_ways | ~is_tie)), of_pair)
    log_ratio += jnp.where(kind == SHIFT, 0, jnp.where(adds, hastings, -hastings))
    accept = jnp.log(u[7]) < log_ratio

    stays = jnp.where(accept | rejoined, cursor, begin)
    last = jnp.where(length == chain.length, cursor, jnp.maximum(length, chain.length) + 1)
    spare = lax.fori_loop(cursor, accept * last, lambda k, x: put(x, edit.at(k), k), spare)
    steps = lax.fori_loop(begin, accept * last, lambda k, x: put(x, take(spare, k), k), old)
    state = applied(config, seek(config, state, spare, cursor, stays), restart, accept - 1.0)
    stays -= jnp.where(rejoined & ~accept, length - chain.length, 0)
    length = jnp.where(accept, length, chain.length)
    return PathState(steps, length, state, stays, chain.overflow | full, spare)


def _sweep(
    model: Model,
    missing: Unobserved,
    steps: Array,
    state: Variables,
    blank: Array,
    drawn: list[Array],
    count: Array,
) -> PathState:
    """Draw the idle steps anew, try `count` moves, and go back to the start of the path."""

    def one(n: Array, chain: PathState) -> PathState:
        u = take(drawn[1], n)
        move, possible = moves.propose(model, missing, chain.steps, chain.length, u)
        return when(possible, functools.partial(_attempt, model, missing, move, u), chain)

    chain = _refresh(model, steps, state, blank, drawn[0])
    chain = lax.fori_loop(0, jnp.where(chain.overflow, 0, count), one, chain)
    first = 0 * chain.cursor
    state = seek(model.config, chain.state, chain.steps, chain.cursor, first)
    return chain._replace(state=state, cursor=first)


def update(model: Model, missing: Unobserved, seed: Array, path: Path, sweeps: Array) -> Path:
    """Run `sweeps` sweeps on one period's path."""
    config, data, theta = model.config, model.data, model.theta
    model, capacity = Model(config, data.filled(), theta), len(path.steps)
    blank = jnp.broadcast_to(jnp.asarray(PADDING, float), path.steps.shape)
    # The count may follow the rates, but must not depend on the path.
    expected = data.size * jnp.exp(theta[: len(config.variables)]).sum()
    wanted = jnp.maximum(_MOVES_A_CHANGE * missing.effort, _MOVES_A_STEP * expected) + _MORE_MOVES
    count = jnp.minimum(wanted, capacity).astype(int)

    def sweep(number: Array, chain: PathState) -> PathState:
        keys = jax.random.split(jax.random.fold_in(lane_keys(seed), number))
        shapes = (_CANDIDATES * capacity, 4), (capacity, _UNIFORMS)
        drawn = [jax.random.uniform(key, shape) for key, shape in zip(keys, shapes, strict=True)]
        new = native_if_able(_sweep, model, missing, chain.steps, chain.state, blank, drawn, count)
        # A path that is cut short would not reach the next wave, so the old one stays.
        kept = chain._replace(overflow=new.overflow)
        moved = new._replace(overflow=chain.overflow)
        return jax.tree.map(functools.partial(jnp.where, new.overflow), kept, moved)

    steps, length = jnp.asarray(path.steps, float), jnp.asarray(path.length, int)
    first = PathState(steps, length, state_of(config, path.start), 0 * length, path.overflow, blank)
    steps, length, state, _, overflow, _ = lax.fori_loop(0, sweeps, sweep, first)
    start = {name: x.rows if name in data.balance else x for name, x in state.items()}
    return Path(steps, length, start, overflow)
