"""Fits: summaries, diagnostics, goodness of fit and plots."""
