"""The incentive δ/2 · y'y while one row of the network changes.

With M = (I - λW)⁻¹, u = M[:, i] / M[i, i] and y⁰ = y - u y_i do not depend on row i, and

    y = y⁰ + u t,    t = (b_i + Σ_j w_ij (λ y⁰_j + c_j)) / (1 - λ Σ_j w_ij u_j).

So a tie costs a few scalar operations, and M gets one rank-one update a row. A censored outcome is
only piecewise linear in t: its row is proposed under the same formulas, clipped at zero, and
accepted with the exact change. Arrays have lanes last, but for the matrices.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.simulators.network.equilibrium import MAX_ITERATIONS, Activity
from jaxnet.simulators.xla.loops import VECTOR, Read, mix, over_nodes, per_lane, summed
from jaxnet.terms.dyad import count, over_members, singleton
from jaxnet.terms.indexing import put, take

# `settle` stops once the outcomes move by no more than so many units of their sum's rounding.
_ROUNDING = 30


class Linear(NamedTuple):
    """The equilibrium without censoring."""

    inverse: Array  # M as [row, lane, column], with the last axis padded
    column: Array  # M[:, i] for the next row i. Read before a write to M, it makes XLA copy M
    outcome: Array  # [nodes, lanes]


class Censored(NamedTuple):
    """The equilibrium with censoring."""

    columns: Array  # W as [column, lane, row], with the last axis padded
    outcome: Array  # [nodes, lanes]


Sums = tuple[Array, Array]  #: the sums of λ y⁰ + c and of λ u over a row's ties
Rows = tuple[Array, Array]  #: a row's set of ties, before and after a change


class Response:
    """How the incentive depends on row i. Nothing here depends on that row."""

    def __init__(
        self, activity: Activity, state: Linear, censored: bool, i: Array, size: Array
    ) -> None:
        self.activity, self.state, self.censored = activity, state, censored
        self.base, self.y_i = take(activity.base, i), take(state.outcome, i)
        self.unit = 1 / take(state.column, i)

        def products(k: Array) -> tuple[Array, Array]:
            rest, reach = self._parts(k, take)
            return jnp.where(k == i, 0, rest * reach), jnp.where(k == i, 1, reach * reach)

        slope, curve = summed(products, size)
        self.slope, self.curve = activity.incentive * slope, activity.incentive / 2 * curve

    def _parts(self, j: Array, read: Read) -> tuple[Array, Array]:
        """y⁰ and u at a node other than i."""
        reach = read(self.state.column, j) * self.unit
        rest = read(self.state.outcome, j) - reach * self.y_i
        if self.censored:
            return jnp.maximum(rest, 0), jnp.where(rest > 0, reach, 0)
        return rest, reach

    def of_tie(self, j: Array, read: Read) -> Sums:
        """What the tie to j adds to the row's sums."""
        (rest, reach), peer = self._parts(j, read), self.activity.peer
        return peer * rest + read(self.activity.context, j), peer * reach

    def of_row(self, ties: Array, scale: Array | int) -> Sums:
        """The sums of the row as it stands, whose entries in W are 1 / `scale`."""
        if self.censored:
            zeros = jnp.zeros_like(self.base)
            return over_members(ties, lambda j: self.of_tie(j, per_lane), (zeros, zeros))
        return scale * (self.y_i * self.unit - self.base), scale * (1 - self.unit)

    def outcome(self, sums: Sums, scale: Array | int) -> Array:
        """Person i's outcome t for a row with these sums."""
        outcome = (scale * self.base + sums[0]) / (scale - sums[1])
        return jnp.maximum(outcome, 0) if self.censored else outcome

    def difference(self, before: Array, after: Array) -> Array:
        """The change in the incentive when t moves from `before` to `after`."""
        return (after - before) * (self.slope + self.curve * (after + before))


