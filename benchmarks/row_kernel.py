"""CPU time per tie update at 32 groups of 60, with six structural terms and the incentive."""

from __future__ import annotations

import runpy
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from common import SHARED, SIX_TERMS

import jaxnet as jn

GROUPS, SIZE, SWEEPS, ROUNDS = 32, 60, 8, 15
COEF = [-2.5, 0.3, 0.2, -0.1, 0.04, 0.3, -0.2]


def kernels() -> dict[str, Callable[[jax.Array, jax.Array], jax.Array]]:
    """Each takes a key and ties, and pays for its set-up on every call."""
    net = jn.Network.from_adjacency(np.zeros((GROUPS, SIZE, SIZE)), directed=True)
    design = jn.design(net, "edges + " + SIX_TERMS, max_degree=15)
    base = jnp.asarray(np.random.default_rng(0).normal(1, 1, (GROUPS, SIZE)))
    laws = {
        "continuous": jn.distributions.IncentiveNetwork(design, COEF, 0.3, 0.05, base),
        "censored": jn.distributions.IncentiveNetwork(design, COEF, 0.3, 0.05, base, censored=True),
        "no incentive": jn.distributions.ERGM(design, COEF),
    }
    found = {
        name: lambda key, ties, law=jax.device_put(law): law.step(key, ties, SWEEPS)  # noqa: B008
        for name, law in laws.items()
    }
    sketch = SHARED / "sketches" / "row_sweep.py"
    if sketch.exists():
        draw = jax.jit(runpy.run_path(str(sketch))["draw"], static_argnames="sweeps")
        rest = (
            jnp.full(net.adjacency.shape, COEF[0]),
            jnp.array(COEF[1:]),
            0.3,
            0.05,
            base,
            0 * base,
            15,
        )
        found["row_sweep.py"] = lambda key, ties: draw(key, ties, *rest, sweeps=SWEEPS)[0]
    return found


def main() -> None:
    steps, keys = kernels(), list(jax.random.split(jax.random.key(0), ROUNDS + 2))
    ties = dict.fromkeys(steps, jnp.zeros((GROUPS, SIZE, SIZE)))
    times: dict[str, list[float]] = {name: [] for name in steps}
    for key in keys:  # in turn, so that a busy moment costs all alike
        for name, step in steps.items():
            began = time.process_time()
            for _ in range(4):
                ties[name] = step(key, ties[name]).block_until_ready()
            times[name].append((time.process_time() - began) / 4)
    for name, seconds in times.items():
        each = np.array(seconds[2:]) / (SWEEPS * GROUPS * SIZE * (SIZE - 1)) * 1e9
        print(
            f"{name:14} {np.median(each):6.1f} ns a tie (from {each.min():.1f} to {each.max():.1f})"
        )


if __name__ == "__main__":
    main()
