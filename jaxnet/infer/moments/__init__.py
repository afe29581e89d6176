"""Stochastic approximation, which solves moment equations by simulation."""
