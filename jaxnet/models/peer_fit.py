"""The fit of the two families that have a peer effect."""

import pandas as pd

from jaxnet.results import sensitivity
from jaxnet.results.posterior import Draws
from jaxnet.results.posterior_fit import PosteriorFit

_INCENTIVE = (
    " The ties mainly identify the incentive's products with the peer and contextual effects, so "
    "the peer effect λ shrinks as the incentive δ grows."
)

#: The setting of a fit whose prior of `sigma` is not on that site itself.
ON_TOTALS = "sigma_prior_on"


class PeerFit(PosteriorFit):
    """A fitted peer-effects or coevolution model."""

    _kind, _headlines = "posterior", ("bias_correction",)

    @staticmethod
    def _prior_remarks(table: pd.DataFrame) -> list[str]:
        # The peer effect is what gets reported, so it must not fall off the end of a list.
        return sensitivity.remarks(table, "peer[", {"incentive": _INCENTIVE})

    def _under_priors(self) -> Draws:
        return self._built.under_priors(self._draws) if ON_TOTALS in self.settings else self._draws
