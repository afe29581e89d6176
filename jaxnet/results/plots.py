"""Figures. They are made without pyplot, so they need no display and change no global state."""

import io
import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnet.errors import InputError, whole_number
from jaxnet.results.posterior import normal_interval


def png(figure: Figure) -> bytes:
    """Render a figure as the content of a PNG file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


class _Figure(Figure):
    _repr_png_ = png  # lets a notebook show the figure though pyplot has not been imported


def plain(text: object) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    count: int, title: str, size: tuple[float, float], across: int
) -> tuple[Figure, list[Axes]]:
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


def compared(draws: Mapping[str, np.ndarray], truth: float, title: str) -> Figure:
    """One parameter's posterior under several models, with its true value."""
    figure, (panel,) = panels(1, title, (6.0, 3.0), 1)
    for name, values in draws.items():
        panel.hist(values.ravel(), 30, density=True, alpha=0.6, label=plain(name))
    panel.axvline(truth, color="black", linestyle="--", label="truth")
    panel.legend(frameon=False)
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    return figure


def estimates(summary: pd.DataFrame, truth: Mapping[str, float] | None, title: str) -> Figure:
    """Each row of a summary with its interval."""
    caption = "bars: 95% intervals" + ("" if truth is None else "; crosses: truth")
    figure, (panel,) = panels(1, f"{title}\n({caption})", (6.0, 0.9 + 0.28 * len(summary)), 1)
    _intervals(panel, summary, "estimate", summary.index)
    panel.axvline(0, color="0.7", linewidth=0.8)
    if truth is not None:
        panel.plot(pd.Series(truth).reindex(summary.index), -np.arange(len(summary)), "kx")
    return figure


def forest(parameters: Mapping[str, tuple[pd.DataFrame, pd.Series]]) -> Figure:
    """For each parameter, the groups' estimates and below them the population mean."""
    height = 1.2 + 0.25 * max(len(rows) for rows, _ in parameters.values())
    figure, axes = panels(len(parameters), "Meta-analysis (bars: 95% intervals)", (3.6, height), 3)
    for panel, (name, (rows, mean)) in zip(axes, parameters.items(), strict=True):
        both = np.vstack([rows[["estimate", "sd"]], mean[["estimate", "sd"]]])
        _intervals(panel, pd.DataFrame(normal_interval(*both.T)), "estimate", [*rows.index, "mean"])
        panel.plot(mean["estimate"], -len(rows), "kD")
        panel.axvline(mean["estimate"], color="0.7", linewidth=0.8, linestyle="--")
        panel.set_title(plain(name), fontsize=10)
    return figure


def _intervals(panel: Axes, rows: pd.DataFrame, centre: str, labels: Iterable[object]) -> None:
    """Draw each row's `centre` and interval, from the top down."""
    places = -np.arange(len(rows))
    panel.hlines(places, rows["lower"], rows["upper"], "C0")
    panel.plot(rows[centre], places, "o", color="C0")
    panel.set_yticks(places, list(map(plain, labels)))


def bands(table: pd.DataFrame, title: str) -> Figure:
    """One panel for each statistic of a goodness-of-fit table."""
    names = table.index.unique(0)
    caption = "black: observed; blue: mean and 95% band of the simulations"
    across = 3 if len(names) > 4 else 2
    figure, axes = panels(len(names), f"{title}\n({caption})", (4.2, 3.0), across)
    for panel, name in zip(axes, names, strict=True):
        rows = table.xs(name)
        places, labels = np.arange(len(rows)), list(map(str, rows.index))
        panel.vlines(places, rows["lower"], rows["upper"], "C0", linewidth=6, alpha=0.35)
        panel.plot(places, rows["mean"], "_", color="C0", markersize=9)
        panel.plot(places, rows["observed"], "k.")
        if name.startswith(("outcome ", "triad")):
            panel.set_xticks(places, labels, rotation=40, ha="right")
        else:
            shown = [*places[:: math.ceil(len(rows) / 9)][:-1], len(rows) - 1]
            panel.set_xticks(shown, [labels[at].replace("no path", "∞") for at in shown])
            panel.set_ylabel("count")
        if name in ("geodesic distance", "triad census"):  # the empty kind can outnumber all others
            panel.set_yscale("symlog", linthresh=10)
            panel.set_ylim(-1, 2 * max(rows["upper"].max(), rows["observed"].max(), 1))
        panel.set_title(plain(name), fontsize=10)
    return figure


def plot_key_players(table: pd.DataFrame, top: int = 15) -> Figure:
    """Plot the leading key players: each one's loss, its interval and the chance of being first.

    Args:
        table: what `key_players` returns.
        top: how many of its first rows to show.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: if `table` is any other table.
    """
    needed = {"id", "loss", "lower", "upper", "prob_first"}
    if not isinstance(table, pd.DataFrame) or needed - set(table.columns):
        raise InputError("plot_key_players needs the table that key_players returns.")
    rows = table.head(whole_number("top", top))
    keys = rows.loc[:, :"id"].astype(str)
    figure, (panel,) = panels(1, "Key players", (6.0, 0.9 + 0.28 * len(rows)), 1)
    _intervals(panel, rows, "loss", map(": ".join, keys.to_numpy()))
    panel.set_xlabel(plain(table.attrs.get("measure", "loss")) + ", with a 95% interval")
    chances = panel.secondary_yaxis("right", ylabel="probability of being first")
    chances.set_yticks(-np.arange(len(rows)), [f"{chance:.0%}" for chance in rows["prob_first"]])
    return figure
