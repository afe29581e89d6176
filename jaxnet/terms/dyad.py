"""The surroundings of one possible tie, as sets of nodes packed into bits.

A set is a uint32 array [..., words, lanes]. Lanes are independent networks that visit the same
dyad together, so every operation is a vector operation over the last axis.

`Members` is the sparse form of one set, whose operations cost as much as its members, however many
nodes there are.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.terms.indexing import take

Carry = TypeVar("Carry")

_SHIFTS = np.arange(32, dtype=np.uint32)[:, None]
_UNROLLED_WORDS = 16  # a longer set is counted in a loop, which keeps the program short


def span_of(words: int) -> int:
    """The number of words in a block, for sets of so many words."""
    return math.ceil(words / 32)


def bit(node: Array) -> Array:
    """A node's bit within its word."""
    return jnp.uint32(1) << (node & 31).astype(jnp.uint32)


def lowest(bits: Array) -> Array:
    """The place of the lowest bit that is set."""
    return 31 - lax.clz(bits & -bits).astype(int)


def each_bit(bits: Array, visit: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Fold `visit(place, carry)` over the bits of one word that are set."""

    def first(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        return state[0] & (state[0] - 1), visit(lowest(state[0]), state[1])

    return lax.while_loop(lambda state: state[0] != 0, first, (bits, carry))[1]


def _common(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first & second


@dataclass(frozen=True, eq=False)
class Members:
    """A set of nodes, with the operators `&`, `|` and `~` of a packed set.

    It is a function from a word's number to its 32 bits. The words form at most 32 blocks, and one
    more word marks the blocks that may hold a member, so that loops visit only those.

    Attributes:
        word: gives the bits of the word with this number.
        span: the number of words in a block.
        blocks: marks the blocks that may hold a member. None stands for all.
        gaps: marks the blocks that may hold a node that is no member. None stands for all.
    """

    word: Callable[[Array], Array]
    span: int
    blocks: Array | None
    gaps: Array | None = None

    @classmethod
    def single(cls, node: Array, span: int) -> Members:
        def word(number: Array) -> Array:
            return jnp.where(number == node >> 5, bit(node), jnp.uint32(0))

        return cls(word, span, bit(lax.div(node >> 5, jnp.asarray(span, node.dtype))))

    def __invert__(self) -> Members:
        return Members(lambda number: ~self.word(number), self.span, self.gaps, self.blocks)

    def __and__(self, other: Members) -> Members:
        blocks = _common(self.blocks, other.blocks)
        gaps = None if self.gaps is None or other.gaps is None else self.gaps | other.gaps
        return Members(lambda k: self.word(k) & other.word(k), self.span, blocks, gaps)

    def __or__(self, other: Members) -> Members:
        return ~(~self & ~other)

    def has(self, node: Array) -> Array:
        return self.word(node >> 5) & bit(node) != 0

    def _over_words(self, visit: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        def in_block(block: Array, carry: Carry) -> Carry:
            return lax.fori_loop(
                0, self.span, lambda k, carry: visit(block * self.span + k, carry), carry
            )

        assert self.blocks is not None, "the complement of a sparse set has too many members"
        return each_bit(self.blocks, visit if self.span == 1 else in_block, carry)

    def count(self) -> Array:
        def add(number: Array, total: Array) -> Array:
            return total + lax.population_count(self.word(number))

        return self._over_words(add, jnp.uint32(0)).astype(jnp.int32).astype(float)

    def fold(self, visit: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        """Fold `visit(node, carry)` over the members."""

        def in_word(number: Array, carry: Carry) -> Carry:
            return each_bit(self.word(number), lambda k, x: visit(32 * number + k, x), carry)

        return self._over_words(in_word, carry)


def pack(cells: Array) -> Array:
    """Turn 0/1 [..., nodes, lanes] into sets [..., words, lanes]."""
    *lead, nodes, lanes = cells.shape
    widths = [(0, 0)] * len(lead) + [(0, -nodes % 32), (0, 0)]
    padded = jnp.pad(cells.astype(jnp.uint32), widths).reshape(*lead, -1, 32, lanes)
    return (padded << jnp.expand_dims(_SHIFTS, range(len(lead) + 1))).sum(-2, dtype=jnp.uint32)


def unpack(sets: Array, nodes: int) -> Array:
    """Turn sets [..., words, lanes] into booleans [..., nodes, lanes]."""
    bits = (sets[..., None, :] >> jnp.expand_dims(_SHIFTS, range(sets.ndim - 1))) & 1
    return bits.reshape(*sets.shape[:-2], -1, sets.shape[-1])[..., :nodes, :] != 0


def count(sets: Array | Members) -> Array:
    """The number of nodes in each set of [words, lanes]: [lanes]."""
    if isinstance(sets, Members):
        return sets.count()
    counts = lax.population_count(sets).astype(jnp.int32)
    # A reduction would be a loop of its own, or a library call that a native loop cannot hold.
    if len(sets) <= _UNROLLED_WORDS:
        return jnp.asarray(sum(counts), float)
    total, _ = lax.scan(lambda total, word: (total + word, None), 0 * counts[0], counts)
    return total.astype(float)


def singleton(node: Array, words: int) -> Array:
    """The sets [words, lanes] that hold each lane's `node`, and are empty where that is -1."""
    here = (node[None] >> 5 == np.arange(words)[:, None]).astype(jnp.uint32)
    return here << (node[None] & 31).astype(jnp.uint32)


def over_members(members: Array, value: Callable[[Array], Carry], start: Carry) -> Carry:
    """Add `value(node)`, a tree of [lanes, ...], to `start` for each node of the sets."""

    def add_last(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        members, totals = state
        node = _last(members)

        def add(total: Array, found: Array) -> Array:
            return total + jnp.where(jnp.expand_dims(node >= 0, range(1, total.ndim)), found, 0)

        totals = jax.tree.map(add, totals, value(jnp.maximum(node, 0)))
        return members & ~singleton(node, len(members)), totals

    return lax.while_loop(lambda state: state[0].any(), add_last, (members, start))[1]


def _last(members: Array) -> Array:
    """The highest node of each lane's set, or -1 if it is empty."""
    first_node = 32 * np.arange(len(members), dtype=np.int32)[:, None]
    places = first_node + 31 - lax.clz(members).astype(jnp.int32)
    return functools.reduce(jnp.maximum, jnp.where(members != 0, places, -1))


def member(members: Array, rank: Array) -> Array:
    """The node of each set that has `rank` others after it, or -1."""

    def drop(state: tuple[Array, Array]) -> tuple[Array, Array]:
        node = jnp.where(state[1] > 0, _last(state[0]), -1)
        return state[0] & ~singleton(node, len(members)), state[1] - 1

    return _last(lax.while_loop(lambda state: (state[1] > 0).any(), drop, (members, rank))[0])


def each_member(members: Array, visit: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Fold `visit(node, carry)` over one set [words]."""

    def in_word(word: Array, carry: Carry) -> Carry:
        return each_bit(take(members, word), lambda k, x: visit(32 * word + k, x), carry)

    return lax.fori_loop(0, len(members), in_word, carry)


def following(members: Array, node: Array, stop: Array) -> Array:
    """The first of a set [words] after `node`, or `stop` if that comes sooner."""
    first = (node + 1) >> 5
    rest = take(members, first) & (~jnp.uint32(0) << ((node + 1) & 31).astype(jnp.uint32))
    word, bits = lax.while_loop(
        lambda at: (at[1] == 0) & (32 * at[0] + 32 < stop),
        lambda at: (at[0] + 1, take(members, at[0] + 1)),
        (first, rest),
    )
    return jnp.where(bits == 0, stop, jnp.minimum(32 * word + lowest(bits), stop))


class Dyad(NamedTuple):
    """The network around the tie i→j, with that tie absent.

    In an undirected network `out_*` and `in_*` are the same sets.
    """

    i: Array  #: the set that holds i alone
    j: Array
    out_i: Array  #: whom i names
    in_i: Array  #: who names i
    out_j: Array
    in_j: Array
    out_degree_i: Array  #: `count(out_i)`, which the simulator has at hand
    out: Array  #: [nodes, words, lanes]: whom each node but i names, with or without i
    into: Array  #: [nodes, words, lanes]: who names each node but i, with or without i

    def total(self, members: Array, value: Callable[[Array, Array], Array]) -> Array:
        """Sum `value(out[k], into[k])` over the nodes k of a set, which should be small."""
        word, lane = np.ogrid[: members.shape[0], : members.shape[1]]

        def of(node: Array) -> Array:
            return value(self.out[node[None], word, lane], self.into[node[None], word, lane])

        return over_members(members, of, jnp.zeros(members.shape[1]))
