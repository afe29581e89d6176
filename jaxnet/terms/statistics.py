"""Observed statistics as a table."""

from __future__ import annotations

import pandas as pd

from jaxnet.data.network import Network
from jaxnet.terms.base import Formula
from jaxnet.terms.design import design


def statistics(net: Network, formula: Formula | str) -> pd.Series:
    """The statistics of a formula on the observed ties, summed over groups, in float64."""
    bound = design(net, formula)
    values = bound.statistics(net.adjacency.astype(float)).reshape(-1, len(bound.names))
    return pd.Series(values.sum(0), index=list(bound.names), name="statistic")
