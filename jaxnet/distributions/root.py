"""A prior that is stated for a variance."""

import numpyro.distributions as dist


class SquareRoot(dist.TransformedDistribution):
    """A standard deviation whose variance has the given law."""

    def __init__(self, variance: dist.Distribution) -> None:
        super().__init__(variance, dist.transforms.PowerTransform(0.5))
        self.variance_law = variance
