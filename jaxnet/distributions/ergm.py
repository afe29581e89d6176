"""The exponential-family random graph model."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints

from jaxnet import limits
from jaxnet.distributions import sparse_ergm
from jaxnet.distributions.changes import change_table, changes
from jaxnet.distributions.intractable import Growth, Imputation, Intractable, Suspect
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.distributions.size_buckets import Bucket, by_class, stepped
from jaxnet.errors import InputError
from jaxnet.simulators.network.independent import log_within_cap
from jaxnet.simulators.network.relabel import trade_places
from jaxnet.simulators.network.rows import DenseLaw, SweepConfig
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.simulators.network.sweep import sweep
from jaxnet.terms.design import Design
from jaxnet.terms.packed import dense_of

#: The moves that are larger than a row come once in this many sweeps.
_STRETCH = 8
_PSEUDO_DYADS = 20_000  # of each kind, for a sparse design


@jax.jit
def _statistics(design: Design, ties: Array) -> Array:
    return design.statistics(ties.astype(float))


def _once(function: Callable[[Design, Array], Array], design: Design, ties: Array) -> Array:
    """Evaluate on observed data while tracing, so that the compiled program does not repeat it."""
    if not is_concrete(design, ties):
        return function(design, ties)
    with jax.core.eval_context():
        return function(design, ties)


def _weigh(coef: Array, values: Array) -> Array:
    """Σ_k coef[..., k] values[..., k, :, :]."""
    terms = (coef[..., k, None, None] * values[..., k, :, :] for k in range(values.shape[-3]))
    if values.shape[-3] <= 4:
        return functools.reduce(jnp.add, terms, jnp.zeros(()))
    return jnp.einsum("...k,...kij->...ij", coef, values, precision="highest")


class ERGM(Intractable):
    """P(W) ∝ exp(coef · statistics(W) + Σ offset_ij w_ij), over graphs within the design's caps.

    Values are padded 0/1 matrices like `Network.adjacency`, and groups are the batch axis.
    `log_prob` is exact if every term is dyad-independent (and undirected ties have no cap).
    The samplers draw the ties that the design's network is missing, whatever the value holds there.

    Args:
        design: from `jaxnet.design`.
        coef: [names], or [groups, names] for coefficients that vary by group.
        offset: log odds added to each dyad, [nodes, nodes] or [groups, nodes, nodes]. For
            undirected ties, the mean of the two directions counts once.
        sweeps: how long `sample` runs the chain from the empty graph.
    """

    support = constraints.independent(constraints.boolean, 2)
    pytree_data_fields: tuple[str, ...] = ("design", "coef", "offset")

    def __init__(self, design: Design, coef: Any, *, offset: Any = None, sweeps: int = 200) -> None:
        if not isinstance(design, Design):
            raise InputError(
                "The first argument must be the result of jaxnet.design(net, formula)."
            )
        self.design, self.coef, self.sweeps = design, jnp.asarray(coef, float), sweeps
        self.offset = None if offset is None else jnp.asarray(offset, float)
        if self.coef.shape[-1:] != (len(design.names),):
            raise InputError(
                f"The design has {len(design.names)} coefficient(s), {', '.join(design.names)}, "
                f"but the shape of coef is {self.coef.shape}."
            )
        event = design.shape[-1:] * 2
        shape = batch_shape(
            design=(design.present, event[:1]),
            coef=(self.coef, self.coef.shape[-1:]),
            offset=(0 if offset is None else offset, event),
        )
        super().__init__(shape, event)

    @property
    def tractable(self) -> bool:
        return self.design.tractable

    @property
    def sparse(self) -> bool:
        """Whether chains from observed ties run on the sparse kernel, with a `SparseState`."""
        alone = self.batch_shape == self.design.shape[:-1] and self.offset is None
        return self.design.lists is not None and alone

    @property
    def _offset(self) -> Array | None:
        """The design's and the argument's together."""
        given = [x for x in (self.design.cells.offset, self.offset) if x is not None]
        return jnp.asarray(sum(jnp.broadcast_to(x, self.shape()) for x in given)) if given else None

    def _field(self) -> Array:
        """The dyad-independent log odds."""
        field = _weigh(self.design.split(self.coef)[0], jnp.asarray(self.design.dyadic, float))
        field = jnp.broadcast_to(field, self.shape())
        if (offset := self._offset) is None:
            return field
        return field + (offset if self.design.directed else (offset + offset.mT) / 2)

    def _weighted(self, statistics: Array, ties: Array | None) -> Array:
        total = jnp.einsum("...k,...k->...", statistics, self.coef, precision="highest")
        if ties is not None and (offset := self._offset) is not None:
            offset, ties = jnp.broadcast_arrays(offset, ties)
            total = total + self.design.over_dyads(jnp.where(ties != 0, offset, 0) * ties)
        return jnp.broadcast_to(total, jnp.broadcast_shapes(total.shape, self.batch_shape))

    def _dense(self, value: Any) -> Any:
        return (
            self.design.densified.observed if sparse_ergm.is_packed(self.design, value) else value
        )

    def potential(self, value: Array) -> Array:
        value = self._dense(value)
        return self._weighted(_once(_statistics, self.design, value), jnp.asarray(value, float))

    def excess(self, value: Any, other: Any) -> Array:
        """The statistics of one value, or state of a chain, less those of another."""
        if not isinstance(value, SparseState) and not isinstance(other, SparseState):
            first, second = (
                _once(_statistics, self.design, self._dense(x)) for x in (value, other)
            )
            return first - second
        gaps: list[Any] = [x.gap if isinstance(x, SparseState) else 0 for x in (value, other)]
        return (gaps[0] - gaps[1])[:, np.argsort(self.design.order)].reshape(*self.batch_shape, -1)

    @by_class
    def contrast(self, value: Array, other: Array) -> Array:
        if isinstance(other, SparseState):  # the design's offset is the same at all coefficients
            # A chain that stopped was on its way much further, and must not look ordinary.
            further = jnp.where(other.crowded, 100, 1).reshape(self.batch_shape)
            return further * self._weighted(self.excess(value, other), None)
        difference = jnp.asarray(self._dense(value), float) - other
        return self._weighted(self.excess(value, other), difference)

    def growth(self, value: Any, state: Any) -> dict[Suspect, Growth]:
        design, ties, stopped = self.design, None, jnp.zeros((), bool)
        if not isinstance(state, SparseState):
            ties = jnp.broadcast_to(self._dense(value), state.shape)
        else:
            stopped = state.crowded.reshape(self.batch_shape)
            if limits.fits_dense(design.shape):
                ties = dense_of(self.first(value).graph.bits).reshape(self.shape())
        present = jnp.broadcast_to(design.present, self.shape()[:-1])
        coef, excess = (design.split(x)[1] for x in (self.coef, -self.excess(value, state)))
        return {
            Suspect(term.written, term.advice(design.structural)): Growth(
                jnp.inf if ties is None else term.statistic(1.0 * ties, present),
                excess[..., k],
                coef[..., k] * excess[..., k],
                stopped,
            )
            for k, term in enumerate(design.structural)
            if term.explosive
        }

    def first(self, value: Any) -> Any:
        if isinstance(value, SparseState):
            return value
        if self._walks_from(value):
            return sparse_ergm.start(self.design, value)
        return super().first(self._dense(value))

    def _walks_from(self, value: Any) -> bool:
        if (
            not self.sparse
            or isinstance(value, SparseState)
            or sparse_ergm.is_packed(self.design, value)
        ):
            return self.sparse
        return jnp.shape(value) == self.shape()

    def first_fill(self) -> Imputation | None:
        groups, dyads = self.design.missing.shape[:2]
        gap = np.zeros((groups, len(self.design.names)), jnp.result_type(float))
        return Imputation(np.zeros((groups, dyads), bool), gap) if dyads else None

    def filled(self, value: Array, fill: Imputation) -> Any:
        if self.sparse:
            return sparse_ergm.start(self.design, value, fill)
        return self.design.completed(self._dense(value), fill.values)

    def impute(self, key: Array, value: Array, fill: Imputation) -> Imputation:
        return sparse_ergm.impute(self, key, value, fill)[0]

    def _log_odds(self, value: Array) -> Array:
        """Of each tie given the others."""
        if not self.design.structural:
            return self._field()
        structural = self.design.split(self.coef)[1]
        return self._field() + _weigh(structural, _once(changes, self.design, value))

    def _logistic(self, value: Array, odds: Array, free: Array) -> Array:
        """Each dyad's log probability, and 0 for those that are not free."""
        signed = jnp.where(jnp.asarray(value) != 0, odds, -odds)
        return jnp.where(free, jax.nn.log_sigmoid(jnp.where(free, signed, 0)), 0)

    @by_class
    def pseudo_log_prob(self, value: Array) -> Array:
        if not (self._walks_from(value) and is_concrete(self.design, value)):
            if isinstance(value, SparseState):
                value = dense_of(value.graph.bits).reshape(self.shape()) * 1.0
            return self._pseudo(self._dense(value), self._log_odds(self._dense(value)))
        with jax.core.eval_context():
            design, bits = self.design, np.asarray(self.first(value).graph.bits)
            if design.lists is not None and not np.array_equal(bits, design.observed):
                design = dataclasses.replace(design, lists=design.lists._replace(bits=bits))
            table = change_table(design, _PSEUDO_DYADS)
        groups, group = len(self.design.missing), table.group.astype(int)
        coef = jnp.broadcast_to(self.coef, (*self.batch_shape, len(self.design.names)))
        odds = (coef.reshape(groups, -1)[group] * table.changes).sum(1) + table.offset
        each = table.weights * jax.nn.log_sigmoid((2 * table.ties - 1) * odds)
        return jax.ops.segment_sum(each, group, groups).reshape(self.batch_shape)

    def _pseudo(self, value: Array, odds: Array) -> Array:
        room = jnp.sum(value, -1, keepdims=True) - value < self.design.cap[..., None]
        free = self.design.known & (room if self.design.directed else room & room.mT)
        return self.design.over_dyads(self._logistic(value, odds, free))

    def log_prob(self, value: Array) -> Array:
        if not self.tractable:
            return super().log_prob(value)
        self.check(value)
        design, odds, value = self.design, self._field(), self._dense(value)
        total = design.over_dyads(self._logistic(value, odds, design.known))
        if not design.capped:
            return total
        chance = jnp.where(design.allowed, jax.nn.sigmoid(odds), 0)
        cap = jnp.broadcast_to(design.cap - self._fixed.sum(-1), chance.shape[:-1])
        return total - log_within_cap(chance, cap, design.largest_cap).sum(-1)

    @property
    def _fixed(self) -> Array:
        """The ties that are always there."""
        fixed = self.design.cells.fixed
        return self.design.allowed & False if fixed is None else fixed

    def check(self, value: Array) -> None:
        design = self.design
        batch = (
            self.batch_shape,
            (() if sparse_ergm.is_packed(design, value) else jnp.shape(value)[:-2]),
        )
        if design.incomplete and max(map(math.prod, batch)) != len(design.missing):
            raise InputError("With missing ties, the batch axes must be the design's groups alone.")
        if sparse_ergm.is_packed(design, value):
            if is_concrete(design, value) and not np.array_equal(value, design.observed):
                raise InputError("Ties that are packed into bits must be `design.observed`.")
            return
        shape = (*design.shape, design.shape[-1])
        if jnp.shape(value)[-len(shape) :] != shape:
            raise InputError(
                f"The observed ties have the shape {jnp.shape(value)}, but the design's network "
                f"has {shape}. Observe that network's `adjacency`."
            )
        if not is_concrete(design, value):
            return
        with jax.core.eval_context():
            ties = np.asarray(design.completed(np.asarray(value), False))
            moved = ((ties != 0) != np.asarray(self._fixed)) & ~np.asarray(design.allowed)
        faults = {
            "hold values other than 0 and 1": ~np.isin(ties, (0, 1)),
            "include self-ties or ties on padding, or differ at a fixed or forbidden dyad": moved,
            "exceed the design's max_degree": ties.sum(-1) > np.asarray(design.cap),
            "are not symmetric": (ties != ties.mT) & (not design.directed),
        }
        for fault, where in faults.items():
            if where.any():
                raise InputError(f"The observed ties {fault}.")

    def _rules(self) -> SweepConfig:
        return SweepConfig(self.design.structural, self.design.directed, self.design.capped)

    def _law(self, batch: tuple[int, ...]) -> DenseLaw:
        coef, nodes = self.design.split(self.coef)[1], self.event_shape[-1]
        field = jnp.broadcast_to(self._field(), (*batch, nodes, nodes))
        held: Any = -jnp.inf
        if self.design.cells.fixed is not None:
            held = jnp.where(jnp.broadcast_to(self._fixed, field.shape), jnp.inf, held)
        return DenseLaw(
            jnp.where(jnp.broadcast_to(self.design.allowed, field.shape), field, held),
            jnp.broadcast_to(coef, (*batch, coef.shape[-1])),
            jnp.broadcast_to(self.design.cap, (*batch, nodes)),
            (),
        )

    def step(self, key: Array, value: Any, sweeps: Array | int = 1) -> Any:
        if isinstance(value, SparseState):
            return sparse_ergm.step(self, key, value, sweeps)
        return stepped(_step, self, key, self._dense(value), sweeps)

    def _part(self, part: Bucket) -> ERGM:
        coef = part.cut(self.coef, 0, self.coef.shape[-1:])
        offset = None if self.offset is None else part.cut(self.offset, 2)
        return part.law(self, design=self.design.part(part.cut), coef=coef, offset=offset)

    def _plain(self) -> ERGM:
        """An `ERGM` that is close to this law."""
        return self

    def _large_move(self, key: Array, ties: Array) -> Array:
        """Choose between a graph and its complement, so that a second mode can be found."""
        complement = jnp.where(jnp.broadcast_to(self.design.allowed, ties.shape), 1 - ties, ties)
        fits = (complement.sum(-1) <= self.design.cap).all(-1)
        proposal = jnp.where(fits[..., None, None], complement, ties)
        move = self.contrast(proposal, ties) + jax.random.logistic(key, ties.shape[:-2]) > 0
        return jnp.where(move[..., None, None], proposal, ties)

    def _trade_places(self, key: Array, ties: Array, law: DenseLaw, count: Array) -> Array:
        """Up to `count` trades of two people's places, which the structural terms cannot see."""
        score = jnp.clip(law.field, -1e30, 1e30) / (1 if self.design.directed else 2)
        sizes = jnp.broadcast_to(jnp.sum(self.design.present, -1), ties.shape[:-2])
        return trade_places(key, ties, score, law.cap, sizes, count)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        exact = self.tractable and not self.design.capped
        start = jnp.broadcast_to(self._fixed, self.shape(sample_shape))
        return self.step(key, start, 1 if exact else self.sweeps)


@jax.jit
def _step(distribution: ERGM, key: Array, ties: Array, sweeps: Array) -> Array:
    distribution = lax.stop_gradient(distribution)
    rules, law = distribution._rules(), distribution._law(ties.shape[:-2])
    design = distribution.design

    def stretch(number: Array, ties: Array) -> Array:
        large_key, trade_key, sweep_key = jax.random.split(jax.random.fold_in(key, number), 3)
        length = jnp.minimum(sweeps - number * _STRETCH, _STRETCH)
        if design.invertible:
            ties = distribution._large_move(large_key, ties)
        if design.structural:
            count = -(-length * ties.shape[-1] // _STRETCH)
            ties = distribution._trade_places(trade_key, ties, law, count)
        return sweep(rules, sweep_key, ties, law, length)

    return lax.fori_loop(0, -(-sweeps // _STRETCH), stretch, ties)
