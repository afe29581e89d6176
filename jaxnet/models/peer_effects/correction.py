"""The terms that `bias_correction=True` adds to the log posterior.

Many parameters with wide priors bias the few that they are entangled with. Fixed group effects do
that to λ, contextual effects to δ, and a variance for each group to ρ₁. Another term, for ties that
respond to a group's mean shock, needs auxiliary networks and is `IncentiveNetwork.drift`.
"""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from jaxnet.distributions.group_bias import SPREADS, Adjustment, CensoredSpread, Spread
from jaxnet.distributions.sar import factor
from jaxnet.infer.sites import unwrapped
from jaxnet.models.covariates import group_means, with_groups
from jaxnet.models.peer_effects.preparation import PeerPreparation
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.models.priors import Priors, bounds
from jaxnet.types import Values

#: A prior counts as flat if it leaves this share of a flat one's bias.
_FLAT = 0.9
#: Beyond this many times δ₀, the volume of the contextual effects is left in. Making up for all of
#: it lets noise in a dozen null effects raise δ, and λ's intervals then cover only 87% of the time.
_REACH = 2.0
#: Shocks with less than this share of the total sd are unlikely. Samplers fail as it nears zero.
_LEAST_SHOCK = 0.5


class Correction:
    """The terms that one model needs. `y` is [groups, nodes, outcomes], with NaN if missing."""

    def __init__(self, prepared: PeerPreparation, y: np.ndarray, priors: Priors) -> None:
        s, outcomes = prepared.structure, range(y.shape[-1])
        self.notes: list[str] = []
        self.adjustments: list[Adjustment] = []
        self.spreads: dict[int, Spread | CensoredSpread] = {}
        self._structure = s
        self.group_share, self.volume_share = np.zeros((2, len(outcomes)))
        self.balances = np.zeros((len(outcomes), 0))
        if s.bias_correction and s.group_effects == "fixed":
            known, weights = np.where(s.present[..., None], y, np.nan), _expected_weights(s)
            self.adjustments = [
                Adjustment.of(weights, known[..., k], s.kinds[k] == "censored") for k in outcomes
            ]
            limited = (k for k in outcomes if s.kinds[k] in SPREADS)
            self.spreads = {k: SPREADS[s.kinds[k]].of(weights, known[..., k]) for k in limited}
            left = prepared.rough - prepared.regressors @ prepared.slopes.T
            levels = group_means(left, s.present)
            self.group_share = _flatness(priors["group_effect"], levels, 0)
            if self.group_share.min() < 1:
                self.notes.append(
                    "The prior of 'group_effect' is informative, which removes some of the bias "
                    "that fixed group effects cause. The bias correction is scaled to "
                    f"{self.group_share.min():.0%} for that."
                )
        if s.bias_correction and s.incentive and (count := int(s.contextual.sum())) > 1:
            self.balances = np.stack([_balances(prepared, k) for k in outcomes])
            # Two of the count + 1 factors stay: the posterior is then flat in the ridge's angle.
            flatness = _flatness(priors["contextual"], prepared.slopes[:, -count:], 1)
            self.volume_share = flatness * (count - 1) / (count + 1)
        several = s.by_group and len(s.ties) > 1 and s.latent_dims and s.scaled
        self.total_prior = None  # that of `sigma`, if it is moved to each group's total sd
        if s.bias_correction and several and bounds(priors["sigma"]) == (0, np.inf):
            self.total_prior = unwrapped(priors["sigma"])

    @property
    def applies(self) -> bool:
        return bool(
            self.group_share.any() or self.volume_share.any() or self.total_prior is not None
        )

    def add(self, values: Values, total_sds: bool = True) -> None:
        """Add the terms to the NumPyro model. Chains of earlier coordinates lack `total_sds`."""
        if not self.applies:
            return
        s, total, shares = self._structure, jnp.zeros(()), jnp.asarray(self.group_share)
        for k, spread in self.spreads.items():
            parts = (jnp.asarray(of(values))[..., k] for of in (s.loc, s.context, s.sigma))
            term = spread(values["peer"][k], *parts)
            factor(f"bias_correction[{s.outcomes[k]}]", shares[k] * term, likelihood=False)
        if total_sds and self.total_prior is not None:
            factor("total_sd", _on_totals(self.total_prior, s, values), likelihood=False)
        for k, adjustment in enumerate(self.adjustments):
            total += shares[k] * adjustment(values["peer"][k])
        if self.balances.size:
            # The ties pin δλ and δβ₂, so each such effect has less room, by √(1 + δ²/δ₀²), as δ
            # grows. A wide prior charges δ for that.
            ratios = values["incentive"][:, None] ** 2 * self.balances
            volumes = jnp.log1p(ratios) - jnp.log1p(ratios / _REACH**2)
            total += (self.volume_share * volumes.sum(1)).sum() / 2
        factor("bias_correction", total, likelihood=False)


