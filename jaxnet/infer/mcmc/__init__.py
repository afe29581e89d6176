"""The samplers: pure `init` and `step` functions, and their NumPyro kernels."""
