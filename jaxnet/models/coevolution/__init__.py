"""Coevolution of an undirected network and a continuous action."""
