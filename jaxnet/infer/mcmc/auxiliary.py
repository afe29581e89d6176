"""What Exchange and Langevin share in warm-up: both measure by simulating auxiliary networks."""

import math
from abc import abstractmethod
from itertools import compress

import jax
import numpy as np

from jaxnet import limits
from jaxnet.errors import ConvergenceWarning, warn
from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation import autocorrelation, curvature
from jaxnet.infer.adaptation.autocorrelation import Autocorrelation
from jaxnet.infer.adaptation.defaults import AUTOCORRELATION, CURVATURE, DEGENERACY, WARMUP
from jaxnet.infer.adaptation.degeneracy import Examiner, Finding
from jaxnet.infer.adaptation.start import Pseudo, pseudo_start, simulated_start
from jaxnet.infer.adaptation.warmup import Setup, Tuner
from jaxnet.infer.mcmc import missing
from jaxnet.infer.runtime.chains import Chains, Info, Settings, Tuning
from jaxnet.infer.runtime.programs import Program, new_keys
from jaxnet.infer.target import Aux


class AuxiliaryTuner(Tuner[Tuning, Info]):
    """Measures the metric and the auxiliary chain's autocorrelation, and watches for degeneracy."""

    local_dispersion = WARMUP.local_dispersion
    autocorrelation: Autocorrelation | None = None  # None for a tractable model
    sweeps = 0
    traits = False  # whether the ties depend on people's latent traits
    _strays = 0.0  # the share of the networks last simulated that fell into another phase
    _settled = True  # whether simulated networks were last seen to stay near the data
    _finding: Finding | None = None

    @abstractmethod
    def best_sweeps(self, measured: Autocorrelation) -> int:
        """The length of the auxiliary run."""

    @abstractmethod
    def too_short(self, measured: Autocorrelation) -> bool:
        """Whether an auxiliary run of `sweeps` may bias the posterior."""

    @abstractmethod
    def rebuild(self, sweeps: int, draws: np.ndarray | None) -> Tuning:
        """The tuning for a new metric. `draws` are the last window's, and None before the first."""

    def begin(self, setup: Setup, chains: Chains[Tuning, Info], start: np.ndarray) -> Tuning:
        target, self._setup = self.target, setup
        self._pseudo = Pseudo(target)
        self._gradients = curvature.GradientSampler(target, chains.parts, setup.rng, setup.chains)
        self._examiner = Examiner(target, self._gradients)
        self._move = Program(lambda now, *rest: missing.impute(target.imputed(now), *rest))
        if target.intractable:
            aux = self._gradients.shapes(start)
            size = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(aux))
            limits.require_chains(size, setup.chains)
            self._gradients.prepare(start)
            self.hessian.prepare(start, aux)
        self.centre, self.metric = pseudo_start(target, self._pseudo, start, setup.rng)
        self._pseudo_centre = self.centre
        if target.intractable:
            setup.report("Newton steps")
            chains.prepare(self.rebuild(1, None), np.tile(start, (setup.chains, 1)))
            self._impute(self.centre)
            self.centre, self._settled = simulated_start(
                self._gradients, self.hessian, self.metric, self.centre
            )
            self._impute(self.centre)
            centres = np.tile(self.centre, (CURVATURE.chains, 1))
            self._measure(centres, CURVATURE.first_floor)
            self._calibrate(centres, AUTOCORRELATION.first_spacing, thorough=False)
        self.sweeps = setup.sweeps or min(self.sweeps, WARMUP.first_sweeps)
        return self.rebuild(self.sweeps, None)

    def retune(self, window: int, tuning: Tuning, draws: np.ndarray) -> Tuning:
        pool = draws.swapaxes(0, 1).reshape(-1, self.target.size)
        count = CURVATURE.chains * CURVATURE.snapshots
        snapshots = pool[self._setup.rng.choice(len(pool), count, replace=False)]
        self._impute(snapshots[0])
        if self.autocorrelation is not None and window == WARMUP.calibration_window:
            spacing = self.autocorrelation.better_spacing
            self._calibrate(snapshots[: CURVATURE.chains], spacing, thorough=True)
        self._measure(snapshots, CURVATURE.floor)
        return self.rebuild(self.sweeps, draws)

    def _impute(self, position: np.ndarray) -> None:
        """Draw the missing ties, from which measurements and chains then start."""
        target, sweeps = self.target, np.int32(WARMUP.imputation_sweeps)
        for key in new_keys(self._setup.rng, WARMUP.imputations) if target.imputations else ():
            found = self._move(target.imputations, key, position, sweeps)
            target.imputations = jax.device_get(found)

    def _calibrate(self, positions: np.ndarray, spacing: int, thorough: bool) -> None:
        """Measure the autocorrelation, and choose the auxiliary run."""
        self._setup.report("auxiliary run")
        found = autocorrelation.measure(self._gradients, self.metric, positions, spacing)
        if thorough and found.better_spacing > AUTOCORRELATION.remeasure_ratio * spacing:
            return self._calibrate(positions, found.better_spacing, thorough)
        self.autocorrelation, self.sweeps = found, self._setup.sweeps or self.best_sweeps(found)

    def _measure(self, positions: np.ndarray, floor: float) -> None:
        """Replace the metric by the mean curvature at these positions."""
        self._setup.report("curvature")
        metric, noise, spacing = self.metric, [], CURVATURE.first_spacing
        aux: list[Aux] = [{}] * len(positions)
        width = len(metric.layout.shared) + metric.layout.local.shape[1]
        if self.target.intractable:
            draws = np.clip(CURVATURE.draws_per_parameter * width, *CURVATURE.draws)
            count = math.ceil(draws / len(positions)) + CURVATURE.burn_in
            if self.autocorrelation is not None:
                apart = self.autocorrelation.slowest * CURVATURE.memories_apart
                spacing = int(np.clip(apart, *CURVATURE.spacing))
            gradients, aux = self._gradients.gradients(metric, positions, count, spacing)
            self._strays = 1 - curvature.scatter(metric, gradients)[2].mean()
            if not (noise := curvature.fisher(metric, gradients[:, CURVATURE.burn_in :])):
                return
        distinct = self._setup.rng.permutation(np.unique(positions, axis=0, return_index=True)[1])
        products = [
            self.hessian.at(positions[k], aux[k]) if aux[k] else self._pseudo.products(positions[k])
            for k in distinct
        ]
        found = [(one, *curvature.shared_hessian(metric, one)) for one in products]
        if found := [one for one in found if all(np.isfinite(part).all() for part in one[1:])]:
            # One chain in a far stiffer region would otherwise set the metric, and freeze them all.
            sizes = [max(abs(shared).max(initial=0), 1) for _, shared, _ in found]
            found = list(compress(found, sizes <= CURVATURE.outlier * np.min(sizes)))
            products, shared, cross = map(list, zip(*found, strict=True))
            affordable = products[: max(CURVATURE.hessian_budget // width, 1)]
            local = [curvature.local_hessian(metric, one) for one in affordable]
            mean = arrowhead.mean((shared, cross, local))
            precision = mean.plus(noise[0]) if noise else mean
            fisher = noise[1 if self.traits else 0] if noise else None
            # The traits' coupling at one position is mostly noise, which grows with their number.
            coupling = 0 if self.traits and len(distinct) == 1 else CURVATURE.coupling
            self.metric = metric.updated(precision, fisher, floor).loosened(coupling)

    def hopeless(self, window: int, draws: np.ndarray) -> bool:
        """Look for a term that runs away if there is cause to, and warn if one plainly does."""
        # After settled Newton steps, the first measurement's strays may only mean a step too far.
        if self._settled and not (window > 0 and self._strays > DEGENERACY.most_strays):
            return False
        self._setup.report("degeneracy")
        found = self._examiner.examine(self.metric, draws, self._pseudo_centre)
        self._finding = found or self._finding
        if found is None or not found.plain:
            self._settled = found is None or not found.runaways
            return False
        warn(found.message, ConvergenceWarning)
        return True

    def settings(self, tuning: Tuning) -> Settings:
        if self.autocorrelation is None:
            return {}
        return {"sweeps": self.sweeps, "memory_sweeps": round(self.autocorrelation.slowest, 1)}

    def doubts(self) -> list[str]:
        if self._finding is not None and self._finding.plain:
            return [self._finding.message]
        found = []
        if self._strays > DEGENERACY.most_strays:
            found.append(
                f"The model is close to degeneracy: {self._strays:.0%} of the networks simulated "
                "from it fell into another phase, such as a nearly full graph or one hub. "
                + self._advice()
            )
        if self.autocorrelation is not None and self.too_short(self.autocorrelation):
            found.append(
                f"Networks simulated from this model keep their memory for about "
                f"{self.autocorrelation.slowest:.0f} sweeps, too long for an auxiliary run of "
                f"{self.sweeps}, so the posterior may be biased. Raise sweeps. The model may also "
                "be close to degeneracy, as when the ties form cliques or hubs. " + self._advice()
            )
        return found

    def _advice(self) -> str:
        """The distributions' advice on the term that ran away, or else on all that can."""
        if self._finding is not None:
            return self._finding.suspect.advice
        advice = dict.fromkeys(x.advice for _, x in self._examiner.suspects(self.centre))
        return " ".join(advice) or "Try fewer terms or tighter priors."
