"""Samplers for any NumPyro model that observes an intractable distribution.

Each is a NumPyro kernel, to be run by `numpyro.infer.MCMC`.
"""

from jaxnet.infer.mcmc.kernels import Exchange, Langevin, Paths

__all__ = ["Exchange", "Langevin", "Paths"]
