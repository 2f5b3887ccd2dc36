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

BLUE, RED = "#0072B2", "#D55E00"  # from Okabe and Ito's colour-blind safe palette
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' names are text, not formulas


def label(name: str, most: int) -> str:
    """A name cut in the middle, since long ones often differ only at the end."""
    text = printable(name)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def result(history: dict[str, np.ndarray], objective: float, risks: Sequence[Risk], size: int) -> "Figure":
    """Convergence in the first row, then a row for each chance constraint."""
    rows = 1 + len(risks)
    figure = require("matplotlib.pyplot", "plots").figure(figsize=(9, 2.9 * rows), layout="constrained")
    top, *others = figure.subfigures(rows, squeeze=False).ravel()  # apart, so long names narrow no other row
    convergence(history, objective, *top.subplots(1, 2))
    for row, risk in zip(others, risks, strict=True):
        if len(risk.members) > 1:
            left, right = row.subplots(1, 2, width_ratios=[2, 1])
            distribution(risk, size, left)
            members(risk, right)
        else:
            distribution(risk, size, row.subplots())
    figure._repr_mimebundle_ = partial(withdraw, figure)
    return figure


def withdraw(figure: "Figure", **_: Any) -> None:
    """Jupyter calls this when it draws the figure as a value. It must not draw it again at the cell's end."""
    pyplot = require("matplotlib.pyplot", "plots")
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def convergence(history: dict[str, np.ndarray], final: float, objective: "Axes", quantile: "Axes") -> None:
    marker = "." if len(history["epochs"]) < 100 else ""
    objective.plot(history["epochs"], history["objective"], color=BLUE, marker=marker, label="estimate")
    objective.axhline(final, color="black", linestyle=":", label="final, on all scenarios")
    objective.set(xlabel="epochs", ylabel="objective", title="Convergence")
    objective.legend(frameon=False)
    quantile.plot(history["epochs"], history["quantile"], color=BLUE, marker=marker)
    quantile.axhline(0, color="black", linestyle=":")
    quantile.set(xlabel="epochs", ylabel="quantile of g", title="Feasibility: zero or less holds")


def distribution(risk: Risk, size: int, ax: "Axes") -> None:
    values = risk.values[np.isfinite(risk.values)]
    if len(values):
        tail = min(0.002, risk.epsilon / 10)
        low, high = np.quantile(values, [tail, 1 - tail])
        width = (max(high, 0) - min(low, 0)) / 60 or 1.0
        bins = np.ceil(np.clip(values, low, high) / width)  # closed on the right, as zero holds
        places, counts = np.unique(bins, return_counts=True)
        shares, fails = 100 * counts / len(risk.values), places > 0
        ax.bar(width * (places[~fails] - 0.5), shares[~fails], width, color=BLUE)
        ax.bar(width * (places[fails] - 0.5), shares[fails], width, color=RED)
        ax.margins(y=0.3)
        patch = require("matplotlib.patches", "plots").Patch  # an empty set of bars has no colour to show
        rates = f"fails: {percent(risk.failure_rate)} ({percent(risk.epsilon)} allowed)"
        keys = [patch(color=BLUE, label="holds"), patch(color=RED, label=rates)]
        ax.legend(handles=keys, frameon=False, ncols=2, loc="upper left", handlelength=1, columnspacing=1)
    ax.axvline(0, ymax=0.8, color="black", linewidth=0.8)
    some = f"{len(risk.values):,} " if len(risk.values) < size else ""
    # The largest in each scenario if the members are joint, and otherwise the one that fails most.
    ax.set(xlabel="worst member of g" if len(risk.members) > 1 else "g", ylabel=f"% of {some}scenarios")
    ax.set_title(label(risk.name, 44), **PLAIN)


def members(risk: Risk, ax: "Axes") -> None:
    names, rates = zip(*risk.worst_members[:10], strict=True)
    ax.barh(range(len(names)), 100 * np.array(rates), color=RED)
    ax.set_yticks(range(len(names)), [label(name, 24) for name in names], **PLAIN)
    ax.invert_yaxis()
    ax.set(xlabel="% of scenarios that fail", title="Members that fail most", xlim=(0, None))


def frontier(columns: dict[str, list[Any]], name: str, ax: "Axes | None") -> "Axes":
    ax = ax or require("matplotlib.pyplot", "plots").subplots(figsize=(5.5, 3.5), layout="constrained")[1]
    order = np.argsort(columns["epsilon"])
    risk, objective = 100 * np.array(columns["epsilon"])[order], np.array(columns["objective"])[order]
    solved = np.array(columns["status"])[order] == "converged"
    ax.plot(risk[solved], objective[solved], "o-", color=BLUE)
    if not solved.all():  # their objective means nothing, so they are marked on the axis
        foot = np.full((~solved).sum(), 0.03)
        ax.plot(
            risk[~solved], foot, "x", color=RED, transform=ax.get_xaxis_transform(), label="no design found"
        )
        ax.legend(frameon=False)
    ax.set_xlabel(f"epsilon of {label(name, 40)} (%)", **PLAIN)
    ax.set_ylabel("objective")
    return ax
