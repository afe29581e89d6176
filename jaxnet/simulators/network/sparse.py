"""Sweeps of a sparse network, whose cost follows its ties and not its dyads.

A sweep meets each dyad once, but looks only at ties, at dyads with a shared partner or a tie in
return, at those within small classes, and at the few others that pass a random screen.

With the log odds c, and q = 1 for such a near dyad or else the screen's probability, a tie is born
with probability min(g(c), q) and dies with exp(-c) times that. As q does not depend on the dyad's
own tie, this is reversible. g lies between the Gibbs sampler's sigmoid and Metropolis's rule, which
is quicker but can be periodic.

Loops that read the network never write it, or XLA would copy it at each visit.
"""

from __future__ import annotations

import functools
from operator import getitem
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network.rows import SweepConfig
from jaxnet.simulators.xla.batching import each
from jaxnet.simulators.xla.native import native, native_with
from jaxnet.simulators.xla.noise import lane_keys
from jaxnet.terms.dyad import following
from jaxnet.terms.dyadics import Dyadics, any_of
from jaxnet.terms.indexing import put, take
from jaxnet.terms.members import bit
from jaxnet.terms.packed import IN, OUT, Around, Packed

_CALM = 0.4  # 1 for Gibbs, and 0 for Metropolis
_OUTLIERS = 6  # probes that may be likelier than the screen


class SparseLaw(NamedTuple):
    """Of one group."""

    estimated: Dyadics
    offsets: Dyadics
    held: Dyadics
    coef: Array  # of `estimated`, `offsets` and the structural terms
    cap: Array
    size: Array
    density: Array
    rare: Array  # sets [nodes, words] of dyads that are always looked at
    probes: Array  # [2, dyads], at which the screen is fitted

    def field(self, i: Array, j: Array, read: Any = take) -> Array:
        values = (self.estimated + self.offsets).at(i, j, read)
        return sum((self.coef[k] * x for k, x in enumerate(values)), jnp.zeros(i.shape))


class SparseState(NamedTuple):
    """The state of a chain. Arrays have a first axis of groups."""

    graph: Packed
    gap: Any  # the statistics less the observed ones: dyadic, then structural
    #: Whether some degree passed the ceiling. The chain has then left the data's phase for one
    #: that it could not sweep in any time, and stands still.
    crowded: Any
    ceiling: Any


def has_room(rules: SweepConfig, cap: Array, dyad: Around, i: Array, j: Array) -> Array:
    if not rules.capped:
        return jnp.ones((), bool)
    room = dyad.out_degree_i < take(cap, i)
    return room if rules.directed else room & (dyad.out_j.count() < take(cap, j))


def _screen(law: SparseLaw) -> Array:
    """It only sets the speed. Near the probes' top, a sweep is as good as a full one."""
    i, j = law.probes
    counts = (i != j) & (law.rare[i, j >> 5] & bit(j) == 0) & ~any_of(law.held.at(i, j, getitem))
    chances = jnp.where(counts, jax.nn.sigmoid(law.field(i, j, getitem)), 0)
    least = jnp.maximum(2 * law.density, 0.5 / law.size)
    return jnp.minimum(jnp.maximum(jnp.sort(jnp.nan_to_num(chances))[-_OUTLIERS], least), 0.99)


class _Visit(NamedTuple):
    """Where a row stands, and what happened at the last dyad."""

    j: Array
    screened: Array  # the next dyad that passed the screen
    used: Array  # random numbers
    last: Array
    sign: Array
    changes: tuple[Array, ...]


