"""Data from the coevolution model: its stationary law, and the dynamics that lead to it."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.distributions import Coevolution
from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.infer.runtime.programs import Program
from jaxnet.models.coevolution.structure import CoevolutionStructure, specify
from jaxnet.models.covariates import with_groups
from jaxnet.models.simulation import over_draws, parameter_values
from jaxnet.results.posterior import Draws
from jaxnet.simulators.network import coevolution as simulator
from jaxnet.terms.base import Formula
from jaxnet.terms.dyad import unpack

_CHUNK = 2_000_000  # periods of all groups together whose random numbers are held at once


def data_sets(
    s: CoevolutionStructure, values: Draws, actions: np.ndarray, sweeps: int, seed: int
) -> list[Network]:
    """A data set for each of `values`, [draws, ...], from the observed ties and `actions`."""
    start = Coevolution.join(s.ties, actions)
    kept = {site: values[site] for site in s.dims if site in values}
    found = over_draws(lambda key, x: s.law(x).step(key, start, sweeps), kept, seed, start.size)
    return list(map(s.data_set, found))


def _given(
    net: Network,
    parameters: Mapping[str, ArrayLike],
    outcome: str,
    covariates: Sequence[str],
    links: Formula | str,
    cap: ArrayLike | None,
) -> tuple[CoevolutionStructure, dict[str, np.ndarray], np.ndarray]:
    """The model that a user's parameters imply, their values, and the actions to start from."""
    if cap is None:
        raise InputError("Simulating needs max_degree, which keeps the measure proper.")
    sites = set(parameters) if isinstance(parameters, Mapping) else set()
    varied = bool(sites & {"heterogeneity", "loading"})
    s, _ = specify(net, outcome, covariates, links, cap, varied, "intercept" in sites)
    shapes = {site: s.shape(site) for site in s.dims if site != "heterogeneity_sd"}
    by_node = {"heterogeneity": (len(net.nodes),)} if varied else {}
    values = parameter_values(parameters, shapes | by_node)
    if varied:
        values["heterogeneity"] = with_groups(net, net.pad(values["heterogeneity"]))
    s.law(values)  # checks peer and sigma
    known = s.outcome in net.nodes
    actions = with_groups(net, net.column(s.outcome, missing=True)) if known else np.nan
    return s, values, np.where(np.isnan(actions), s.base(values), actions)


def simulate_coevolution(
    net: Network,
    parameters: Mapping[str, ArrayLike],
    *,
    outcome: str,
    max_degree: ArrayLike,
    covariates: Sequence[str] = (),
    links: Formula | str = "edges",
    n: int = 1,
    sweeps: int = 200,
    seed: int = 0,
) -> list[Network]:
    """Draw ties and actions from the coevolution model's stationary law, for a network's nodes.

    Args:
        net: the nodes and their covariates. Its ties, which may be none, are the starting point.
        parameters: `link`, `peer`, `sigma` and, with covariates, `own`. Optionally `intercept`,
            and `heterogeneity` (u, one value a node) with its `loading`.
        outcome: the name of the column for the simulated action.
        max_degree: the most ties that a person may have, which bounds `peer` by its inverse.
        covariates: columns. Text and pandas categoricals become indicators.
        links: the formula for the ties.
        n: the number of data sets.
        sweeps: how often each one's chain updates every tie and action.
        seed: fixes the draws.

    Returns:
        `n` copies of `net`, each with its own ties and actions.

    Raises:
        InputError: if a parameter is lacking, unknown, of the wrong shape or outside its range.
    """
    s, values, actions = _given(net, parameters, outcome, covariates, links, max_degree)
    count = whole_number("n", n)
    repeated = {site: np.broadcast_to(x, (count, *x.shape)) for site, x in values.items()}
    return data_sets(s, repeated, actions, whole_number("sweeps", sweeps), seed)


