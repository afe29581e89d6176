"""Sweeps of a sparse network, whose cost follows its ties and not its dyads.

A sweep meets each dyad once, but looks only at ties, at dyads with a shared partner or a tie in
return, at those within small categories, and at the few others that pass a random screen.

With the log odds c, and q = 1 for such a near dyad or else the screen's probability, a tie is born
with probability min(g(c), q) and dies with exp(-c) times that. As q does not depend on the dyad's
own tie, this is reversible. g lies between the Gibbs sampler's sigmoid and Metropolis's rule, which
is quicker but can be periodic.

Loops that read the network never write it, or XLA would copy it at each visit.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network.rows import SweepConfig
from jaxnet.simulators.xla.batching import each
from jaxnet.simulators.xla.loops import Read
from jaxnet.simulators.xla.native import native, native_with
from jaxnet.simulators.xla.noise import lane_keys, lane_seeds
from jaxnet.terms.base import Structural
from jaxnet.terms.dyad import bit, following
from jaxnet.terms.dyadics import Dyadics, any_of
from jaxnet.terms.indexing import put, take
from jaxnet.terms.packed import IN, OUT, Around, Packed
from jaxnet.types import Key, Tensor

MAX_LOG_ODDS = 60  #: log odds are clipped here, well before `exp` overflows in 32 bits
_CALM = 0.4  # where g lies between the two rules: 1 for Gibbs, and 0 for Metropolis
_OUTLIERS = 6  # the screen is at the probe of this rank, so that a few extremes cannot set it
# The screen passes at least twice the density and half a dyad a row, so that ties can turn over.
_LEAST_BY_DENSITY, _LEAST_A_ROW = 2, 0.5
_MOST_SCREEN = 0.99  # below 1, so that log(1 - q) is finite
# Random numbers are drawn in chunks, each large enough to spread the cost of a native call.
_LEAST_CHUNK, _CHUNK_A_NODE = 2_048, 8

#: The screen's probability, and a chunk's uniform numbers and geometric skips between dyads.
_Drawn = tuple[Array, Array, Array]


class SparseLaw(NamedTuple):
    """One group's ERGM, with its dyad-independent terms worked out dyad by dyad."""

    estimated: Dyadics
    offsets: Dyadics
    held: Dyadics  # not zero at the dyads that are fixed or forbidden
    coef: Array  # of `estimated`, `offsets` and the structural terms
    cap: Array
    size: Array
    density: Tensor
    rare: Tensor  # sets [nodes, words] of dyads that are always looked at
    probes: Tensor  # [2, dyads], at which the screen is fitted

    def field(self, i: Array, j: Array, read: Read = take) -> Array:
        """The dyad-independent log odds of the tie from i to j."""
        values = (self.estimated + self.offsets).at(i, j, read)
        return sum((self.coef[k] * x for k, x in enumerate(values)), jnp.zeros(i.shape))


class SparseState(NamedTuple):
    """The state of a chain. Arrays have a first axis of groups."""

    graph: Packed
    gap: Tensor  # the statistics less the observed ones: dyadic, then structural
    #: Whether some degree passed the ceiling. The chain has then left the data's phase for one
    #: that it could not sweep in any time, and stands still.
    crowded: Tensor
    ceiling: Tensor


def has_room(config: SweepConfig, cap: Array, dyad: Around, i: Array, j: Array) -> Array:
    """Whether the caps allow the tie from i to j, given all other ties."""
    if not config.capped:
        return jnp.ones((), bool)
    room = dyad.out_degree_i < take(cap, i)
    return room if config.directed else room & (dyad.out_j.count() < take(cap, j))


def _index(vector: Tensor, places: Array) -> Array:
    return jnp.asarray(vector)[places]


def _screen(law: SparseLaw) -> Array:
    """Choose the probability q with which a dyad that is not near is looked at.

    Any q gives the right law. Near the likeliest probes, a sweep mixes as well as a full one.
    """
    i, j = law.probes
    counts = (i != j) & (law.rare[i, j >> 5] & bit(j) == 0) & ~any_of(law.held.at(i, j, _index))
    chances = jnp.where(counts, jax.nn.sigmoid(law.field(i, j, _index)), 0)
    least = jnp.maximum(_LEAST_BY_DENSITY * law.density, _LEAST_A_ROW / law.size)
    top = jnp.sort(jnp.nan_to_num(chances))[-_OUTLIERS]
    return jnp.minimum(jnp.maximum(top, least), _MOST_SCREEN)


class _Visit(NamedTuple):
    """How far the sweep of a row has come, and what happened at the last dyad."""

    j: Array
    screened: Array  # the next dyad that passed the screen
    used: Array  # how many random numbers are spent
    last: Array
    sign: Array  # +1 if the tie to `last` is born, -1 if it dies, and 0 otherwise
    changes: tuple[Array, ...]


