"""Check the arguments that name a peer-effects model."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from jaxnet.data.network import Network
from jaxnet.errors import InputError, listing, unknown, whole_number
from jaxnet.models.covariates import names_of, read_covariates
from jaxnet.models.observed_ties import outcome_notes
from jaxnet.models.peer_effects.structure import PeerStructure
from jaxnet.terms.base import Formula
from jaxnet.terms.design import degree_caps, design, require_network


def specify(
    net: Network,
    *,
    outcome: str | Iterable[str],
    covariates: str | Iterable[str] = (),
    links: Formula | str | None = "edges",
    censored: bool | str | Iterable[str] = (),
    binary: bool | str | Iterable[str] = (),
    contextual: bool | str | Iterable[str] = True,
    incentive: bool = True,
    latent_dims: int = 0,
    normalize: bool = False,
    group_effects: str | None = "fixed",
    variances: str = "common",
    max_degree: ArrayLike | None = None,
    bias_correction: bool = True,
) -> tuple[PeerStructure, list[str]]:
    """Check the arguments of `fit_peer_effects`. Returns the model and notes for the user."""
    require_network(net)
    outcomes, columns = names_of("outcome", outcome), names_of("covariates", covariates)
    if not outcomes:
        raise InputError("outcome must name at least one column.")
    if both := set(outcomes) & set(columns):
        raise InputError(f"{listing(sorted(both))} cannot be both an outcome and a covariate.")
    kinds = dict.fromkeys(outcomes, "continuous")
    for kind, given in (("censored", censored), ("binary", binary)):
        for name in _subset(kind, given, outcomes, "outcome"):
            if kinds[name] != "continuous":
                raise InputError(f"The outcome {name!r} cannot be both censored and binary.")
            kinds[name] = kind
    if group_effects not in ("fixed", "random", None):
        raise unknown("value of group_effects", group_effects, ["fixed", "random", None])
    if variances not in ("common", "group"):
        raise unknown("value of variances", variances, ["common", "group"])
    if not isinstance(bias_correction, bool | np.bool_):
        raise InputError(f"bias_correction must be True or False, not {bias_correction!r}.")
    if len(net.groups) == 1 and group_effects == "random":
        raise InputError("group_effects='random' needs several groups, and this network has one.")
    if whole_number("latent_dims", latent_dims, 0) and links is None:
        raise InputError("Latent traits are learnt from the ties, so latent_dims needs links.")
    if links is None and len(net._missing):
        raise InputError(
            f"{len(net._missing):,} tie(s) are missing, and with links=None nothing says what they "
            "may be. Give links, such as 'edges' with incentive=False."
        )
    incentive = bool(incentive) and links is not None
    if incentive and not net.directed:
        raise InputError(
            "The incentive needs directed ties, as each person chooses whom to name. For "
            "undirected ties, pass incentive=False or links=None."
        )
    if max_degree is not None:
        degree_caps(net, max_degree)

    values, notes = read_covariates(net, columns), outcome_notes(links, outcomes)
    if max_degree is None:
        largest = max(int(net.adjacency.sum(-1).max()), 1)
        capped = links is not None and (incentive or not design(net, links).tractable)
        max_degree = largest if capped else None
        if capped or not normalize:
            notes.append(
                f"max_degree was not given, so the largest observed number of ties, {largest}, "
                + ("is the most that anyone may have." if capped else "bounds the peer effect.")
            )
    with_context = _subset("contextual", contextual, columns, "covariate")
    structure = PeerStructure(
        net=net,
        outcomes=outcomes,
        kinds=tuple(kinds.values()),
        covariates=values,
        contextual=np.isin(values.sources, with_context),
        latent_context=contextual is True or bool(with_context),
        links=links,
        max_degree=max_degree,
        incentive=incentive,
        latent_dims=int(latent_dims),
        normalize=bool(normalize),
        group_effects=group_effects if len(net.groups) > 1 else None,
        by_group=variances == "group",
        bias_correction=bool(bias_correction),
    )
    return structure, notes


def _subset(
    argument: str, given: bool | str | Iterable[str], among: tuple[str, ...], what: str
) -> tuple[str, ...]:
    """The names that an argument picks from `among`. True means all of them, and False none."""
    if isinstance(given, bool):
        return among if given else ()
    names = names_of(argument, given)
    for name in set(names) - set(among):
        raise unknown(f"{what} in {argument}:", name, among)
    return names
