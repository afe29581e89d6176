"""The ready models, their simulators, and what is special to each."""
