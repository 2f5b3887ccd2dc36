"""Plots of results. Matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.optional import require
from chanceopt.results.risk import Risk
from chanceopt.results.text import percent, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's colour-blind safe palette.
BLUE = "#0072B2"
RED = "#D55E00"
# Users' names are text, not formulas.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

# A history with fewer entries than this has a marker on each.
MARKER_LIMIT = 100
# A histogram of g has about this number of bins between its ends, which always include zero.
HISTOGRAM_BINS = 60
# The share min(MAX_CLIPPED_SHARE, epsilon / 10) of the values at either end of a histogram is clipped into
# the end bin, so that outliers do not set the scale.
MAX_CLIPPED_SHARE = 0.002
# Values were drawn by importance sampling if the share of them that fail differs from the rate by more.
MAX_SHARE_DIFFERENCE = 0.05
# The bar chart shows at most this number of members.
MAX_MEMBERS = 10


def result(history: dict[str, np.ndarray], objective: float, risks: Sequence[Risk], size: int) -> "Figure":
    """Convergence in the first row, then a row for each chance constraint."""
    pyplot = require("matplotlib.pyplot", "plots")
    row_count = 1 + len(risks)
    figure = pyplot.figure(figsize=(9, 2.9 * row_count), layout="constrained")
    # Each row is a subfigure, so that long names in one do not narrow the others.
    first_row, *risk_rows = figure.subfigures(row_count, squeeze=False).ravel()
    objective_ax, quantile_ax = first_row.subplots(1, 2)
    plot_convergence(history, objective, objective_ax, quantile_ax)
    for row, risk in zip(risk_rows, risks, strict=True):
        if len(risk.members) > 1:
            left, right = row.subplots(1, 2, width_ratios=[2, 1])
            plot_distribution(risk, size, left)
            plot_worst_members(risk, right)
        else:
            plot_distribution(risk, size, row.subplots())
    figure._repr_mimebundle_ = partial(close_if_inline, figure)
    return figure


def close_if_inline(figure: "Figure", **_: Any) -> None:
    """Jupyter calls this when it draws the figure as a value. It must not draw it again at the cell's end."""
    pyplot = require("matplotlib.pyplot", "plots")
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def plot_convergence(
    history: dict[str, np.ndarray], final_objective: float, objective_ax: "Axes", quantile_ax: "Axes"
) -> None:
    """The running estimates of the objective and of the quantile of g, against epochs."""
    epochs = history["epochs"]
    marker = "." if len(epochs) < MARKER_LIMIT else ""
    objective_ax.plot(epochs, history["objective"], color=BLUE, marker=marker, label="estimate")
    objective_ax.axhline(final_objective, color="black", linestyle=":", label="final, on all scenarios")
    objective_ax.set(xlabel="epochs", ylabel="objective", title="Convergence")
    objective_ax.legend(frameon=False)
    quantile_ax.plot(epochs, history["quantile"], color=BLUE, marker=marker)
    quantile_ax.axhline(0, color="black", linestyle=":")
    if len(epochs) and np.isnan(history["quantile"]).all():
        quantile_ax.text(
            0.5, 0.7, "The method yielded no quantile.", ha="center", transform=quantile_ax.transAxes
        )
    quantile_ax.set(xlabel="epochs", ylabel="quantile of g", title="Feasibility: zero or less holds")


def plot_distribution(risk: Risk, size: int, ax: "Axes") -> None:
    """The distribution of g about zero. `size` is the number of scenarios, of which `risk` may hold fewer."""
    finite_values = risk.values[np.isfinite(risk.values)]
    if len(finite_values):
        plot_histogram(finite_values, risk, ax)
    ax.axvline(0, ymax=0.8, color="black", linewidth=0.8)
    # The worst member is the largest in each scenario if the members are joint, and otherwise the one
    # that fails most.
    xlabel = "worst member of g" if len(risk.members) > 1 else "g"
    ylabel = f"% of {len(risk.values):,} scenarios" if len(risk.values) < size else "% of scenarios"
    failing_count = np.count_nonzero(~(risk.values <= 0))
    if abs(failing_count - risk.failure_rate * len(risk.values)) > MAX_SHARE_DIFFERENCE * len(risk.values):
        ylabel += ", unweighted"
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(shortened(risk.name, 44), **PLAIN_TEXT)


