"""Chains over an undirected network and its actions, for the law exp(Q / σ²).

A sweep takes each person in turn, updates their ties and then draws their action, so it meets each
dyad twice. It looks only at existing ties and at the dyads that pass a random screen, which makes
it fast on a sparse network. With the log odds c and the screen's probability q, a tie is born with
probability min(sigmoid(c), q) and dies with exp(-c) times that. This is reversible for any q, and
is a Gibbs update wherever q is not the smaller. Where shared partners matter and are rare, q is 1
for the dyads that have one, so that the screen can be fine for all others.

Lanes are on the last axis. Where that has length one, all lanes share the value.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network.sparse import MAX_LOG_ODDS
from jaxnet.simulators.xla.batching import TILE_WORDS, over_batch
from jaxnet.simulators.xla.native import native, native_with
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, bit, count, each_member, following, pack, unpack
from jaxnet.terms.indexing import cell, put, take
from jaxnet.types import Adjacency, ByNode, Key, Outcomes, Simulated

FIXED = 2.0  #: in place of q, for a tie that is always there

# From this size on, skipping dyads saves more than vectorising over lanes does.
_ONE_LANE_FROM = 24
_VECTORISED_FROM = 4  # fewer lanes fill too little of a vector, and run one at a time
_WIDEST, _WIDEST_IF_LARGE = 256, 32  # lanes; the second keeps a tile in the cache


class GameConfig(NamedTuple):
    """What is fixed when a sweep is compiled."""

    terms: tuple[Structural, ...]
    seeks: bool  # whether dyads with a shared partner are always looked at


class Game(NamedTuple):
    """The parameters of the potential game in each lane."""

    field: Array  # [nodes, nodes, lanes]: the dyad-independent log odds, -inf where barred
    screen: Array  # [nodes, nodes, lanes]: q
    coef: Array  # [structural terms, lanes], over σ²
    cap: Array  # [nodes, lanes]
    present: Array  # [nodes, lanes]: whoever is absent has the action zero
    base: Array  # [nodes, lanes]: b
    peer: Array  # [lanes]
    sigma: Array  # [lanes]


_Lanes = tuple[Array, Array, Array, Game]  # the seeds, the ties, the actions and the game


class State(NamedTuple):
    """The network and the actions in each lane, with the two parts of welfare."""

    ties: Array  # sets [nodes, words, lanes]
    actions: Array  # [nodes, lanes]
    links: Array  # [lanes]: what the ties' direct utility has gained since the start, over σ²
    effort: Array  # [lanes]: the rest of welfare after the last sweep, b'y + λ y'Gy - y'y/2


class _Row(NamedTuple):
    """Person i's ties while they are updated, with the sums that the action and welfare need."""

    ties: Array  # row i, as a set [words, lanes]
    degree: Array
    links: Array
    friends: Array  # Σ_j g_ij y_j over the dyads met so far
    earlier: Array  # the same over j < i


def _single(node: Array, words: int) -> Array:
    """The set that holds one node alone, as [words, 1]."""
    return jnp.where(jnp.arange(words) == node >> 5, bit(node), jnp.uint32(0))[:, None]


def _meet(
    config: GameConfig, game: Game, state: State, row: _Row, i: Array, j: Array, uniform: Array
) -> _Row:
    """Update the tie between i and j in `row`. In `state`, the ties of i may be out of date."""
    terms, ties, actions = config.terms, state.ties, state.actions
    only_i, only_j = _single(i, len(row.ties)), _single(j, len(row.ties))
    had = take(row.ties, j >> 5) & bit(j) != 0
    of_i, of_j, degree = row.ties & ~only_j, take(ties, j) & ~only_i, row.degree - had
    dyad = Dyad(only_i, only_j, of_i, of_i, of_j, of_j, degree, ties, ties)
    parts = [game.coef[k] * term.change(dyad) for k, term in enumerate(terms)]
    field, screen, action = cell(game.field, i, j), cell(game.screen, i, j), take(actions, j)
    odds = field + sum(parts) + game.peer / game.sigma**2 * take(actions, i) * action
    room = (degree < take(game.cap, i)) & (count(of_j) < take(game.cap, j)) & (field > -jnp.inf)
    against = jnp.exp(-jnp.clip(odds, -MAX_LOG_ODDS, MAX_LOG_ODDS))
    chance = jnp.where(count(of_i & of_j) > 0, 1, screen) if config.seeks else screen
    birth = jnp.minimum(1 / (1 + against), chance)
    has = room & ((uniform < jnp.where(had, 1 - birth * against, birth)) | (screen == FIXED))

    worth = 2 * field + sum(t.beneficiaries * part for t, part in zip(terms, parts, strict=True))
    pull = jnp.where(has, action, 0)
    return _Row(
        jnp.where(has[None], of_i | only_j, of_i),
        degree + has,
        row.links + jnp.where(has == had, 0, jnp.where(has, worth, -worth)),
        row.friends + pull,
        row.earlier + jnp.where(j < i, pull, 0),
    )


