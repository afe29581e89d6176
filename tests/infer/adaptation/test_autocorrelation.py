import numpy as np
from scipy import signal

from jaxnet.infer import arrowhead
from jaxnet.infer.adaptation import autocorrelation
from jaxnet.infer.adaptation.curvature import Metric


class AutoregressiveGradients:
    """Gradients whose slow component, of 12 sweeps, is spread over all coordinates."""

    def gradients(self, metric, positions, count, sweeps):
        rng, parts = np.random.default_rng(0), []
        for time in (12, 1, 1):
            rho = np.exp(-sweeps / time)
            noise = rng.normal(size=(len(positions), count)) * np.sqrt(1 - rho**2)
            parts.append(signal.lfilter([1], [1, -rho], noise))
        return np.stack(parts, -1) @ np.linalg.qr(np.ones((3, 3)) + np.eye(3))[0].T, None


def test_a_hidden_slow_direction_is_found():
    layout = arrowhead.Layout(np.arange(3), np.zeros((1, 0), int))
    metric = Metric.of(layout, arrowhead.identity(layout))
    found = autocorrelation.measure(AutoregressiveGradients(), metric, np.zeros((64, 3)), 4)
    np.testing.assert_allclose(found.slowest, 12, rtol=0.2)
    np.testing.assert_allclose(
        np.trace(found.lagged(metric, np.zeros((0, 0)), 6)[0]), 1 / np.expm1(0.5), rtol=0.25
    )
