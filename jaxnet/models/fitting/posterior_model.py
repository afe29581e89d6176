"""What the posterior driver needs from a family's model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from jaxnet.data.network import Network
from jaxnet.data.panel import Panel
from jaxnet.infer.adaptation.defaults import CONVERGENCE, LANGEVIN
from jaxnet.infer.runtime.chains import Jump
from jaxnet.infer.target import Imputations
from jaxnet.models.observed_ties import MISSING, listed_missing
from jaxnet.results import sensitivity
from jaxnet.results.posterior import Draws, Labels
from jaxnet.results.posterior_fit import PosteriorFit
from jaxnet.results.recipe import Recipe


class PosteriorModel(ABC):
    """A NumPyro model with what is needed to sample, label and simulate it.

    Families subclass `sampling.ReadyModel`, which adds the ways back from a fit to the driver.

    Attributes:
        notes: what the user should know before sampling starts.
        start: some sites' values, from which warm-up begins.
        sampler: the default sampler, if the model has a site with an unknown normaliser.
        step_size: see `LangevinOptions`.
        least_friction: see `LangevinOptions`.
        traits: see `LangevinOptions`.
        settings: the family's settings, to stand beside the sampler's.
        jump: proposes moves between the posterior's modes.
        result: the class of the fit.
    """

    title: str
    recipe: Recipe
    labels: Labels
    priors: Mapping[str, Distribution]
    notes: list[str]
    start: Mapping[str, ArrayLike]
    design: Any = None  # the `Design` of the ties, in a family where some may be missing
    outcomes: tuple[str, ...] = ()
    sampler = "langevin"
    step_size, least_friction, traits = LANGEVIN.ready_step_size, 1.0, 0
    settings: Mapping[str, object] = MappingProxyType({})
    jump: Jump | None = None
    result: type[PosteriorFit] = PosteriorFit

    @abstractmethod
    def model(self) -> None:
        """The NumPyro model."""

    @abstractmethod
    def simulate(self, values: Draws, sweeps: int, seed: int) -> list[Network] | list[Panel]:
        """One data set for each of the parameter `values`, which are [data sets, ...]."""

    def kept_imputations(self, imputations: Imputations) -> dict[str, Array]:
        """What a fit keeps of one draw of the missing ties, by the sites of `labels`."""
        if not imputations:
            return {}
        (drawn,) = imputations.values()
        return {MISSING: jnp.asarray(drawn.values)[np.nonzero(listed_missing(self.design))]}

    def imputation_faults(self, draws: Draws) -> list[str]:
        """What is wrong with the draws of missing ties that had to pass an accept step."""
        drawn, group = draws[MISSING], np.nonzero(listed_missing(self.design))[0]
        moves = np.bincount(group, (drawn[:, 1:] != drawn[:, :-1]).sum((0, 1)))
        least = 1 + CONVERGENCE.moves_per_tie * np.bincount(group, drawn.mean((0, 1)))
        stuck = ((moves < least) & (np.bincount(group) > CONVERGENCE.least_missing)).sum()
        return [
            f"The draws of the missing ties hardly moved in {stuck} group(s), so the intervals may "
            "be too narrow. Raise draws."
        ] * bool(stuck)

    def in_coordinates(self, version: int) -> Self:
        """The same model, in the coordinates of chains that were saved with this version."""
        return self

    def as_begun(self, recipe: Recipe, priors: Mapping[str, Distribution]) -> Self:
        """The model that the same call gave in the release that wrote a checkpoint of these."""
        return self

    def align(self, draws: Draws) -> Draws:
        """Undo the model's symmetries, so that draws and chains can be compared."""
        return draws

    def rows(self, draws: Draws) -> dict[str, np.ndarray]:
        """The summary's rows by label, from aligned draws."""
        return self.labels.rows(draws)

    def judged(self, draws: Draws, summary: pd.DataFrame) -> pd.DataFrame:
        """The rows of the summary that must converge."""
        return summary

    def under_priors(self, draws: Draws) -> Draws:
        """By site, the draws of what its prior is placed on."""
        return draws

    def review(self, draws: Draws) -> list[Warning]:
        """What this family has to say about finished draws."""
        return []

    def prior_remarks(self, draws: Draws) -> list[Warning]:
        """Which parameters follow their priors, for a family whose `review` should say so."""
        logs = sensitivity.log_priors(self.priors, self.under_priors(draws))
        table = sensitivity.sensitivity(self.rows(draws), logs)
        return list(map(UserWarning, self.result._prior_remarks(table)))

    def extra_groups(self, draws: Draws, tractable: bool) -> dict[str, xr.Dataset]:
        """ArviZ groups beside the posterior and the sampler's statistics."""
        return {}
