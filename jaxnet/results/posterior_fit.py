"""The result of a Bayesian fit."""

from jaxnet.results.fit import Fit


class PosteriorFit(Fit):
    """Draws from a posterior."""
