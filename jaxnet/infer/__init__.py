"""Samplers for any NumPyro model that observes an intractable distribution."""

from jaxnet.infer.mcmc.kernels import Exchange, Langevin, Paths

__all__ = ["Exchange", "Langevin", "Paths"]
