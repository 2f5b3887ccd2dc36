"""One merge, the error of the delayed quantile, and the variants."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chanceopt.quantile import MergeQuantile
from report import COLOURS
from support.algorithm import variants
from support.algorithm.delay import Delay
from support.shared.convergence import LINE_STYLES, label_epochs

KEPT, REPLACED, NEW = "#D6E6F2", "white", "#F6C9A8"  # the colours of the entries in a merge


def merge(
    z: Sequence[float], minibatch: Sequence[int], new_values: Sequence[float], epsilon: float
) -> Figure:
    """The tracker itself says where the quantile lies, before and after."""
    tracker = MergeQuantile(z, epsilon)
    before = tracker.index
    tracker.update(minibatch, new_values)
    old = dict(enumerate(z))
    fresh = dict(zip(minibatch, new_values, strict=True))

    figure, axes = plt.subplots(figsize=(7.5, 3))
    top = draw_sorted(axes, old, 0, "z, sorted", dict.fromkeys(fresh, REPLACED), before)
    middle = draw_sorted(axes, old | fresh, -1.5, "merged", dict.fromkeys(fresh, NEW), tracker.index)
    indent = (len(old) - len(fresh)) / 2
    bottom = draw_sorted(axes, fresh, -3, "minibatch, sorted", dict.fromkeys(fresh, NEW), None, indent)
    for i, end in middle.items():
        start = bottom[i] if i in fresh else top[i]
        arrow = {"arrowstyle": "->", "color": "0.4", "shrinkA": 13, "shrinkB": 13}
        axes.annotate("", end, start, arrowprops=arrow)
    axes.set(xlim=(-2.6, len(old) - 0.5), ylim=(-3.5, 0.5))
    axes.set_axis_off()
    kinds = {"kept": KEPT, "replaced": REPLACED, "new": NEW}
    handles = [Patch(fc=colour, ec="0.6", label=label) for label, colour in kinds.items()]
    handles.append(Patch(fc="none", ec="black", lw=2, label=f"the quantile, for ε = {epsilon:g}"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def draw_sorted(
    axes: Axes,
    values: Mapping[int, float],
    height: float,
    title: str,
    colours: Mapping[int, str],
    marked: int | None,
    indent: float = 0,
) -> dict[int, tuple[float, float]]:
    """A row of boxes. Returns the place of each scenario's."""
    axes.text(-0.7, height, title, ha="right", va="center")
    places = {}
    for position, i in enumerate(sorted(values, key=values.__getitem__)):
        places[i] = (indent + position, height)
        edge = {"ec": "black", "lw": 2} if i == marked else {"ec": "0.6"}
        box = {"boxstyle": "square,pad=0.4", "fc": colours.get(i, KEPT), **edge}
        axes.text(*places[i], f"{values[i]:+.1f}", ha="center", va="center", bbox=box, family="monospace")
    return places


def delays(by_application: Mapping[str, Delay]) -> Figure:
    figure, panels = plt.subplots(1, len(by_application), figsize=(10, 3.2), sharey=True)
    for axes, (name, delay) in zip(panels, by_application.items(), strict=True):
        errors = delay.looked_at.error
        axes.plot(errors[errors > 0], ".", markersize=3)
        for first in np.linspace(0, delay.updates, delay.penalties + 1)[1:-1]:
            axes.axvline(first, color="0.8", lw=0.8, zorder=1)
        axes.set(title=name, xlabel="update $k$")
    if any((delay.looked_at.error > 0).any() for delay in by_application.values()):
        panels[0].set_yscale("log")
    panels[0].set_ylabel("$|q(x^k) - q^k|$, in standard\ndeviations of $g$")
    return figure


def comparison(runs: variants.Runs) -> Figure:
    """Each seed has a sample of its own, so its objectives are shown relative to Auto's on that sample."""
    applications = list(dict.fromkeys(application for application, _, _ in runs))
    methods = list(dict.fromkeys(method for _, method, _ in runs))
    figure, (top, bottom) = plt.subplots(2, len(applications), figsize=(10, 5.8), sharex="col")
    handles = {}
    for (application, method, _), run in runs.items():
        column = applications.index(application)
        k = methods.index(method)
        auto = run.reference
        look = {"color": COLOURS[k % len(COLOURS)], "ls": LINE_STYLES[k % len(LINE_STYLES)], "lw": 0.9}
        excess = 100 * (run.curve.objective - auto.objective) / abs(auto.objective)
        (handles[method],) = top[column].plot(run.curve.epochs, excess, **look)
        bottom[column].plot(run.curve.epochs, run.curve.failure_rate, **look)
        top[column].axhline(0, color="0.6", lw=0.6, zorder=1)
        bottom[column].axhline(auto.risks[0].epsilon, color="0.6", lw=0.6, zorder=1)
        top[column].set_title(application)
    for axes in bottom:
        label_epochs(axes)
    top[0].set_ylabel("objective above Auto's (%)")
    bottom[0].set_ylabel("failure rate")
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5)
    return figure
