"""Against values recorded from R's coda on the same chains."""

import numpy as np
import pytest
from scipy import signal

import jaxnet as jn
from jaxnet.results.diagnostics import geweke, heidelberger_welch, raftery_lewis

NA = np.nan


def chains():
    noise = np.random.RandomState(0).normal(size=(5, 5003))  # a stream that NumPy never changes
    return {
        "white": noise[0] + 3,
        "slow": signal.lfilter([1], [1, -0.95], noise[1]),
        "cyclic": signal.lfilter([1], [1, -1.2, 0.5], noise[2]) + 10,
        "transient": noise[3] + 1 + 2 * np.exp(-np.arange(5003) / 300),
        "drifting": noise[4] + np.linspace(0, 0.4, 5003),
    }


# geweke.diag with its defaults and with (0.5, 0.5); M, N and Nmin of raftery.diag with its defaults
# and with q=0.5, r=0.02, s=0.9; the row of heidel.diag.
CODA = {
    "white": (
        [-0.27571086, -0.27872222],
        [2, 3827, 3746],
        [2, 1765, 1691],
        [1, 1, 0.332178183, 1, 2.98489009, 0.0273067703],
    ),
    "slow": (
        [0.35022561, 0.92973767],
        [36, 36072, 3746],
        [52, 27244, 1691],
        [1, 1, 0.595392833, 0, -0.437634385, 0.501181647],
    ),
    "cyclic": (
        [0.44637395, -1.72123013],
        [8, 9290, 3746],
        [9, 5931, 1691],
        [1, 1, 0.115553261, 1, 10.0208364, 0.0883474355],
    ),
    "transient": (
        [5.14038436, 2.01745546],
        [2, 3765, 3746],
        [2, 1735, 1691],
        [1, 1502, 0.285873565, 1, 1.00049994, 0.0329903178],
    ),
    "drifting": (
        [-5.48558400, -6.20353614],
        [2, 3765, 3746],
        [2, 1717, 1691],
        [0, NA, 0.00116805486, NA, NA, NA],
    ),
}


@pytest.mark.parametrize("name", CODA)
def test_against_coda(name):
    draws, (scores, lengths, median_lengths, row) = chains()[name], CODA[name]
    np.testing.assert_allclose([geweke(draws), geweke(draws, 0.5, 0.5)], scores, rtol=1e-6)
    assert list(raftery_lewis(draws)[:3]) == lengths
    assert list(raftery_lewis(draws, 0.5, 0.02, 0.9)[:3]) == median_lengths
    found = heidelberger_welch(draws)
    assert (found.stationary, found.precise) == (row[0] == 1, row[3] == 1)
    np.testing.assert_allclose(
        [found.start + 1, found.mean, found.halfwidth], [row[1], *row[4:]], rtol=1e-6
    )
    np.testing.assert_allclose(found.p_value, row[2], atol=1e-4)


def test_a_steep_drift_is_not_stationary():
    assert not heidelberger_welch(chains()["white"] + 50 * (np.arange(5003) < 2400)).stationary


def test_short_and_constant_chains():
    assert raftery_lewis(chains()["white"][:1000]).minimum == 3746
    assert np.isnan(raftery_lewis(chains()["white"][:1000]).total)
    assert np.isnan([geweke(np.ones(5000)), raftery_lewis(np.ones(5000)).total]).all()
    assert not heidelberger_welch(np.ones(50)).stationary
    with pytest.raises(jn.InputError, match="one chain"):
        geweke(np.ones((4, 100)))
