"""The objective and the failure rate of a run's iterates, against epochs.

`result.history` has only the method's own estimates. Here some iterates are scored by exact passes.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from chanceopt import Problem, Result, solve
from support.shared.stopping import finished

POINTS = 24  # iterates that are scored, evenly on a logarithmic axis of epochs
LINE_STYLES = ("-", "--", "-.", ":")


class Trace(NamedTuple):
    result: Result
    curve: pd.DataFrame


def traced(
    problem: Problem, x0: Any, method: Any, seed: int, *, points: int = POINTS, progress: bool = True
) -> Trace:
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
    return Trace(result, pd.DataFrame(rows, columns=["epochs", "objective", "failure_rate"]))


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


def plot_curves(axes: Axes, curves: Mapping[str, pd.DataFrame], column: str) -> None:
    """A line for each run, against epochs. A dot marks the design that the run returned."""
    for (name, curve), style in zip(curves.items(), cycle(LINE_STYLES)):
        axes.plot(curve.epochs, curve[column], style, marker="o", markevery=[-1], label=name)
