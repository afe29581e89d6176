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
from numpy.typing import ArrayLike
from numpyro.distributions import constraints

from jaxnet import limits
from jaxnet.distributions import sparse_ergm
from jaxnet.distributions.changes import ChangeStatistics, change_table, changes, short_table
from jaxnet.distributions.intractable import Growth, Imputation, Intractable, Suspect
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.distributions.size_buckets import Bucket, by_bucket, stepped
from jaxnet.distributions.sparse_ergm import is_packed
from jaxnet.errors import InputError
from jaxnet.simulators.network.independent import log_within_cap
from jaxnet.simulators.network.relabel import trade_places
from jaxnet.simulators.network.rows import DenseLaw, SweepConfig
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.simulators.network.sweep import sweep
from jaxnet.terms.design import Design
from jaxnet.terms.packed import dense_of
from jaxnet.types import Adjacency, ByDyad, ByGroup, ByStatistic, Key, Simulated, Tensor

#: The moves that are larger than a row come once in this many sweeps.
_STRETCH = 8
_PSEUDO_DYADS = 20_000  # of each kind in a sparse design; a sampler's start needs no more
_FEW_TERMS = 4  # up to here, a weighted sum is written out, which XLA can fuse with its neighbours
_STOPPED = 100  # a chain that stopped was on its way much further, so its contrast counts this much
_HELD = 1e30  # stands for infinite log odds in a trade, where 0 · ∞ would be NaN


@jax.jit
def _statistics(design: Design, ties: Adjacency) -> ByStatistic:
    return design.statistics(ties.astype(float))


def _once(function: Callable[[Design, Tensor], Array], design: Design, ties: Adjacency) -> Array:
    """Evaluate on observed data while tracing, so that the compiled program does not repeat it."""
    if not is_concrete(design, ties):
        return function(design, ties)
    with jax.core.eval_context():
        return function(design, ties)


def _weigh(coef: Tensor, values: Array) -> Array:
    """Σ_k coef[..., k] values[..., k, :, :]."""
    terms = (coef[..., k, None, None] * values[..., k, :, :] for k in range(values.shape[-3]))
    if values.shape[-3] <= _FEW_TERMS:
        return functools.reduce(jnp.add, terms, jnp.zeros(()))
    # With coefficients by group, XLA reads the values as they lie, and makes no transposed copy.
    coef = jnp.broadcast_to(coef, jnp.broadcast_shapes(jnp.shape(coef), values.shape[:-2]))
    return jnp.einsum("...k,...kij->...ij", coef, values, precision="highest")


