"""A directed network formed by people who foresee the outcomes it will give them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxnet.distributions.ergm import ERGM
from jaxnet.distributions.intractable import Imputation
from jaxnet.distributions.shapes import batch_shape
from jaxnet.distributions.size_buckets import Bucket, by_bucket
from jaxnet.errors import InputError
from jaxnet.simulators.network.equilibrium import Activity, equilibrium, peer_weights
from jaxnet.simulators.network.rows import DenseLaw, SweepConfig
from jaxnet.terms.design import Design
from jaxnet.types import Adjacency, ByGroup, Key, Outcomes, Simulated

#: Two networks of one phase differ by about √(2 · ties) in their number of ties. Beyond so many
#: times √ties they are in two, and a covariance from them would swamp the bias correction.
_ONE_PHASE = 4.0
_FEWEST_TIES = 3  # in that root, as a nearly empty network says little of the usual number


class IncentiveNetwork(ERGM):
    """An ERGM whose potential also rewards the outcomes that the network gives.

        P(W) ∝ exp(coef · statistics(W) + Σ offset_ij w_ij + δ/2 · y(W)'y(W))
        y = λWy + Wc + b

    It is the network given the shocks in Hsieh, Lee and Boucher (2020). The equilibrium must be
    unique on every graph, so keep `|peer| · max_degree` below 1 (`|peer|` with `normalize`).

    For several outcomes, give `incentive`, `peer` and `base` as lists with one entry an outcome.
    `context`, `censored` and `bias_correction` are then lists too, or one value for all.

    Args:
        design: the result of `jaxnet.design` for a directed network.
        coef: the coefficients, `[names]`, or `[groups, names]` if they vary by group.
        incentive: δ, a number or `[groups]`.
        peer: λ, a number or `[groups]`.
        base: b, `[..., nodes]`: own effects plus the shock. `SAR.observe` returns it.
        context: c, `[..., nodes]`: what a tie to each node adds to the sender's outcome.
        censored: whether the outcome is `max(0, λWy + Wc + b)`.
        normalize: whether W holds the average over friends in place of the sum.
        offset: log odds added to each dyad, `[nodes, nodes]` or `[groups, nodes, nodes]`.
        sweeps: how long `sample` runs the chain from the empty graph.
        bias_correction: True if `base` has a fixed effect of each group, to complete
            `SAR.correct_bias` for ties that respond to it. A number scales the correction.

    Raises:
        InputError: if the ties are undirected, an argument's shape does not fit the design, or a
            list does not have one entry an outcome.

    Examples:
        The first person names the second, and gains a quarter of that person's outcome:

        >>> import jaxnet as jn
        >>> import numpy as np
        >>> ties = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]])
        >>> net = jn.Network.from_adjacency(ties, directed=True)
        >>> law = jn.distributions.IncentiveNetwork(
        ...     jn.design(net, "edges"), [-1.0], incentive=0.5, peer=0.25, base=np.ones(3)
        ... )
        >>> law.outcome(net.adjacency).tolist()
        [1.25, 1.0, 1.0]
    """

    pytree_data_fields = ("activities",)
    pytree_aux_fields = ("censored", "normalize", "several", "corrections")

    def __init__(
        self,
        design: Design,
        coef: ArrayLike,
        incentive: ArrayLike | Sequence[ArrayLike],
        peer: ArrayLike | Sequence[ArrayLike],
        base: ArrayLike | Sequence[ArrayLike],
        context: ArrayLike | Sequence[ArrayLike] = 0.0,
        *,
        censored: bool | Sequence[bool] = False,
        normalize: bool = False,
        offset: ArrayLike | None = None,
        sweeps: int = 200,
        bias_correction: float | Sequence[float] = False,
    ) -> None:
        super().__init__(design, coef, offset=offset, sweeps=sweeps)
        self.design = design.densified
        if not design.directed:
            raise InputError("IncentiveNetwork needs directed ties: each person chooses a row.")
        self.several, self.normalize = isinstance(incentive, list | tuple), bool(normalize)
        outcomes = len(incentive) if isinstance(incentive, list | tuple) else 1

        def each(name: str, value: object) -> list[Any]:
            if not (self.several and isinstance(value, list | tuple)):
                return [value] * outcomes
            if len(value) != outcomes:
                raise InputError(f"{name} has {len(value)} entries for {outcomes} outcomes.")
            return list(value)

        given = zip(*map(each, Activity._fields, (incentive, peer, base, context)), strict=True)
        self.activities = tuple(Activity(*(jnp.asarray(x, float) for x in one)) for one in given)
        self.censored = tuple(map(bool, each("censored", censored)))
        self.corrections = tuple(map(float, each("bias_correction", bias_correction)))
        for activity in self.activities:
            shape = batch_shape(
                design=(jnp.broadcast_to(0, self.batch_shape), ()),
                incentive=(activity.incentive, ()),
                peer=(activity.peer, ()),
                base=(activity.base, design.shape[-1:]),
                context=(activity.context, design.shape[-1:]),
            )
            Distribution.__init__(self, shape, self.event_shape)

    @property
    def tractable(self) -> bool:
        """Always False, as the incentive makes each tie depend on all others."""
        return False

    def impute(self, key: Key, value: Adjacency, fill: Imputation) -> Imputation:
        """Refuse to draw missing ties, as they would change the shocks in `base`.

        Args:
            key: a JAX random key.
            value: the observed ties.
            fill: the last draw of the missing ties.

        Returns:
            Nothing, as it always raises.

        Raises:
            InputError: always. `jaxnet.fit_peer_effects` handles missing ties.
        """
        raise InputError(
            "Missing ties change the shocks that the outcomes imply, which this distribution "
            "cannot know. Use fit_peer_effects, or the `model` of its result."
        )

    def _padded(self, batch: tuple[int, ...]) -> tuple[Activity, ...]:
        """The activities with every axis of `batch`, and zeros on padding."""
        present = jnp.broadcast_to(self.design.present, (*batch, self.event_shape[-1]))
        return tuple(
            Activity(
                *(jnp.broadcast_to(number, batch) for number in activity[:2]),
                *(jnp.where(present, jnp.broadcast_to(x, present.shape), 0) for x in activity[2:]),
            )
            for activity in self.activities
        )

    def _outcomes(self, value: Adjacency) -> list[Outcomes]:
        weights = peer_weights(jnp.asarray(value, float), self.normalize)
        batch = jnp.broadcast_shapes(self.batch_shape, weights.shape[:-2])
        outcomes = []
        for activity, censored in zip(self._padded(batch), self.censored, strict=True):
            latent = equilibrium(weights, *activity[1:], censored)
            outcomes.append(jnp.maximum(latent, 0) if censored else latent)
        return outcomes

    def outcome(self, value: Adjacency) -> Outcomes | list[Outcomes]:
        """Solve for the equilibrium y(W) on given ties.

        Args:
            value: 0/1 ties, `[..., nodes, nodes]`.

        Returns:
            The outcomes `[..., nodes]`, or a list of such arrays for several outcomes. They are NaN
                where the iteration does not settle.
        """
        outcomes = self._outcomes(value)
        return outcomes if self.several else outcomes[0]

    def potential(self, value: Adjacency) -> ByGroup:
        """Compute the ERGM's potential plus δ/2 · y(W)'y(W) for each outcome.

        Args:
            value: 0/1 ties, `[..., nodes, nodes]`.

        Returns:
            The log density without its normaliser, with the batch shape and any leading axes.
        """
        pairs = zip(self.activities, self._outcomes(value), strict=True)
        return super().potential(value) + sum(a.incentive / 2 * (y * y).sum(-1) for a, y in pairs)

    def _paired(self, value: Adjacency, other: Adjacency) -> tuple[Array, list[Array]]:
        """Stack two networks on a first axis, and solve for the outcomes on both."""
        shape = jnp.broadcast_shapes(jnp.shape(value), jnp.shape(other), self.shape())
        both = jnp.stack([jnp.broadcast_to(ties, shape) for ties in (value, other)])
        return both, self._outcomes(both)

    def _gain(self, outcomes: list[Outcomes]) -> ByGroup:
        """The incentives on the first of two networks less those on the second."""
        pairs = zip(self.activities, outcomes, strict=True)
        gains = (a.incentive / 2 * ((y - z) * (y + z)).sum(-1) for a, (y, z) in pairs)
        return jnp.asarray(sum(gains))

    @property
    def drifts(self) -> bool:
        """Whether the gradient of `contrast` holds the force of `drift`."""
        return any(self.corrections)

    def drift(self, value: Adjacency, other: Adjacency, towards: IncentiveNetwork) -> ByGroup:
        """Compute the bias correction's term in the log ratio of a move to other parameters.

        The correction is a force on λ and c. This is its work along the move, with the force taken
        at this law's parameters.

        A group's fixed effect takes up its mean shock, to which the ties respond. By Stein's
        identity, the score of λ then lacks Cov(1'Wy, ∂V/∂α) / m, where V is the potential and m
        the group's size, and that of c_j lacks the same with j's column sum for 1'Wy. Half the
        product of the differences between two networks estimates those covariances. They grow
        with δ while δ's score lacks nothing, so no term of a log density has this gradient.

        Args:
            value: the observed ties.
            other: an auxiliary network.
            towards: this law at other parameters.

        Returns:
            The work, with the batch shape.
        """
        return self._drift(*self._paired(value, other), towards)

    def _drift(self, ties: Array, outcomes: list[Outcomes], towards: IncentiveNetwork) -> ByGroup:
        weights, batch = peer_weights(jnp.asarray(ties, float), self.normalize), ties.shape[1:-2]
        size = jnp.broadcast_to(jnp.sum(self.design.present, -1), batch)
        received, work = weights.sum(-2), jnp.zeros(batch)
        starts, outcomes = lax.stop_gradient((self._padded(batch), outcomes))
        for k, (here, there) in enumerate(zip(starts, towards._padded(batch), strict=True)):
            y = outcomes[k]
            passing = weights * (y > 0)[..., None, :] if self.censored[k] else weights
            reach = equilibrium(passing, here.peer, jnp.ones_like(y), jnp.zeros(()))
            response = (y * reach).sum(-1)
            moved = (there.peer - here.peer)[None, ..., None] * y
            pushed = (received * (moved + (there.context - here.context)[None])).sum(-1)
            product = here.incentive * (response[0] - response[1]) * (pushed[0] - pushed[1])
            work += self.corrections[k] * product / (2 * size)
        first, second = ties.sum((-2, -1))
        usual = _ONE_PHASE**2 * jnp.maximum(jnp.minimum(first, second) + 1, _FEWEST_TIES)
        return work * usual / jnp.maximum((first - second) ** 2, usual)

    def _in_bucket(self, bucket: Bucket) -> ERGM:
        activities = tuple(Activity(*map(bucket.cut, x, (0, 0, 1, 1))) for x in self.activities)
        return bucket.law(super()._in_bucket(bucket), activities=activities)

    @by_bucket
    def contrast(self, value: Adjacency, other: Adjacency) -> ByGroup:
        """Compute `potential(value) - potential(other)` in a form that loses few digits.

        With `bias_correction`, its gradient also holds the force that `drift` describes.

        Args:
            value: the observed ties, `[..., nodes, nodes]`.
            other: the ties whose potential is subtracted.

        Returns:
            The difference, with the batch shape.
        """
        both, outcomes = self._paired(value, other)
        found = super().contrast(value, other) + self._gain(outcomes)
        # The work on the way to this same law is zero, but its gradient is the force.
        return found + self._drift(both, outcomes, self) if self.drifts else found

    def _linear(self, degrees: Array) -> Array:
        """The incentives' linear part as log odds, on ties with the mean of these out-degrees."""
        present = jnp.broadcast_to(self.design.present, degrees.shape)

        def mean(values: Array) -> Array:
            return (values * present).sum(-1, keepdims=True) / present.sum(-1, keepdims=True)

        degree = mean(degrees)
        weight = 1 / jnp.maximum(degree, 1) if self.normalize else jnp.ones_like(degree)
        linear = jnp.zeros((*degrees.shape, degrees.shape[-1]))
        for activity, censored in zip(self._padded(degrees.shape[:-1]), self.censored, strict=True):
            peer, friends = activity.peer[..., None], weight * degree
            floor, multiplier = 0 if censored else -jnp.inf, 1 / (1 - peer * friends)
            pull = mean(peer * jnp.maximum(activity.base, floor) + activity.context)
            y = jnp.maximum(activity.base + multiplier * friends * pull, floor)
            slope = activity.incentive[..., None] * multiplier * weight * y
            linear += slope[..., :, None] * (peer * y + activity.context)[..., None, :]
        return linear

    def _plain(self) -> ERGM:
        linear = self._linear(jnp.sum(self.design.observed, -1))
        offset = linear if self.offset is None else self.offset + linear
        return ERGM(self.design, self.coef, offset=offset)

    def _trade_places(self, key: Key, ties: Simulated, law: DenseLaw, count: Array) -> Simulated:
        """Propose with each incentive's linear part, and accept with what that leaves out."""
        trade_key, accept_key = jax.random.split(key)
        linear = self._linear(ties.sum(-1))  # no trade changes the mean degree
        tilted = law._replace(field=law.field + linear)
        traded = super()._trade_places(trade_key, ties, tilted, count)
        log_ratio = self._gain(self._paired(traded, ties)[1])
        log_ratio -= (linear * (traded - ties)).sum((-2, -1))
        accept = jnp.log(jax.random.uniform(accept_key, log_ratio.shape)) < log_ratio
        return jnp.where(accept[..., None, None], traded, ties)

    def _log_odds(self, value: Adjacency) -> Array:
        """Approximate each tie's log odds with the sender's gain alone, for a starting point."""
        odds, ties = super()._log_odds(value), jnp.asarray(value, float)
        degree = ties.sum(-1, keepdims=True)
        activities, outcomes = self._padded(self.batch_shape), self._outcomes(value)
        for activity, y, censored in zip(activities, outcomes, self.censored, strict=True):
            gain = (activity.peer[..., None] * y + activity.context)[..., None, :]
            others = (ties * gain).sum(-1, keepdims=True) - ties * gain
            count = degree - ties if self.normalize else jnp.zeros(())
            without = activity.base[..., None] + others / jnp.maximum(count, 1)
            with_tie = activity.base[..., None] + (others + gain) / (count + 1)
            if censored:
                without, with_tie = jnp.maximum(without, 0), jnp.maximum(with_tie, 0)
            odds += activity.incentive[..., None, None] / 2 * (with_tie**2 - without**2)
        return odds

    def _config(self) -> SweepConfig:
        return replace(super()._config(), censored=self.censored, normalize=self.normalize)

    def _law(self, batch: tuple[int, ...]) -> DenseLaw:
        return super()._law(batch)._replace(activities=self._padded(batch))