def _on_totals(prior: dist.Distribution, s: PeerStructure, values: Values) -> Array:
    """Move each group's prior from its shocks' sd to the sd of shocks and traits together.

    The outcome fixes only that total, so on the shocks it would count once a group for how much the
    traits explain. What keeps the shocks from zero counts once in all.
    """
    sigma, total = values["sigma"], s.total_sd(values)
    moved = prior.log_prob(total) - prior.log_prob(sigma) + jnp.log(sigma / total)
    return moved - (_LEAST_SHOCK * total / sigma) ** 4 / len(sigma)


def _flatness(prior: dist.Distribution, rough: np.ndarray, axis: int) -> np.ndarray:
    """The share of a flat prior's bias that this one leaves, by outcome, given `rough` estimates.

    A prior as wide as the effects' true spread leaves none, as with random effects.
    """
    try:
        with np.errstate(all="ignore"):
            centre, variance = (np.asarray(x, float) for x in (prior.mean, prior.variance))
            used = np.nan_to_num((rough - centre) ** 2 / variance)
    except NotImplementedError:  # as for an improper one
        used = 0 * rough
    share = (1 - used.mean(axis)).clip(0)
    return np.where(share > _FLAT, 1.0, share)


def _expected_weights(s: PeerStructure) -> np.ndarray:
    """W with each missing tie at the density of its group's known ones."""
    if s.design is None or not s.design.incomplete:
        return s.weights
    known = with_groups(s.net, np.asarray(s.design.known))
    density = (s.ties * known).sum((1, 2)) / np.maximum(known.sum((1, 2)), 1)
    missing = with_groups(s.net, np.asarray(s.design.allowed)) & ~known
    ties = s.ties + missing * density[:, None, None]
    limit = 1 if s.normalize else 1 / s.peer_limit
    return ties / np.maximum(ties.sum(-1, keepdims=True) / limit, 1)


def _balances(prepared: PeerPreparation, outcome: int) -> np.ndarray:
    """1/δ₀² in each direction of λ and β₂, where at δ₀ the ties say as much as the outcome.

    The ties' information is that of independent ones.
    """
    s, y = prepared.structure, prepared.felt[..., outcome]
    passed = np.concatenate([y[..., None], s.covariates.values[..., s.contextual]], -1)
    summed, by_group = s.weights @ passed, s.group_effects is not None
    own, friends = (prepared.within(x, by_group) for x in (s.covariates.values, summed))
    own = own / np.maximum(np.linalg.norm(own, axis=0), 1e-300)
    friends = (friends - own @ np.linalg.lstsq(own, friends, 1e-6)[0]) / prepared.noise[outcome]

    group, sender, receiver = np.nonzero(s.ties)
    gains = passed[group, receiver] - s.normalize * summed[group, sender]
    gains *= (y[group, sender] * s.weights[group, sender, receiver])[:, None]
    norms = np.maximum(np.linalg.norm(friends, axis=0), 1e-300)
    root = np.linalg.qr(friends / norms, "r")
    whitened = (gains - gains.mean(0)) / norms @ np.linalg.pinv(root, 1e-6)
    return np.linalg.eigvalsh(whitened.T @ whitened).clip(0)