def simulate_best_responses(
    net: Network,
    parameters: Mapping[str, ArrayLike],
    *,
    outcome: str,
    max_degree: ArrayLike,
    periods: int,
    covariates: Sequence[str] = (),
    links: Formula | str = "edges",
    n: int = 1,
    link_share: float = 0.5,
    meeting: str | None = None,
    revision: str | None = None,
    seed: int = 0,
) -> list[Network]:
    """Follow the noisy best-response dynamics from `net`, with a snapshot every `periods` periods.

    In each period, in each group, two people meet and revise their tie, or one revises their
    action. Who is chosen sets the pace, but not the stationary law.

    Args:
        net: the start. Without the outcome's column, everyone starts at b.
        parameters: `link`, `peer`, `sigma` and, with covariates, `own`. Optionally `intercept`,
            and `heterogeneity` (u, one value a node) with its `loading`.
        outcome: the name of the column for the simulated action.
        max_degree: the most ties that a person may have, which bounds `peer` by its inverse.
        periods: the periods between two snapshots.
        covariates: columns. Text and pandas categoricals become indicators.
        links: the formula for the ties.
        n: the number of snapshots.
        link_share: the probability that a period is a meeting.
        meeting: a dyad covariate (see `Network.with_dyads`) that weights the pairs who meet.
        revision: a column that weights the people who revise their action.
        seed: fixes the path.

    Returns:
        The `n` snapshots in order, without the start.

    Raises:
        InputError: if a parameter is lacking, unknown, of the wrong shape or outside its range,
            or a weight is not positive.
    """
    s, values, actions = _given(net, parameters, outcome, covariates, links, max_degree)
    chances = _chances(s, link_share, meeting, revision)
    rng, groups = np.random.default_rng(whole_number("seed", seed, 0)), len(chances)
    chunk = max(_CHUNK // groups, 1)
    lengths = [min(chunk, periods - at) for at in range(0, whole_number("periods", periods), chunk)]
    program = Program(functools.partial(_dynamics, s.law(values)))
    value, path = Coevolution.join(s.ties, actions), []
    for _ in range(whole_number("n", n)):
        for length in lengths:
            cells = np.stack([rng.choice(len(chance), length, p=chance) for chance in chances])
            shocks = rng.random(cells.shape), rng.normal(size=cells.shape)
            drawn = simulator.Periods._make([*np.divmod(cells, s.ties.shape[-1]), *shocks])
            value = np.asarray(program(value, drawn))
        path.append(s.data_set(value))
    return path


def _chances(
    s: CoevolutionStructure, share: float, meeting: str | None, revision: str | None
) -> np.ndarray:
    """The chances [groups, nodes²] that a pair meets, or on the diagonal that a person revises."""
    if not isinstance(share, numbers.Real) or not 0 < share < 1:
        raise InputError(f"link_share must lie between 0 and 1, not {share!r}.")
    if meeting is not None and meeting not in s.net._dyads:
        raise unknown("dyad covariate", meeting, s.net._dyads)
    allowed = s.design.allowed.reshape(s.ties.shape)
    pairs = allowed * (1.0 if meeting is None else s.net._dyads[meeting])
    people = s.present * (1.0 if revision is None else s.net.column(revision))
    if (pairs[allowed] <= 0).any() or (people[s.present] <= 0).any():
        raise InputError("The weights in meeting and revision must be positive.")
    pairs *= share / np.maximum(pairs.sum((1, 2), keepdims=True), 1e-300)
    cells = Coevolution.join(pairs, (1 - share) * people / people.sum(1, keepdims=True))
    return (cells / cells.sum((1, 2), keepdims=True)).reshape(len(cells), -1)


def _dynamics(law: Coevolution, value: Array, periods: simulator.Periods) -> Array:
    def in_group(group: tuple[tuple[simulator.Game, Array, Array], simulator.Periods]) -> Array:
        game, ties, actions = jax.tree.map(lambda leaf: leaf[..., None], group[0])
        first = simulator.start(ties, actions)
        state = simulator.best_responses(law._config, game, first, group[1])
        return law.join(unpack(state.ties, len(ties))[..., 0].astype(float), state.actions[:, 0])

    return lax.map(in_group, ((law._game(jnp.shape(value)[:1]), *law.split(value)), periods))
