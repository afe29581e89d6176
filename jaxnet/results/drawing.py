"""A drawing of a network."""

from collections.abc import Sequence

import matplotlib as mpl
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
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
_MOST_PANELS, _MOST_COLOURS = 12, 20  # three rows of panels, and the size of the largest palette


def _colours(net: Network, column: str | None, figure: Figure, axes: list[Axes]) -> np.ndarray:
    """Each node's colour, with a key in the figure. A missing value is white."""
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
        if (count := len(levels)) > _MOST_COLOURS:
            raise InputError(f"{column!r} has {count} categories; the limit is {_MOST_COLOURS}.")
        palette = mpl.colormaps["tab10" if count <= 10 else "tab20"]
        marks = [Line2D([], [], marker="o", ls="", color=palette(k)) for k in range(count)]
        labels = [f" {plain(x)}" for x in levels]
        figure.legend(marks, labels, title=plain(column), loc="outside right center")
        colours = palette(codes)
    return np.where(values.isna().to_numpy()[:, None], 1.0, colours)


def _places(count: int, ties: np.ndarray, seed: int) -> np.ndarray:
    """Lay the nodes out. Isolates stand in rows below the others, lest they squeeze those."""
    graph = nx.Graph(ties.tolist())
    found = nx.spring_layout(graph, seed=seed, method="energy") if len(ties) else {}
    places, alone = np.zeros((count, 2)), np.setdiff1d(np.arange(count), list(found))
    places[list(found)] = np.reshape(list(found.values()), (-1, 2))
    across = max(int(2 * count**0.5), 8)
    rows, columns = np.divmod(np.arange(len(alone)), across)
    places[alone] = np.stack([2 * columns / across - 1, -1.15 - 2 * rows / across], 1)
    return places


def plot_network(
    net: Network,
    outcome: str | None = None,
    *,
    groups: Sequence[str | float] | None = None,
    seed: int = 0,
) -> Figure:
    """Draw a network's nodes and its ties, without their direction, with one panel a group.

    Args:
        net: the network.
        outcome: a column of the nodes by which to colour them.
        groups: the labels of the groups to draw. By default, the first twelve.
        seed: fixes the layout.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if a group is unknown or has over 2,000 nodes, or if the column is unknown or
            has over 20 categories.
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
        fills, ties = colours[net._grouping[0] == number], np.stack(ends, 1)[group == number]
        limits.require_at_most(len(fills), MOST_NODES, "A group to be drawn", "nodes")
        places = _places(len(fills), ties, seed)
        lines = LineCollection(list(places[ties]), colors="0.7", linewidths=0.6, zorder=1)
        panel.add_collection(lines)
        size = np.clip(4_000 / len(fills) / min(len(chosen), 4) ** 0.5, 6, 70)
        x, y = places.T
        panel.scatter(x, y, size, fills, edgecolors="0.2", linewidths=0.4, zorder=2)
        panel.set_title("" if net.group is None else plain(f"{net.group} {label}"), fontsize=9)
        panel.set_axis_off()
    return figure
