"""One row of the network: a Gibbs update of each of its ties, and a swap of one for another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network import incentive
from jaxnet.simulators.network.equilibrium import Activity
from jaxnet.simulators.xla.loops import over_nodes, per_lane, pick
from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, count, member, pack, singleton, unpack
from jaxnet.terms.indexing import cell, put, take

#: A row's uniform numbers: the tie to drop in a swap, the one to add, and the acceptance.
UNIFORMS = 3
_MAX_LOG = 80  # of a tie's weight in a swap, so that a row's weights can be summed in 32 bits


@dataclass(frozen=True)
class SweepConfig:
    """What is fixed when a sweep is compiled."""

    terms: tuple[Structural, ...]
    directed: bool
    capped: bool
    censored: tuple[bool, ...] = ()  # one for each activity
    normalize: bool = False
    #: Whether every second sweep runs backwards, which makes each pair of sweeps reversible.
    palindrome: bool = False

    @property
    def passes(self) -> int:
        """How often a row is swept: there and back if it must be accepted, to be reversible."""
        return 2 if any(self.censored) else 1


class DenseLaw(NamedTuple):
    """The distribution of each lane, with lanes on the last axis."""

    field: Array  # [nodes, nodes, lanes]: the dyad-independent log odds, -inf where barred
    coef: Array  # [structural terms, lanes]
    cap: Array  # [nodes, lanes]
    activities: tuple[Activity, ...]


class Graph(NamedTuple):
    """The ties as sets [nodes, words, lanes], and the equilibria on them."""

    out: Array
    into: Array | None  # None if undirected
    linear: tuple[incentive.Linear, ...] = ()
    censored: tuple[incentive.Censored | None, ...] = ()


class RowState(NamedTuple):
    """Row i, with the sums over its ties that the incentives need."""

    ties: Array  # [words, lanes]
    degree: Array
    sums: tuple[incentive.Sums, ...]


class Nodes(NamedTuple):
    """The nodes that the lanes share."""

    single: Array  # [nodes, words, 1]: the sets that hold one node each
    size: Array  # nodes from here on are padding in every lane, and are skipped

    @classmethod
    def of(cls, nodes: int, size: Array | int) -> Nodes:
        return cls(pack(jnp.eye(nodes)[:, :, None]), jnp.asarray(size, jnp.int32))


def _with_column(sets: Array, i: Array, cells: Array) -> Array:
    """Put node i in the sets where `cells` [nodes, lanes] is 1, and take it out of the others."""
    place = (i & 31).astype(jnp.uint32)
    word = take(sets, i >> 5, 1) & ~(jnp.uint32(1) << place) | cells.astype(jnp.uint32) << place
    return put(sets, word, i >> 5, 1)


class RowView:
    """Everything about row i that stays the same while the row changes."""

    def __init__(
        self, config: SweepConfig, law: DenseLaw, graph: Graph, nodes: Nodes, i: Array
    ) -> None:
        self.config, self.law, self.graph, self.i = config, law, graph, i
        self.single, self.size = nodes
        self.nodes, self.only_i = len(self.single), take(self.single, i)
        self.out, self.into = graph.out, graph.out if graph.into is None else graph.into
        self.in_i, self.cap = take(self.into, i), take(law.cap, i)
        parts = zip(law.activities, graph.linear, config.censored, strict=True)
        self.responses = [incentive.Response(*part, i, self.size) for part in parts]
        ties = take(graph.out, i)
        sums = [response.of_row(ties, self._scale(count(ties))) for response in self.responses]
        self.current = RowState(ties, count(ties), tuple(sums))

    def _scale(self, degree: Array) -> Array | int:
        return jnp.maximum(degree, 1) if self.config.normalize else 1

    def has(self, row: RowState, j: Array) -> Array:
        return take(row.ties, j >> 5) >> (j & 31).astype(jnp.uint32) & 1 != 0

    def flip(self, row: RowState, j: Array, where: Array, sign: int) -> RowState:
        """Add (+1) or remove (-1) the tie to j in the lanes `where`. Each may have its own j."""
        amount, read = sign * where.astype(float), per_lane if j.ndim else take
        sums = [
            jax.tree.map(lambda total, x: total + amount * x, sums, response.of_tie(j, read))
            for response, sums in zip(self.responses, row.sums, strict=True)
        ]
        end = singleton(j, len(row.ties)) if j.ndim else take(self.single, j)
        ties = jnp.where(where[None], row.ties ^ end, row.ties)
        return RowState(ties, row.degree + amount, (*sums,))

    def dyad(self, row: RowState, j: Array) -> Dyad:
        in_j, ends = take(self.into, j) & ~self.only_i, (self.only_i, take(self.single, j))
        in_i, out_j = (self.in_i, take(self.out, j)) if self.config.directed else (row.ties, in_j)
        return Dyad(*ends, row.ties, in_i, out_j, in_j, row.degree, self.out, self.into)

    def incentives(self, before: RowState, after: RowState) -> list[Array]:
        """Each activity's change in the potential."""
        return [
            one.difference(
                *(one.outcome(x.sums[k], self._scale(x.degree)) for x in (before, after))
            )
            for k, one in enumerate(self.responses)
        ]

    def log_odds(self, row: RowState, j: Array) -> Array:
        """The log odds of the tie to j, which `row` lacks, given all other ties."""
        dyad = self.dyad(row, j)
        odds = cell(self.law.field, self.i, j)
        odds += sum(self.law.coef[k] * x.change(dyad) for k, x in enumerate(self.config.terms))
        odds += sum(self.incentives(row, self.flip(row, j, jnp.ones_like(odds, bool), 1)))
        if not self.config.capped:
            return odds
        room = row.degree < self.cap
        if not self.config.directed:
            room &= count(dyad.out_j) < take(self.law.cap, j)
        return jnp.where(room, odds, -jnp.inf)

    def toggle(
        self, row: RowState, noise: Array, backwards: Array | bool = False, due: Array | None = None
    ) -> RowState:
        """Update each tie in turn, with logistic `noise` [nodes, lanes], unless not `due`."""
        # An undirected tie belongs to the row of its later node.
        steps = self.size if self.config.directed else self.i
        steps = steps if due is None else jnp.where(due, steps, 0)

        def node(step: Array) -> Array:
            if isinstance(backwards, bool):
                return steps - 1 - step if backwards else step
            return jnp.where(backwards, jnp.maximum(steps - 1 - step, 0), step)

        # A choice is written a step later. Otherwise XLA computes it anew for each part of a row.
        def update(step: Array, state: tuple[RowState, Array]) -> tuple[RowState, Array]:
            j, row = node(step), self.flip(state[0], node(jnp.maximum(step - 1, 0)), state[1], 1)
            row = self.flip(row, j, self.has(state[0], j), -1)
            return row, self.log_odds(row, j) + take(noise, j) > 0

        row, tied = lax.fori_loop(0, steps, update, (row, jnp.zeros_like(row.degree, bool)))
        return self.flip(row, node(jnp.maximum(steps - 1, 0)), tied, 1)

    def swap(self, row: RowState, uniforms: Array, due: Array | None = None) -> RowState:
        """Where the row is at its cap, drop a random tie and draw one from its conditional."""
        full = (row.degree == self.cap) & (row.degree > 0)

        def move(_: Array, row: RowState) -> RowState:
            dropped = member(row.ties, jnp.where(full, uniforms[0] * row.degree, 0).astype(int))
            rest = self.flip(row, jnp.maximum(dropped, 0), full, -1)

            def weight(j: Array) -> Array:
                odds = self.log_odds(rest, j)
                free = ~self.has(rest, j) & (odds > -jnp.inf)
                return jnp.where(free, jnp.exp(jnp.clip(odds, -_MAX_LOG, _MAX_LOG)), 0)

            added = pick(weight, self.nodes, self.size, uniforms[1])
            added = jnp.where(added >= 0, added, jnp.maximum(dropped, 0))
            return self.flip(rest, added, full, 1)

        needed = full.any() if due is None else full.any() & due
        return lax.fori_loop(0, needed.astype(int), move, row)

    def update(self, noise: Array, uniforms: Array, backwards: Array | None) -> RowState:
        """Toggle each tie and then swap, or if `backwards`, make those moves in reverse order."""
        if backwards is None:
            row = self.toggle(self.current, noise)
            return self.swap(row, uniforms) if self.config.capped else row
        if not self.config.capped:
            return self.toggle(self.current, noise, backwards)

        # The toggles come in the turn before the swap or the one after, and are compiled once.
        def turn(number: Array, row: RowState) -> RowState:
            row = self.toggle(row, noise, backwards, due=backwards == (number == 1))
            return self.swap(row, uniforms, due=number == 0)

        return lax.fori_loop(0, 1 + backwards.astype(int), turn, self.current)