def _row(
    rules: SweepConfig, law: SparseLaw, drawn: Any, i: Array, walk: SparseState, used: Array
) -> tuple[SparseState, Array]:
    screen, uniforms, skips = drawn
    triadic, limit = any(term.triadic for term in rules.terms), law.size if rules.directed else i

    def around(graph: Packed, k: Array) -> Array:
        return graph.words(OUT, k) | graph.words(IN, k) if rules.directed else graph.words(OUT, k)

    def meet(graph: Packed, near: Array, at: _Visit) -> _Visit:
        j, dyad = at.j, Around(graph, i, at.j)
        changes, first = dyad.changes(rules.terms), len(law.coef) - len(rules.terms)
        odds = law.field(i, j) + sum(law.coef[first + k] * x for k, x in enumerate(changes))
        close = take(law.rare.reshape(-1), i * len(near) + (j >> 5)) & bit(j) != 0
        if rules.directed:
            close |= dyad.out_j.has(i)
        if triadic:
            close |= (graph.neighbours(i) & graph.neighbours(j)).count() > 0
        chance, passed = jnp.where(close, 1, screen), j == at.screened
        against, uniform = jnp.exp(-jnp.clip(odds, -60, 60)), take(uniforms, at.used)
        birth = jnp.minimum(1 / jnp.maximum(1 + _CALM * against, _CALM + against), chance)
        born = (close | passed) & (uniform * chance < birth) & has_room(rules, law.cap, dyad, i, j)
        sign = jnp.where(dyad.tied, -1.0 * (uniform < birth * against), 1.0 * born)
        sign = jnp.where((i == j) | any_of(law.held.at(i, j, take)), 0, sign)
        screened = at.screened + passed * take(skips, at.used)
        after = following(near, j, jnp.minimum(screened, limit))
        return _Visit(after, screened, at.used + 1, j, sign, changes)

    def until_change(carry: tuple[SparseState, Array, _Visit]) -> tuple[SparseState, Array, _Visit]:
        walk, near, at = carry
        at = lax.while_loop(
            lambda at: (at.j < limit) & (at.sign == 0),
            functools.partial(meet, walk.graph, near),
            at._replace(sign=jnp.zeros(())),
        )
        graph = walk.graph.toggled(i, at.last, at.sign != 0)
        gap = walk.gap + at.sign * jnp.stack([*law.estimated.at(i, at.last, take), *at.changes])
        if triadic:  # a new tie brings new partners
            near |= around(graph, at.last) * (at.sign > 0)
            at = at._replace(j=following(near, at.last, jnp.minimum(at.screened, limit)))
        return walk._replace(graph=graph, gap=gap), near, at

    def reach(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return carry[0] | around(walk.graph, k) if triadic else carry[0], carry[1] + 1

    near = around(walk.graph, i) | take(law.rare, i)
    near, degree = walk.graph.neighbours(i).fold(reach, (near, jnp.zeros(())))
    screened, zero = take(skips, used) - 1, jnp.zeros(())
    j = following(near, jnp.asarray(-1), jnp.minimum(screened, limit))
    first = _Visit(j, screened, used + 1, j, zero, (zero,) * len(rules.terms))
    walk = walk._replace(crowded=degree > walk.ceiling)
    walk, _, at = lax.while_loop(lambda c: c[2].j < limit, until_change, (walk, near, first))
    return walk, at.used


def _sweeps(
    rules: SweepConfig, law: SparseLaw, seed: Array, walk: SparseState, sweeps: Array
) -> SparseState:
    nodes, screen = len(law.cap), _screen(law)
    budget = max(2_048, 8 * nodes)

    def rows(
        law: SparseLaw, drawn: Any, walk: SparseState, row: Array, total: Array
    ) -> tuple[SparseState, Array]:
        def one(carry: tuple[SparseState, Array, Array]) -> tuple[SparseState, Array, Array]:
            return *_row(rules, law, drawn, lax.rem(carry[2], law.size), *carry[:2]), carry[2] + 1

        def goes_on(carry: tuple[SparseState, Array, Array]) -> Array:
            return (carry[2] < total) & (carry[1] < budget) & ~carry[0].crowded

        return lax.while_loop(goes_on, one, (walk, jnp.zeros((), int), row))[::2]

    def chunk(carry: tuple[SparseState, Array]) -> tuple[SparseState, Array]:
        (walk, row), key = carry, jax.random.fold_in(lane_keys(seed), carry[1])
        uniforms, gaps = jax.random.uniform(key, (2, budget + nodes + 1))
        skips = 1 + jnp.minimum(jnp.log1p(-gaps) / jnp.log1p(-screen), nodes).astype(int)
        # Small sums keep their digits.
        start = walk._replace(gap=jnp.zeros_like(walk.gap))
        moved, row = native(rows, law, (screen, uniforms, skips), start, row, sweeps * law.size)
        return moved._replace(gap=walk.gap + moved.gap), row

    def goes_on(carry: tuple[SparseState, Array]) -> Array:
        return (carry[1] < sweeps * law.size) & ~carry[0].crowded

    return lax.while_loop(goes_on, chunk, (walk, jnp.zeros((), int)))[0]


@functools.partial(jax.jit, static_argnums=0)
def sweep(
    rules: SweepConfig, key: Array, law: SparseLaw, walk: SparseState, sweeps: Array | int
) -> SparseState:
    """Meet each dyad `sweeps` times. Here `law` has a first axis of groups too."""
    groups = len(law.size)
    seeds = jax.random.bits(key, (groups, 2), jnp.uint32)
    return each(functools.partial(_sweeps, rules), law, seeds, walk, jnp.full(groups, sweeps, int))


@functools.partial(jax.jit, static_argnums=0)
def changes_at(terms: tuple[Any, ...], graph: Packed, pairs: Array, count: Array) -> Array:
    """Each structural term's change at the first `count` of one group's `pairs` [dyads, 2]."""

    def run(graph: Packed, pairs: Array, count: Array, table: Array) -> Array:
        def one(k: Array, table: Array) -> Array:
            return put(table, jnp.stack(Around(graph, *take(pairs, k)).changes(terms)), k)

        return lax.fori_loop(0, count, one, table)

    return native_with(terms, run, graph, pairs, count, jnp.zeros((len(pairs), len(terms))))
