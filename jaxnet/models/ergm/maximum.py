"""Monte Carlo maximum likelihood."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxnet.distributions.changes import ChangeStatistics, change_table
from jaxnet.infer.adaptation.autocorrelation import correlation_time
from jaxnet.models.ergm.simulator import Crowded, Deviations, Simulator
from jaxnet.models.fitting.point import Controls
from jaxnet.models.pseudo_likelihood import pseudo_maximum
from jaxnet.terms.design import Design

_ESS = 400  # at the estimate, which makes its error 0.05 standard errors
_MOST_ERROR = 0.1  # twice that, beyond which a fit has not converged
_MOST_DRAWS, _MOST_STEPS, _MOST_SWEEPS = 16_384, 60, 128  # these bound a degenerate model's cost
_NEAR = 0.4  # in sds, how far the draws' mean may be from the data for them to be reweighted
_CLOSE, _IN_REACH = 1.5, 4  # the same for more draws, and for more sweeps, to be worth their cost
_LONG_MEMORY = 4  # draws; a longer correlation time doubles the sweeps between them
_RADIUS, _LEAST_RADIUS = 2.0, 0.25  # of the trust region in standard errors: first and smallest
_OVERSHOOT = 3  # the slope back that shows one, both in its sds and in units of log likelihood
_CROWDED_STEPS = _MOST_STEPS / 6  # retreats from the start, after which no sparse point is in sight
_AIM, _MOST_GROWTH = 0.4, 8  # on the way, draws aim at this share of the ESS, from a noisy error
_SPARE, _LEAST_MORE, _MOST_MORE = 1.05, 0.1, 3  # a top-up overshoots a little, so that few follow
_THINNED = 0.6  # of the draws, which are worth up to twice as much once the sweeps have doubled
_REWEIGHTINGS = 5  # Newton steps on the last draws, which need no more simulation
_MOST_LOST, _MOST_LOST_IN_SEARCH = 0.998, 0.95  # less in a search, lest noise blow up its steps


class Estimate(NamedTuple):
    """Coefficients and their covariance, and the precision of any simulations behind them."""

    coef: np.ndarray
    covariance: np.ndarray
    error: float = 0.0  # the Monte Carlo error, in standard errors
    distance: float = 0.0  # of the last simulations' mean from the data, in their sds
    memory: float = 0.0  # their correlation time, in draws

    @property
    def noise(self) -> float:
        """The part of the distance that Monte Carlo error explains."""
        return math.sqrt(len(self.coef)) * self.error

    @property
    def converged(self) -> bool:
        return self.distance < _NEAR + self.noise and self.error < _MOST_ERROR


def independent_maximum(design: Design) -> np.ndarray:
    """The estimate with the structural coefficients held at zero."""
    coef = pseudo_maximum(change_table(design.independent())).coef
    return np.append(coef, np.zeros(len(design.structural)))[np.argsort(design.order)]


def _newton(
    gaps: Deviations, shift: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The score and the inverse information at coefficients `shift` away, by reweighting the draws.

    The third result is the Monte Carlo variance, in squared standard errors, of an estimate from
    independent draws. At most the share `most` of the information counts as lost with missing ties.
    """
    means, spreads, squares = [], [], 0.0
    for draws in (x.reshape(-1, len(shift)) for x in gaps):
        weights = special.softmax(draws @ shift)
        means.append(weights @ draws)
        spreads.append((draws - means[-1]).T * weights @ (draws - means[-1]))
        squares = max(squares, weights @ weights)
    # The ridge keeps a statistic that is stuck from looking settled.
    whole = spreads[0] + np.diag(1e-6 * np.diag(spreads[0]) + 1e-9)
    lost, vectors = linalg.eigh(spreads[1], whole)
    covariance = vectors / (1 - lost.clip(0, most)) @ vectors.T
    noise = np.diag(covariance @ (whole + spreads[1]) @ covariance) / np.diag(covariance)
    return means[1] - means[0], covariance, squares * noise.max()


def _estimate(gaps: Deviations, coef: np.ndarray, steps: int) -> Estimate:
    """The estimate after so many Newton steps on draws that were made at `coef`."""
    most = _MOST_LOST_IN_SEARCH if steps == 1 else _MOST_LOST
    memory, shift = correlation_time(gaps.slopes), 0 * coef
    score, covariance, variance = _newton(gaps, shift, most)
    distance = math.sqrt(score @ covariance @ score)
    for _ in range(steps - 1):
        shift = shift + covariance @ score
        score, covariance, variance = _newton(gaps, shift, most)
    shift = shift + covariance @ score
    return Estimate(coef + shift, covariance, math.sqrt(memory * variance), distance, memory)


def maximum(simulator: Simulator, table: ChangeStatistics, controls: Controls) -> Estimate:
    """Maximise the likelihood by Newton steps in a trust region.

    The steps retreat from where the simulations collapse. Near the estimate, draws at one point
    pile up until they are enough.
    """
    coef, draws, radius = pseudo_maximum(table).coef, 1.0, _RADIUS
    safe, best, kept = independent_maximum(simulator.design), None, None
    for number in range(_MOST_STEPS):
        controls.report(f"Newton step {number + 1}")
        try:
            gaps = simulator.at(coef, draws)
        except Crowded:
            if best is None and number > _CROWDED_STEPS:
                raise
            if best is not None and controls.late:
                break
            coef, radius, kept = (coef + safe) / 2, max(radius / 2, _LEAST_RADIUS), None
            continue
        if kept is not None:
            gaps = Deviations._make(np.concatenate(x, 1) for x in zip(kept, gaps, strict=True))
        found, count, kept = _estimate(gaps, coef, 1), gaps.free[..., 0].size, None
        # The likelihood is concave, so a slope back towards the last point shows an overshoot.
        along = gaps.slopes @ (coef - safe)
        if along.mean() > _OVERSHOOT * max(along.std(), 1):
            best = best or found._replace(coef=coef, error=math.inf)
            coef, radius = (coef + safe) / 2, max(radius / 2, _LEAST_RADIUS)
        elif found.distance < _NEAR + found.noise and draws > 1:
            best = _estimate(gaps, coef, _REWEIGHTINGS)
            if best.error < _ESS**-0.5 or count >= _MOST_DRAWS:
                break
            more = _SPARE * _ESS * best.error**2 - 1
            kept, draws = gaps, count * min(max(more, _LEAST_MORE), _MOST_MORE)
        else:
            # A large network's estimate may be dozens of standard errors from the start.
            onward = best is not None and along.mean() < -along.std()
            radius *= 2 if onward and found.distance > 2 * radius >= 2 * _RADIUS else 1
            safe, best = coef, found._replace(coef=coef)
            coef = coef + (found.coef - coef) / max(found.distance / radius, 1)
            if found.distance < _CLOSE + found.noise:
                wanted = max(_AIM * _ESS * found.error**2 * count, count)
                draws = min(wanted, _MOST_GROWTH * count, _MOST_DRAWS)
            sticky = found.memory > _LONG_MEMORY and found.distance < _IN_REACH
            if sticky and simulator.sweeps < _MOST_SWEEPS:
                simulator.sweeps, draws = 2 * simulator.sweeps, max(_THINNED * draws, min(draws, 2))
        if controls.late:
            break
    assert best is not None
    return best
