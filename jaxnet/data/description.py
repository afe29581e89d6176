"""What was read from the files, in words, so that a user can check it."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from jaxnet.data.io.layouts import TieSource, read_ties
from jaxnet.data.io.options import Reading
from jaxnet.data.io.read import several_waves
from jaxnet.data.network import Network
from jaxnet.data.panel import MISSING, Panel
from jaxnet.errors import listing


def has_waves(edges: TieSource | list[str], reading: Reading) -> bool:
    """Whether these ties are a panel's."""
    if isinstance(edges, list):
        return True
    with warnings.catch_warnings(action="ignore"):  # the reading proper will warn
        return several_waves(read_ties(edges, "ties", reading).table)


def _column(values: pd.Series) -> str:
    known = values.dropna()
    blanks = f"; {len(values) - len(known):,} missing" * (len(known) < len(values))
    if values.dtype.kind in "iuf" and len(known):
        span = f"{known.min():.10g} to {known.max():.10g}"
        return f"numbers from {span}, mean {known.mean():.6g}{blanks}"
    counts = known.value_counts(sort=False)
    shown = listing((f"{level} ({count:,})" for level, count in counts.items()), 6)
    return f"{len(counts):,} categories: {shown}{blanks}" if len(known) else "all missing"


def _ties(net: Network, missing: int) -> str:
    alone = len(net.nodes) - len(np.unique(net._pairs))
    kind, degree = ("directed", "out-degree") if net.directed else ("undirected", "degree")
    return (
        f"{len(net._pairs):,} {kind} ties, {missing:,} missing; {degree} {net._degrees.mean():.2f} "
        f"on average and at most {net._degrees.max()}; {alone:,} isolate(s)"
    )


def description(data: Network | Panel) -> str:
    """Describe the nodes, groups, ties and columns, for `jaxnet describe`."""
    people = data if isinstance(data, Network) else data._people
    lines = [f"{len(people.nodes):,} nodes: {listing(people.nodes['id'])}"]
    if people.group is not None:
        sizes = (f"{x} ({size:,})" for x, size in zip(people.groups, people.sizes, strict=True))
        lines.append(f"{len(people.groups):,} groups by {people.group}: {listing(sizes)}")
    if isinstance(data, Network):
        ends = (people.nodes["id"].iloc[end].astype(str).to_numpy() for end in data._pairs[:5].T)
        first = ", ".join(map((" -> " if data.directed else " -- ").join, zip(*ends, strict=True)))
        lines += [_ties(data, len(data._missing)), f"The first ties: {first or 'none'}"]
    else:
        for name, codes in data._codes.items():
            for wave, cells in zip(data.waves, codes, strict=True):
                missing = (cells == MISSING).sum() // (2 - data.directed[name])
                lines.append(f"{name}, wave {wave}: {_ties(data.wave(wave, name), missing)}")
    columns = [name for name in people.nodes if name not in ("id", people.group)]
    lines += ["Columns:" if columns else "There are no other columns."]
    return "\n".join(lines + [f"  {name}: {_column(people.nodes[name])}" for name in columns])
