"""Time and memory of reading edge lists of growing size."""

from __future__ import annotations

import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import record

import jaxnet as jn


def write(folder: Path, ties: int, text: bool) -> tuple[Path, Path]:
    """Five ties a person, in groups of 500."""
    rng, count = np.random.default_rng(0), ties // 5
    ids = np.char.add("p", np.arange(count).astype(str)) if text else np.arange(count)
    source = np.repeat(np.arange(count), 5)
    target = source // 500 * 500 + (source + np.tile([1, 7, 50, 200, 333], count)) % 500
    nodes = {"id": ids, "group": np.arange(count) // 500, "x": rng.normal(size=count)}
    pd.DataFrame({"source": ids[source], "target": ids[target]}).to_csv(
        folder / "e.csv", index=False
    )
    pd.DataFrame(nodes).to_csv(folder / "n.csv", index=False)
    return folder / "e.csv", folder / "n.csv"


def measured(files: tuple[Path, Path], ties: int) -> tuple[float, float]:
    """The wall seconds, and the megabytes by which this process's resident memory grows."""
    read, before, began = jn.read_network, psutil.Process().memory_info().rss, time.monotonic()
    assert len(read(*files, directed=True)._pairs) == ties
    seconds = time.monotonic() - began
    status = Path("/proc/self/status").read_text()  # `ru_maxrss` would include the parent's
    return seconds, int(status.split("VmHWM:")[1].split()[0]) / 2**10 - before / 2**20


def main() -> None:
    for text in (False, True):
        for ties in (100_000, 1_000_000):
            with tempfile.TemporaryDirectory() as folder, get_context("spawn").Pool(1) as child:
                seconds, peak = child.apply(measured, (write(Path(folder), ties, text), ties))
            kind = "text" if text else "numbers"
            record("reading", f"{ties:,}, with ids as {kind}", f"{seconds:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    main()
