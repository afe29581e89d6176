"""Sets of nodes whose operations cost as much as their members, however many nodes there are.

A set is a function from a word's number to its 32 bits. The words form at most 32 blocks, and one
more word marks the blocks that may hold a member, so that loops visit only those.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")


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
        return Members(
            lambda number: self.word(number) & other.word(number),
            self.span,
            _common(self.blocks, other.blocks),
            None if self.gaps is None or other.gaps is None else self.gaps | other.gaps,
        )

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
