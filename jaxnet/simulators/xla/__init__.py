"""Forms of loops, batching and random numbers that XLA compiles well."""
