"""The portfolio notebook's pictures."""

from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from ipywidgets import Image, SelectionSlider, VBox, dlink
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chanceopt import Frontier, Result, Status
from support.own_problem import years
from support.own_problem.parameters import Parameters

BLUE, ORANGE = "#0072B2", "#E69F00"


def draw_years(axes: Axes, params: Parameters, rates: pd.Series, epsilon: float) -> None:
    fitted, later = rates.loc[: params.last_fitted], rates.loc[params.last_fitted + 1 :]
    axes.axhspan(*100 * years.independent_range(rates), color="0.88", label="if days were independent")
    axes.bar(fitted.index, 100 * fitted, color=BLUE, label="fitted")
    axes.bar(later.index, 100 * later, color=ORANGE, label="later")
    axes.axhline(100 * epsilon, color="black", linestyle=":", label="epsilon")
    axes.set(xlabel="year", ylabel=f"days that lose over {params.limit:g}% (%)", ylim=(0, None))


def by_year(params: Parameters, rates: pd.Series) -> None:
    figure, axes = plt.subplots(figsize=(9, 3.2), layout="constrained")
    draw_years(axes, params, rates, params.epsilon)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)


def fitted_and_later(curve: Frontier, future: pd.DataFrame) -> None:
    """Plot a frontier, and what its designs earned later."""
    axes = curve.plot()
    epsilons = curve.table()["epsilon"]
    axes.lines[0].set_label("fitted")
    axes.plot(
        100 * epsilons, [-(future @ point.x).mean() for point in curve], "s--", color=ORANGE, label="later"
    )
    axes.set_ylabel("minus the mean return (% a day)")
    axes.legend(frameon=False)


def slider(params: Parameters, curve: Frontier, returns: pd.DataFrame) -> VBox:
    """Shows one design of the frontier at a time, all on the same scales."""
    designs = {label(point): point for point in curve}
    rates = {name: years.failure_rates(-returns @ point.x, params.limit) for name, point in designs.items()}
    largest_share = max(shares(point).max() for point in curve)
    largest_rate = max(max(rates[name].max(), point.risks[0].epsilon) for name, point in designs.items())
    future = returns[returns.index.year > params.last_fitted]

    def as_png(epsilon: str) -> bytes:
        point = designs[epsilon]
        figure = Figure(figsize=(10, 3), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.bar([*point.variables, "cash"], 100 * shares(point), color=BLUE)
        left.set(ylabel="share of the money (%)", ylim=(0, 105 * largest_share))
        left.tick_params(axis="x", rotation=90)
        draw_years(right, params, rates[epsilon], point.risks[0].epsilon)
        right.set_ylim(0, 105 * largest_rate)
        figure.suptitle(f"A day earns {-point.objective:.3f}% fitted, {(future @ point.x).mean():.3f}% later")
        png = BytesIO()
        figure.savefig(png, format="png", dpi="figure")
        return png.getvalue()

    nearest = min(designs, key=lambda name: abs(designs[name].risks[0].epsilon - params.epsilon))
    choice = SelectionSlider(
        description="epsilon", options=list(designs), value=nearest, continuous_update=False
    )
    # Not `interactive`, whose Output widget can hang papermill: while nbclient 0.11 sends that widget its
    # outputs, it may miss the kernel's reply to the cell.
    image = Image(format="png", layout={"align_self": "flex-start"})
    dlink((choice, "value"), (image, "value"), as_png)
    return VBox([choice, image])


def label(point: Result) -> str:
    mark = " (interrupted)" if point.status == Status.INTERRUPTED else ""
    return f"{100 * point.risks[0].epsilon:.3g}%{mark}"


def shares(point: Result) -> np.ndarray:
    """Of each stock, and last of cash."""
    return np.append(point.x, 1 - point.x.sum())
