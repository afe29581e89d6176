import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest

from jaxnet.infer.adaptation.warmup import jump_interval
from jaxnet.infer.mcmc import exchange
from jaxnet.infer.runtime import chains
from jaxnet.infer.target import Target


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


def run(step, jump, in_parts, interval):
    sampler = chains.Sampler(
        exchange.init,
        lambda target, *given: target.run(step, *given),
        lambda target, tuning, _, *given: target.run(jump, tuning, *given),
        in_parts=in_parts,
    )
    target = Target(lambda: numpyro.sample("x", numpyro.distributions.Normal()))
    found = chains.Chains(target, sampler, np.random.default_rng(0), jump=lambda *_: None)
    found.interval = interval
    found.start((), np.zeros((2, 1)))
    return found.run((), 50)


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("interval", [5, 25])
def test_chains_jump_at_their_interval(interval, in_parts):
    positions, _ = run(
        lambda *given: (given[-1], jnp.ones(())),
        lambda *given: exchange.ExchangeState(given[-1].position + 1),
        in_parts,
        interval,
    )
    np.testing.assert_array_equal(positions[1, :, 0], np.arange(50) // interval + 1)


def test_a_stride_in_parts_draws_what_one_program_does():
    def walk(*given):
        return exchange.ExchangeState(given[-1].position + jax.random.normal(given[-2]))

    def step(*given):
        return walk(*given), jax.random.uniform(given[-2])

    for fused, parted in zip(run(step, walk, False, 5), run(step, walk, True, 5), strict=True):
        assert len(np.unique(fused)) == fused.size
        np.testing.assert_allclose(parted, fused, atol=1e-5)
