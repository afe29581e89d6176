"""Maximum likelihood for actor-oriented models (Snijders, Koskinen and Schweinberger 2010).

The score of the data is the mean score of the paths between the waves, and their information is
the paths' less the variance of that score. For a rate that difference is nearly all noise, so its
row comes from how the mean score changes with the rate.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.stages import Compiled
from scipy import linalg

from jaxnet.effects.connect import Path, Unobserved
from jaxnet.effects.parameters import Parameters
from jaxnet.effects.periods import MinistepConfig, Period
from jaxnet.infer.adaptation.autocorrelation import correlation_time
from jaxnet.infer.mcmc.paths import sweeps_between, widen
from jaxnet.infer.moments.equations import Equations, covariance
from jaxnet.infer.moments.robbins_monro import runaway
from jaxnet.infer.runtime.programs import side_by_side
from jaxnet.models.fitting.point import Controls
from jaxnet.models.identification import dependent
from jaxnet.models.saom.problem import inestimable
from jaxnet.simulators.actor import panel as simulator
from jaxnet.simulators.actor.replay import Evidence

_CHAINS, _DRAWS = 4, 10  # the draws are those of one call
_SEGMENTS = 5  # of each chain, whose means give Monte Carlo errors
_BURN_IN = 3 * _DRAWS  # after a move of the parameters, before a run that must be precise

# The search. Each stage has its draws of a chain, and the most information that may count as
# missing: a short run overstates that, which would blow up its step.
_STAGES = (20, 0.5), (20, 0.8), (40, 0.88), (80, 0.9)
_MOST_STEPS = 60  # these bound the cost of a search that does not settle
_MEMORY, _MEMORY_STAGE = 60, 2  # the draws whose correlation time sets the sweeps, and their stage
_RADIUS = 0.5  # how far a step may move the log odds of a typical choice
_RUNAWAY, _FASTEST = 20.0, 15  # such log odds, and a rate's growth, that show there is no estimate
_SETTLED = 3  # the squared Newton decrement for each parameter that a short run's noise can explain
_COLLINEAR = 2e-3  # the tolerance of `dependent`, for the root of an information in float32

# The Monte Carlo errors that runs aim at, and what they may cost.
_ESTIMATE_ERROR = 0.1  # in standard errors
_SD_ERROR, _INFORMATION_ERROR, _ROW_ERROR = 0.08, 0.12, 0.075  # as shares
_SHORTEST, _LONGEST = 800, 4_000  # sweeps and draws of each chain at the estimate
_PILOT, _FEWEST, _NODE_DRAWS = 50, 100, 150  # draws for a guess, an error, a node of `log_ratio`
_MOST_ROUNDS, _MOST_ROWS = 4, 8  # of final steps, and of measurements of the rates' rows in each
_NEAR, _FAR = 0.6, 1.5  # steps, in standard errors, that leave the information or the rows valid
_NOISE, _LONGEST_STEP = 3, 2  # Monte Carlo errors that a step may be, and its most standard errors
_MOST_EXCESS, _LEAST_DIVISOR = 2, 5  # a run's error is noisy, and a fifth more gains too little
# A difference in a log rate spans this many complete-data sds, to stand out from the noise, but no
# more than this width, over which the score is still nearly linear.
_WIDTH_SDS, _WIDEST = 5, 0.3
_GUESS_DIVISOR = 10  # a tenth of a rate's steps is a floor for a pilot's noisy information
_NODES = 5  # of the Gauss-Legendre rule in `log_ratio`
_MOST_MISSING = 0.995  # the share of the information beyond which its rest counts as noise

_Given = tuple[Period, Unobserved]  # the periods' data, and their gaps


@functools.partial(jax.jit, static_argnums=0)
def _draws(
    rules: MinistepConfig, given: _Given, theta: Array, seeds: Array, path: Path, sweeps: Array
) -> tuple[Path, Array, Array]:
    """The last path, each path's score [draws, periods, p], and the last one's information."""
    data, gaps = given

    def score(theta: Array, found: tuple[Evidence, ...]) -> Array:
        return jax.grad(lambda x: simulator.log_density(rules, x, found).sum())(theta)

    def one(path: Path, seeds: Array) -> tuple[Path, Array]:
        path = simulator.paths(rules, data, gaps, theta, seeds, path, sweeps)
        return path, score(theta, simulator.evidence(rules, data, path))

    path, scores = lax.scan(one, path, seeds)
    last = simulator.evidence(rules, data, path)
    _, slope = jax.linearize(functools.partial(score, found=last), theta)
    units = jnp.broadcast_to(jnp.eye(theta.shape[1])[:, None], (theta.shape[1], *theta.shape))
    return path, scores, -lax.map(slope, units).swapaxes(0, 1)


def _called(program: Compiled, arguments: tuple[object, ...]) -> tuple[Path, Array, Array]:
    return program(*arguments)


class PathDraws(NamedTuple):
    """Draws at one parameter value."""

    scores: np.ndarray  # [chains, draws, periods, p]
    complete: np.ndarray  # [periods, p, p]: the information if the paths were observed

    def joined(self, other: PathDraws) -> PathDraws:
        lengths = [x.scores.shape[1] for x in (self, other)]
        complete = np.average([self.complete, other.complete], 0, lengths)
        return PathDraws(np.concatenate([self.scores, other.scores], 1), complete)

    @property
    def missing(self) -> np.ndarray:
        """The information that is lost with the paths, which is their scores' covariance."""
        flat = self.scores.reshape(-1, *self.scores.shape[2:])
        return covariance(flat, flat)

    @property
    def means(self) -> np.ndarray:
        """The mean scores of long and so nearly independent segments: [segments, periods, p]."""
        return self.scores.reshape(_CHAINS * _SEGMENTS, -1, *self.scores.shape[2:]).mean(1)