def plot_histogram(finite_values: np.ndarray, risk: Risk, ax: "Axes") -> None:
    """Blue bars where the constraint holds, and red ones where it fails."""
    clipped_share = min(MAX_CLIPPED_SHARE, risk.epsilon / 10)
    low, high = np.quantile(finite_values, [clipped_share, 1 - clipped_share])
    width = (max(high, 0) - min(low, 0)) / HISTOGRAM_BINS
    if width == 0:
        width = 1.0
    # Bin k is ((k - 1) * width, k * width]. It is closed on the right, since g = 0 is no failure.
    bin_of_value = np.ceil(np.clip(finite_values, low, high) / width)
    bins, counts = np.unique(bin_of_value, return_counts=True)
    centres = width * (bins - 0.5)
    percentages = 100 * counts / len(risk.values)
    fails = bins > 0
    ax.bar(centres[~fails], percentages[~fails], width, color=BLUE)
    ax.bar(centres[fails], percentages[fails], width, color=RED)
    ax.margins(y=0.3)
    # The legend has patches of its own, since an empty set of bars has no colour to show.
    patch = require("matplotlib.patches", "plots").Patch
    fails_label = f"fails: {percent(risk.failure_rate)} ({percent(risk.epsilon)} allowed)"
    handles = [patch(color=BLUE, label="holds"), patch(color=RED, label=fails_label)]
    ax.legend(handles=handles, frameon=False, ncols=2, loc="upper left", handlelength=1, columnspacing=1)


def plot_worst_members(risk: Risk, ax: "Axes") -> None:
    """A bar for the failure rate of each member, from the one that fails most."""
    names, rates = zip(*risk.worst_members[:MAX_MEMBERS], strict=True)
    ax.barh(range(len(names)), 100 * np.array(rates), color=RED)
    ax.set_yticks(range(len(names)), [shortened(name, 24) for name in names], **PLAIN_TEXT)
    ax.invert_yaxis()
    ax.set(xlabel="failure rate (%)", title="Members that fail most", xlim=(0, None))


def frontier(columns: dict[str, list[Any]], name: str, ax: "Axes | None") -> "Axes":
    """The objective against the epsilon of the constraint `name`."""
    if not ax:
        pyplot = require("matplotlib.pyplot", "plots")
        _, ax = pyplot.subplots(figsize=(5.5, 3.5), layout="constrained")
    order = np.argsort(columns["epsilon"])
    epsilon_percent = 100 * np.array(columns["epsilon"])[order]
    objective = np.array(columns["objective"])[order]
    status = np.array(columns["status"])[order]
    solved = status == "converged"
    interrupted = status == "interrupted"
    ax.plot(epsilon_percent[solved], objective[solved], "o-", color=BLUE)
    if interrupted.any():
        ax.plot(
            epsilon_percent[interrupted],
            objective[interrupted],
            "o",
            color=RED,
            mfc="none",
            label="interrupted",
        )
    unsolved = epsilon_percent[~solved & ~interrupted]
    if len(unsolved):
        # The objective of these means nothing, so they are marked just above the axis.
        heights = np.full(len(unsolved), 0.03)
        ax.plot(
            unsolved, heights, "x", color=RED, transform=ax.get_xaxis_transform(), label="no design found"
        )
    if not solved.all():
        ax.legend(frameon=False)
    ax.set_xlabel(f"epsilon of {shortened(name, 40)} (%)", **PLAIN_TEXT)
    ax.set_ylabel("objective")
    return ax


def shortened(name: str, max_length: int) -> str:
    """A name cut in the middle, since long ones often differ only at the end."""
    text = printable(name)
    if len(text) <= max_length:
        return text
    half = max_length // 2
    return f"{text[: half - 1]}…{text[-half:]}"
