"""A drawing of a network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import networkx as nx
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxnet import limits
from jaxnet.data.network import Network
from jaxnet.errors import InputError, unknown
from jaxnet.results.plots import panels, plain
from jaxnet.terms.design import require_network

MOST_NODES = 2_000  #: in a group that is drawn
_MOST_PANELS, _MOST_CATEGORIES = 12, 20


def _colours(net: Network, column: str | None, figure: Figure, axes: Any) -> np.ndarray:
    """One a node, with a key in the figure. A missing value is white."""
    if column is None:
        return np.tile(mpl.colors.to_rgba("C0"), (len(net.nodes), 1))
    values = net._attribute(column, missing=True)
    if values.dtype.kind in "iuf" and values.nunique() > 2:
        numbers = net._numbers(column, missing=True)
        scale = ScalarMappable(Normalize(np.nanmin(numbers), np.nanmax(numbers)), "viridis")
        figure.colorbar(scale, ax=axes, label=plain(column), shrink=0.7)
        colours = scale.to_rgba(numbers)
    else:
        codes, levels = values.factorize(sort=values.dtype != object)
        if len(levels) > _MOST_CATEGORIES:
            raise InputError(
                f"{column!r} has {len(levels)} categories; the limit is {_MOST_CATEGORIES}."
            )
        palette = mpl.colormaps["tab10" if len(levels) <= 10 else "tab20"]
        marks = [Line2D([], [], marker="o", ls="", color=palette(k)) for k in range(len(levels))]
        figure.legend(
            marks, [f" {plain(x)}" for x in levels], title=plain(column), loc="outside right center"
        )
        colours = palette(codes)
    return np.where(values.isna().to_numpy()[:, None], 1.0, colours)


def _places(count: int, ties: np.ndarray, seed: int) -> np.ndarray:
    """Isolates stand in rows below the others, whom they would otherwise squeeze together."""
    found = (
        nx.spring_layout(nx.Graph(ties.tolist()), seed=seed, method="energy") if len(ties) else {}
    )
    places, alone = np.zeros((count, 2)), np.setdiff1d(np.arange(count), list(found))
    places[list(found)] = np.reshape(list(found.values()), (-1, 2))
    across = max(int(2 * count**0.5), 8)
    rows, columns = np.divmod(np.arange(len(alone)), across)
    places[alone] = np.stack([2 * columns / across - 1, -1.15 - 2 * rows / across], 1)
    return places


def plot_network(
    net: Network, outcome: str | None = None, *, groups: Sequence[Any] | None = None, seed: int = 0
) -> Figure:
    """Draw the ties, without their direction, and the nodes coloured by the column `outcome`.

    There is one panel for each of `groups`, by default the first twelve.
    """
    require_network(net)
    chosen = net.groups[:_MOST_PANELS] if groups is None else np.ravel(groups).tolist()
    for label in chosen or [groups]:
        if label not in net.groups:
            raise unknown("group", label, net.groups)
    title = f"{len(chosen)} of {len(net.groups)} groups" if len(chosen) < len(net.groups) else ""
    figure, axes = panels(len(chosen), title, (6.0, 5.0) if len(chosen) == 1 else (3.0, 2.8), 4)
    colours, (group, *ends) = _colours(net, outcome, figure, axes), net._cells(net._pairs)
    for panel, label in zip(axes, chosen, strict=True):
        number = net.groups.index(label)
        own, ties = colours[net._grouping[0] == number], np.stack(ends, 1)[group == number]
        limits.require_at_most(len(own), MOST_NODES, "A group to be drawn", "nodes")
        places = _places(len(own), ties, seed)
        panel.add_collection(
            LineCollection(list(places[ties]), colors="0.7", linewidths=0.6, zorder=1)
        )
        size = np.clip(4_000 / len(own) / min(len(chosen), 4) ** 0.5, 6, 70)
        panel.scatter(*places.T, size, own, edgecolors="0.2", linewidths=0.4, zorder=2)
        panel.set_title("" if net.group is None else plain(f"{net.group} {label}"), fontsize=9)
        panel.set_axis_off()
    return figure
