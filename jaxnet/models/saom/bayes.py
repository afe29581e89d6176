"""The actor-oriented model in NumPyro, with effects that may vary by group."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnet.data.panel import Panel
from jaxnet.distributions import SAOM
from jaxnet.effects.connect import shortest
from jaxnet.effects.parameters import NEVER, Parameters
from jaxnet.models import priors as prior_tools
from jaxnet.models.fitting import sampling
from jaxnet.models.fitting.varying import Varying
from jaxnet.models.saom.results import TITLE, BayesianActorFit
from jaxnet.models.saom.simulate import panels
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.recipe import Recipe, StoredPriors
from jaxnet.simulators.actor import panel as simulator
from jaxnet.types import Values

_RATE_SCALE = 0.75  # of a log rate's prior, which puts 95% within a factor of 4.3 of the start
# In log odds of a typical change: a vague prior, and groups that seldom differ by much more than 1.
_COEF_SCALE, _SD_SCALE = 10, 0.5
_LINEAR_FROM = 0.1  # in the same units, where group_sd starts to be sampled on a linear scale


def _units(parameters: Parameters) -> np.ndarray:
    """The root mean square of each effect's nonzero changes along the shortest paths."""
    design, units = parameters.design, []
    found = simulator.evidence(design.rules, design.data, shortest(design))
    for k, one in enumerate(design.rules.variables):
        columns: dict[int, list[np.ndarray]] = {}
        for evidence in jax.device_get(found[k :: len(design.variables)]):  # of each class of sizes
            changes = evidence.changes * (evidence.counts > 0)[:, :, None]
            for rate, table in enumerate((changes, evidence.terms)):
                for n, (at, _) in enumerate(one.numbered(bool(rate))):
                    columns.setdefault(at, []).append(table[:, :, n].ravel())
        cells = (np.concatenate(columns[at], dtype=float) for at in sorted(columns))
        units += [np.sqrt((x**2).sum() / (x != 0).sum()) if x.any() else 1.0 for x in cells]
    return np.array(units)


class ActorPosterior(sampling.ReadyModel):
    """An actor-oriented model with its priors and labels."""

    title, result = TITLE, BayesianActorFit

    def __init__(self, recipe: Recipe, parameters: Parameters, priors: StoredPriors | None) -> None:
        self.recipe, panel, varying = recipe, recipe.data, recipe.arguments.get("varying")
        self.panel, self.parameters, design = panel, parameters, parameters.design
        names = design.names
        self.varying = Varying("coef", varying, names, len(panel.groups))
        self.rates, index = np.unique(parameters.rates, return_inverse=True)
        self.index = index.reshape(parameters.rates.shape)
        self.effects = parameters.places[0, len(design.variables) :]
        self.group = np.array([panel.groups.index(group) for group, _ in design.periods])

        start, units = parameters.start(), _units(parameters)
        typical = np.zeros(len(start))
        for places in parameters.rates.T:
            typical[places] = np.mean(start[places][start[places] != NEVER])
        defaults = {
            "rate": dist.LogNormal(typical[self.rates], _RATE_SCALE),
            "coef": dist.Normal(0.0, _COEF_SCALE / units),
            "group_sd": dist.HalfNormal(_SD_SCALE / units[self.varying.places]),
        }
        shapes = {"rate": self.rates.shape, "coef": units.shape} | self.varying.shapes
        self.priors, unused = prior_tools.resolve(priors, defaults, None, shapes)
        prior_tools.refuse_negative(self.priors, "rate", "group_sd")
        self.notes, self.unit = [*design.notes, *unused], _LINEAR_FROM / units[self.varying.places]
        self.start = {"rate": np.exp(typical[self.rates]), "coef": start[self.effects]}

        dims: dict[str, tuple[str, ...]]
        dims = {"parameters": ("parameter",), "rate": ("basic_rate",), "coef": ("effect",)}
        if self.varying.names:
            dims |= {"group_sd": ("varying",), "group_coef": ("group", "varying")}
        coords = {
            "parameter": [*parameters.names, *self.varying.sd_names],
            "basic_rate": [parameters.names[k] for k in self.rates],
            "effect": names,
            "varying": self.varying.names,
            "group": panel.groups,
        }
        self.labels = Labels(panel._people, dims, coords, ("parameters",), bare=True)

    def law(self, values: Values) -> SAOM:
        coef = self.varying.by_row(values, self.group, len(self.group))
        return SAOM(self.parameters.design, values["rate"][self.index], coef)

    def model(self) -> None:
        values = {site: numpyro.sample(site, self.priors[site]) for site in ("rate", "coef")}
        order = np.argsort([*self.rates, *self.effects])
        ordered = jnp.concatenate([values["rate"], values["coef"]])[order]
        values |= self.varying.sample(values["coef"], self.priors, self.unit)
        if self.varying.names:
            ordered = jnp.concatenate([ordered, values["group_sd"]])
        numpyro.deterministic("parameters", ordered)
        numpyro.sample("waves", self.law(values), obs=self.parameters.design.observed)

    def laws(self, values: Draws) -> list[SAOM]:
        """The distribution of the waves at each of `values`, which are [draws, ...]."""
        draws = zip(*values.values(), strict=True)
        return [self.law(dict(zip(values, one, strict=True))) for one in draws]

    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Panel]:
        return panels(self.panel, self.laws(values), seed)
