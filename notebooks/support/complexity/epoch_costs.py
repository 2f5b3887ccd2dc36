"""The time of one epoch of each method."""

from collections.abc import Callable, Iterator
from statistics import median_high

import numpy as np
import pandas as pd

from chanceopt import SGD, BatchGradient, Problem, solve
from support.complexity.parameters import Parameters
from support.complexity.trackers import TRACKERS
from support.shared.stopping import finished

Method = SGD | BatchGradient

BATCH, FIXED, ROOT = ("batch", "S"), "fixed", "√S"
SHORT_STEP = 1e-6  # keeps the constraint violated, so that every update does all its work
LEAST_EVALUATIONS = 20_000  # a timed run on a small sample takes several epochs


def methods(size: int, minibatch: int) -> Iterator[tuple[tuple[str, str], Method]]:
    """Each method, under its name and its kind of minibatch."""
    epochs = max(1, LEAST_EVALUATIONS // size)
    yield BATCH, BatchGradient(10, SHORT_STEP, [1])
    for kind, b in (FIXED, minibatch), (ROOT, round(size**0.5)):
        for tracker in TRACKERS:
            yield (f"SGD, {tracker}", kind), SGD(b, epochs, SHORT_STEP, [1], tracker)


def measure(params: Parameters, build: Callable[[int], Problem], x0: np.ndarray) -> pd.DataFrame:
    """A row for each method and size: `seconds`, and whether they are `extrapolated`."""
    rows = {}
    for size in params.sizes:
        problem = build(size)
        for key, method in methods(size, params.minibatch):
            seconds, extrapolated = time_epoch(problem, x0, method, params)
            rows[*key, size] = {"seconds": seconds, "extrapolated": extrapolated}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "minibatch", "S"])


def time_epoch(problem: Problem, x0: np.ndarray, method: Method, params: Parameters) -> tuple[float, bool]:
    """The median of the repeats. A run that exhausts the patience averages many updates, and is the last."""
    times = []
    for _ in range(params.repeats):
        run = solve(
            problem,
            x0,
            method,
            params.seed,
            progress=False,
            callback=lambda step: step.seconds > params.patience,
        )
        if run.timings["total"] <= params.patience:  # or else it was we who stopped it
            finished(run)
        done = run.history["epochs"][-1] - isinstance(method, SGD)  # SGD's first pass makes no update
        times.append((run.history["seconds"][-1] / done, bool(done < 1)))
        if run.history["seconds"][-1] > params.patience:
            break
    return median_high(times)


def by_size(costs: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each method, in the order in which they ran, and a column for each size."""
    return costs[column].unstack("S").reindex(costs.index.droplevel("S").unique())


def exponents(costs: pd.DataFrame, last: int) -> pd.Series:
    """The slope on logarithmic axes over the last sizes; NaN if there is only one."""
    logs = np.log(by_size(costs, "seconds").iloc[:, -last:])
    sizes = np.log(logs.columns.to_series())
    centred = sizes - sizes.mean()
    return (logs @ centred) / (centred @ centred)
