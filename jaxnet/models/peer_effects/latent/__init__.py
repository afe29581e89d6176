"""Latent traits, which bear on both the ties and the outcomes."""
