"""The joint law of an undirected network and a continuous action."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import constraints

from jaxnet.distributions import sparse_ergm
from jaxnet.distributions.ergm import ERGM
from jaxnet.distributions.intractable import Growth, Imputation, Intractable, Suspect
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.distributions.size_buckets import Bucket, by_class, stepped
from jaxnet.errors import InputError
from jaxnet.simulators.network import coevolution
from jaxnet.terms.design import Design

_LEAST_SCREENED = 4  # dyads of a row that a sweep looks at, however unlikely they are
_MOST_ALLOWANCE = 4.0  # in log odds, for what the structural terms may add


def _sum_over_friends(ties: Any, actions: Any) -> Any:
    return (ties * actions[..., None, :]).sum(-1)


class Coevolution(Intractable):
    """P(G, y) ∝ exp(Q / σ²), over graphs within the design's caps (Hsieh, König and Liu 2022).

        Q = coef · statistics(G) + Σ_{i<j} offset_ij g_ij + b'y + λ/2 · y'Gy - y'y/2

    A value is the padded adjacency matrix with the actions on its diagonal: see `join` and `split`.
    The law exists only if |peer| · max_degree < 1, and is NaN otherwise.

    Args:
        design, coef, offset, sweeps: as for `ERGM`, before the division by σ².
        peer: λ, a number or [groups].
        base: b, [..., nodes]: each person's marginal utility of the action.
        sigma: σ, a number or [groups].
    """

    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("links", "peer", "base", "sigma")

    def __init__(
        self,
        design: Design,
        coef: Any,
        peer: Any,
        base: Any,
        sigma: Any,
        *,
        offset: Any = None,
        sweeps: int = 200,
    ) -> None:
        self.links, self.sweeps = ERGM(design, coef, offset=offset), sweeps
        self.links.design = design.densified
        if design.directed:
            raise InputError("Coevolution needs undirected ties, as both people agree on each.")
        if is_concrete(peer) and np.max(np.abs(peer)) * design.largest_cap >= 1:
            raise InputError(
                f"With up to {design.largest_cap} ties a person, the law is improper unless peer "
                f"lies within ±{1 / design.largest_cap:.4g}. Lower the design's max_degree."
            )
        if is_concrete(sigma) and np.min(sigma) <= 0:
            raise InputError("sigma must be positive.")
        self.peer, self.base, self.sigma = (jnp.asarray(x, float) for x in (peer, base, sigma))
        shape = batch_shape(
            design=(jnp.broadcast_to(0, self.links.batch_shape), ()),
            peer=(self.peer, ()),
            base=(self.base, design.shape[-1:]),
            sigma=(self.sigma, ()),
        )
        super().__init__(shape, self.links.event_shape)

    @staticmethod
    def join(ties: Any, actions: Any) -> Any:
        """The value for `ties` [..., nodes, nodes] and `actions` [..., nodes]."""
        xp = np if isinstance(ties, np.ndarray) and isinstance(actions, np.ndarray) else jnp
        return xp.where(np.eye(ties.shape[-1], dtype=bool), actions[..., None], ties)

    @staticmethod
    def split(value: Any) -> tuple[Any, Any]:
        """A value's ties and actions."""
        xp = np if isinstance(value, np.ndarray) else jnp
        diagonal = np.eye(value.shape[-1], dtype=bool)
        return xp.where(diagonal, 0, value), xp.diagonal(value, 0, -2, -1)

    def _by_node(self, value: Any) -> tuple[Array, ...]:
        """y (zero on padding), Gy, b and λ, each [..., nodes]."""
        ties, actions = self.split(value)
        actions, *rest = jnp.broadcast_arrays(
            actions, _sum_over_friends(ties, actions), self.base, self.peer[..., None]
        )
        return jnp.where(self.links.design.present, actions, 0), *rest

    def _scaled(self, total: Array) -> Array:
        total, sigma, peer = jnp.broadcast_arrays(total, self.sigma, self.peer)
        total = jnp.where(abs(peer) * self.links.design.largest_cap <= 1, total, jnp.nan) / sigma**2
        return jnp.broadcast_to(total, jnp.broadcast_shapes(total.shape, self.batch_shape))

    def _effort(self, value: Any) -> Array:
        """Each person's part of Q but for b'b/2, which is large and cancels in a contrast."""
        y, friends, base, peer = self._by_node(value)
        return peer / 2 * y * friends - (y - base) ** 2 / 2

    def potential(self, value: Array) -> Array:
        effort = (self._effort(value) + self._by_node(value)[2] ** 2 / 2).sum(-1)
        return self._scaled(
            jnp.add(*jnp.broadcast_arrays(self.links.potential(self.split(value)[0]), effort))
        )

    @by_class
    def contrast(self, value: Array, other: Array) -> Array:
        links = self.links.contrast(self.split(value)[0], self.split(other)[0])
        effort = jnp.subtract(*jnp.broadcast_arrays(self._effort(value), self._effort(other)))
        return self._scaled(jnp.add(*jnp.broadcast_arrays(links, effort.sum(-1))))

    @by_class
    def pseudo_log_prob(self, value: Array) -> Array:
        ties, (y, friends, base, peer) = self.split(value)[0], self._by_node(value)
        sigma = jnp.broadcast_to(self.sigma[..., None], y.shape)
        pairs = (peer * y)[..., :, None] * y[..., None, :]
        odds = jnp.broadcast_to(self.links._log_odds(ties), pairs.shape) + pairs
        actions = jax.scipy.stats.norm.logpdf(y, base + peer * friends, sigma)
        actions = jnp.where(self.links.design.present, actions, 0).sum(-1)
        return self.links._pseudo(ties, odds / sigma[..., None] ** 2) + actions

    def check(self, value: Array) -> None:
        if jnp.shape(value)[-2:] != self.event_shape:
            raise InputError(
                f"The observed value has the shape {jnp.shape(value)}. Observe "
                "Coevolution.join(net.adjacency, net.column(outcome))."
            )
        self.links.check(self.split(value)[0])
        if is_concrete(value) and not np.isfinite(self.split(np.asarray(value))[1]).all():
            raise InputError("The observed actions must be finite.")

    def growth(self, value: Any, state: Any) -> dict[Suspect, Growth]:
        found = self.links.growth(self.split(value)[0], self.split(state)[0])
        return {term: x._replace(gain=self._scaled(x.gain)) for term, x in found.items()}

    def first_fill(self) -> Imputation | None:
        return self.links.first_fill()

    def filled(self, value: Array, fill: Imputation) -> Any:
        ties, actions = self.split(value)
        return self.join(self.links.filled(ties, fill), actions)

    def impute(self, key: Array, value: Array, fill: Imputation) -> Imputation:
        (ties, actions), missing = self.split(value), self.links.design.missing
        groups, actions = len(missing), jnp.reshape(actions, (len(missing), -1))
        peer, sigma = (
            jnp.broadcast_to(x, self.batch_shape).reshape(groups, 1)
            for x in (self.peer, self.sigma)
        )
        spillover = peer * actions[np.arange(groups)[:, None, None], missing].prod(-1)
        return sparse_ergm.impute(self.links, key, ties, fill, added=spillover, unit=sigma**-2)[0]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        start = jnp.broadcast_to(self.links._fixed, self.shape(sample_shape))
        return self.step(key, start, self.sweeps)

    @property
    def _rules(self) -> coevolution.CoevolutionConfig:
        design = self.links.design
        seeks = design.sparse and any(term.triadic for term in design.structural)
        return coevolution.CoevolutionConfig(design.structural, seeks)

    def _game(self, batch: tuple[int, ...]) -> coevolution.Game:
        law, nodes = self.links._law(batch), self.event_shape[-1]
        peer, sigma = (jnp.broadcast_to(x, batch) for x in (self.peer, self.sigma))
        base, present = (
            jnp.broadcast_to(x, (*batch, nodes)) for x in (self.base, self.links.design.present)
        )
        unit = sigma[..., None] ** -2
        field, coef = law.field * unit[..., None], law.coef * unit
        # The screen only sets the speed, so a guess at the actions and the other terms will do.
        spillover = (unit * peer[..., None] * base)[..., :, None] * base[..., None, :]
        counts = np.array([not (term.triadic and self._rules.seeks) for term in self._rules.terms])
        allowance = jnp.minimum(0.5 + 2 * jnp.maximum(coef, 0) @ counts, _MOST_ALLOWANCE)
        screen = jax.nn.sigmoid(field + spillover + allowance[..., None, None])
        screen = jnp.where(field > -jnp.inf, jnp.maximum(screen, _LEAST_SCREENED / nodes), 0)
        if self.links.design.cells.fixed is not None:
            utility = jnp.broadcast_to(self.links._field(), field.shape) * unit[..., None]
            screen = jnp.where(field == jnp.inf, coevolution.FIXED, screen)
            field = jnp.where(field == jnp.inf, utility, field)
        return coevolution.Game(field, screen, coef, law.cap, present * 1.0, base, peer, sigma)

    def step(self, key: Array, value: Any, sweeps: Array | int = 1) -> Array:
        return stepped(_step, self, key, value, sweeps)

    def _part(self, part: Bucket) -> Coevolution:
        peer, base, sigma = map(part.cut, (self.peer, self.base, self.sigma), (0, 1, 0))
        return part.law(self, links=self.links._part(part), peer=peer, base=base, sigma=sigma)


@jax.jit
def _step(law: Coevolution, key: Array, value: Array, sweeps: Array) -> Array:
    law = lax.stop_gradient(law)
    game, design = law._game(value.shape[:-2]), law.links.design
    ties, actions = coevolution.sweep(law._rules, key, *law.split(value), game, sweeps)
    proper = abs(game.peer) * design.largest_cap <= 1
    return law.join(ties, jnp.where(proper[..., None], actions, jnp.nan))
