"""What a family must compute for a key-player analysis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Removals(NamedTuple):
    """Sets of people who leave. Groups are independent, so a scenario has a set in each."""

    gone: np.ndarray  # [scenarios, groups, nodes], True for who leaves
    long_run: bool
    sweeps: int  # after which ties have re-formed
    seed: int


class Totals(NamedTuple):
    """Welfare or total activity, by posterior draw and group."""

    observed: np.ndarray  # [draws, groups]
    expected: np.ndarray  # [draws, groups]: the model's, with everyone present
    loss: np.ndarray  # [draws, scenarios, groups]: `expected` less the same after the removal
