"""Time and memory of reading edge lists of growing size."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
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


def main() -> None:
    read = jn.read_network
    for text in (False, True):
        for ties in (100_000, 1_000_000):
            with tempfile.TemporaryDirectory() as folder:
                files, began = write(Path(folder), ties, text), time.monotonic()
                net, seconds = read(*files, directed=True), time.monotonic() - began
                assert len(net._pairs) == ties
                tracemalloc.start()
                read(*files, directed=True)
                peak = tracemalloc.get_traced_memory()[1] / 2**20
                tracemalloc.stop()
            kind = "text" if text else "numbers"
            record("reading", f"{ties:,}, with ids as {kind}", f"{seconds:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    main()
