"""The objective and the failure rate of a run's iterates, against epochs.

`result.history` has only the method's own estimates. Here some iterates are scored by exact passes.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from chanceopt import Problem, Result, solve
from support.shared.stopping import finished

POINTS = 24  # iterates that are scored, evenly on a logarithmic axis of epochs
LINE_STYLES = ("-", "--", "-.", ":")


def traced(
    problem: Problem, x0: Any, method: Any, seed: int, *, points: int = POINTS, progress: bool = True
) -> tuple[Result, pd.DataFrame]:
    """Solve, and return the result and its curve. Keeping the iterates takes time, so do not time this."""
    steps: list[Any] = []
    result = finished(solve(problem, x0, method, seed, progress, callback=steps.append))
    chosen = [steps[k] for k in spread(steps, points)]
    with ThreadPoolExecutor(2) as pool:
        scores = list(pool.map(problem.evaluate, [step.x for step in chosen]))
    rows = []
    for step, score in zip(chosen, scores, strict=True):
        rows.append((step.epochs, score.objective, score.failure_rates.max()))
    rows.append((result.epochs, result.objective, result.failure_rates.max()))
    return result, pd.DataFrame(rows, columns=["epochs", "objective", "failure_rate"])


def spread(steps: list[Any], points: int) -> list[int]:
    """The positions of the steps to score. The last is left out, since the result has its score."""
    if not steps:
        return []
    epochs = [step.epochs for step in steps]
    wanted = np.geomspace(epochs[0], epochs[-1], points)[:-1]
    return sorted(set(np.searchsorted(epochs[:-1], wanted).tolist()))


def gathered(curves: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The curves in one table, with their names in the column `run`."""
    return pd.concat(curves, names=["run"]).reset_index("run").reset_index(drop=True)


def draw(curves: Mapping[str, pd.DataFrame], epsilon: float, objective: str) -> Figure:
    """A dot marks the design that each run returned."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), sharex=True)
    for k, (name, curve) in enumerate(curves.items()):
        look = {"linestyle": LINE_STYLES[k % len(LINE_STYLES)], "marker": "o", "markevery": [-1]}
        left.plot(curve.epochs, curve.objective, label=name, **look)
        right.plot(curve.epochs, curve.failure_rate, **look)
    right.axhline(epsilon, color="0.4", lw=0.8, label=r"$\varepsilon$", zorder=1)
    left.set_ylabel(objective)
    right.set_ylabel("failure rate")
    label_epochs(left)
    label_epochs(right)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    return figure


def label_epochs(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="epochs")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
