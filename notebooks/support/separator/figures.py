"""Figures 2 and 3."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from chanceopt.applications import separator
from report import COLOURS


def trajectories(design: np.ndarray, particles: np.ndarray, sorted_right: np.ndarray) -> Figure:
    voltage, left, right = design
    paths = separator.trajectories(design, particles)
    figure, axes = plt.subplots(figsize=(5.6, 5.2))
    for kind, label, colour, style in (
        (-1, "negative: belongs left", COLOURS[0], "-"),
        (1, "positive: belongs right", COLOURS[1], "--"),
    ):
        if len(chosen := paths[particles[:, 0] == kind]):
            axes.plot(*chosen.T, style, color=colour, lw=0.7)[0].set_label(label)
    axes.plot(*paths[~sorted_right, -1].T, "kx", label="misses its bin", zorder=3)
    axes.vlines([left, right], 0, 1, color="0.25", lw=4, label="electrodes")
    axes.fill_between([-0.05, 0.05], 0, 0.05, color="0.85", label="feeder")

    edges = np.array([left, -separator.BIN_EDGE, separator.BIN_EDGE, right])
    axes.vlines(edges, 1, 1.09, color="0.25", lw=1)
    names = ["left bin", "middle bin", "right bin"]
    for middle, width, name in zip((edges[:-1] + edges[1:]) / 2, np.diff(edges), names, strict=True):
        roomy = width > 0.018 * len(name) * (right - left)
        axes.text(
            middle, 1.06, name if roomy else name.replace(" ", "\n"), ha="center", va="center", fontsize=9
        )
    axes.set(xlabel="horizontal position $s_x$ (m)", ylabel="depth $s_y$ (m)", ylim=(1.09, -0.02))
    axes.xaxis.set_major_locator(MultipleLocator(0.05 if right - left < 0.35 else 0.1))
    axes.set_title(f"U = {100 * voltage:.1f} kV", fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    return figure


def histograms(accuracies: dict[int, np.ndarray], epsilon: float) -> Figure:
    low = np.quantile(accuracies[min(accuracies)], 0.005)
    limits = (min(0.5, low, 1 - epsilon) - 0.05, 1.05)
    figure, panels = plt.subplots(1, len(accuracies), figsize=(9, 3.1), sharex=True)
    for axes, (size, shares) in zip(panels, accuracies.items(), strict=True):
        group = max(1, size // 200)  # bins hold equally many possible counts
        bins = (np.arange(0, size + 2 * group, group) - 0.5) / size
        weights = np.full(len(shares), 100 / len(shares))
        axes.hist(shares, bins, weights=weights, rwidth=0.9 if size < 1000 else 1)
        axes.axvline(1 - epsilon, color=COLOURS[1], ls="--", lw=1, label=r"$1-\varepsilon$")
        axes.set(title=f"minibatch of {size}", xlabel="separation accuracy", xlim=limits)
    panels[0].set_ylabel("share of minibatches (%)")
    panels[0].legend(loc="upper left" if low >= 0.5 else "best")
    return figure