class ERGM(Intractable):
    """The exponential-family random graph model, over the graphs within the design's caps.

        P(W) ∝ exp(coef · statistics(W) + Σ offset_ij w_ij)

    Values are padded 0/1 matrices like `Network.adjacency`, and groups are the batch axis.
    `log_prob` is exact if the law is `tractable`. Otherwise sample the model with
    `jaxnet.infer.Exchange` or `jaxnet.infer.Langevin`. They draw the ties that the design's network
    is missing, whatever the value holds there.

    Args:
        design: the result of `jaxnet.design`.
        coef: the coefficients, `[names]`, or `[groups, names]` if they vary by group.
        offset: log odds added to each dyad, `[nodes, nodes]` or `[groups, nodes, nodes]`. For
            undirected ties, the mean of the two directions counts once.
        sweeps: how long `sample` runs the chain from the empty graph.

    Raises:
        InputError: if `design` is not a design, or an argument's shape does not fit it.

    Examples:
        A star of three nodes has two edges and one two-star:

        >>> import jaxnet as jn
        >>> import numpy as np
        >>> star = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
        >>> net = jn.Network.from_adjacency(star, directed=False)
        >>> law = jn.distributions.ERGM(jn.design(net, "edges + kstar(2)"), [-1.0, 0.5])
        >>> float(law.potential(net.adjacency))
        -1.5
        >>> law.tractable
        False
    """

    support = constraints.independent(constraints.boolean, 2)
    pytree_data_fields: tuple[str, ...] = ("design", "coef", "offset")

    def __init__(
        self, design: Design, coef: ArrayLike, *, offset: ArrayLike | None = None, sweeps: int = 200
    ) -> None:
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
            offset=(0 if self.offset is None else self.offset, event),
        )
        super().__init__(shape, event)

    @property
    def tractable(self) -> bool:
        """Whether `log_prob` is exact.

        Every term must be dyad-independent, and the network small enough for dense matrices. If a
        cap can bind, the ties must also be directed and none may be missing.
        """
        return self.design.tractable

    @property
    def sparse(self) -> bool:
        """Whether a chain from the observed ties uses the sparse sweep, on ties packed in bits."""
        alone = self.batch_shape == self.design.shape[:-1] and self.offset is None
        return self.design.lists is not None and alone

    @property
    def _offset(self) -> Array | None:
        """The sum of the design's offset and the argument `offset`, or None if both are absent."""
        given = [x for x in (self.design.cells.offset, self.offset) if x is not None]
        return jnp.asarray(sum(jnp.broadcast_to(x, self.shape()) for x in given)) if given else None

    def _field(self) -> Array:
        """The dyad-independent log odds."""
        field = _weigh(self.design.split(self.coef)[0], jnp.asarray(self.design.dyadic, float))
        field = jnp.broadcast_to(field, self.shape())
        if (offset := self._offset) is None:
            return field
        return field + (offset if self.design.directed else (offset + offset.mT) / 2)

    def _weighted(self, statistics: Array, ties: Array | None) -> ByGroup:
        """Weigh statistics by the coefficients, and add the offset of `ties` if they are given."""
        total = jnp.einsum("...k,...k->...", statistics, self.coef, precision="highest")
        if ties is not None and (offset := self._offset) is not None:
            offset, ties = jnp.broadcast_arrays(offset, ties)
            total = total + self.design.over_dyads(jnp.where(ties != 0, offset, 0) * ties)
        return jnp.broadcast_to(total, jnp.broadcast_shapes(total.shape, self.batch_shape))

    def _dense(self, value: Any) -> Any:
        """Unpack the design's observed bits into matrices, and pass anything else through."""
        return self.design.densified.observed if is_packed(self.design, value) else value

    def _statistics_of(self, value: Adjacency) -> Array:
        return _once(_statistics, self.design, self._dense(value))

    def potential(self, value: Adjacency) -> ByGroup:
        """Compute `coef · statistics(W)` plus the offsets of the ties.

        Args:
            value: 0/1 ties `[..., nodes, nodes]`, or `design.observed`.

        Returns:
            The log density without its normaliser, with the batch shape and any leading axes.
        """
        return self._weighted(self._statistics_of(value), jnp.asarray(self._dense(value), float))

    def excess(self, value: Adjacency | SparseState, other: Adjacency | SparseState) -> Array:
        """Compute the statistics of one network less those of another.

        Args:
            value: 0/1 ties `[..., nodes, nodes]`, `design.observed`, or a state of the chain.
            other: the network to subtract, in any of those forms. If one of the two is a sparse
                chain's state, the other must be one too, or the ties from which it started.

        Returns:
            The differences, `[..., names]`.
        """
        if not isinstance(value, SparseState) and not isinstance(other, SparseState):
            return self._statistics_of(value) - self._statistics_of(other)
        gaps: list[Any] = [x.gap if isinstance(x, SparseState) else 0 for x in (value, other)]
        return (gaps[0] - gaps[1])[:, np.argsort(self.design.order)].reshape(*self.batch_shape, -1)

    @by_bucket
    def contrast(self, value: Adjacency | SparseState, other: Adjacency | SparseState) -> ByGroup:
        """Compute `potential(value) - potential(other)` from the differences of the statistics.

        That loses fewer digits in 32 bits. For a sparse chain that stopped on its way to much
        denser networks, the result is inflated, so that it does not pass for an ordinary draw.

        Args:
            value: the observed ties, or the result of `filled`.
            other: other ties, or a state of the chain.

        Returns:
            The difference, with the batch shape.
        """
        if isinstance(other, SparseState):  # the design's offset is the same at all coefficients
            further = jnp.where(other.crowded, _STOPPED, 1).reshape(self.batch_shape)
            return further * self._weighted(self.excess(value, other), None)
        difference = jnp.asarray(self._dense(value), float) - other
        return self._weighted(self.excess(value, other), difference)

    def growth(self, value: Adjacency, state: Adjacency | SparseState) -> dict[Suspect, Growth]:
        design, stopped = self.design, jnp.zeros((), bool)
        ties: Tensor | None = None
        if not isinstance(state, SparseState):
            ties = jnp.broadcast_to(self._dense(value), state.shape)
        else:
            stopped = jnp.reshape(state.crowded, self.batch_shape)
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

    def first(self, value: Adjacency | SparseState) -> Any:
        """Make the state from which the Markov chain starts.

        Args:
            value: the observed ties, or the result of `filled`.

        Returns:
            A sparse chain's state if the law is `sparse` and the value is one network a group, and
                otherwise the ties as floats, broadcast to the law's shape.
        """
        if isinstance(value, SparseState):
            return value
        if self._starts_sparse(value):
            return sparse_ergm.start(self.design, value)
        return super().first(self._dense(value))

    def _starts_sparse(self, value: Adjacency | SparseState) -> bool:
        """Whether a chain from this value uses the sparse sweep."""
        if not self.sparse or isinstance(value, SparseState):
            return self.sparse
        return is_packed(self.design, value) or jnp.shape(value) == self.shape()

    def first_fill(self) -> Imputation | None:
        groups, dyads = self.design.missing.shape[:2]
        gap = np.zeros((groups, len(self.design.names)), jnp.result_type(float))
        return Imputation(np.zeros((groups, dyads), bool), gap) if dyads else None

    def filled(self, value: Adjacency, fill: Imputation) -> Any:
        """Put a draw of the missing ties into the observed ones.

        Args:
            value: the observed ties.
            fill: a result of `first_fill` or `impute`.

        Returns:
            A sparse chain's state if the law is `sparse`, and otherwise 0/1 matrices.
        """
        if self.sparse:
            return sparse_ergm.start(self.design, value, fill)
        return self.design.completed(self._dense(value), fill.values)

    def impute(self, key: Key, value: Adjacency, fill: Imputation) -> Imputation:
        """Update the missing ties by Gibbs sampling in random order, given the observed ones.

        Args:
            key: a JAX random key.
            value: the observed ties.
            fill: the last draw of the missing ties.

        Returns:
            The next draw.
        """
        return sparse_ergm.impute(self, key, value, fill)[0]

    def _log_odds(self, value: Adjacency) -> Array:
        """The log odds of each tie, given all the others."""
        if not self.design.structural:
            return self._field()
        structural = self.design.split(self.coef)[1]
        return self._field() + _weigh(structural, _once(changes, self.design, value))

    def _logistic(self, value: Adjacency, odds: Array, free: ByDyad) -> Array:
        """Each dyad's log probability, and 0 for those that are not free."""
        signed = jnp.where(jnp.asarray(value) != 0, odds, -odds)
        return jnp.where(free, jax.nn.log_sigmoid(jnp.where(free, signed, 0)), 0)

    @by_bucket
    def pseudo_log_prob(self, value: Adjacency | SparseState) -> ByGroup:
        """Sum the log probability of each tie, given all the others.

        Dyads that are missing, fixed, forbidden or blocked by a cap are left out. For a `sparse`
        law, a weighted sample of the dyads stands for all.

        Args:
            value: the observed ties, or the result of `filled`.

        Returns:
            The log pseudo-likelihood, with the batch shape.
        """
        if not (self._starts_sparse(value) and is_concrete(self.design, value)):
            if isinstance(value, SparseState):
                value = dense_of(value.graph.bits).reshape(self.shape()) * 1.0
            return self._pseudo(self._dense(value), self._log_odds(self._dense(value)))
        with jax.core.eval_context():
            design, bits = self.design, np.asarray(self.first(value).graph.bits)
            if design.lists is not None and not np.array_equal(bits, design.observed):
                design = dataclasses.replace(design, lists=design.lists._replace(bits=bits))
            table = change_table(design, _PSEUDO_DYADS)
        return self._tabulated(table)

    def _tabulated(self, table: ChangeStatistics) -> ByGroup:
        """Sum the log probabilities of a table's dyads."""
        groups, group = len(self.design.missing), table.group.astype(int)
        coef = jnp.broadcast_to(self.coef, (*self.batch_shape, len(self.design.names)))
        odds = (coef.reshape(groups, -1)[group] * table.changes).sum(1) + table.offset
        each = table.weights * jax.nn.log_sigmoid((2 * table.ties - 1) * odds)
        return jax.ops.segment_sum(each, group, groups).reshape(self.batch_shape)

    def _pseudo(self, value: Adjacency, odds: Array) -> ByGroup:
        """The log pseudo-likelihood for these conditional log `odds` of each tie."""
        room = jnp.sum(value, -1, keepdims=True) - value < self.design.cap[..., None]
        free = self.design.known & (room if self.design.directed else room & room.mT)
        return jnp.asarray(self.design.over_dyads(self._logistic(value, odds, free)))

    def log_prob(self, value: Adjacency) -> ByGroup:
        """Compute the exact log probability of the known ties, if the law is `tractable`.

        Args:
            value: 0/1 ties `[..., nodes, nodes]`, or `design.observed`.

        Returns:
            The log probability, with the batch shape and any leading axes.

        Raises:
            NotImplementedError: if the law is not `tractable`.
            InputError: if `check` refuses the value.
        """
        if not self.tractable:
            return super().log_prob(value)
        self.check(value)
        design, value = self.design, self._dense(value)
        if self.offset is None and (table := short_table(design, value, self.shape())):
            return self._tabulated(table)
        odds = self._field()
        total = jnp.asarray(design.over_dyads(self._logistic(value, odds, design.known)))
        if not design.capped:
            return total
        chance = jnp.where(design.allowed, jax.nn.sigmoid(odds), 0)
        cap = jnp.broadcast_to(design.cap - self._fixed.sum(-1), chance.shape[:-1])
        return total - log_within_cap(chance, cap, design.largest_cap).sum(-1)

    @property
    def _fixed(self) -> Adjacency:
        """The ties that are always there."""
        fixed = self.design.cells.fixed
        return self.design.allowed & False if fixed is None else fixed

    def check(self, value: Adjacency) -> None:
        """Refuse observed ties that the law cannot give. Traced ties need only the right shape.

        Args:
            value: 0/1 ties `[..., nodes, nodes]`, or `design.observed`.

        Raises:
            InputError: if the shape is not that of the design's network, or the ties are not 0 or
                1, lie on the diagonal or on padding, differ at a fixed or forbidden dyad, exceed a
                cap, or are undirected and not symmetric. Also if ties are missing and the batch has
                other axes than the groups.
        """
        design, packed = self.design, is_packed(self.design, value)
        batch = self.batch_shape, () if packed else jnp.shape(value)[:-2]
        if design.incomplete and max(map(math.prod, batch)) != len(design.missing):
            raise InputError("With missing ties, the batch axes must be the design's groups alone.")
        if packed:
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

    def _config(self) -> SweepConfig:
        return SweepConfig(self.design.structural, self.design.directed, self.design.capped)

    def _law(self, batch: tuple[int, ...]) -> DenseLaw:
        """The arrays that the dense sweep reads, with the leading axes `batch`."""
        coef, nodes = self.design.split(self.coef)[1], self.event_shape[-1]
        field = jnp.broadcast_to(self._field(), (*batch, nodes, nodes))
        held: Array | float = -jnp.inf
        if self.design.cells.fixed is not None:
            held = jnp.where(jnp.broadcast_to(self._fixed, field.shape), jnp.inf, held)
        field = jnp.where(jnp.broadcast_to(self.design.allowed, field.shape), field, held)
        coef = jnp.broadcast_to(coef, (*batch, coef.shape[-1]))
        return DenseLaw(field, coef, jnp.broadcast_to(self.design.cap, (*batch, nodes)), ())

    def step(self, key: Key, value: Adjacency | SparseState, sweeps: Array | int = 1) -> Any:
        """Run a Markov chain over the ties that leaves the law invariant.

        Args:
            key: a JAX random key.
            value: 0/1 ties `[..., nodes, nodes]`, or a result of `first` or `step`.
            sweeps: how often each dyad is updated. It may be traced.

        Returns:
            The new ties as floats, or a sparse chain's state if `value` is one.
        """
        if isinstance(value, SparseState):
            return sparse_ergm.step(self, key, value, sweeps)
        return stepped(_step, self, key, self._dense(value), sweeps)

    def _in_bucket(self, bucket: Bucket) -> ERGM:
        """The law of one bucket's groups."""
        coef = bucket.cut(self.coef, 0, self.coef.shape[-1:])
        offset = None if self.offset is None else bucket.cut(self.offset, 2)
        return bucket.law(self, design=self.design.part(bucket.cut), coef=coef, offset=offset)

    def _plain(self) -> ERGM:
        """An `ERGM` without incentives that is close to this law."""
        return self

    def _large_move(self, key: Key, ties: Simulated) -> Simulated:
        """Choose between a graph and its complement, so that a second mode can be found."""
        complement = jnp.where(jnp.broadcast_to(self.design.allowed, ties.shape), 1 - ties, ties)
        fits = (complement.sum(-1) <= self.design.cap).all(-1)
        proposal = jnp.where(fits[..., None, None], complement, ties)
        move = self.contrast(proposal, ties) + jax.random.logistic(key, ties.shape[:-2]) > 0
        return jnp.where(move[..., None, None], proposal, ties)

    def _trade_places(self, key: Key, ties: Simulated, law: DenseLaw, count: Array) -> Simulated:
        """Try `count` trades of two people's places, which change no structural statistic."""
        score = jnp.clip(law.field, -_HELD, _HELD) / (1 if self.design.directed else 2)
        sizes = jnp.broadcast_to(jnp.sum(self.design.present, -1), ties.shape[:-2])
        return trade_places(key, ties, score, law.cap, sizes, count)

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Simulated:
        """Draw networks by running the chain for `sweeps` sweeps from the fixed ties alone.

        The draws are exact if the law is `tractable` and no cap can bind.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            0/1 ties as floats, of the shape `sample_shape + batch_shape + (nodes, nodes)`.
        """
        exact = self.tractable and not self.design.capped
        start = jnp.broadcast_to(self._fixed, self.shape(sample_shape))
        return self.step(key, start, 1 if exact else self.sweeps)


@jax.jit
def _step(distribution: ERGM, key: Key, ties: Simulated, sweeps: Array) -> Simulated:
    """Run dense sweeps in stretches, each of which begins with the moves larger than a row."""
    distribution = lax.stop_gradient(distribution)
    config, law = distribution._config(), distribution._law(ties.shape[:-2])
    design = distribution.design

    def stretch(number: Array, ties: Array) -> Array:
        large_key, trade_key, sweep_key = jax.random.split(jax.random.fold_in(key, number), 3)
        length = jnp.minimum(sweeps - number * _STRETCH, _STRETCH)
        if design.invertible:
            ties = distribution._large_move(large_key, ties)
        if design.structural:
            count = -(-length * ties.shape[-1] // _STRETCH)
            ties = distribution._trade_places(trade_key, ties, law, count)
        return sweep(config, sweep_key, ties, law, length)

    return lax.fori_loop(0, -(-sweeps // _STRETCH), stretch, ties)
