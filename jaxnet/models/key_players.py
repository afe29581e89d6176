"""Whose exit would cost the most, before and after the others have re-formed their ties."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxnet.data.network import Network
from jaxnet.errors import ConvergenceWarning, InputError, unknown, warn, whole_number
from jaxnet.models.coevolution import welfare as coevolution
from jaxnet.models.coevolution.model import CoevolutionModel
from jaxnet.models.covariates import by_node, with_groups
from jaxnet.models.peer_effects import removal as peer_effects
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.simulation import Removals, Totals
from jaxnet.results.fit import Fit
from jaxnet.results.posterior import interval


def _family(fit: Fit) -> CoevolutionModel | PeerEffects:
    if not isinstance(fit, Fit) or not isinstance(fit._built, CoevolutionModel | PeerEffects):
        raise InputError("This needs the result of fit_coevolution or fit_peer_effects.")
    return fit._built


def _totals(
    fit: Fit, gone: np.ndarray, horizon: str, by: str | None, draws: int, seed: int
) -> tuple[Totals, str]:
    """The totals with and without the people who are `gone`, and the name of that loss."""
    model = _family(fit)
    if horizon not in ("short", "long"):
        raise unknown("horizon", horizon, ["short", "long"])
    welfare = ["welfare"] * isinstance(model, CoevolutionModel)
    choices = [*welfare, *["activity"] * (len(model.outcomes) == 1), *model.outcomes]
    by = choices[0] if by is None else by
    if by not in choices:
        raise unknown("value of by", by, choices)
    values = fit._thinned(whole_number("draws", draws, 2), seed)
    removals = Removals(gone, horizon == "long", fit._sweeps, seed)
    if not fit.converged:
        warn("The fit has not converged, so these figures are doubtful too.", ConvergenceWarning)
    outcome = model.outcomes.index(by) if by in model.outcomes else 0
    name = f"{horizon}-run loss of " + (by if by in welfare else f"total {model.outcomes[outcome]}")
    with threadpool_limits(1, "blas"):
        if isinstance(model, CoevolutionModel):
            return coevolution.totals(model, values, removals, by == "welfare"), name
        return peer_effects.totals(model, values, removals, outcome), name


def _summary(loss: np.ndarray, totals: Totals) -> dict[str, np.ndarray]:
    """Summarise a loss [draws, ...] over its draws."""
    found = interval(loss)
    return {
        "loss": found["estimate"],
        "lower": found["lower"],
        "upper": found["upper"],
        "mc_error": found["sd"] / np.sqrt(len(loss)),
        "loss_from_observed": found["estimate"] + (totals.observed - totals.expected).sum(1).mean(),
    }


def key_players(
    fit: Fit, horizon: str = "short", *, by: str | None = None, draws: int = 200, seed: int = 0
) -> pd.DataFrame:
    """Rank people by what would be lost if each one left.

    Args:
        fit: the result of `fit_coevolution` or `fit_peer_effects`.
        horizon: "short" keeps the other ties and lets actions settle; "long" lets ties re-form too.
        by: "welfare" (the default for coevolution), "activity" for the total outcome, or an
            outcome's name. For peer effects the default is the first outcome.
        draws: the posterior draws to average over, with one simulation each in the long run.
        seed: fixes the choice of draws and the simulations.

    Returns:
        One row a person, the key player first: `id`, the mean `loss` with its 95% interval and
        Monte Carlo error, `loss_from_observed`, `rank`, `prob_first` and `degree`. `loss` is
        measured from what the model expects with everyone present, and `loss_from_observed` from
        the data, which are one noisy draw.

    Raises:
        InputError: if the fit is of another family, or `horizon` or `by` does not suit it.
    """
    net = _family(fit).labels.network
    present = with_groups(net, net.present)
    gone = np.eye(present.shape[1], dtype=bool)[:, None] & present
    totals, name = _totals(fit, gone, horizon, by, draws, seed)
    loss = by_node(net, totals.loss.swapaxes(1, 2))
    first = np.isclose(loss, loss.max(1, keepdims=True), 1e-9, 0)
    table = net.nodes[[*([net.group] if net.group else []), "id"]].assign(
        **_summary(loss, totals),
        rank=pd.Series(loss.mean(0)).rank(method="min", ascending=False).to_numpy(int),
        prob_first=(first / first.sum(1, keepdims=True)).mean(0),
        degree=net.unpad(net.adjacency.sum(-2)).astype(int),
    )
    table = table.sort_values("rank", kind="stable", ignore_index=True)
    table.attrs["measure"] = name
    return table


def removal_loss(
    fit: Fit,
    people: Iterable[object],
    horizon: str = "short",
    *,
    by: str | None = None,
    draws: int = 200,
    seed: int = 0,
) -> pd.Series:
    """Estimate what would be lost if some people left together.

    Args:
        fit: the result of `fit_coevolution` or `fit_peer_effects`.
        people: their ids, or (group, id) pairs where ids repeat across groups.
        horizon: "short" keeps the other ties and lets actions settle; "long" lets ties re-form too.
        by: "welfare" (the default for coevolution), "activity" for the total outcome, or an
            outcome's name. For peer effects the default is the first outcome.
        draws: the posterior draws to average over, with one simulation each in the long run.
        seed: fixes the choice of draws and the simulations.

    Returns:
        The mean `loss` from what the model expects with everyone present, its 95% interval and
        Monte Carlo error, and `loss_from_observed`, which is measured from the data.

    Raises:
        InputError: if an id is unknown or ambiguous, the fit is of another family, or `horizon` or
            `by` does not suit it.
    """
    net = _family(fit).labels.network
    gone = with_groups(net, net.pad(_chosen(net, people)))[None]
    totals, name = _totals(fit, gone, horizon, by, draws, seed)
    return pd.Series(_summary(totals.loss.sum((1, 2)), totals), name=name)


def _chosen(net: Network, people: Iterable[object]) -> np.ndarray:
    """True for the rows of `net.nodes` that are named."""
    ids, chosen = net.nodes["id"].astype(str), np.zeros(len(net.nodes), bool)
    many = isinstance(people, Iterable) and not isinstance(people, str)
    for person in people if many else [people]:
        if isinstance(person, tuple | list) and len(person) == 2 and net.group:
            rows = (net.nodes[net.group].astype(str) == str(person[0])) & (ids == str(person[1]))
        else:
            rows = ids == str(person)
        if not rows.any():
            raise unknown("id", person, ids.unique())
        if rows.sum() > 1:
            raise InputError(f"Several groups have the id {person!r}. Give a (group, id) pair.")
        chosen |= rows.to_numpy()
    if not chosen.any():
        raise InputError("people must name at least one id.")
    return chosen


def welfare(fit: Fit, *, draws: int = 200, seed: int = 0) -> pd.DataFrame:
    """Estimate welfare, the sum of everyone's utility in the coevolution model.

    Args:
        fit: the result of `fit_coevolution`.
        draws: the posterior draws to average over, with one simulation each in the long run.
        seed: fixes the choice of draws and the simulations.

    Returns:
        The posterior mean, sd and 95% interval in three rows. "observed" is of the data, "settled"
        has the observed ties and the actions in equilibrium, and "long run" is the mean under the
        stationary law.

    Raises:
        InputError: if the fit is of another family.
    """
    model = _family(fit)
    if not isinstance(model, CoevolutionModel):
        raise InputError("Welfare needs the result of fit_coevolution.")
    nobody = np.zeros((0, *model.structure.present.shape), bool)
    short, long = (_totals(fit, nobody, one, None, draws, seed)[0] for one in ("short", "long"))
    levels = np.stack([short.observed, short.expected, long.expected], 1).sum(-1)
    return pd.DataFrame(interval(levels), pd.Index(["observed", "settled", "long run"]))
