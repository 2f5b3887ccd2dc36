"""The measured costs, and the race."""

import math
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from report import COLOURS
from support.complexity.epoch_costs import BATCH, FIXED, ROOT, by_size
from support.complexity.race import METHODS, Paths, final_error, median
from support.complexity.trackers import TRACKERS, YARDSTICK

MOST_POINTS = 600  # on one curve of the race, which keeps the PDF small
LOOKS: dict[str, Any] = {
    name: {"color": colour, "marker": marker}
    for name, colour, marker in zip(["batch", *TRACKERS], COLOURS, "os^D", strict=False)
}


def costs(updates: pd.DataFrame, epochs: pd.DataFrame, minibatch: int) -> Figure:
    figure, (first, *others) = plt.subplots(1, 3, figsize=(10, 3.3))
    first.loglog(updates[YARDSTICK], "k:", label=YARDSTICK, zorder=3)
    for name in TRACKERS:
        first.loglog(updates[name], label=name, **LOOKS[name])
    first.set(title=f"Quantile update, $b$ = {minibatch}", xlabel="scenarios $S$", ylabel="time [µs]")
    first.legend(loc="upper left")

    seconds = by_size(epochs, "seconds")
    for axes, kind, label in zip(others, [FIXED, ROOT], [minibatch, ROOT], strict=True):
        axes.loglog(seconds.loc[BATCH, :], label="batch", **LOOKS["batch"])
        for name in TRACKERS:
            axes.loglog(seconds.loc[(f"SGD, {name}", kind), :], label=f"SGD, {name}", **LOOKS[name])
        axes.set(title=f"Epoch, $b$ = {label}", xlabel="scenarios $S$", ylabel="time [s]")
        axes.set_ylim(epochs.seconds.min() / 2, epochs.seconds.max() * 3)
    others[0].legend(loc="upper left")
    return figure


def errors(cheap: Paths, costly: Paths) -> Figure:
    cases = list(dict.fromkeys(case for case, _ in cheap))
    panels = [
        (cheap, "epochs", "epochs"),
        (cheap, "seconds", "time with a cheap $g$ [s]"),
        (costly, "seconds", "time with a costly $g$ [s]"),
    ]
    figure, grid = plt.subplots(len(cases), 3, figsize=(10, 5.8), sharex="col", sharey="row", squeeze=False)
    lines = {}
    for row, case in zip(grid, cases, strict=True):
        for axes, (paths, clock, label) in zip(row, panels, strict=True):
            for name, colour, marker in zip(METHODS, COLOURS, ["o", ""], strict=False):
                look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 2, "lw": 0.7}
                for path in paths[case, name]:
                    shown = path.iloc[:: math.ceil(len(path) / MOST_POINTS)]
                    (lines[name],) = axes.semilogy(shown[clock], shown.error, alpha=0.7, **look)
            axes.set(xlabel=label)
            axes.label_outer()
        least = min(1, *(median(final_error, cheap[case, name]) for name in METHODS))
        row[0].set(ylabel=f"{case}\nrelative error of $x$", ylim=(least / 5, 1.5))
        row[1].set(xscale="log")
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=2)
    return figure
