"""Welfare, the sum of everyone's utility, and what it loses when people leave.

It differs from the potential Q: a tie's utility counts for both its ends, a triangle's for all
three, and the spillover for both partners.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.sparse import csgraph

from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.coevolution.structure import CoevolutionStructure
from jaxnet.models.simulation import Removals, Totals, over_draws
from jaxnet.results.posterior import Draws
from jaxnet.simulators.network import coevolution as simulator
from jaxnet.terms.design import Design
from jaxnet.types import Values

_AVERAGED = 20  # sweeps over which a simulation's total is averaged
_Drawn = tuple[Values, Array]  # one draw's parameters, and its actions
_Carry = tuple[simulator.State, Array]  # a simulation, and its average so far


def _enjoyed(design: Design, group: int, members: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """The statistics among a group's `members`, times how many enjoy each, then the offset."""
    among = ties[np.ix_(members, members)].astype(float)
    dyadic = design.dyadic.reshape(math.prod(design.shape[:-1]), *design.dyadic.shape[-3:])[group]
    first, second = (members[end] for end in np.nonzero(among))
    structural = [
        term.beneficiaries * term.statistic(among, np.ones(len(members)))
        for term in design.structural
    ]
    found = np.append(dyadic[:, first, second].sum(1), structural)[np.argsort(design.order)]
    if (offset := design.cells.offset) is None:
        return np.append(found, 0)
    return np.append(found, offset.reshape(-1, *ties.shape)[group, first, second].sum())


