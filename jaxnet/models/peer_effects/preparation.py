"""What a look at the data gives before sampling: checks, priors' scales and starting values."""

import math

import numpy as np
import numpyro.distributions as dist

from jaxnet.distributions.root import SquareRoot
from jaxnet.errors import InputError, listing
from jaxnet.models import priors as prior_tools
from jaxnet.models.covariates import group_means
from jaxnet.models.identification import dependent
from jaxnet.models.peer_effects.latent import start as latent
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.types import Tensor, Values

#: An ordinary δ for an outcome with an sd of 1, as in the papers' simulations.
TYPICAL_INCENTIVE = 0.3


class PeerPreparation:
    """Least-squares views of the outcomes `y`, [groups, nodes, outcomes] with NaN if missing."""

    def __init__(self, structure: PeerStructure, y: np.ndarray) -> None:
        self.structure, present = structure, structure.present
        kinds = np.array(structure.kinds)
        self.mean, self.sd = np.nanmean(y[present], 0), np.nanstd(y[present], 0)
        # Rough stand-ins for y* and for what friends feel. They shape coordinates, not the model.
        rough = np.where((kinds == "censored") & (y == 0), -0.6 * self.sd, y)
        rough = np.where(kinds == "binary", 1.8 * rough - 0.9, rough)
        self.rough = (
            np.where(np.isnan(y), np.nanmean(rough[present], 0), rough) * present[..., None]
        )
        felt = np.where(kinds == "censored", np.maximum(self.rough, 0), self.rough)
        self.seen = ~np.isnan(y) & (kinds != "binary") & ((kinds != "censored") | (y > 0))
        self.seen |= ~present[..., None]
        self.felt, self.lagged = felt, structure.weights @ felt
        self.mean, self.sd = np.where(kinds == "binary", [[0], [1]], [self.mean, self.sd])
        x = structure.covariates.values
        self.regressors = np.concatenate([x, structure.weights @ x[..., structure.contextual]], -1)
        self.slopes, self.residuals = self._regress(self.regressors)
        self.noise = np.maximum(self.residuals[present].std(0), self.sd / 100)

    def within(self, values: np.ndarray, by_group: bool) -> np.ndarray:
        """Each person's values less their group's mean, or everyone's: [people, ...]."""
        present = self.structure.present
        means = group_means(values, present)[:, None] if by_group else values[present].mean(0)
        return (values - means)[present]

    def unexplained(self, values: Values) -> Tensor:
        """The part of the outcomes that these parameters leave to the level and the shock."""
        s = self.structure
        friends = values["peer"][None, None] * self.lagged + s.over_friends(s.context(values))
        return self.rough - friends - s.own(values)

    def check(self) -> None:
        """Refuse effects that the data cannot tell apart."""
        s = self.structure
        fixed, names = s.group_effects == "fixed", s.covariates.names
        if not s.ties.any():
            raise InputError("The network has no ties, so there is no peer effect to estimate.")
        for name, column, varies in zip(
            names, s.covariates.values[s.present].T, s.varies_within, strict=True
        ):
            if not np.ptp(column):
                raise InputError(f"The covariate {name!r} is constant. Remove it.")
            if fixed and not varies:
                raise InputError(
                    f"The covariate {name!r} is constant within each group, so the fixed group "
                    "effects absorb it. Remove it, or pass group_effects='random' or None."
                )
        labels = [f"the own effect of {name!r}" for name in names]
        labels += [f"the contextual effect of {n!r}" for n in s.coords["contextual_covariate"]]
        columns = self.within(self.regressors, fixed)
        columns *= abs(columns).max(0, initial=0) > 1e-12 * abs(self.regressors).max((0, 1))
        if tied := dependent(columns, labels):
            level = "the fixed group effects" if fixed else "the intercept"
            raise InputError(
                f"These effects are collinear with each other or absorbed by {level}: "
                f"{listing(tied)}. Remove a covariate, or list in contextual= those that keep a "
                "contextual effect."
            )

    def default_priors(self) -> prior_tools.Priors:
        """Priors that are weakly informative, and the same whatever units the data are in."""
        s, sd = self.structure, self.sd
        x = s.covariates.values[s.present]
        slope = 5 * sd[:, None] / x.std(0)
        # Covariates are not centred, so the level must have room for their means and for λWy.
        level = dist.Normal(self.mean, 5 * sd + 2 * abs(self.mean) + slope @ abs(x.mean(0)))
        # What all traits together may explain grows neither with their number nor with that of
        # the friends over whom W sums.
        loading = self.noise[:, None] / math.sqrt(max(s.latent_dims, 1))
        friends = max(s.weights.sum() / s.present.sum(), 1)
        sigma = dist.HalfNormal(2.5 * sd[s.scaled])
        if s.latent_dims:
            # Traits that the ties say little about could absorb the shocks and take sigma to zero.
            sigma = dist.LogNormal(np.log(self.noise[s.scaled]), 0.5)
        # With a wide prior, ρ₂ times a group's mean trait would stand in for the group's density.
        stands_in = s.incentive and s.latent_context and s.group_effects is not None
        return {
            "link": prior_tools.link_prior(s.design) if s.design else dist.Normal(),
            "link_latent": dist.Normal(0.0, 2.5),
            # δ is on the scale of the shocks' precision, however much the covariates explain.
            "incentive": dist.HalfNormal(1 / self.noise**2),
            "peer": dist.Uniform(-s.peer_limit, s.peer_limit),
            "own": dist.Normal(0.0, slope),
            "contextual": dist.Normal(0.0, slope[:, s.contextual]),
            "own_latent": dist.Normal(0.0, loading),
            "contextual_latent": dist.Normal(0.0, loading / friends),
            "intercept": level,
            "group_mean": dist.Normal(0.0, slope[:, s.varies_within]),
            "group_mean_latent": dist.Normal(0.0, sd[:, None]),
            "group_sd": dist.HalfNormal(2.5 * sd),
            "sigma": sigma,
            "correlation": dist.LKJCholesky(max(len(sd), 2), 2.0),
            "group_effect": level,
            "latent_mean": dist.Normal(0.0, 0.02 if stands_in else 1.0),
        }

    def paper_priors(self) -> prior_tools.Priors:
        """The priors of the simulation study in Hsieh, Lee and Boucher (2020, appendix E)."""
        root = math.sqrt(10)
        slopes = ["link", "own", "contextual", "group_mean"]
        return {
            **{site + end: dist.Normal(0.0, root) for site in slopes for end in ("", "_latent")},
            "incentive": dist.HalfNormal(root),
            "intercept": dist.Normal(0.0, 20.0),
            "sigma": SquareRoot(dist.HalfNormal(root)),
            "correlation": dist.LKJCholesky(max(len(self.sd), 2), 1.0),
            "group_effect": dist.Normal(0.0, 20.0),
            "latent_mean": dist.Normal(0.0, 1.0),
        }

    def _regress(self, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slopes [outcomes, regressors] and padded residuals, with no peer effect."""
        s = self.structure
        x, y = (self.within(v, s.group_effects is not None) for v in (regressors, self.rough))
        norms = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        slopes = np.linalg.lstsq(x / norms, y, 1e-6)[0] / norms[:, None]
        residuals = np.zeros_like(self.rough)
        residuals[s.present] = y - x @ slopes
        return slopes.T * (norms > 1e-9 * abs(regressors).max((0, 1))), residuals

    def start(self) -> dict[str, Tensor | float]:
        """Starting values by site: least squares, with no peer effect."""
        s, own = self.structure, len(self.structure.covariates.names)
        slopes, residuals = self.slopes, self.residuals
        level = self.rough - self.regressors @ slopes.T
        values: dict[str, Tensor | float] = {
            "incentive": TYPICAL_INCENTIVE / self.sd**2,
            "peer": 0.0,
            "own": slopes[:, :own],
            "contextual": slopes[:, own:],
            "intercept": level[s.present].mean(0),
            "group_sd": self.sd / 2,
            "sigma": self.noise[s.scaled],
            "shock_factor": np.eye(len(self.sd)),
            "group_effect": group_means(level, s.present),
        }
        if s.design:
            values["link"] = prior_tools.link_start(s.design)
        if s.latent_dims:
            values |= latent.start(s, residuals)
        sites = {*s.dims, *(["shock_factor"] if "correlation" in s.dims else [])}
        return {site: value for site, value in values.items() if site in sites}

    def balance(self) -> np.ndarray:
        """The incentive δ₀ at which the ties and each outcome say equally much about λ."""
        s = self.structure
        lagged = self.within(self.lagged, s.group_effects is not None)
        from_outcome = (lagged**2).sum(0) / self.noise**2
        group, sender, receiver = np.nonzero(s.ties)
        gains = self.felt[group, sender] * self.felt[group, receiver]
        gains *= s.weights[group, sender, receiver][:, None]
        with np.errstate(all="ignore"):
            ratio = np.sqrt(from_outcome / (len(gains) * gains.var(0)))
        return np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1 / self.sd**2)
