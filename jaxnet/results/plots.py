"""Figures. They are made without pyplot, so they need no display and change no global state."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure though pyplot has not been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plain(text: object) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(count: int, title: str, size: tuple[float, float], across: int) -> tuple[Figure, Any]:
    """A figure with `count` axes in rows."""
    columns = min(count, across)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
    figure.suptitle(plain(title))
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def posteriors(
    rows: Mapping[str, np.ndarray], truth: Mapping[str, float] | None, title: str
) -> Figure:
    """One panel a parameter: the pooled histogram, each chain's outline and the 95% interval."""
    caption = "lines: chains; bar: 95% interval" + ("" if truth is None else "; dashed: truth")
    figure, axes = panels(len(rows), f"{title}\n({caption})", (2.9, 1.8), 4)
    for panel, (label, chains) in zip(axes, rows.items(), strict=True):
        chains = chains.astype(float)
        _, bins, _ = panel.hist(chains.ravel(), 24, density=True, color="0.85")
        for chain in chains:
            heights = np.histogram(chain, bins, density=True)[0]
            panel.plot((bins[1:] + bins[:-1]) / 2, heights, linewidth=0.7)
        panel.plot(np.quantile(chains, [0.025, 0.975]), [0, 0], "k", linewidth=4, clip_on=False)
        if truth is not None and label in truth:
            panel.axvline(truth[label], color="black", linestyle="--")
        panel.set_title(plain(label), fontsize=9)
        panel.set_yticks([])
        panel.locator_params(axis="x", nbins=4)
        panel.spines["left"].set_visible(False)
    return figure
