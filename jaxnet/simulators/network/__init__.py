"""Markov chains over the ties of a network, and the equilibria that they need."""