def _open(state: State, i: Array) -> _Row:
    """Read row i, to update it apart from the other ties."""
    of_i, zero = take(state.ties, i), jnp.zeros_like(state.links)
    return _Row(of_i, count(of_i), state.links, zero, zero)


def _close(ties: Array, i: Array, before: Array, of_i: Array) -> Array:
    """Write row i and its column. Writing while the terms read would copy all ties each time."""
    changed, only_i = before ^ of_i, _single(i, len(of_i))

    def mirror(j: Array, ties: Array) -> Array:
        here = take(changed, j >> 5) & bit(j) != 0
        return put(ties, take(ties, j) ^ jnp.where(here[None], only_i, jnp.uint32(0)), j)

    return put(each_member(_in_any_lane(changed), mirror, ties), of_i, i)


def _respond(game: Game, i: Array, friends: Array, normal: Array) -> Array:
    """Draw person i's action, which is the best response plus noise."""
    return take(game.present, i) * (take(game.base, i) + game.peer * friends + game.sigma * normal)


def _in_any_lane(sets: Array) -> Array:
    return lax.reduce(sets, jnp.uint32(0), lax.bitwise_or, (sets.ndim - 1,))


def _seeking(ties: Array, todo: Array, visit: Callable[[Array, _Row], _Row], row: _Row) -> _Row:
    """Visit the set `todo` in order, and the friends of whoever is a friend by then."""
    nodes = jnp.asarray(len(ties))

    def with_friends(j: Array, todo: Array) -> Array:
        return todo | _in_any_lane(take(ties, j))

    def one(carry: tuple[Array, Array, _Row]) -> tuple[Array, Array, _Row]:
        j, todo, row = carry[0], carry[1], visit(carry[0], carry[2])
        born = (take(row.ties & ~carry[2].ties, j >> 5) != 0).any()
        todo = lax.fori_loop(0, born.astype(int), lambda _, todo: with_friends(j, todo), todo)
        return following(todo, j, nodes), todo, row

    todo = each_member(_in_any_lane(row.ties), with_friends, todo)
    first = following(todo, jnp.asarray(-1), nodes), todo, row
    return lax.while_loop(lambda carry: carry[0] < nodes, one, first)[2]


def start(ties: Array, actions: Array) -> State:
    """Make a state from 0/1 `ties` [nodes, nodes, lanes or 1] and `actions` [nodes, lanes]."""
    sets, zero = pack(ties), jnp.zeros_like(actions[0])
    return State(jnp.broadcast_to(sets, (*sets.shape[:2], len(zero))), actions, zero, zero)


def one_sweep(config: GameConfig, seeds: Array, game: Game, number: Array, state: State) -> State:
    """Run sweep `number` with `seeds` [lanes, 2], or [1, 2] for the same numbers in all lanes."""
    nodes = len(game.base)

    def draw(seed: Array, number: Array) -> tuple[Array, Array]:
        first, second = jax.random.split(jax.random.fold_in(lane_keys(seed), number))
        uniform = jax.random.uniform(first, (nodes, nodes))
        normal = jax.random.normal(second, (nodes,))
        return uniform + jnp.finfo(uniform.dtype).eps / 2, normal

    def rows(game: Game, state: State, passed: Array, uniform: Array, normal: Array) -> State:
        def one_row(i: Array, state: State) -> State:
            def visit(j: Array, row: _Row) -> _Row:
                return _meet(config, game, state, row, i, j, cell(uniform, i, j))

            first = _open(state, i)
            todo = take(passed, i) | _in_any_lane(first.ties)
            over = functools.partial(_seeking, state.ties) if config.seeks else each_member
            row = over(todo, visit, first)
            action = _respond(game, i, row.friends, take(normal, i))
            effort = action * (take(game.base, i) + 2 * game.peer * row.earlier - action / 2)
            ties = _close(state.ties, i, first.ties, row.ties)
            return State(ties, put(state.actions, action, i), row.links, state.effort + effort)

        return lax.fori_loop(0, nodes, one_row, state._replace(effort=0 * state.effort))

    # A call of its own, or XLA would generate the numbers anew for each use.
    uniform, normal = native(jax.vmap(draw, (0, None), -1), seeds, number)
    passed = _in_any_lane(pack(uniform < game.screen))
    return native_with(config.terms, rows, game, state, passed, uniform, normal)


