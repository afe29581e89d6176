"""Each refusal names the size and the limit, and comes before any large allocation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxnet as jn
from jaxnet import limits


def ring(size):
    ends = pd.DataFrame({"source": np.arange(size), "target": (np.arange(size) + 1) % size})
    return jn.read_network(ends, directed=True).with_columns({"y": np.arange(size)})


@pytest.mark.parametrize(
    ("size", "call", "message"),
    [
        (50_000, lambda net: jn.fit_ergm(net, "edges"), "50,000 nodes; the limit is 40,000"),
        (9_000, lambda net: jn.fit_peer_effects(net, outcome="y"), "81,000,000 cells.*50,000,000"),
        (9_000, lambda net: jn.design(net, "sender"), "9,000 statistics; the limit is 5,000"),
        (6_000, lambda net: jn.design(net, "degree" * 5_000), "30,000 characters; the limit is"),
        (
            4_000,
            lambda net: jn.design(net, "edges + receiver"),
            r"need about 1,1\d\d.\d GB of memory",
        ),
    ],
)
def test_refusals(size, call, message, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 16 * 2**30)
    net = ring(size)
    assert jn.fit_ergm and jn.fit_peer_effects  # imported before memory is traced
    tracemalloc.start()
    with pytest.raises(jn.InputError, match=message):
        call(net)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (200e6 if "GB" in message else 20e6)


def test_more_chains_than_there_is_memory_for():
    with pytest.raises(jn.InputError, match=r"100,000,000 chain\(s\) of this model need"):
        jn.fit_ergm(ring(50), "edges + odegree(1)", chains=10**8)
