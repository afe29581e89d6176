import types

import jax.numpy as jnp
import numpy as np
import pytest

from jaxnet.infer.adaptation.warmup import jump_interval
from jaxnet.infer.mcmc import exchange
from jaxnet.infer.runtime import chains


@pytest.mark.parametrize(("share", "wanted"), [(0.3, 5), (0.0, 25)])
def test_jumps_come_often_only_where_they_move_the_chains_far(share, wanted):
    rng = np.random.default_rng(0)
    local = rng.normal(0, 0.1, (4, 140, 20, 10)).cumsum(1)
    walk = 1e4 * local[..., 0]
    flips = np.where(rng.random((4, 14, 20, 1)) < share, -1, 1).cumprod(1)
    local *= flips.repeat(chains.STRIDE, 1)
    local[..., 0] = walk  # a group effect, in the outcome's units
    assert jump_interval(local) == wanted


def test_jumps_come_seldom_where_small_steps_forget_as_much():
    local = np.random.default_rng(0).normal(size=(4, 140, 20, 10))
    for step in range(1, 140):
        kept = 0.6 * bool(step % chains.STRIDE)
        local[:, step] = kept * local[:, step - 1] + np.sqrt(1 - kept**2) * local[:, step]
    assert jump_interval(local) == 25


@pytest.mark.parametrize("interval", [5, 25])
def test_chains_jump_at_their_interval(interval):
    target = types.SimpleNamespace(record=lambda position: position)
    target.imputed = lambda _: target
    still = chains.Sampler(
        exchange.init,
        lambda *given: (given[-1], jnp.ones(())),
        lambda *given: exchange.ExchangeState(given[-1].position + 1),
    )
    found = chains.Chains(target, still, np.random.default_rng(0), jump=lambda *_: None)
    found.interval = interval
    found.start((), np.zeros((2, 1)))
    np.testing.assert_array_equal(found.run((), 50)[0][1, :, 0], np.arange(50) // interval + 1)