def _direct_utility(
    s: CoevolutionStructure, known: np.ndarray, values: Draws, gone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ties' direct utility [draws, groups], and its loss [draws, scenarios, groups]."""
    link = np.pad(values["link"], [(0, 0), (0, 1)], constant_values=1)
    total, loss = np.zeros((len(link), len(s.ties))), np.zeros((len(link), *gone.shape[:2]))
    for group, ties in enumerate(known):
        enjoyed = functools.partial(_enjoyed, s.design, group, ties=ties)
        u = values["heterogeneity"][:, group] if s.heterogeneity else np.zeros((1, len(ties)))
        total[:, group] = link @ enjoyed(np.flatnonzero(s.present[group])) + 2 * u @ ties.sum(1)
        component = csgraph.connected_components(ties)[1]
        for scenario, leaves in enumerate(gone[:, group]):
            touched = np.isin(component, component[leaves])
            lost = enjoyed(np.flatnonzero(touched)) - enjoyed(np.flatnonzero(touched & ~leaves))
            degrees = np.where(leaves, ties.sum(1), ties[leaves].sum(0))
            loss[:, scenario, group] = link @ lost + 2 * u @ degrees
    return total, loss


def _settled(
    ties: np.ndarray, peer: np.ndarray, base: np.ndarray, gone: np.ndarray, power: int
) -> tuple[np.ndarray, np.ndarray]:
    """One group's Σ y^power / power in equilibrium [draws], and its loss [draws, scenarios].

    With M = (I - λG)⁻¹, removing the set S leaves y - M[:, S] M[S, S]⁻¹ y[S].
    """
    roots, vectors = np.linalg.eigh(ties.astype(float))
    total, loss, sizes = np.zeros(len(peer)), np.zeros((len(peer), len(gone))), gone.sum(1)
    sets = [
        (sizes == size, np.nonzero(gone[sizes == size])[1].reshape(-1, size))
        for size in set(sizes) - {0}
    ]
    for draw in range(len(peer)):
        reach = vectors / (1 - peer[draw] * roots) @ vectors.T
        y = reach @ base[draw]
        total[draw] = (y**power).sum() / power
        for rows, members in sets:
            own = reach[members[:, :, None], members[:, None]]
            left = y - (np.linalg.solve(own, y[members, None]) * reach[members]).sum(1)
            loss[draw, rows] = (y**power - left**power).sum(1) / power
    return total, loss


def _reformed(
    s: CoevolutionStructure, removals: Removals, welfare: bool, key: Array, drawn: _Drawn
) -> Array:
    """[1 + scenarios, groups]: the mean total as ties re-form, first with everyone present.

    Welfare leaves out the direct utility of the observed ties. Scenarios are lanes with the same
    random numbers, so their networks differ only where a removal has made a difference.
    """
    values, actions = drawn
    law = s.law(values)
    stays = ~np.concatenate([np.zeros((1, *s.present.shape), bool), removals.gone])
    tiles = math.ceil(len(stays) / simulator.widest(stays.shape[-1]))
    rows = np.minimum(np.arange(tiles * math.ceil(len(stays) / tiles)), len(stays) - 1)

    def in_group(group: tuple[simulator.Game, Array, Array, Array, Array]) -> Array:
        game, ties, actions = jax.tree.map(lambda leaf: leaf[..., None], group[:3])

        def in_tile(stays: Array) -> Array:
            # Whoever has left may have no ties, and loses them in the first sweep.
            without = game._replace(cap=game.cap * stays, present=game.present * stays)

            def sweep(number: Array, carry: _Carry) -> _Carry:
                state = simulator.one_sweep(law._config, group[3], without, number, carry[0])
                utility = state.links * game.sigma**2 + state.effort
                total = utility if welfare else state.actions.sum(0)
                return state, carry[1] + jnp.where(number < removals.sweeps, 0, total / _AVERAGED)

            first = simulator.start(ties, actions * stays), jnp.zeros(stays.shape[1])
            return lax.fori_loop(0, removals.sweeps + _AVERAGED, sweep, first)[1]

        return lax.map(in_tile, group[4].reshape(tiles, -1, len(ties)).mT).ravel()[: len(stays)]

    seeds = jax.random.bits(key, (len(s.ties), 1, 2), jnp.uint32)
    game, ties = law._game(s.ties.shape[:1]), s.completed(values)
    return lax.map(in_group, (game, ties, actions, seeds, stays[rows].swapaxes(0, 1) * 1.0)).T


def _on_ties(
    s: CoevolutionStructure,
    ties: np.ndarray,
    values: Draws,
    y: np.ndarray,
    removals: Removals,
    welfare: bool,
) -> Totals:
    """Totals for draws that share `ties`. In the long run, `expected` is their direct utility."""
    gone = removals.gone[:0] if removals.long_run else removals.gone
    base = np.stack([s.base({site: x[at] for site, x in values.items()}) for at in range(len(y))])
    peer, observed = values["peer"][:, 0], y.sum(-1)
    direct, loss = np.zeros(observed.shape), np.zeros((len(y), *gone.shape[:2]))
    if welfare:
        direct, loss = _direct_utility(s, ties, values, gone)
        friends = np.einsum("gij,dgj->dgi", ties, y)
        observed = direct + (y * (base + peer[:, None, None] * friends - y / 2)).sum(-1)
    if removals.long_run:
        return Totals(observed, direct, loss)
    parts = [
        _settled(own, peer, base[:, group], gone[:, group], 2 if welfare else 1)
        for group, own in enumerate(ties)
    ]
    settled, lost = (np.stack(part, -1) for part in zip(*parts, strict=True))
    return Totals(observed, direct + settled, loss + lost)


def totals(model: CoevolutionModel, values: Draws, removals: Removals, welfare: bool) -> Totals:
    """Total the welfare, or else the actions, at each of `values`, which are [draws, ...]."""
    s, count = model.structure, len(values["link"])
    values = {site: values[site].astype(float) for site in model.labels.dims}
    y = np.broadcast_to(values.get("latent_outcome", model.prepared.y), (count, *s.present.shape))
    parts = []
    for rows in np.split(np.arange(count), count if s.design.incomplete else 1):
        ties = np.asarray(s.completed({site: x[rows[0]] for site, x in values.items()}))
        alike = {site: x[rows] for site, x in values.items()}
        parts.append(_on_ties(s, ties, alike, y[rows], removals, welfare))
    known = Totals._make(map(np.concatenate, zip(*parts, strict=True)))
    if not removals.long_run:
        return known

    simulate = functools.partial(_reformed, s, removals, welfare)
    found = over_draws(simulate, (values, y), removals.seed, None).astype(float)
    loss = found[:, :1] - found[:, 1:]
    if welfare:  # the simulation keeps who has left as an isolate, which some terms count
        alone = _enjoyed(s.design, 0, np.zeros(1, int), s.ties[0])[:-1]
        loss += (values["link"] @ alone)[:, None, None] * removals.gone.sum(-1)
    return Totals(known.observed, known.expected + found[:, 0], loss)
