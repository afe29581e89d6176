"""The exponential-family random graph model."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints

from jaxnet.distributions.intractable import Intractable
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.errors import InputError
from jaxnet.kernels.independent import log_within_cap
from jaxnet.kernels.relabel import trade_places
from jaxnet.kernels.rows import Law, Rules, change_statistics
from jaxnet.kernels.sweep import sweep
from jaxnet.terms.design import Design

#: The moves that are larger than a row come once in this many sweeps.
_STRETCH = 8


@jax.jit
def _statistics(design: Design, ties: Array) -> Array:
    return design.statistics(ties.astype(float))


@jax.jit
def changes(design: Design, ties: Array) -> Array:
    """Each structural statistic's change at each dyad: [..., terms, nodes, nodes]."""
    nodes = ties.shape[-1]
    rules = Rules(design.structural, design.directed, capped=False)
    lanes = change_statistics(rules, jnp.moveaxis(ties.reshape(-1, nodes, nodes), 0, -1) * 1.0)
    return lanes.transpose(3, 2, 0, 1).reshape(*ties.shape[:-2], -1, nodes, nodes)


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
            design=(design.allowed, event),
            coef=(self.coef, self.coef.shape[-1:]),
            offset=(0 if offset is None else offset, event),
        )
        super().__init__(shape, event)

    @property
    def tractable(self) -> bool:
        return self.design.tractable

    def _field(self) -> Array:
        """The dyad-independent log odds."""
        field = _weigh(self.design.split(self.coef)[0], jnp.asarray(self.design.dyadic, float))
        if self.offset is not None:
            offset = jnp.broadcast_to(self.offset, self.shape())
            field = jnp.broadcast_to(field, self.shape())
            field += offset if self.design.directed else (offset + offset.mT) / 2
        return jnp.broadcast_to(field, self.shape())

    def _weighted(self, statistics: Array, ties: Array) -> Array:
        total = jnp.einsum("...k,...k->...", statistics, self.coef, precision="highest")
        if self.offset is not None:
            offset, ties = jnp.broadcast_arrays(self.offset, ties)
            total = total + self.design.over_dyads(jnp.where(ties != 0, offset, 0) * ties)
        return jnp.broadcast_to(total, jnp.broadcast_shapes(total.shape, self.batch_shape))

    def potential(self, value: Array) -> Array:
        return self._weighted(_once(_statistics, self.design, value), jnp.asarray(value, float))

    def contrast(self, value: Array, other: Array) -> Array:
        first, second = (_once(_statistics, self.design, ties) for ties in (value, other))
        return self._weighted(first - second, jnp.asarray(value, float) - other)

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

    def pseudo_log_prob(self, value: Array) -> Array:
        return self._pseudo(value, self._log_odds(value))

    def _pseudo(self, value: Array, odds: Array) -> Array:
        room = jnp.sum(value, -1, keepdims=True) - value < self.design.cap[..., None]
        free = self.design.allowed & (room if self.design.directed else room & room.mT)
        return self.design.over_dyads(self._logistic(value, odds, free))

    def log_prob(self, value: Array) -> Array:
        if not self.tractable:
            return super().log_prob(value)
        self.check(value)
        design, odds = self.design, self._field()
        total = design.over_dyads(self._logistic(value, odds, design.allowed))
        if not design.capped:
            return total
        chance = jnp.where(design.allowed, jax.nn.sigmoid(odds), 0)
        cap = jnp.broadcast_to(design.cap, chance.shape[:-1])
        return total - log_within_cap(chance, cap, design.largest_cap).sum(-1)

    def check(self, value: Array) -> None:
        if jnp.shape(value)[-len(self.design.shape) - 1 :] != self.design.allowed.shape:
            raise InputError(
                f"The observed ties have the shape {jnp.shape(value)}, but the design's network "
                f"has {self.design.allowed.shape}. Observe that network's `adjacency`."
            )
        if not is_concrete(self.design, value):
            return
        ties = np.asarray(value)
        faults = {
            "hold values other than 0 and 1": ~np.isin(ties, (0, 1)),
            "include self-ties or ties on padding": (ties != 0) & ~np.asarray(self.design.allowed),
            "exceed the design's max_degree": ties.sum(-1) > np.asarray(self.design.cap),
            "are not symmetric": (ties != ties.mT) & (not self.design.directed),
        }
        for fault, where in faults.items():
            if where.any():
                raise InputError(f"The observed ties {fault}.")

    def _rules(self) -> Rules:
        return Rules(self.design.structural, self.design.directed, self.design.capped)

    def _law(self, batch: tuple[int, ...]) -> Law:
        coef, nodes = self.design.split(self.coef)[1], self.event_shape[-1]
        field = jnp.broadcast_to(self._field(), (*batch, nodes, nodes))
        return Law(
            jnp.where(jnp.broadcast_to(self.design.allowed, field.shape), field, -jnp.inf),
            jnp.broadcast_to(coef, (*batch, coef.shape[-1])),
            jnp.broadcast_to(self.design.cap, (*batch, nodes)),
            (),
        )

    def step(self, key: Array, value: Any, sweeps: Array | int = 1) -> Array:
        shape = jnp.broadcast_shapes(jnp.shape(value), self.shape())
        return _step(self, key, jnp.broadcast_to(jnp.asarray(value, float), shape), sweeps)

    def _large_move(self, key: Array, ties: Array) -> Array:
        """Choose between a graph and its complement, so that a second mode can be found."""
        complement = self.design.allowed - ties
        fits = (complement.sum(-1) <= self.design.cap).all(-1)
        proposal = jnp.where(fits[..., None, None], complement, ties)
        move = self.contrast(proposal, ties) + jax.random.logistic(key, ties.shape[:-2]) > 0
        return jnp.where(move[..., None, None], proposal, ties)

    def _trade_places(self, key: Array, ties: Array, law: Law, count: Array) -> Array:
        """Up to `count` trades of two people's places, which the structural terms cannot see."""
        nodes = ties.shape[-1]
        score = jnp.maximum(law.field, -1e30) / (1 if self.design.directed else 2)
        sizes = jnp.broadcast_to(jnp.sum(self.design.present, -1), ties.shape[:-2]).ravel()
        traded = jax.vmap(trade_places, (0, 0, 0, 0, 0, None))(
            jax.random.split(key, len(sizes)),
            ties.reshape(-1, nodes, nodes),
            score.reshape(-1, nodes, nodes),
            law.cap.reshape(-1, nodes),
            sizes,
            count,
        )
        return traded.reshape(ties.shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        exact = self.tractable and not self.design.capped
        return self.step(key, jnp.zeros(self.shape(sample_shape)), 1 if exact else self.sweeps)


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
