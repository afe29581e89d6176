"""Warm-up, which tunes every sampler."""