class Newton(NamedTuple):
    """A step from the parameters of a run to the estimate."""

    step: np.ndarray
    covariance: np.ndarray  # of the free parameters
    size: float  # of the step, in standard errors
    error: float  # the largest Monte Carlo error of an estimate, in standard errors
    sd_error: float  # and of a standard error, as a share
    row_error: float  # the same from the rates' rows, which `sd_error` leaves out
    definite: bool  # whether the information was positive definite as measured

    @property
    def near(self) -> bool:
        """Whether the step is short enough for the information at its start to hold at its end."""
        return self.size < max(_NEAR, _NOISE * self.error)


class Likelihood:
    """Measures the score and the information by a few chains of paths."""

    def __init__(
        self, parameters: Parameters, start: Path, seed: int, controls: Controls | None = None
    ) -> None:
        self.parameters, self.rng = parameters, np.random.default_rng(seed)
        places, self.controls = parameters.places, controls or Controls()
        self.equations = Equations(np.zeros(places.shape), places, parameters.names)
        self.given = jax.device_put((parameters.design.data, parameters.design.gaps))
        self.journal, self.sweeps, self.spent, self.widenings = self.controls.journal, 1, 0, 0
        self.paths = jax.device_put(self.journal.state or [start] * _CHAINS)

    def run(self, theta: np.ndarray, draws: int, burn: int = _DRAWS) -> PathDraws:
        """Make at least `draws` in each chain, after `burn` that are dropped."""
        calls, dropped = math.ceil(draws / _DRAWS), math.ceil(burn / _DRAWS)
        shape = _CHAINS, dropped + calls, _DRAWS, len(self.parameters.places), 2
        seeds = self.rng.integers(2**32, size=shape, dtype=np.uint32)
        run = PathDraws(*self.journal.recall(theta, lambda: self._run(theta, seeds, dropped)))
        self.spent += _CHAINS * (dropped * _DRAWS + run.scores.shape[1])
        return run

    def _run(self, theta: np.ndarray, seeds: np.ndarray, dropped: int) -> tuple[np.ndarray, ...]:
        local, sweeps = jax.device_put((theta[self.parameters.places], np.int32(self.sweeps)))
        paths, found = self.paths, list[list[tuple[Array, Array]]]()
        while len(found) < seeds.shape[1] and not (found and self.journal.cuts()):
            chains = zip(seeds[:, len(found)], paths, strict=True)
            calls = [(self.given, local, *chain, sweeps) for chain in chains]
            if not found:
                compiled = _draws.lower(self.parameters.design.rules, *calls[0]).compile()
            results = side_by_side(functools.partial(_called, compiled), calls)
            paths, found = [x[0] for x in results], [*found, [x[1:] for x in results]]
            if any(path.overflow.any() for path in paths):
                self.paths, self.widenings = widen(self.widenings, self.paths), self.widenings + 1
                paths, found = self.paths, []
        self.paths = self.journal.state = paths
        kept = list(zip(*found[min(dropped, len(found) - 1) :], strict=True))
        scores, complete = (np.array([[x[k] for x in one] for one in kept], float) for k in (0, 1))
        return scores.reshape(_CHAINS, -1, *scores.shape[3:]), complete.mean((0, 1))

    def _block(self, local: np.ndarray, free: np.ndarray) -> np.ndarray:
        return self.equations.matrix(local)[np.ix_(free, free)]

    def _check(self, complete: np.ndarray, free: np.ndarray) -> None:
        names = [self.parameters.names[k] for k in free]
        values, vectors = np.linalg.eigh(complete)
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        if tied := dependent(root, names, _COLLINEAR):
            raise inestimable("changes", tied)

    def _search(self, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Newton steps on longer and longer runs, with growing trust in the missing information."""
        units, start, settled = np.zeros(len(free)), theta, 0
        is_rate = np.isin(free, self.parameters.rates)
        for number in range(_MOST_STEPS):
            self.controls.report("search")
            run = self.run(theta, _STAGES[settled][0])
            complete, missing = (self._block(x, free) for x in (run.complete, run.missing))
            if not number:
                self._check(complete, free)
            # The information about a rate is the number of its steps.
            steps = np.einsum("mkk->mk", run.complete)[:, self.parameters.owner]
            per_step = np.diag(complete) / self.equations.total(steps)[free]
            units = np.maximum(units, np.sqrt(per_step))
            score = self.equations.total(run.scores.mean((0, 1)))[free]
            step = _inverse(complete, missing, _STAGES[settled][1]) @ score
            theta = theta.copy()
            theta[free] += step / max(1, abs(step * units).max() / _RADIUS)
            fast, large = (theta - start)[free] > math.log(_FASTEST), abs(theta[free]) * units
            if len(away := free[np.where(is_rate, fast, large > _RUNAWAY)]):
                names = [self.parameters.names[k] for k in away]
                raise runaway(names, "the likelihood keeps rising")
            if score @ step < _SETTLED * len(free) and abs(step * units).max() < _RADIUS:
                settled += 1
                if settled == _MEMORY_STAGE:  # near enough to have the estimate's memory
                    scores = self.equations.total(self.run(theta, _MEMORY).scores)[..., free]
                    self.sweeps = sweeps_between(self.sweeps * correlation_time(scores))
            if settled == len(_STAGES) or self.controls.late:
                break
        return theta

    def _until(
        self, theta: np.ndarray, run: PathDraws, excess: Callable[[PathDraws], float]
    ) -> PathDraws:
        """Lengthen a run until its error is no longer in `excess` of what is wanted."""
        while (length := run.scores.shape[1]) < _LONGEST and not self.controls.late:
            more = length * (min(excess(run), _MOST_EXCESS) ** 2 - 1)
            if not more > length / _LEAST_DIVISOR:
                break
            run = run.joined(self.run(theta, int(more), 0))
        return run

    def _row_excess(self, moved: np.ndarray, guess: np.ndarray, run: PathDraws) -> float:
        """The error of a difference in the `moved` rates' scores, over the error that is wanted."""
        spread = self.equations.total(run.means)[:, moved].std(0, ddof=1) / guess
        return float(np.sqrt(2 * (spread**2).mean() / len(run.means))) / _INFORMATION_ERROR

    def _rate_rows(self, theta: np.ndarray, free: np.ndarray) -> dict[int, np.ndarray]:
        """By variable, the information between its rates and all: [segments, periods, p]."""
        centre, rates, rows = self.run(theta, _PILOT), self.parameters.rates, {}
        steps = np.diag(self.equations.matrix(centre.complete))
        rough = np.diag(self.equations.matrix(centre.complete - centre.missing))
        for k in np.flatnonzero(np.isin(rates, free).any(0)):
            self.controls.report("information")
            width, moved = np.zeros(len(theta)), np.intersect1d(rates[:, k], free)
            width[moved] = np.minimum(_WIDTH_SDS / np.sqrt(steps[moved]), _WIDEST)
            apart = 2 * np.where(width > 0, width, np.inf)[rates[:, k]]
            # Errors are measured against a guess, or a run could stop because it looks precise.
            guess = np.maximum(rough, steps / _GUESS_DIVISOR)[moved] * 2 * width[moved]
            excess = functools.partial(self._row_excess, moved, guess)
            ends = theta - width, theta + width
            sides = [self._until(x, self.run(x, _FEWEST, 2 * _DRAWS), excess).means for x in ends]
            rows[int(k)] = (sides[0] - sides[1]) / apart[:, None]
        return rows

    def _newton(self, run: PathDraws, rows: dict[int, np.ndarray], free: np.ndarray) -> Newton:
        """The step that a run implies. Its errors come from leaving out one segment at a time."""
        complete = self._block(run.complete, free)

        def information(missing: np.ndarray, without: Sequence[int] = ()) -> np.ndarray:
            found = run.complete - missing
            for k, row in rows.items():
                found[:, k] = found[:, :, k] = np.delete(row, without, 0).mean(0)
            return self._block(found, free)

        def spread(missing: np.ndarray, *without: int) -> np.ndarray:
            return _inverse(complete, complete - information(missing, without), _MOST_MISSING)

        def jackknife(covariances: Iterable[np.ndarray]) -> float:
            logs = [np.log(np.diag(one)) / 2 for one in covariances]
            return float(np.std(logs, 0).max() * math.sqrt(len(logs) - 1))

        parts = run.scores.reshape(len(run.means), -1, *run.scores.shape[2:]) - run.means.mean(0)
        squares = np.einsum("sdmk,sdml->smkl", parts, parts) / parts.shape[1]
        count, missing = len(squares), squares.mean(0)
        whole = spread(missing)
        steps, sd = self.equations.total(run.means)[:, free] @ whole, np.sqrt(np.diag(whole))
        least = linalg.eigh(information(missing), complete, eigvals_only=True)[0]
        return Newton(
            steps.mean(0),
            whole,
            float((abs(steps.mean(0)) / sd).max()),
            float((steps.std(0, ddof=1) / sd).max() / math.sqrt(count)),
            jackknife(spread((count * missing - one) / (count - 1)) for one in squares),
            jackknife(spread(missing, one) for one in range(count)),
            bool(least > 1 - _MOST_MISSING),
        )

    def _excess(self, rows: dict[int, np.ndarray], free: np.ndarray, run: PathDraws) -> float:
        """A run's errors over those that are wanted, or 0 far off, where precision is wasted."""
        found = self._newton(run, rows, free)
        far = found.size > _NEAR + _NOISE * found.error
        return 0 if far else max(found.error / _ESTIMATE_ERROR, found.sd_error / _SD_ERROR)

    def maximise(self, theta: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, Newton]:
        """The estimate of the `free` parameters from the start `theta`, and the last step to it."""
        theta, rows = self._search(theta, free), dict[int, np.ndarray]()
        for _ in range(_MOST_ROUNDS):
            rows = rows or self._rate_rows(theta, free)
            self.controls.report("score")
            run = self.run(theta, max(_SHORTEST // self.sweeps, _FEWEST), _BURN_IN)
            run = self._until(theta, run, functools.partial(self._excess, rows, free))
            last = self._newton(run, rows, free)
            for done in range(1, _MOST_ROWS):  # rate effects magnify the rows' errors
                if not (last.near and last.row_error > _ROW_ERROR) or self.controls.late:
                    break
                more = self._rate_rows(theta, free)
                rows = {k: (done * row + more[k]) / (done + 1) for k, row in rows.items()}
                last = self._newton(run, rows, free)
            if self.controls.late and last.error > _NEAR:  # cut short, so the step is mostly noise
                break
            theta = theta.copy()
            theta[free] += last.step / max(last.size / _LONGEST_STEP, 1)
            if last.near or self.controls.late:
                break
            rows = rows if last.size < _FAR else {}
        return theta, last

    def log_ratio(self, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        """log L(second) - log L(first) by integrating the score, and its Monte Carlo error."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        total = np.zeros(_CHAINS * _SEGMENTS)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            run = self.run(first + node * (second - first), _NODE_DRAWS, _BURN_IN)
            total += weight * self.equations.total(run.means) @ (second - first)
        return float(total.mean()), float(total.std(ddof=1) / math.sqrt(len(total)))


def _inverse(complete: np.ndarray, missing: np.ndarray, most: float) -> np.ndarray:
    """(complete - missing)⁻¹, with no more than the share `most` missing in any direction."""
    ridge = 1e-9 * np.diag(np.diag(complete)) + 1e-30 * np.eye(len(complete))
    shares, vectors = linalg.eigh((missing + missing.T) / 2, complete + ridge)
    return vectors / (1 - np.clip(shares, 0, most)) @ vectors.T
