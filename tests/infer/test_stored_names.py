"""The samplers' records have the fields in files that the format gave them."""

import numpy as np
import pytest

from jaxnet.infer.arrowhead import Arrowhead, Layout
from jaxnet.infer.mcmc.missing import ImputingState
from jaxnet.results.io import codec


@pytest.mark.parametrize(
    ("record", "kind", "stored"),
    [
        (Layout, "layout", ["shared", "own"]),
        (Arrowhead, "arrow", ["shared", "cross", "own"]),
        (ImputingState, "imputing state", ["inner", "fills", "steps"]),
    ],
)
def test_a_field_keeps_its_name_in_files(record, kind, stored):
    value = record(*np.arange(len(stored))[:, None])
    assert list(codec.Encoder()(value)[kind]) == stored
    again = codec.reloaded(value)
    assert type(again) is record
    np.testing.assert_array_equal(again, value)
