"""Pure, compiled Markov chains over ties, and the equilibria they need."""
