"""The joint law of an undirected network and a continuous action."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike
from numpyro.distributions import constraints

from jaxnet.distributions import sparse_ergm
from jaxnet.distributions.ergm import ERGM
from jaxnet.distributions.intractable import Growth, Imputation, Intractable, Suspect
from jaxnet.distributions.shapes import batch_shape, is_concrete
from jaxnet.distributions.size_buckets import Bucket, by_bucket, stepped
from jaxnet.errors import InputError
from jaxnet.simulators.network import coevolution
from jaxnet.terms.design import Design
from jaxnet.types import Adjacency, ByDyad, ByGroup, ByNode, Key, Tensor

_LEAST_SCREENED = 4  # dyads of a row that a sweep looks at, however unlikely they are
# The screen allows for what the other terms may add to the log odds: a margin, and a typical change
# of each structural term with a positive coefficient, up to a most. These only set the speed.
_MARGIN, _TYPICAL_CHANGE, _MOST_ALLOWANCE = 0.5, 2, 4.0


class Coevolution(Intractable):
    """The joint law of an undirected network and an action (Hsieh, König and Liu 2022).

        P(G, y) ∝ exp(Q / σ²), over the graphs within the design's caps
        Q = coef · statistics(G) + Σ_{i<j} offset_ij g_ij + b'y + λ/2 · y'Gy - y'y/2

    A value is the padded adjacency matrix with the actions on its diagonal: see `join` and `split`.
    Groups are the batch axis. The law exists only if `|peer| · max_degree < 1`, and is NaN beyond.

    Args:
        design: the result of `jaxnet.design` for an undirected network.
        coef: the coefficients in Q, `[names]`, or `[groups, names]` if they vary by group.
        peer: λ, a number or `[groups]`.
        base: b, `[..., nodes]`: each person's marginal utility of the action.
        sigma: σ, a number or `[groups]`.
        offset: what each tie adds to Q, `[nodes, nodes]` or `[groups, nodes, nodes]`. The mean of
            the two directions counts once.
        sweeps: how long `sample` runs the chain from the empty graph.

    Raises:
        InputError: if the ties are directed, an argument's shape does not fit the design, `peer`
            is beyond its bound, or `sigma` is not positive. Traced values are not checked.

    Examples:
        >>> import jaxnet as jn
        >>> import numpy as np
        >>> ties = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
        >>> net = jn.Network.from_adjacency(ties, directed=False)
        >>> law = jn.distributions.Coevolution(
        ...     jn.design(net, "edges"), [-1.0], peer=0.25, base=np.ones(3), sigma=1.0
        ... )
        >>> value = law.join(net.adjacency, np.array([1.0, 1.0, 0.0]))
        >>> float(law.potential(value))
        0.25
    """

    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("links", "peer", "base", "sigma")

    def __init__(
        self,
        design: Design,
        coef: ArrayLike,
        peer: ArrayLike,
        base: ArrayLike,
        sigma: ArrayLike,
        *,
        offset: ArrayLike | None = None,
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
    def join(ties: Adjacency, actions: ByNode) -> Any:
        """Make a value of the law from ties and actions.

        Args:
            ties: 0/1 matrices, `[..., nodes, nodes]`.
            actions: each person's action, `[..., nodes]`.

        Returns:
            The matrices with the actions on their diagonals: a NumPy array if both arguments are.
        """
        xp = np if isinstance(ties, np.ndarray) and isinstance(actions, np.ndarray) else jnp
        return xp.where(np.eye(ties.shape[-1], dtype=bool), actions[..., None], ties)

    @staticmethod
    def split(value: ByDyad) -> tuple[Any, Any]:
        """Take a value of the law apart, which undoes `join`.

        Args:
            value: matrices `[..., nodes, nodes]` with the actions on their diagonals.

        Returns:
            The ties `[..., nodes, nodes]` and the actions `[..., nodes]`.
        """
        xp = np if isinstance(value, np.ndarray) else jnp
        diagonal = np.eye(value.shape[-1], dtype=bool)
        return xp.where(diagonal, 0, value), xp.diagonal(value, 0, -2, -1)

    def _by_node(self, value: ByDyad) -> tuple[Array, ...]:
        """y (zero on padding), Gy, b and λ, each [..., nodes]."""
        ties, actions = self.split(value)
        friends = (ties * actions[..., None, :]).sum(-1)
        actions, *rest = jnp.broadcast_arrays(actions, friends, self.base, self.peer[..., None])
        return jnp.where(self.links.design.present, actions, 0), *rest

    def _scaled(self, total: Tensor) -> Array:
        """Divide a part of Q by σ², or give NaN where the law is improper."""
        total, sigma, peer = jnp.broadcast_arrays(total, self.sigma, self.peer)
        total = jnp.where(abs(peer) * self.links.design.largest_cap <= 1, total, jnp.nan) / sigma**2
        return jnp.broadcast_to(total, jnp.broadcast_shapes(total.shape, self.batch_shape))

    def _effort(self, value: ByDyad) -> Array:
        """Each person's part of Q but for b'b/2, which is large and cancels in a contrast."""
        y, friends, base, peer = self._by_node(value)
        return peer / 2 * y * friends - (y - base) ** 2 / 2

    def potential(self, value: ByDyad) -> ByGroup:
        """Compute Q / σ², the log density without its normaliser.

        Args:
            value: ties and actions, as `join` gives them.

        Returns:
            The potential, with the batch shape and any leading axes of the value.
        """
        effort = (self._effort(value) + self._by_node(value)[2] ** 2 / 2).sum(-1)
        links = self.links.potential(self.split(value)[0])
        return self._scaled(jnp.add(*jnp.broadcast_arrays(links, effort)))

    @by_bucket
    def contrast(self, value: ByDyad, other: ByDyad) -> ByGroup:
        """Compute `potential(value) - potential(other)`, without the large terms that cancel.

        Args:
            value: ties and actions, as `join` gives them.
            other: the ties and actions whose potential is subtracted.

        Returns:
            The difference, with the batch shape.
        """
        links = self.links.contrast(self.split(value)[0], self.split(other)[0])
        effort = jnp.subtract(*jnp.broadcast_arrays(self._effort(value), self._effort(other)))
        return self._scaled(jnp.add(*jnp.broadcast_arrays(links, effort.sum(-1))))

    @by_bucket
    def pseudo_log_prob(self, value: ByDyad) -> ByGroup:
        """Sum the log density of each tie and of each action, given all the rest.

        Args:
            value: the observed ties and actions, as `join` gives them.

        Returns:
            The log pseudo-likelihood, with the batch shape.
        """
        ties, (y, friends, base, peer) = self.split(value)[0], self._by_node(value)
        sigma = jnp.broadcast_to(self.sigma[..., None], y.shape)
        pairs = (peer * y)[..., :, None] * y[..., None, :]
        odds = jnp.broadcast_to(self.links._log_odds(ties), pairs.shape) + pairs
        actions = jax.scipy.stats.norm.logpdf(y, base + peer * friends, sigma)
        actions = jnp.where(self.links.design.present, actions, 0).sum(-1)
        return self.links._pseudo(ties, odds / sigma[..., None] ** 2) + actions

    def check(self, value: ByDyad) -> None:
        """Refuse an observed value that the law cannot give.

        Args:
            value: the observed ties and actions, as `join` gives them.

        Raises:
            InputError: if the shape is wrong, `ERGM.check` refuses the ties, or an action is not
                finite.
        """
        if jnp.shape(value)[-2:] != self.event_shape:
            raise InputError(
                f"The observed value has the shape {jnp.shape(value)}. Observe "
                "Coevolution.join(net.adjacency, net.column(outcome))."
            )
        self.links.check(self.split(value)[0])
        if is_concrete(value) and not np.isfinite(self.split(np.asarray(value))[1]).all():
            raise InputError("The observed actions must be finite.")

    def growth(self, value: ByDyad, state: ByDyad) -> dict[Suspect, Growth]:
        found = self.links.growth(self.split(value)[0], self.split(state)[0])
        return {term: x._replace(gain=self._scaled(x.gain)) for term, x in found.items()}

    def first_fill(self) -> Imputation | None:
        return self.links.first_fill()

    def filled(self, value: ByDyad, fill: Imputation) -> ByDyad:
        """Put a draw of the missing ties into an observed value.

        Args:
            value: the observed ties and actions, as `join` gives them.
            fill: a result of `first_fill` or `impute`.

        Returns:
            The value with those ties.
        """
        ties, actions = self.split(value)
        return self.join(self.links.filled(ties, fill), actions)

    def impute(self, key: Key, value: ByDyad, fill: Imputation) -> Imputation:
        """Update the missing ties by Gibbs sampling, given the observed ties and the actions.

        Args:
            key: a JAX random key.
            value: the observed ties and actions, as `join` gives them.
            fill: the last draw of the missing ties.

        Returns:
            The next draw.
        """
        (ties, actions), missing = self.split(value), self.links.design.missing
        groups, actions = len(missing), jnp.reshape(actions, (len(missing), -1))
        peer = jnp.broadcast_to(self.peer, self.batch_shape).reshape(groups, 1)
        sigma = jnp.broadcast_to(self.sigma, self.batch_shape).reshape(groups, 1)
        spillover = peer * actions[np.arange(groups)[:, None, None], missing].prod(-1)
        return sparse_ergm.impute(self.links, key, ties, fill, added=spillover, unit=sigma**-2)[0]

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw approximately, with `sweeps` sweeps from the fixed ties alone and actions of zero.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            Values for `split`, of the shape `sample_shape + batch_shape + (nodes, nodes)`.
        """
        start = jnp.broadcast_to(self.links._fixed, self.shape(sample_shape))
        return self.step(key, start, self.sweeps)

    @property
    def _config(self) -> coevolution.GameConfig:
        design = self.links.design
        seeks = design.sparse and any(term.triadic for term in design.structural)
        return coevolution.GameConfig(design.structural, seeks)

    def _game(self, batch: tuple[int, ...]) -> coevolution.Game:
        """The arrays that the simulator reads, with the leading axes `batch`."""
        config, law, nodes = self._config, self.links._law(batch), self.event_shape[-1]
        peer, sigma = (jnp.broadcast_to(x, batch) for x in (self.peer, self.sigma))
        base = jnp.broadcast_to(self.base, (*batch, nodes))
        present = jnp.broadcast_to(self.links.design.present, (*batch, nodes))
        unit = sigma[..., None] ** -2
        field, coef = law.field * unit[..., None], law.coef * unit
        # The screen only sets the speed, so a guess at the actions and the other terms will do.
        spillover = (unit * peer[..., None] * base)[..., :, None] * base[..., None, :]
        counts = np.array([not (term.triadic and config.seeks) for term in config.terms])
        added = _MARGIN + _TYPICAL_CHANGE * jnp.maximum(coef, 0) @ counts
        allowance = jnp.minimum(added, _MOST_ALLOWANCE)
        screen = jax.nn.sigmoid(field + spillover + allowance[..., None, None])
        screen = jnp.where(field > -jnp.inf, jnp.maximum(screen, _LEAST_SCREENED / nodes), 0)
        if self.links.design.cells.fixed is not None:
            utility = jnp.broadcast_to(self.links._field(), field.shape) * unit[..., None]
            screen = jnp.where(field == jnp.inf, coevolution.FIXED, screen)
            field = jnp.where(field == jnp.inf, utility, field)
        return coevolution.Game(field, screen, coef, law.cap, present * 1.0, base, peer, sigma)

    def step(self, key: Key, value: ByDyad, sweeps: Array | int = 1) -> Array:
        """Run a Markov chain over ties and actions that leaves the law invariant.

        Args:
            key: a JAX random key.
            value: the ties and actions to start from, as `join` gives them.
            sweeps: how often each person updates their ties and then their action.

        Returns:
            The new value, whose actions are NaN where the law is improper.
        """
        return stepped(_step, self, key, value, sweeps)

    def _in_bucket(self, bucket: Bucket) -> Coevolution:
        """The law of one bucket's groups."""
        peer, base, sigma = map(bucket.cut, (self.peer, self.base, self.sigma), (0, 1, 0))
        links = self.links._in_bucket(bucket)
        return bucket.law(self, links=links, peer=peer, base=base, sigma=sigma)


@jax.jit
def _step(law: Coevolution, key: Key, value: ByDyad, sweeps: Array) -> Array:
    law = lax.stop_gradient(law)
    game, design = law._game(value.shape[:-2]), law.links.design
    ties, actions = coevolution.sweep(law._config, key, *law.split(value), game, sweeps)
    proper = abs(game.peer) * design.largest_cap <= 1
    return law.join(ties, jnp.where(proper[..., None], actions, jnp.nan))