def update_row(view: RowView, noise: Array, uniforms: Array, backwards: Array | None) -> Graph:
    """Update a row with logistic `noise` [passes, nodes, lanes] and [UNIFORMS, lanes] uniforms."""
    config, graph, i = view.config, view.graph, view.i
    before, after = view.current, view.update(noise[0], uniforms, backwards)
    ties, censored = after.ties, graph.censored
    if any(config.censored):
        after = view.toggle(after, noise[1], backwards=True)
        ties, censored = _accept(view, after, uniforms[2])

    into = _with_column(view.into, i, unpack(ties, view.nodes))
    if graph.into is None:
        return Graph(put(into, ties, i), None)
    linear = [
        incentive.shift_row(activity, state, i, view.size, (before.ties, ties), config.normalize)
        for activity, state in zip(view.law.activities, graph.linear, strict=True)
    ]
    return Graph(put(view.out, ties, i), into, tuple(linear), censored)


def _accept(
    view: RowView, after: RowState, uniform: Array
) -> tuple[Array, tuple[incentive.Censored | None, ...]]:
    """Accept a row with the exact change in the censored incentives less the one assumed."""
    graph, before = view.graph, view.current

    def in_w(ties: Array) -> Array:
        return incentive.weights(unpack(ties, view.nodes).astype(float), view.config.normalize)

    log_ratio, proposed = jnp.zeros_like(uniform), {}
    assumed = view.incentives(before, after)
    for k, (activity, old) in enumerate(zip(view.law.activities, graph.censored, strict=True)):
        if old is not None:
            unsettled = incentive.with_row(old, view.i, in_w(after.ties))
            new = incentive.settle(activity, unsettled, view.size)
            squares = over_nodes((new.outcome - old.outcome) * (new.outcome + old.outcome))
            log_ratio += activity.incentive / 2 * squares - assumed[k]
            proposed[k] = old.outcome, new
    accept = (jnp.log(uniform) < log_ratio)[None]
    ties = jnp.where(accept, after.ties, before.ties)
    states: list[incentive.Censored | None] = [None] * len(graph.censored)
    for k, (outcome, new) in proposed.items():
        kept = new._replace(outcome=jnp.where(accept, new.outcome, outcome))
        states[k] = incentive.with_row(kept, view.i, in_w(ties))
    return ties, tuple(states)


def packed(config: SweepConfig, ties: Array) -> Graph:
    """Pack 0/1 `ties` [nodes, nodes, lanes] into a graph without its equilibria."""
    return Graph(pack(ties), pack(ties.swapaxes(0, 1)) if config.directed else None)


def change_statistics(config: SweepConfig, ties: Array) -> Array:
    """Each structural term's change at each dyad of `ties` [nodes, nodes, lanes].

    Returns [nodes, nodes, terms, lanes].
    """
    nodes, _, lanes = ties.shape
    graph, shared = packed(config, ties), Nodes.of(nodes, nodes)
    law = DenseLaw(ties, jnp.zeros((0, lanes)), ties[0], ())

    def of_row(i: Array) -> Array:
        view = RowView(config, law, graph, shared, i)
        row = view.current

        def of_dyad(j: Array) -> Array:
            dyad = view.dyad(view.flip(row, j, view.has(row, j), -1), j)
            return jnp.array([term.change(dyad) for term in config.terms]).reshape(-1, lanes)

        return jax.vmap(of_dyad)(jnp.arange(nodes))

    return lax.map(of_row, jnp.arange(nodes))
