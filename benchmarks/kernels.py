"""CPU time of each kernel's elementary update, beside the same update in loops.c."""

from __future__ import annotations

import argparse
import ctypes
import functools
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from actor_oriented import STRUCTURAL, simulated
from common import SIX_TERMS, compiled_c, record
from ergm import data

import jaxnet as jn
from jaxnet.infer.runtime.programs import Program
from jaxnet.simulators.actor import panel as actor_kernel

ROUNDS = 15
LINK = [-2.5, 0.3, 0.2, -0.1, 0.04, 0.3, -0.2]
SCHOOLS = {"mesa": [-6.73, 1.99, 0.30, 0.55, 1.44], "magnolia": [-9.83, 2.79, 0.94, 0.78, 1.79]}

#: Does a round of work from a key, and gives the mean number of ties.
Work = Callable[[jax.Array], float]


def in_c(name: str, *arguments: Any) -> float:
    function = getattr(compiled_c("loops"), name)
    function.restype = ctypes.c_double
    kinds = {np.ndarray: lambda x: x.ctypes, float: ctypes.c_float, int: int}
    return function(*(kinds[type(x)](x) for x in arguments))


def words(ties: np.ndarray) -> np.ndarray:
    padded = np.pad(ties != 0, [(0, 0), (0, -len(ties) % 64)])
    return np.packbits(padded, 1, bitorder="little").view(np.uint64)


def chain(law: Any, state: Any, sweeps: int, ties: Callable[[Any], float]) -> Work:
    """Compiled as in a fit. Each call pays for its set-up."""
    law, held = jax.device_put(law), [jax.device_put(state)]
    step = Program(lambda law, key, state: law.step(key, state, sweeps))

    def work(key: jax.Array) -> float:
        held[0] = step(law, key, held[0])
        return ties(jax.device_get(held[0]))

    return work


def rows(kind: str) -> tuple[int, Work, Work | None]:
    """32 groups of 60, with six structural terms and eight sweeps a call."""
    empty = np.zeros((32, 60, 60), np.float32)
    design = jn.design(
        jn.Network.from_adjacency(empty, directed=True), "edges + " + SIX_TERMS, max_degree=15
    )
    base = np.random.default_rng(0).normal(1, 1, (32, 60)).astype(np.float32)
    law = jn.distributions.ERGM(design, LINK)
    if kind != "no incentive":
        censored = kind == "censored"
        law = jn.distributions.IncentiveNetwork(design, LINK, 0.3, 0.05, base, censored=censored)
    out, coef = np.zeros((32, 60), np.uint64), np.float32(LINK)

    def theirs(_: jax.Array) -> float:
        groups = zip(out, base, strict=True)
        return np.mean([in_c("row_sweeps", 60, x, coef, b, 0.3, 0.05, 15, 8) for x, b in groups])

    ours = chain(law, empty, 8, lambda ties: np.count_nonzero(ties) / 32)
    return 8 * 32 * 60 * 59, ours, theirs if kind == "continuous" else None


def sparse(school: str) -> tuple[int, Work, Work]:
    net, formula = data(school)
    design, coef, sweeps = jn.design(net, formula), np.float32(SCHOOLS[school]), 40
    law, size = jn.distributions.ERGM(design, coef), len(net.nodes)
    kinds = np.stack([net.nodes[x].factorize()[0] for x in ("Grade", "Race", "Sex")], 1)
    fixed = words(net.adjacency), kinds.astype(np.int32), coef, 0.25
    screen = float(1 / (1 + np.exp(-coef[:4].sum())))
    ties = len(net.edges)
    ours = chain(law, law.first(design.observed), sweeps, lambda x: ties + x.gap[0, 0])
    return sweeps * size, ours, lambda _: in_c("sparse_sweeps", size, *fixed, screen, sweeps)


def ministeps(actors: int) -> tuple[int, Work, Work]:
    """Four effects with their scores, at a rate of 5."""
    panel, runs = simulated(actors), 25
    design, coef = jn.actor_design(panel, STRUCTURAL), np.float32([-2.2, 2, 0.3, -0.1])
    periods, theta = jax.device_put((design.data, np.float32([[np.log(5), *coef]])))
    start, score = words(panel.wave(1).adjacency), np.zeros(4, np.float32)

    def ours(key: jax.Array) -> float:
        seeds = jax.random.bits(key, (1, runs, 2), np.uint32)
        found = actor_kernel.moments(design.rules, periods, theta, seeds, np.array(False))
        return np.asarray(found.statistics)[0, :, 1].mean()

    return (
        5 * actors * runs,
        ours,
        lambda _: in_c("ministeps", actors, start, coef, 5.0, runs, score),
    )


def coevolution() -> tuple[int, Work, None]:
    net, arguments, truth = jn.examples.coevolution("positive")
    design = jn.design(net, arguments["links"], max_degree=20)
    law = jn.distributions.Coevolution(design, truth[:4].to_numpy(), 0.03, net.column("x") / 2, 0.7)
    start = law.join(net.adjacency, net.column("y"))
    ours = chain(law, start, 100, lambda value: law.split(value)[0].sum() / 2)
    return 100 * 100, ours, None


CASES: dict[str, Callable[[], tuple[int, Work, Work | None]]] = {
    **{
        f"row, {kind}: a tie": functools.partial(rows, kind)
        for kind in ("no incentive", "continuous", "censored")
    },
    **{f"sparse, {name}: a row": functools.partial(sparse, name) for name in SCHOOLS},
    **{f"{n} actors: a ministep": functools.partial(ministeps, n) for n in (50, 200)},
    "coevolution, 100 nodes: a person": coevolution,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[""], help="how their names begin")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # one core, as the C loops have
    beginnings = tuple(parser.parse_args().cases)
    for name in (name for name in CASES if name.startswith(beginnings)):
        updates, *works = CASES[name]()
        found = np.full((ROUNDS + 2, 2, 2), np.nan)
        # In turn, so that a busy moment costs both alike.
        for row, key in zip(found, jax.random.split(jax.random.key(0), len(found)), strict=True):
            for cell, work in zip(row, filter(None, works), strict=False):
                began = time.process_time()
                cell[:] = work(key), time.process_time() - began
        ties, (ours, theirs) = found[2:, :, 0].mean(0), np.median(found[2:, :, 1], 0) / updates
        cells = [f"{ours * 1e9:,.1f}", "", "", ""]
        if works[1]:
            cells[1:] = (
                f"{theirs * 1e9:,.1f}",
                f"{ours / theirs:.1f}",
                "{:.0f}, {:.0f}".format(*ties),
            )
        record("kernels", name, *cells)


if __name__ == "__main__":
    main()