def sweep(
    config: GameConfig, key: Key, ties: Adjacency, actions: ByNode, game: Game, sweeps: Array | int
) -> tuple[Simulated, Outcomes]:
    """Update 0/1 `ties` [..., nodes, nodes] and `actions` [..., nodes] `sweeps` times.

    Here the arrays of `game` have the leading axes of `ties` in place of a last axis of lanes.
    """
    return over_batch(_tiled, key, ties.shape[:-2], (ties, actions, game), sweeps, config)


def widest(nodes: int) -> int:
    """The most lanes that a native loop should hold."""
    most = _WIDEST if nodes < _ONE_LANE_FROM else _WIDEST_IF_LARGE
    return max(min(TILE_WORDS // math.ceil(nodes / 32), most), 1)


def _tiled(config: GameConfig, sweeps: Array, lanes: _Lanes) -> tuple[Array, Array]:
    """Sweep `lanes` one tile at a time. A CPU gives each large network a tile to itself."""
    total, nodes = lanes[2].shape

    def run(tile: _Lanes) -> tuple[Array, Array]:
        ties, actions, game = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tile[1:])
        step = functools.partial(one_sweep, config, tile[0], game)
        state = lax.fori_loop(0, sweeps, step, start(ties, actions))
        return jnp.moveaxis(unpack(state.ties, nodes), -1, 0).astype(float), state.actions.T

    def on_cpu(lanes: _Lanes) -> tuple[Array, Array]:
        alone = nodes >= _ONE_LANE_FROM or total < _VECTORISED_FROM
        tiles = total if alone else math.ceil(total / widest(nodes))
        rows = jnp.minimum(jnp.arange(tiles * math.ceil(total / tiles)), total - 1)
        even = total % tiles == 0
        lanes = jax.tree.map(lambda leaf: leaf if even else leaf[rows], lanes)
        shape = tiles, len(rows) // tiles
        found = lax.map(run, jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), lanes))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:total], found)

    return lax.platform_dependent(lanes, cpu=on_cpu, default=run)


class Periods(NamedTuple):
    """Who is chosen in each period of the best-response dynamics, and their shocks."""

    first: Array
    second: Array  # equal to `first` in a period in which an action is revised
    uniform: Array
    normal: Array


def best_responses(config: GameConfig, game: Game, state: State, periods: Periods) -> State:
    """Run the dynamics of Hsieh, König and Liu (2022, section 2.2) in one lane."""

    def run(game: Game, state: State, periods: Periods) -> State:
        def period(number: Array, state: State) -> State:
            i, j, uniform, normal = (take(values, number) for values in periods)

            def add(friend: Array, total: Array) -> Array:
                return total + take(state.actions, friend)

            # The diagonal is barred, so a person's meeting with themselves changes nothing.
            first = _open(state, i)
            row = _meet(config, game, state, first, i, j, uniform)
            friends = each_member(row.ties[:, 0], add, jnp.zeros(1))
            action = jnp.where(i == j, _respond(game, i, friends, normal), take(state.actions, i))
            ties = _close(state.ties, i, first.ties, row.ties)
            return state._replace(ties=ties, actions=put(state.actions, action, i))

        return lax.fori_loop(0, len(periods.first), period, state)

    unscreened = game._replace(screen=jnp.maximum(game.screen, 1))
    return native_with(config.terms, run, unscreened, state, periods)