def _row(
    config: SweepConfig, law: SparseLaw, drawn: _Drawn, i: Array, state: SparseState, used: Array
) -> tuple[SparseState, Array]:
    """Sweep row i, when `used` random numbers are spent. Return the state and the new count."""
    screen, uniforms, skips = drawn
    triadic, limit = any(term.triadic for term in config.terms), law.size if config.directed else i

    def around(graph: Packed, k: Array) -> Array:
        return graph.words(OUT, k) | graph.words(IN, k) if config.directed else graph.words(OUT, k)

    def meet(graph: Packed, near: Array, at: _Visit) -> _Visit:
        j, dyad = at.j, Around(graph, i, at.j)
        changes, first = dyad.changes(config.terms), len(law.coef) - len(config.terms)
        odds = law.field(i, j) + sum(law.coef[first + k] * x for k, x in enumerate(changes))
        close = take(law.rare.reshape(-1), i * len(near) + (j >> 5)) & bit(j) != 0
        if config.directed:
            close |= dyad.out_j.has(i)
        if triadic:
            close |= (graph.neighbours(i) & graph.neighbours(j)).count() > 0
        chance, passed = jnp.where(close, 1, screen), j == at.screened
        against = jnp.exp(-jnp.clip(odds, -MAX_LOG_ODDS, MAX_LOG_ODDS))
        uniform = take(uniforms, at.used)
        birth = jnp.minimum(1 / jnp.maximum(1 + _CALM * against, _CALM + against), chance)
        born = (close | passed) & (uniform * chance < birth) & has_room(config, law.cap, dyad, i, j)
        sign = jnp.where(dyad.tied, -1.0 * (uniform < birth * against), 1.0 * born)
        sign = jnp.where((i == j) | any_of(law.held.at(i, j, take)), 0, sign)
        screened = at.screened + passed * take(skips, at.used)
        after = following(near, j, jnp.minimum(screened, limit))
        return _Visit(after, screened, at.used + 1, j, sign, changes)

    def until_change(carry: tuple[SparseState, Array, _Visit]) -> tuple[SparseState, Array, _Visit]:
        state, near, at = carry
        at = lax.while_loop(
            lambda at: (at.j < limit) & (at.sign == 0),
            functools.partial(meet, state.graph, near),
            at._replace(sign=jnp.zeros(())),
        )
        graph = state.graph.toggled(i, at.last, at.sign != 0)
        gap = state.gap + at.sign * jnp.stack([*law.estimated.at(i, at.last, take), *at.changes])
        if triadic:  # a new tie brings new partners
            near |= around(graph, at.last) * (at.sign > 0)
            at = at._replace(j=following(near, at.last, jnp.minimum(at.screened, limit)))
        return state._replace(graph=graph, gap=gap), near, at

    def reach(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return carry[0] | around(state.graph, k) if triadic else carry[0], carry[1] + 1

    near = around(state.graph, i) | take(law.rare, i)
    near, degree = state.graph.neighbours(i).fold(reach, (near, jnp.zeros(())))
    screened, zero = take(skips, used) - 1, jnp.zeros(())
    j = following(near, jnp.asarray(-1), jnp.minimum(screened, limit))
    first = _Visit(j, screened, used + 1, j, zero, (zero,) * len(config.terms))
    state = state._replace(crowded=degree > state.ceiling)
    state, _, at = lax.while_loop(lambda c: c[2].j < limit, until_change, (state, near, first))
    return state, at.used


def _sweeps(
    config: SweepConfig, law: SparseLaw, seed: Array, state: SparseState, sweeps: Array
) -> SparseState:
    """Sweep one group, with as many chunks of random numbers as that takes."""
    nodes, screen = len(law.cap), _screen(law)
    budget = max(_LEAST_CHUNK, _CHUNK_A_NODE * nodes)

    def rows(
        law: SparseLaw, drawn: _Drawn, state: SparseState, row: Array, total: Array
    ) -> tuple[SparseState, Array]:
        def one(carry: tuple[SparseState, Array, Array]) -> tuple[SparseState, Array, Array]:
            return *_row(config, law, drawn, lax.rem(carry[2], law.size), *carry[:2]), carry[2] + 1

        def goes_on(carry: tuple[SparseState, Array, Array]) -> Array:
            return (carry[2] < total) & (carry[1] < budget) & ~carry[0].crowded

        return lax.while_loop(goes_on, one, (state, jnp.zeros((), int), row))[::2]

    def chunk(carry: tuple[SparseState, Array]) -> tuple[SparseState, Array]:
        (state, row), key = carry, jax.random.fold_in(lane_keys(seed), carry[1])
        uniforms, gaps = jax.random.uniform(key, (2, budget + nodes + 1))
        skips = 1 + jnp.minimum(jnp.log1p(-gaps) / jnp.log1p(-screen), nodes).astype(int)
        # Small sums keep their digits.
        start = state._replace(gap=jnp.zeros_like(state.gap))
        moved, row = native(rows, law, (screen, uniforms, skips), start, row, sweeps * law.size)
        return moved._replace(gap=state.gap + moved.gap), row

    def goes_on(carry: tuple[SparseState, Array]) -> Array:
        return (carry[1] < sweeps * law.size) & ~carry[0].crowded

    return lax.while_loop(goes_on, chunk, (state, jnp.zeros((), int)))[0]


@functools.partial(jax.jit, static_argnums=0)
def sweep(
    config: SweepConfig, key: Key, law: SparseLaw, state: SparseState, sweeps: Array | int
) -> SparseState:
    """Meet each dyad `sweeps` times. Here `law` has a first axis of groups too."""
    seeds, counts = lane_seeds(key, len(law.size)), jnp.full(len(law.size), sweeps, int)
    return each(functools.partial(_sweeps, config), law, seeds, state, counts)


@functools.partial(jax.jit, static_argnums=0)
def changes_at(terms: tuple[Structural, ...], graph: Packed, pairs: Array, count: Array) -> Array:
    """Each structural term's change at the first `count` of one group's `pairs` [dyads, 2]."""

    def run(graph: Packed, pairs: Array, count: Array, table: Array) -> Array:
        def one(k: Array, table: Array) -> Array:
            return put(table, jnp.stack(Around(graph, *take(pairs, k)).changes(terms)), k)

        return lax.fori_loop(0, count, one, table)

    return native_with(terms, run, graph, pairs, count, jnp.zeros((len(pairs), len(terms))))
