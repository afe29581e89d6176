"""Chains of ministeps for actor-oriented models, and over the paths between two waves."""