def _padding(nodes: int) -> int:
    """Extra entries that fill whole vector registers."""
    return -nodes % VECTOR if nodes > VECTOR else 0


def weights(row: Array, normalize: bool) -> Array:
    """A 0/1 row [nodes, lanes] as it stands in W."""
    return row / jnp.maximum(over_nodes(row), 1)[None] if normalize else row


def start_linear(activity: Activity, out: Array, size: Array, normalize: bool) -> Linear:
    """Solve by adding rows to the empty network: Gauss-Jordan, with no call to LAPACK.

    It needs no pivoting, as I - λW is diagonally dominant.
    """
    nodes, _, lanes = out.shape
    width = nodes + _padding(nodes)
    identity = jnp.broadcast_to(jnp.eye(nodes, width)[:, None], (nodes, lanes, width))

    def add_row(i: Array, state: Linear) -> Linear:
        rows = jnp.zeros_like(out[0]), take(out, i)
        return shift_row(activity, state, i, size, rows, normalize)

    return lax.fori_loop(0, size, add_row, Linear(identity, identity[:, :, 0], activity.base))


def shift_row(
    activity: Activity, state: Linear, i: Array, size: Array, rows: Rows, normalize: bool
) -> Linear:
    """Update the equilibrium after row i went from the first of `rows` to the second.

    Rows must come in order, as the state keeps the next one's column. Nodes from `size` on have no
    ties.
    """

    def of_tie(j: Array) -> tuple[Array, Array]:
        old, new = (
            count(row & singleton(j, len(row))) / (jnp.maximum(count(row), 1) if normalize else 1)
            for row in rows
        )
        pull = activity.peer * per_lane(state.outcome, j) + per_lane(activity.context, j)
        spread = (activity.peer * (new - old))[:, None] * per_lane(state.inverse, j)
        return spread, (new - old) * pull

    changed = rows[0] | rows[1] if normalize else rows[0] ^ rows[1]
    zeros = jnp.zeros_like(state.inverse[0]), jnp.zeros_like(activity.peer)
    spread, push = over_members(changed, of_tie, zeros)
    unit = 1 / (1 - take(spread, i, 1))
    inverse = state.inverse + state.column[:, :, None] * (spread * unit[:, None])[None]
    outcome = state.outcome + state.column * (unit * push)[None]
    return Linear(inverse, take(inverse, (i + 1) % size, 2), outcome)


def start_censored(activity: Activity, ties: Array, size: Array, normalize: bool) -> Censored:
    """Solve the censored equilibrium of `ties` [row, column, lane]."""
    rows = lax.map(lambda row: weights(row, normalize), ties)
    columns = jnp.pad(rows.transpose(1, 2, 0), ((0, 0), (0, 0), (0, _padding(len(ties)))))
    return settle(activity, Censored(columns, jnp.maximum(activity.base, 0)), size)


def with_row(state: Censored, i: Array, row: Array) -> Censored:
    """Replace row i of W, leaving the outcome as it is."""
    return state._replace(columns=put(state.columns, row, i, 2))


def settle(activity: Activity, state: Censored, size: Array) -> Censored:
    """Iterate the contraction y ← max(0, b + W (λy + c)) from the outcome at hand."""
    scale = over_nodes(abs(activity.base) + abs(activity.context) + state.outcome)
    tolerance = _ROUNDING * jnp.finfo(scale.dtype).eps * scale

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        outcome, _, iteration = carry
        pull = mix(activity.peer[None] * outcome + activity.context, state.columns, size)
        updated = jnp.maximum(activity.base + pull.T[: len(outcome)], 0)
        return updated, (over_nodes(abs(updated - outcome)) > tolerance).any(), iteration + 1

    start = state.outcome, jnp.array(True), jnp.array(0)
    outcome, _, _ = lax.while_loop(lambda c: c[1] & (c[2] < MAX_ITERATIONS), iterate, start)
    return state._replace(outcome=outcome)
