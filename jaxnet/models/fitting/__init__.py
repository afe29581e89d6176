"""The drivers that turn a model into a fit, with their options, checkpoints and progress."""
