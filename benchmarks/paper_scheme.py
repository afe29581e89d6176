"""The baseline for peer effects: the sampler of Hsieh, Lee and Boucher (2020), written in NumPy.

Each person's trait, and then each block of parameters, takes a random-walk exchange step. Each
such step sweeps an auxiliary network twice, and solves for the outcomes at every proposed tie.
Groups cost alike, so one is timed, and the time is multiplied by their number.
"""

from __future__ import annotations

import argparse
import time

import numpy as np
from common import record
from threadpoolctl import threadpool_limits

import jaxnet as jn

GROUPS, CAP, SWEEPS = 30, 10, 2
#: Places in θ: links, γ, δ, λ, own and contextual effects of x and of z, the group effect, log σ.
BLOCKS = [*np.split(np.arange(17), [2, 8, 9, 10, 11, 13, 15, 16])]


class Group:
    def __init__(self, size: int) -> None:
        net, _, truth = jn.examples.peer_effects("latent", groups=2, size=size)
        self.ties, self.c = net.adjacency[0].astype(float), net._dyads["c"][0]
        self.x, self.y, self.rng = net.column("x")[0], net.column("y")[0], np.random.default_rng(0)
        effects = [0.3, 0.05, 0.3, 0.1, 0.3, 0.1, 3, -0.35]
        self.state = np.concatenate([truth[:9], effects, self.rng.normal(size=size)])

    def parts(self, state: np.ndarray) -> tuple[np.ndarray, ...]:
        """The dyads' log odds, b and c."""
        z = state[17:]
        context = state[12] * self.x + state[14] * z
        base = self.y - self.ties @ (state[10] * self.y + context)
        return state[0] + state[1] * self.c + state[8] * abs(z[:, None] - z), base, context

    def potential(self, state: np.ndarray, parts: tuple[np.ndarray, ...], w: np.ndarray) -> float:
        (field, base, context), out, into, paths = parts, w.sum(1), w.sum(0), w @ w
        y = np.linalg.solve(np.eye(len(w)) - state[10] * w, base + w @ context)
        degrees = out @ (out - 1), out @ (out - 1) ** 2, into @ (into - 1)
        counts = paths.trace(), *degrees, np.vdot(paths, w), np.vdot(paths, w.T)
        return np.vdot(field, w) + state[2:8] @ counts + state[9] / 2 * y @ y

    def contrast(self, state: np.ndarray, other: np.ndarray) -> float:
        parts, z = self.parts(state), state[17:]
        shocks = (parts[1] - state[11] * self.x - state[13] * z - state[15]) / np.exp(state[16])
        jacobian = np.linalg.slogdet(np.eye(len(z)) - state[10] * self.ties)[1]
        tractable = jacobian - len(z) * state[16] - (shocks @ shocks + z @ z) / 2
        ends = (self.potential(state, parts, w) for w in (self.ties, other))
        return tractable + np.subtract(*ends)

    def exchange(self, block: np.ndarray) -> None:
        proposal, w = self.state.copy(), self.ties.copy()
        proposal[block] += self.rng.normal(0, 0.01, len(block))
        parts = self.parts(proposal)
        now = self.potential(proposal, parts, w)
        for i, j in np.tile(np.argwhere(~np.eye(len(w), dtype=bool)), (SWEEPS, 1)):
            w[i, j] = 1 - w[i, j]
            new = self.potential(proposal, parts, w) if w[i].sum() <= CAP else -np.inf
            if -self.rng.exponential() < new - now:
                now = new
            else:
                w[i, j] = 1 - w[i, j]
        if -self.rng.exponential() < self.contrast(proposal, w) - self.contrast(self.state, w):
            self.state = proposal


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=60)
    parser.add_argument("--iterations", type=int, default=2)
    options = parser.parse_args()
    group, blocks = Group(options.size), [*(17 + np.arange(options.size))[:, None], *BLOCKS]
    began = time.process_time()
    with threadpool_limits(1):
        for block in blocks * options.iterations:
            group.exchange(block)
    seconds = (time.process_time() - began) / options.iterations
    tie = seconds / (len(blocks) * SWEEPS * options.size * (options.size - 1))
    record(
        "baseline",
        f"{GROUPS} groups of {options.size}",
        f"{tie * 1e9:,.0f}",
        f"{GROUPS * seconds:,.0f}",
    )


if __name__ == "__main__":
    main()
