"""Coefficients that vary by group, as independent normals around their population means."""

from collections.abc import Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from jaxnet.errors import InputError
from jaxnet.models.priors import sample_positive
from jaxnet.results.point_fit import places_of
from jaxnet.types import Tensor, Values

VaryingLabels = bool | str | Iterable[str] | None  #: True for all, or those of some coefficients
_Priors = Mapping[str, dist.Distribution]


class Varying:
    """The entries of the coefficients `site` that vary, which may be none.

    Their sds are the site `group_sd`, and the groups' values the site `group_<site>`.
    """

    def __init__(self, site: str, chosen: VaryingLabels, names: Sequence[str], groups: int) -> None:
        if isinstance(chosen, str) or not isinstance(chosen, Iterable):
            chosen = names if chosen is True else [str(chosen)] if chosen else ()
        self.places = np.unique(np.array(places_of(chosen, names), int))
        self.names, self.site, self.groups = [names[k] for k in self.places], site, groups
        self.sd_names = [f"sd({name})" for name in self.names]
        self.shapes = {"group_sd": self.places.shape} if self.names else {}
        if self.names and groups < 2:
            raise InputError("Effects can vary by group only if there are several groups.")

    def sample(self, means: Tensor, priors: _Priors, unit: np.ndarray) -> dict[str, Tensor]:
        """Sample the sds and the groups' values, non-centred. `unit` is for `sample_positive`."""
        if not self.names:
            return {}
        sd, site = sample_positive("group_sd", priors["group_sd"], unit), f"group_{self.site}"
        white = dist.Normal().expand((self.groups, len(self.names))).to_event(2)
        local = means[self.places][None] + sd[None] * numpyro.sample("white", white)
        return {"group_sd": sd, site: numpyro.deterministic(site, local)}

    def by_row(self, values: Values, group: np.ndarray | slice, rows: int) -> Array:
        """All the coefficients, [rows, names], for rows that belong to these groups."""
        coef = jnp.broadcast_to(values[self.site], (rows, len(values[self.site])))
        if not self.names:
            return coef
        return coef.at[:, self.places].set(values[f"group_{self.site}"][group])
