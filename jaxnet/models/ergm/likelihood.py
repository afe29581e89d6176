"""The value of an ERGM's likelihood, and the evidence for a Bayesian one."""

import math
from collections.abc import Callable

import jax
import numpy as np
from numpyro.distributions import Distribution
from scipy import special, stats

from jaxnet.distributions import ERGM
from jaxnet.errors import InputError
from jaxnet.infer.adaptation.autocorrelation import correlation_time
from jaxnet.models.ergm.maximum import independent_maximum
from jaxnet.models.ergm.simulator import DRAWS, Simulator
from jaxnet.terms.design import Design
from jaxnet.terms.dyadics import any_of
from jaxnet.terms.packed import ties_of

_NODES = 10  # of the Gauss-Legendre rule along each leg of a path of coefficients
_NODE_DRAWS = 1_024  # at each node, and in the pilot run that measures the chains' memory
_SEGMENTS = 16  # of those draws, whose means give the Monte Carlo error
_PARTICLES = 128  # posterior draws over which the evidence is averaged, at one annealed run each
_CORE = 0.3  # the share of a normal posterior that they come from
_FEWEST_IN_CORE = 20  # draws, below which the particles would repeat a handful of points
_MASS_DRAWS = 20_000  # normal ones, which measure how much of the core the prior's support holds
_FEW_TIES = 0.005  # so few are expected at the start of a capped model's path that no cap matters
_CELLS = 4_000_000  # the most dyads whose log odds are in memory at once


