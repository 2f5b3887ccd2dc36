"""The picture of the ratios, with the quality of each design beside it."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.tables import Row, excess, pairs, ratio, was_stopped

ROW_HEIGHT = 0.26  # inches


def ratios(groups: Mapping[str, list[pd.DataFrame]]) -> Figure:
    """A panel for each group of contests, on one axis."""
    rows = {title: list(pairs(contests)) for title, contests in groups.items()}
    heights = [len(found) for found in rows.values()]
    size = 11, ROW_HEIGHT * (sum(heights) + 2 * len(heights) + 2)
    figure, panels = plt.subplots(len(rows), sharex=True, squeeze=False, height_ratios=heights, figsize=size)
    for axes, (title, found) in zip(panels[:, 0], rows.items(), strict=True):
        draw(axes, found)
        axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.set(xscale="log", xlabel="the peer's time over ours, with its range (right of 1, we are quicker)")
    axes.xaxis.set_major_formatter("{x:g}")
    top = panels[0, 0]
    top.text(1.01, 1.02, "our objective\nagainst the peer's", transform=top.transAxes, va="bottom")
    return figure


def draw(axes: Axes, rows: list[tuple[Row, Row]]) -> None:
    """An arrowhead marks a bound, from a run that was stopped."""
    for place, (ours, peer) in enumerate(rows):
        middle, low, high = ratio(peer, ours)
        marker = ">" if was_stopped(peer) else "<" if was_stopped(ours) else "o"
        axes.errorbar(middle, place, xerr=[[middle - low], [high - middle]], fmt=marker, color="C0")
        axes.text(1.01, place, excess(ours, peer), transform=axes.get_yaxis_transform(), va="center")
    labels = [f"{a['problem']}, S = {a['S']:,}: {a['contender']} against {b['contender']}" for a, b in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize="small")
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.axvline(1, color="0.4", linewidth=0.8)
    axes.grid(color="0.92")
