"""What a look at the data gives before sampling: checks, priors' scales and starting values."""

import numpy as np
import numpyro.distributions as dist

from jaxnet.distributions.root import SquareRoot
from jaxnet.errors import InputError, listing
from jaxnet.models import priors as prior_tools
from jaxnet.models.coevolution.structure import CoevolutionStructure
from jaxnet.models.identification import dependent


class CoevolutionPreparation:
    """A least-squares view of the outcome `y`, [groups, nodes] with NaN if missing."""

    def __init__(self, structure: CoevolutionStructure, y: np.ndarray) -> None:
        self.structure = s = structure
        if not s.ties.any():
            raise InputError("The network has no ties, so there is no spillover to estimate.")
        known, x = s.present & ~np.isnan(y), s.covariates.values
        names = [*map(repr, s.covariates.names), *["the intercept"] * s.intercept]
        x = np.concatenate([x, np.ones((*y.shape, int(s.intercept)))], -1)
        if tied := dependent(x[known], names):
            raise InputError(
                f"These covariates are constant or collinear: {listing(tied)}. Remove one."
            )
        norms = np.linalg.norm(x[known], axis=0)
        self.slopes = np.linalg.lstsq(x[known] / norms, y[known])[0] / norms
        fitted = x @ self.slopes * s.present
        self.y = np.where(known, y, fitted)
        self.mean, self.sd = y[known].mean(), y[known].std()
        self.noise = max(np.sqrt(((y - fitted)[known] ** 2).mean()), self.sd / 100)

    def default_priors(self) -> prior_tools.Priors:
        """Priors that are weakly informative, and the same whatever units the data are in.

        Utility has the units of y², and the ties respond to it in units of σ². Arrays, unlike
        numbers, stay out of a compiled program's text.
        """
        s, variance = self.structure, self.noise**2
        x = s.covariates.values[s.present]
        size = self.sd if s.intercept else np.hypot(self.mean, self.sd)
        slope = 5 * size / (x.std(0) if s.intercept else np.sqrt((x**2).mean(0)))
        level = 5 * self.sd + 2 * abs(self.mean) + slope @ abs(x.mean(0))
        scale = variance * np.asarray(prior_tools.link_prior(s.design).scale)
        # The cost of a tie must be able to offset the largest spillover.
        scale = scale + s.peer_limit * self.mean**2 * (np.array(s.design.names) == "edges")
        return {
            "link": dist.Normal(0.0, scale),
            "peer": dist.Uniform(-s.peer_limit, s.peer_limit),
            "own": dist.Normal(0.0, slope),
            "loading": dist.Normal(0.0, np.array([2.5 / self.noise])),
            "intercept": dist.Normal(np.array([self.mean]), np.array([level])),
            "sigma": dist.HalfNormal(np.array([2.5 * size])),
            "heterogeneity_sd": dist.HalfNormal(2 * variance),
        }

    def paper_priors(self) -> prior_tools.Priors:
        """The priors of Hsieh, König and Liu (2022, appendix B)."""
        return {
            **dict.fromkeys(["link", "own", "loading", "intercept"], dist.Normal(0.0, 10.0)),
            "sigma": SquareRoot(dist.HalfNormal(10.0)),
            "heterogeneity_sd": SquareRoot(dist.InverseGamma(1.0, 0.5)),
        }

    def start(self) -> dict[str, np.ndarray | float]:
        """Starting values by site: least squares, with no spillover."""
        s, variance, own = self.structure, self.noise**2, len(self.structure.covariates.names)
        values = {
            "link": variance * prior_tools.link_start(s.design),
            "peer": 0.0,
            "own": self.slopes[:own],
            "loading": 0.0,
            "intercept": self.slopes[own:],
            "sigma": self.noise,
        }
        values = {site: value for site, value in values.items() if site in s.dims}
        if not s.heterogeneity:
            return values
        # A draw as if degrees were Poisson with gamma rates. Traits that fitted the degrees
        # exactly would make each tie predictable from the others, and ruin the pseudo-likelihood.
        degrees = s.ties.sum(-1)[s.present].astype(float)
        shape = np.clip(degrees.mean() ** 2 / max(degrees.var() - degrees.mean(), 1e-9), 1, 4)
        logs = np.log(np.random.default_rng(0).gamma(shape + degrees))
        standard = np.zeros(s.present.shape)
        standard[s.present] = (logs - logs.mean()) / logs.std()
        spread = variance * logs.std()
        return values | {"standard_heterogeneity": standard, "heterogeneity_sd": spread}