def _without_caps(design: Design, coef: np.ndarray) -> tuple[float, float]:
    """The log likelihood of independent ties, and how many of them are free and expected."""
    dyadic, lists = design.split(coef)[0], design.lists
    if lists is None:
        offset = 0 if design.cells.offset is None else design.cells.offset
        odds = np.einsum("k,...kij->...ij", dyadic, design.dyadic) + offset
        value = design.observed * odds - np.logaddexp(0, odds)
        sums = value * design.known, special.expit(odds) * design.allowed
        return float(design.over_dyads(sums[0]).sum()), float(design.over_dyads(sums[1]).sum())

    def at(group: int | np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        values = (lists.estimated + lists.offsets).listed(group, i, j)
        odds = sum(w * x for w, x in zip([*dyadic, *lists.weights[0]], values, strict=True))
        return np.where(any_of(lists.held.listed(group, i, j)) | (i == j), -np.inf, odds)

    ties, missing = at(*ties_of(lists.bits)), np.moveaxis(np.asarray(design.missing), -1, 0)
    value = ties[ties > -np.inf].sum()
    value += np.logaddexp(0, at(np.arange(len(lists.bits))[:, None], *missing)).sum()
    expected, share = 0.0, 1 if design.directed else 0.5
    for group, size in enumerate(design.present.reshape(len(lists.bits), -1).sum(1)):
        for rows in np.array_split(np.arange(size), math.ceil(size**2 / _CELLS)):
            odds = at(group, rows[:, None], np.arange(size)[None])
            value -= share * np.logaddexp(0, odds).sum()
            expected += share * special.expit(odds).sum()
    return float(value), expected


def _anchor(design: Design) -> tuple[list[np.ndarray], float]:
    """A path of coefficients from where the log likelihood is known, and its value there."""
    coef, part = independent_maximum(design), design.independent()
    if not design.capped:
        return [coef], _without_caps(design, coef)[0]
    if part.tractable:
        return [coef], float(ERGM(part, design.split(coef)[0]).log_prob(part.observed).sum())
    if "edges" not in design.names:
        raise InputError("Under this max_degree, the log likelihood needs the term edges.")
    shift = math.log(max(_without_caps(design, coef)[1], 1) / _FEW_TIES) + 1
    empty = coef - shift * (np.array(design.names) == "edges")
    return [empty, (empty + 2 * coef) / 3, coef], _without_caps(design, empty)[0]


def log_likelihood(simulator: Simulator, coef: np.ndarray) -> tuple[float, float]:
    """The log likelihood and its Monte Carlo error, by path sampling from independent ties."""
    design = simulator.design
    if not design.structural and not design.capped:
        return _without_caps(design, coef)[0], 0.0
    if design.tractable:
        return float(ERGM(design, coef).log_prob(design.observed).sum()), 0.0
    corners, value = _anchor(design)
    total = np.full(_SEGMENTS, value)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    for first, last in zip(corners, [*corners[1:], coef], strict=True):
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            slopes = simulator.at(first + node * (last - first), _NODE_DRAWS).slopes
            total -= weight * (slopes @ (last - first)).reshape(_SEGMENTS, -1).mean(1)
    return float(total.mean()), float(total.std(ddof=1) / math.sqrt(_SEGMENTS))


def _log_ratios(simulator: Simulator, centre: np.ndarray, points: np.ndarray) -> np.ndarray:
    """log L(centre) - log L(point), each from one annealed run (Neal 2001) out of the centre."""
    pilot = simulator.at(centre, _NODE_DRAWS)
    memory = correlation_time(pilot.slopes)
    length = DRAWS * math.ceil(2 * len(centre) * memory / DRAWS)
    rest = DRAWS * math.ceil(4 * memory / DRAWS)
    shares = np.append(np.zeros(rest), (np.arange(length) + 0.5) / length)
    moves = (points - centre).reshape(simulator.chains, -1, 1, len(centre))
    coefs = centre + shares[:, None] * moves
    gaps = simulator.along(coefs.reshape(simulator.chains, -1, len(centre)), 1)
    # Each draw counts for the move that follows it, which makes the weight unbiased.
    logs = (gaps.slopes.reshape(coefs.shape) * moves).sum(-1) @ np.diff(shares, append=1)
    # The missing ties' weight enters as its inverse, which is too large by its log's variance.
    along = np.einsum("cdk,pk->pcd", pilot.given, points - centre)
    return logs.ravel() - along.var((1, 2)) * correlation_time(pilot.given) / length


def log_evidence(
    simulator: Simulator, chains: np.ndarray, prior: Distribution, report: Callable[[str], None]
) -> tuple[float, float]:
    """The log evidence and its Monte Carlo error, from posterior draws [chains, draws, names].

    1 / evidence is the posterior mean of q / (prior · likelihood) for any density q (Gelfand and
    Dey 1994). Here q is the core of a normal fitted to the draws, which stays clear of degeneracy.
    """
    draws, rng = chains.reshape(-1, chains.shape[-1]).astype(float), simulator.rng
    centre, root = draws.mean(0), np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    radius = stats.chi2.ppf(_CORE, len(centre))
    squares = (np.linalg.solve(root, (draws - centre).T) ** 2).sum(0)
    if (squares < radius).sum() < _FEWEST_IN_CORE:
        raise InputError("The evidence needs more draws. Use fit.extend().")
    white = rng.normal(size=(_MASS_DRAWS, len(centre)))
    core = centre + white[(white**2).sum(1) < radius] @ root.T
    mass = _CORE * np.mean(prior.support(core))
    chosen = rng.choice(np.flatnonzero(squares < radius), _PARTICLES)
    logs = -(squares[chosen] + len(centre) * math.log(2 * math.pi)) / 2
    logs -= np.log(np.diag(root)).sum() + math.log(mass) + jax.vmap(prior.log_prob)(draws[chosen])
    report("likelihood ratios")
    logs = np.asarray(logs) + _log_ratios(simulator, centre, draws[chosen])
    report("path sampling")
    value, error = log_likelihood(simulator, centre)
    inside, ratios = (squares < radius).reshape(chains.shape[:2]) * 1.0, np.exp(logs - logs.max())
    variance = error**2 + ratios.var() / ratios.mean() ** 2 / _PARTICLES
    variance += (1 / inside.mean() - 1) * correlation_time(inside) / inside.size
    return value - logs.max() - math.log(ratios.mean() * inside.mean()), math.sqrt(variance)
