"""What users report from a peer-effects fit: multipliers, impacts and counterfactuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from threadpoolctl import threadpool_limits

from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.models.covariates import by_node
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.peer_effects.simulate import form_ties, settle
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.models.simulation import over_draws
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import interval
from jaxnet.types import Values


def _model(fit: Fit) -> PeerEffects:
    if not isinstance(fit, Fit) or not isinstance(fit._built, PeerEffects):
        raise InputError("This needs the result of fit_peer_effects.")
    return fit._built


def _each_draw(fit: Fit, draws: int, seed: int) -> Iterator[dict[str, np.ndarray]]:
    chosen = fit._thinned(whole_number("draws", draws, 2), seed)
    with threadpool_limits(1, "blas"):
        for at in range(draws):
            yield {site: values[at].astype(float) for site, values in chosen.items()}


def _by_outcome_or_node(s: PeerStructure, values: np.ndarray, by: str) -> pd.DataFrame:
    """Summarise [draws, outcomes, rows of `nodes`], averaged over nodes or for each."""
    if by == "outcome":
        return pd.DataFrame(interval(values.mean(-1)), pd.Index(s.outcomes, name="outcome"))
    keys = s.net.nodes[[*([s.net.group] if s.net.group else []), "id"]]
    index = pd.MultiIndex.from_frame(pd.concat([keys] * len(s.outcomes)))
    outcome = np.repeat(s.outcomes, len(keys))
    table = pd.DataFrame(interval(values.reshape(len(values), -1)), index)
    table = table.set_index(pd.Index(outcome, name="outcome"), append=True)
    return table.reorder_levels([index.nlevels, *range(index.nlevels)])


def _check_by(by: str) -> None:
    if by not in ("outcome", "node"):
        raise unknown("value of by", by, ["outcome", "node"])


def multipliers(fit: Fit, *, by: str = "outcome", draws: int = 400, seed: int = 0) -> pd.DataFrame:
    """Estimate the social multiplier (I - λW)⁻¹ 1 on the observed network.

    It is how far an outcome (its y*, if binary) moves when everyone's own effects rise by one and
    nobody is censored.

    Args:
        fit: the result of `fit_peer_effects`.
        by: "outcome" for the mean over people, or "node" for each person.
        draws: the number of posterior draws to average over.
        seed: fixes the choice of draws.

    Returns:
        The posterior mean (`estimate`), `sd` and 95% interval, by outcome or by outcome and node.

    Raises:
        InputError: if the fit is of another family.
    """
    _check_by(by)
    s = _model(fit).structure
    identity, ones = np.eye(s.ties.shape[-1]), s.present[..., None] * 1.0
    found = [
        [np.linalg.solve(identity - x * s.weights_at(values), ones)[..., 0] for x in values["peer"]]
        for values in _each_draw(fit, draws, seed)
    ]
    return _by_outcome_or_node(s, by_node(s.net, found), by)


def impacts(fit: Fit, *, draws: int = 400, seed: int = 0) -> pd.DataFrame:
    """Estimate the mean effect on an outcome of one more unit of a covariate, on a fixed network.

    "direct" is the effect of a person's own covariate, feedback included; "indirect" is that of
    everyone else's; "total" is their sum. For a censored outcome these are effects on the
    censored value, and for a binary one on the probability of a 1.

    Args:
        fit: the result of `fit_peer_effects`.
        draws: the number of posterior draws to average over.
        seed: fixes the choice of draws.

    Returns:
        The posterior mean (`estimate`), `sd` and 95% interval, by outcome, covariate and impact.

    Raises:
        InputError: if the fit is of another family, or has no covariates.
    """
    model = _model(fit)
    s, names = model.structure, model.structure.covariates.names
    if not names:
        raise InputError("This model has no covariates, so it has no impacts.")
    found = []
    for values in _each_draw(fit, draws, seed):
        contextual = np.zeros_like(values["own"])
        contextual[:, s.contextual] = values.get("contextual", 0)
        for k in range(len(s.outcomes)):
            own = _response(s, values, k)
            reach = np.stack([own, own @ s.weights_at(values)])
            direct, total = np.einsum("agii->a", reach), reach.sum((1, 2, 3))
            slopes = np.stack([values["own"][k], contextual[k]], 1) / s.present.sum()
            found.append(slopes @ np.stack([direct, total - direct, total], 1))
    index = pd.MultiIndex.from_product(
        [s.outcomes, names, ["direct", "indirect", "total"]],
        names=["outcome", "covariate", "impact"],
    )
    return pd.DataFrame(interval(np.reshape(found, (draws, -1))), index)


def _response(s: PeerStructure, values: Values, k: int) -> np.ndarray:
    """∂ outcome_i / ∂ b_j, which is zero on padding: [groups, nodes, nodes]."""
    active, weights = s.present, s.weights_at(values)
    if s.kinds[k] == "censored":
        active = active & (values["latent_outcome"][..., k] > 0)
    pull = values["peer"][k] * weights * active[..., None]
    response = np.linalg.inv(np.eye(pull.shape[-1]) - pull) * active[:, None]
    if s.kinds[k] != "binary":
        return response
    push = s.loc(values)[..., k, None] + weights @ s.context(values)[..., k, None]
    spread = np.where(s.present[..., None], np.linalg.norm(response, axis=-1, keepdims=True), 1)
    return stats.norm.pdf(response @ push / spread) / spread * response


def counterfactual(
    fit: Fit,
    changes: Mapping[str, ArrayLike | Callable[[pd.DataFrame], ArrayLike]],
    *,
    by: str = "outcome",
    draws: int = 200,
    seed: int = 0,
) -> pd.DataFrame:
    """Estimate how outcomes would change with other covariates, on fixed and re-formed networks.

    Everyone keeps their shock, latent traits and group effect. A re-formed network is compared
    with one re-formed under the observed covariates, with the same random numbers.

    Args:
        fit: the result of `fit_peer_effects`.
        changes: new values by column: one value, one a node, or a function of the node table.
        by: "outcome" for the mean over people, or "node" for each person.
        draws: the number of posterior draws to average over.
        seed: fixes the choice of draws and the simulations.

    Returns:
        The expected outcome `before` and `after`, and the `estimate`, `sd` and 95% interval of the
        change. The first index level, `network`, is "fixed" or "re-formed".

    Raises:
        InputError: if the fit is of another family, or `changes` names an outcome, an unknown
            column or a new category.
    """
    _check_by(by)
    model = _model(fit)
    s, sweeps = model.structure, fit._sweeps
    if not isinstance(changes, Mapping) or not changes:
        raise InputError("changes must map at least one column to its new values.")
    for name in changes:
        if name in s.outcomes or name not in s.net.nodes:
            raise unknown("covariate", name, s.net.nodes.columns.difference(list(s.outcomes)))
    columns = {
        name: new(s.net.nodes.copy()) if callable(new) else new for name, new in changes.items()
    }
    changed = s.on(s.net.with_columns(columns))

    def scenarios(key: jax.Array, values: Values) -> jax.Array:
        shocks, found = model.base(values) - s.loc(values), []
        for one in (s, changed):
            base = one.loc(values) + shocks
            formed = [form_ties(one, key, values, base, sweeps)] if s.design else []
            networks = [s.completed(values), *formed]
            found.append(jnp.stack([settle(one, values, ties, base) for ties in networks]))
        return jnp.moveaxis(jnp.stack(found), -1, 2)

    values = fit._thinned(whole_number("draws", draws, 2), seed)
    outcomes = by_node(s.net, over_draws(scenarios, values, seed, s.ties.size)).astype(float)
    tables = {}
    for network, (before, after) in zip(
        ("fixed", "re-formed"), outcomes.transpose(2, 1, 0, 3, 4), strict=False
    ):
        table = _by_outcome_or_node(s, after - before, by)
        for place, (name, level) in enumerate({"before": before, "after": after}.items()):
            table.insert(place, name, _by_outcome_or_node(s, level, by)["estimate"].to_numpy())
        tables[network] = table
    return pd.concat(tables, names=["network"])
