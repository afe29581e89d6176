"""The actor-oriented model in NumPyro, with effects that may vary by group."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnet.distributions import SAOM
from jaxnet.effects.connect import shortest
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.errors import InputError
from jaxnet.models import priors as prior_tools
from jaxnet.models.fitting import sampling
from jaxnet.models.saom.results import TITLE, BayesianActorFit
from jaxnet.models.saom.simulate import panels
from jaxnet.results.point_fit import varying_places
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe
from jaxnet.simulators.actor import panel as kernel


def _units(parameters: Parameters) -> np.ndarray:
    """The root mean square of each effect's nonzero changes along the shortest paths."""
    design, units = parameters.design, []
    found = kernel.evidence(design.rules, design.data, shortest(design))
    for one, evidence in zip(design.rules.variables, found, strict=True):
        columns = {
            k: evidence.changes[:, :, n] * (evidence.counts > 0)
            for n, (k, _) in enumerate(one.numbered(False))
        }
        columns |= {k: evidence.terms[:, :, n] for n, (k, _) in enumerate(one.numbered(True))}
        cells = (np.asarray(columns[k], float) for k in sorted(columns))
        units += [np.sqrt((x**2).sum() / (x != 0).sum()) if x.any() else 1.0 for x in cells]
    return np.array(units)


class ActorPosterior(sampling.ReadyModel):
    title, result = TITLE, BayesianActorFit

    def __init__(self, recipe: Recipe, parameters: Parameters, priors: Any) -> None:
        self.recipe, panel, varying = recipe, recipe.data, recipe.arguments.get("varying")
        self.panel, self.parameters, design = panel, parameters, parameters.design
        names = design.names
        self.varying = varying_places(varying, names, len(panel.groups))
        self.rates, index = np.unique(parameters.rates, return_inverse=True)
        self.index, self.effects = (
            index.reshape(parameters.rates.shape),
            parameters.places[0, len(design.variables) :],
        )
        self.group = np.array([panel.groups.index(group) for group, _ in design.periods])

        start, units = parameters.start(), _units(parameters)
        typical = np.zeros(len(start))
        for places in parameters.rates.T:
            typical[places] = np.mean(start[places][start[places] != NEVER])
        defaults = {
            "rate": dist.LogNormal(typical[self.rates], 0.75),
            "coef": dist.Normal(0.0, 10 / units),
            "group_sd": dist.HalfNormal(0.5 / units[self.varying]),
        }
        shapes = {"rate": self.rates.shape, "coef": units.shape}
        shapes |= {"group_sd": self.varying.shape} if len(self.varying) else {}
        self.priors, unused = prior_tools.resolve(priors, defaults, None, shapes)
        for site in self.priors.keys() - {"coef"}:
            if prior_tools.bounds(self.priors[site])[0] < 0:
                raise InputError(f"The prior of {site!r} must rule out negative values.")
        self.notes, self.unit = [*design.notes, *unused], 0.1 / units[self.varying]
        self.start = {"rate": np.exp(typical[self.rates]), "coef": start[self.effects]}

        varies = [names[k] for k in self.varying]
        dims: dict[str, tuple[str, ...]]
        dims = {"parameters": ("parameter",), "rate": ("basic_rate",), "coef": ("effect",)}
        if varies:
            dims |= {"group_sd": ("varying",), "group_coef": ("group", "varying")}
        coords = {
            "parameter": [*parameters.names, *(f"sd({name})" for name in varies)],
            "basic_rate": [parameters.names[k] for k in self.rates],
            "effect": names,
            "varying": varies,
            "group": panel.groups,
        }
        self.labels = Labels(panel._people, dims, coords, ("parameters",), bare=True)

    def law(self, values: Any) -> SAOM:
        coef = jnp.broadcast_to(values["coef"], (len(self.group), len(self.effects)))
        if len(self.varying):
            coef = coef.at[:, self.varying].set(values["group_coef"][self.group])
        return SAOM(self.parameters.design, values["rate"][self.index], coef)

    def model(self) -> None:
        values = {site: numpyro.sample(site, self.priors[site]) for site in ("rate", "coef")}
        ordered = jnp.concatenate([values["rate"], values["coef"]])[
            np.argsort([*self.rates, *self.effects])
        ]
        if len(self.varying):
            spread = prior_tools.sample_positive("group_sd", self.priors["group_sd"], self.unit)
            white = dist.Normal().expand((len(self.panel.groups), len(self.varying))).to_event(2)
            own = values["coef"][self.varying][None] + spread[None] * numpyro.sample("white", white)
            values["group_coef"] = numpyro.deterministic("group_coef", own)
            ordered = jnp.concatenate([ordered, spread])
        numpyro.deterministic("parameters", ordered)
        numpyro.sample("waves", self.law(values), obs=self.parameters.design.observed)

    def laws(self, values: Draws) -> list[SAOM]:
        """One for each of `values`, which are [draws, ...]."""
        return [
            self.law({site: x[k] for site, x in values.items()}) for k in range(len(values["rate"]))
        ]

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Any]:
        return panels(self.panel, self.laws(values), seed)
