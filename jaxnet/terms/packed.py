"""A sparse network as bits, and the surroundings of one of its dyads."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import Dyad, Members, bit, span_of
from jaxnet.terms.indexing import flipped, put, take
from jaxnet.types import Adjacency, Tensor

OUT, IN = 0, -1  # on the axis of sides, where undirected ties have only one


def empty_bits(groups: int, nodes: int, directed: bool) -> np.ndarray:
    """Networks without ties, [groups, sides, nodes, words].

    The sides are whom each node names, and if the ties are directed, who names it.
    """
    words = math.ceil(nodes / 32)
    words += -words % span_of(words)
    return np.zeros((groups, 1 + directed, nodes, words), np.uint32)


def bits_of(ties: Adjacency, directed: bool) -> Tensor:
    """Pack boolean ties [..., nodes, nodes] into the layout of `empty_bits`."""
    xp, nodes = np if isinstance(ties, np.ndarray) else jnp, ties.shape[-1]
    cells = ties.reshape(-1, 1, nodes, nodes)
    cells = xp.concatenate([cells, cells.mT], 1) if directed else cells
    spare = 32 * empty_bits(0, nodes, directed).shape[-1] - nodes
    cells = xp.pad(cells, [(0, 0)] * 3 + [(0, spare)]).reshape(*cells.shape[:3], -1, 32)
    flags = np.uint32(1) << np.arange(32, dtype=np.uint32).reshape(1, 1, 1, 1, 32)
    return (cells * flags).sum(-1, dtype=np.uint32)


def dense_of(bits: Tensor) -> Adjacency:
    """Unpack bits into boolean ties [groups, nodes, nodes]."""
    places = np.arange(bits.shape[2], dtype=np.uint32)
    return bits[:, OUT][..., places >> 5] >> (places & 31)[None, None] & 1 != 0


def with_ties(
    bits: Tensor, group: Tensor, i: Tensor, j: Tensor, tied: Tensor | bool = True
) -> Tensor:
    """`bits` with these distinct ties, which it lacks, added where they are `tied`."""
    on_host = all(isinstance(x, np.ndarray | bool) for x in (bits, i, tied))
    bits = bits.copy() if on_host else jnp.asarray(bits)
    for side, row, column in ((OUT, i, j), (IN, j, i)):
        flag = tied * (np.uint32(1) << (column & 31).astype(np.uint32))
        if isinstance(bits, np.ndarray):
            np.add.at(bits, (group, side, row, column >> 5), flag)  # type: ignore[arg-type]
        else:
            bits = bits.at[group, side, row, column >> 5].add(flag)
    return bits


def ties_of(bits: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The group and the two ends of each tie. An undirected one stands once."""
    group, i, word = np.nonzero(bits[:, OUT])
    found, place = np.nonzero(bits[group, OUT, i, word][:, None] >> np.arange(32) & 1)
    group, i, j = group[found], i[found], 32 * word[found] + place
    once = (i < j) | (bits.shape[1] == 2)
    return group[once], i[once], j[once]


class Packed(NamedTuple):
    """One group's ties, or with leading axes several groups'."""

    bits: Tensor  # [sides, nodes, words]
    blocks: Tensor  # [sides, nodes]: which blocks of each row hold a tie

    @classmethod
    def of(cls, bits: Tensor) -> Packed:
        used = (bits != 0).reshape(*bits.shape[:-1], -1, span_of(bits.shape[-1])).any(-1)
        flags = np.uint32(1) << np.arange(used.shape[-1], dtype=np.uint32)
        return cls(bits, (used * np.broadcast_to(flags, used.shape)).sum(-1, dtype=np.uint32))

    @property
    def directed(self) -> bool:
        return self.bits.shape[-3] == 2

    def _place(self, side: int, node: Array) -> Array:
        return node + side % len(self.bits) * self.bits.shape[1]

    def words(self, side: int, node: Array) -> Array:
        """All words of a node's row on one side."""
        return take(self.bits.reshape(-1, self.bits.shape[-1]), self._place(side, node))

    def row(self, side: int, node: Array) -> Members:
        """Whom a node names, or who names it, by `side`."""
        place, words = self._place(side, node), self.bits.shape[-1]
        span, blocks = span_of(words), take(self.blocks.reshape(-1), place)
        return Members(lambda k: take(self.bits.reshape(-1), place * words + k), span, blocks)

    def neighbours(self, node: Array) -> Members:
        """Those tied to a node in either direction."""
        return self.row(OUT, node) | self.row(IN, node) if self.directed else self.row(OUT, node)

    def toggled(self, i: Array, j: Array, when: Array) -> Packed:
        """The network with the tie i→j toggled, if `when` is true.

        A pass of the loop changes one end. It reads `bits` only to write that word or after writing
        it, as XLA would otherwise copy the whole array.
        """
        span = span_of(self.bits.shape[-1])

        def at_end(end: Array, graph: Packed) -> Packed:
            side, row, column = end * self.directed, jnp.where(end, j, i), jnp.where(end, i, j)
            bits = flipped(graph.bits, (side, row, column >> 5), bit(column))
            block, place = (column >> 5) // span, side * bits.shape[1] + row
            first = place * bits.shape[-1] + block * span
            used = lax.fori_loop(
                0, span, lambda k, x: x | take(bits.reshape(-1), first + k), jnp.uint32(0)
            )
            blocks = graph.blocks.reshape(-1)
            others = take(blocks, place) & ~bit(block)
            blocks = put(blocks, jnp.where(used != 0, others | bit(block), others), place)
            return Packed(bits, blocks.reshape(graph.blocks.shape))

        return lax.fori_loop(0, 2 * when.astype(int), at_end, self)


class Around:
    """The surroundings of the tie i→j in a `Packed` network, with that tie absent.

    It stands in for a `Dyad` of one lane in the `change` of a native term. Its sets are `Members`.
    """

    def __init__(self, graph: Packed, i: Array, j: Array) -> None:
        span, self._graph = span_of(graph.bits.shape[-1]), graph
        self.i, self.j = Members.single(i, span), Members.single(j, span)
        self.tied = graph.row(OUT, i).has(j)
        self.out_i, self.in_j = graph.row(OUT, i) & ~self.j, graph.row(IN, j) & ~self.i
        self.in_i = graph.row(IN, i) if graph.directed else self.out_i
        self.out_j = graph.row(OUT, j) if graph.directed else self.in_j

    @property
    def out_degree_i(self) -> Array:
        return self.out_i.count()

    def total(self, members: Members, value: Callable[[Members, Members], Array]) -> Array:
        def add(node: Array, total: Array) -> Array:
            return total + value(self._graph.row(OUT, node), self._graph.row(IN, node))

        return members.fold(add, jnp.zeros(()))

    def changes(self, terms: tuple[Structural, ...]) -> tuple[Array, ...]:
        """What the tie adds to each structural statistic."""
        return tuple(jnp.asarray(term.change(cast(Dyad, self)), float) for term in terms)
