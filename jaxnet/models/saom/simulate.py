"""Data from an actor-oriented model, and its goodness of fit."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from jaxnet.data.network import Network
from jaxnet.data.panel import STRUCTURAL_ZERO, Panel
from jaxnet.distributions import SAOM
from jaxnet.effects.base import EffectsLike
from jaxnet.effects.design import actor_design
from jaxnet.effects.parameters import Parameters
from jaxnet.errors import InputError, listing, unknown, whole_number
from jaxnet.infer.runtime.programs import new_keys
from jaxnet.results import gof
from jaxnet.results.point_fit import place_of
from jaxnet.simulators.actor.targets import counted_ties
from jaxnet.types import Values

ByLabel: TypeAlias = Mapping[str, float] | pd.Series  #: parameters' values


def by_place(given: object, names: Sequence[str], argument: str) -> dict[int, float]:
    """A user's values by label, checked."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise InputError(f"{argument} must map parameters' labels to numbers: {listing(names)}.")
    values = {place_of(label, names): x for label, x in ({} if given is None else given).items()}
    for place, value in values.items():
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"In {argument}, {names[place]} must be a finite number.")
    return values


def law_at(parameters: Parameters, values: np.ndarray) -> SAOM:
    """The distribution of the waves at `values`, which are in the order of the summary."""
    rate, coef = np.split(values[parameters.places], [parameters.rates.shape[1]], 1)
    return SAOM(parameters.design, rate, coef)


def _keys(count: int, seed: int) -> jax.Array:
    return new_keys(np.random.default_rng(whole_number("seed", seed, 0)), count)


def panels(panel: Panel, laws: list[SAOM], seed: int) -> list[Panel]:
    """Draw a panel from each law. A period starts where the simulation of the last one ended."""
    design = laws[0].design
    group, wave = np.nonzero(np.arange(1, len(panel.waves)) < panel._lengths[:, None])

    def forward(law: SAOM, key: jax.Array) -> Panel:
        codes = {name: given.copy() for name, given in panel._codes.items()}
        variables, columns = dict(design.data.variables), {}
        for step in range(wave.max() + 1):
            now, data = wave == step, design.data._replace(variables=variables)
            # The other periods stand still.
            one = SAOM(dataclasses.replace(design, data=data), law.rate * now[:, None], law.coef)
            for name, ends in jax.device_get(one._ends(jax.random.fold_in(key, step))).items():
                end, start = ends[now], variables[name].start.copy()
                if name in codes:
                    given = codes[name][step + 1, group[now]]
                    fixed = given >= STRUCTURAL_ZERO
                    end = np.where(fixed, given - STRUCTURAL_ZERO, end)
                    codes[name][step + 1, group[now]] = np.where(fixed, given, end)
                else:
                    by_group = np.full((len(panel.groups), end.shape[1]), np.nan)
                    by_group[group[now]] = end
                    column = panel._people.unpad(by_group.reshape(panel._people.shape))
                    columns[f"{name}_{panel.waves[step + 1]}"] = column
                start[wave == step + 1] = end[np.isin(group[now], group[wave == step + 1])]
                variables[name] = variables[name]._replace(start=start)
        return dataclasses.replace(panel.with_columns(columns), _codes=codes)

    return list(map(forward, laws, _keys(len(laws), seed)))


def simulate_saom(
    panel: Panel,
    network: EffectsLike | Mapping[str, EffectsLike],
    parameters: ByLabel | ArrayLike,
    *,
    behavior: Mapping[str, EffectsLike] | None = None,
    n: int = 1,
    seed: int = 0,
    rates: str = "period",
    **model: Any,
) -> list[Panel]:
    """Draw panels from a stochastic actor-oriented model, each from the same first wave.

    Args:
        panel: gives the first wave, the covariates, and the later waves' labels and structural
            ties. Its behaviours set their own ranges and means.
        network: effects such as `"density + recip"`, or for several dependent networks a mapping
            from their names to effects.
        parameters: a value for each row of `fit_saom`'s summary, in order or by label.
        behavior: maps each dependent behaviour to effects such as `"linear + quad + avAlt"`.
        n: the number of panels.
        seed: fixes the draws.
        rates: "period" for a basic rate in each period of each group, or "wave" for the same rates
            in all groups.
        **model: the keywords below.
        model_type: for undirected ties, RSiena's type from 2 to 6 or a name such as "pairwise
            joint", or a mapping from networks to those. By default, 2 ("forcing").
        behavior_type: "restrict" (the default) or "absorb", for what a step beyond a behaviour's
            range does, or a mapping from behaviours to those.
        max_degree: the most ties that an actor may send, or a mapping from networks to that.
        allow_only: None applies the restrictions that `fit_saom` reads from the data, such as that
            a variable only goes up. By default it is False, which lifts them.

    Returns:
        `n` panels with the actors and the waves of `panel`.

    Raises:
        InputError: if an argument is invalid, or a parameter has no value.
    """
    design = actor_design(panel, network, behavior=behavior, **{"allow_only": False, **model})
    order = Parameters(design, rates)
    names = order.names
    if not isinstance(parameters, Mapping | pd.Series) and np.shape(parameters) == (len(names),):
        parameters = dict(zip(names, np.asarray(parameters, object), strict=True))
    values = by_place(parameters, names, "parameters")
    if absent := [name for place, name in enumerate(names) if place not in values]:
        raise InputError(f"parameters lacks {listing(absent)}.")
    law = law_at(order, np.array([values[k] for k in range(len(names))], float))
    return panels(panel, [law] * whole_number("n", n), seed)


def goodness_of_fit(
    laws: list[SAOM], period: Hashable, network: str | None, seed: int
) -> gof.GoodnessOfFit:
    """Compare the periods' ends with simulations, taking each period as a group of a `Network`."""
    design = laws[0].design
    data, name = design.data, design.variables[0] if network is None else network
    if name not in data.balance:
        raise unknown("network", name, data.balance)
    chosen = np.array([period is None or wave == period for _, wave in design.periods])
    if not chosen.any():
        raise unknown("period", period, dict.fromkeys(wave for _, wave in design.periods))
    sizes = data.size[chosen].astype(int)
    behaviors = [v for v in design.variables if v not in data.balance]
    directed = design.rules.variables[design.variables.index(name)].rule == "directed"
    empty = Network.from_adjacency([np.zeros((size, size)) for size in sizes], directed=directed)

    def as_network(ends: Values) -> Network:
        ties = np.asarray(counted_ties(data.variables[name], ends[name]))
        seen = {v: np.where(data.variables[v].counted, ends[v], np.nan) for v in behaviors}
        columns = {f"of {v}": empty.unpad(x[chosen, : sizes.max()]) for v, x in seen.items()}
        return empty._with_ties(ties[chosen, : sizes.max(), : sizes.max()]).with_columns(columns)

    def simulated() -> Iterator[Network]:
        pairs = zip(laws, _keys(len(laws), seed), strict=True)
        return (as_network(jax.device_get(law._ends(key))) for law, key in pairs)

    observed = as_network({v: x.end for v, x in data.variables.items()})
    ranges = {v: (data.variables[v].low[0], data.variables[v].high[0]) for v in behaviors}
    levels = {f"of {v}": range(int(low), int(high) + 1) for v, (low, high) in ranges.items()}
    baseline = gof.at_random(observed, len(laws), seed)
    with threadpool_limits(1, "blas"):
        return gof.compare(observed, (), simulated(), baseline, levels)
