"""The incentive δ/2 · y'y while one row of the network changes.

With M = (I - λW)⁻¹, u = M[:, i] / M[i, i] and y⁰ = y - u y_i do not depend on row i, and

    y = y⁰ + u t,    t = (b_i + Σ_j w_ij (λ y⁰_j + c_j)) / (1 - λ Σ_j w_ij u_j).

So a tie costs a few scalar operations, and M gets one rank-one update a row. A censored outcome is
only piecewise linear in t: its row is proposed under the same formulas, clipped at zero, and
accepted with the exact change. Arrays have lanes last, but for the matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnet.kernels.equilibrium import MAX_ITERATIONS, Activity
from jaxnet.kernels.loops import mix, over_nodes, per_lane
from jaxnet.terms.dyad import over_members
from jaxnet.terms.indexing import put, take


class Linear(NamedTuple):
    """The equilibrium without censoring."""

    inverse: Array  # M as [row, lane, column], with the last axis padded
    column: Array  # M[:, i] for the next row i. Read before a write to M, it makes XLA copy M
    outcome: Array  # [nodes, lanes]


class Censored(NamedTuple):
    """The equilibrium with censoring."""

    columns: Array  # W as [column, lane, row], with the last axis padded
    outcome: Array  # [nodes, lanes]


class Response(NamedTuple):
    """How the incentive depends on one row."""

    base: Array  # b_i
    gain: Array  # λ y⁰ + c: [nodes, lanes]
    echo: Array  # λ u
    slope: Array  # δ y⁰'u
    curve: Array  # δ/2 u'u


def _padding(nodes: int) -> int:
    """Extra entries that fill whole vector registers."""
    return -nodes % 8 if nodes > 8 else 0


def weights(row: Array, normalize: bool) -> Array:
    """A 0/1 row [nodes, lanes] as it stands in W."""
    return row / jnp.maximum(over_nodes(row), 1)[None] if normalize else row


def start_linear(
    activity: Activity, ties: Array, out: Array, size: Array, normalize: bool
) -> Linear:
    """Solve by adding rows to the empty network: Gauss-Jordan, with no call to LAPACK.

    It needs no pivoting, as I - λW is diagonally dominant.
    """
    nodes, _, lanes = ties.shape
    width = nodes + _padding(nodes)
    identity = jnp.broadcast_to(jnp.eye(nodes, width)[:, None], (nodes, lanes, width))

    def add_row(i: Array, state: Linear) -> Linear:
        return shift_row(activity, state, i, size, weights(take(ties, i), normalize), take(out, i))

    return lax.fori_loop(0, size, add_row, Linear(identity, identity[:, :, 0], activity.base))


def shift_row(
    activity: Activity, state: Linear, i: Array, size: Array, change: Array, changed: Array
) -> Linear:
    """The equilibrium after adding `change` [nodes, lanes] to row i of W. Rows come in order.

    `change` is zero outside the set `changed`, and nodes from `size` on have no ties.
    """
    spread = over_members(
        changed,
        lambda node: (
            (activity.peer * per_lane(change, node))[:, None] * per_lane(state.inverse, node)
        ),
        jnp.zeros_like(state.inverse[0]),
    )
    column = state.column / (1 - take(spread, i, 1))[None]
    push = over_nodes(change * (activity.peer[None] * state.outcome + activity.context))
    inverse = state.inverse + column[:, :, None] * spread[None]
    following = take(inverse, (i + 1) % size, 2)
    return Linear(inverse, following, state.outcome + column * push[None])


def respond(activity: Activity, state: Linear, i: Array, censored: bool) -> Response:
    """The coefficients for row i, which do not depend on that row."""
    reach = state.column / take(state.column, i)[None]
    rest = state.outcome - reach * take(state.outcome, i)[None]
    if censored:
        own = jnp.arange(len(rest))[:, None] == i
        reach, rest = jnp.where((rest > 0) | own, reach, 0), jnp.maximum(rest, 0)
    return Response(
        take(activity.base, i),
        activity.peer[None] * rest + activity.context,
        activity.peer[None] * reach,
        activity.incentive * over_nodes(rest * reach),
        activity.incentive / 2 * over_nodes(reach * reach),
    )


def own_outcome(
    response: Response, gain: Array, echo: Array, degree: Array, censored: bool, normalize: bool
) -> Array:
    """t, from the sums of `response.gain` and `response.echo` over the row's ties."""
    scale = jnp.maximum(degree, 1) if normalize else 1
    outcome = (scale * response.base + gain) / (scale - echo)
    return jnp.maximum(outcome, 0) if censored else outcome


def difference(response: Response, before: Array, after: Array) -> Array:
    """The change in the incentive when t moves from `before` to `after`."""
    return (after - before) * (response.slope + response.curve * (after + before))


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
    tolerance = 30 * jnp.finfo(scale.dtype).eps * scale

    def iterate(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        outcome, _, iteration = carry
        pull = mix(activity.peer[None] * outcome + activity.context, state.columns, size)
        updated = jnp.maximum(activity.base + pull.T[: len(outcome)], 0)
        return updated, (over_nodes(abs(updated - outcome)) > tolerance).any(), iteration + 1

    start = state.outcome, jnp.array(True), jnp.array(0)
    outcome, _, _ = lax.while_loop(lambda c: c[1] & (c[2] < MAX_ITERATIONS), iterate, start)
    return state._replace(outcome=outcome)
