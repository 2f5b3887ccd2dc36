"""The race between the batch method and SGD, each at its best step."""

from collections.abc import Callable, Collection, Mapping
from itertools import product
from statistics import median_high
from typing import Any

import numpy as np
import pandas as pd
from numba import njit

from chanceopt import SGD, BatchGradient, Problem, solve
from support.complexity.parameters import Parameters
from support.shared.runs import in_parallel, updates
from support.shared.stopping import finished

Paths = dict[tuple[str, str], list[pd.DataFrame]]  # by problem and method, one for each seed

METHODS = ("batch", "SGD")
STRIDES = 2.0 ** np.arange(-4, 6)  # the step times the updates in an epoch
TOLERANCE = 0.05  # the error at which a method has arrived
LATE = 0.75  # the share of the race after which an error counts as final


@njit(cache=True)
def settle(values: np.ndarray) -> np.ndarray:
    """A toy simulator, which takes 200 time steps to arrive at the values that it was given."""
    states = np.zeros_like(values)
    for i in range(len(values)):
        for _ in range(200):
            states[i] += 0.25 * (values[i] - states[i])
    return states


def minibatch(params: Parameters) -> int:
    return round(params.scenarios**0.5)


def step_of(params: Parameters, name: str, stride: float) -> float:
    return stride if name == "batch" else stride / updates(params.scenarios, minibatch(params), 1)


def method(params: Parameters, name: str, stride: float) -> SGD | BatchGradient:
    """SGD's first pass makes no update, and counts towards its epochs."""
    step = step_of(params, name, stride)
    if name == "batch":
        return BatchGradient(params.epochs, step, [1])
    return SGD(minibatch(params), max(1, params.epochs - 1), step, [1])


def path(problem: Problem, runner: SGD | BatchGradient, optimum: np.ndarray, seed: int) -> pd.DataFrame:
    """The epochs, the seconds and the relative error after each update, from a start at zero."""
    steps: list[Any] = []
    start = np.zeros_like(optimum)
    result = finished(solve(problem, start, runner, seed, progress=False, callback=steps.append))
    with np.errstate(over="ignore"):  # a step that is too long sends the error to infinity
        errors = np.linalg.norm([step.x - optimum for step in steps], axis=1) / np.linalg.norm(optimum)
    return pd.DataFrame(
        {"epochs": result.history["epochs"], "seconds": result.history["seconds"], "error": errors}
    )


def mean_error(path: pd.DataFrame, epochs: int) -> float:
    """The geometric mean over the epochs."""
    return float(np.exp(np.log(np.interp(np.arange(1, epochs + 1), path.epochs, path.error)).mean()))


def tune(params: Parameters, run: Callable[..., pd.DataFrame], cases: Collection[str]) -> pd.DataFrame:
    """The mean error of each `run(case, method, stride)`, with a row for each stride."""

    def error_of(*task: Any) -> float:
        return mean_error(run(*task), params.epochs)

    errors = in_parallel(error_of, product(cases, METHODS, STRIDES), params.workers, title="tuning")
    columns = {key: [errors[*key, stride] for stride in STRIDES] for key in product(cases, METHODS)}
    return pd.DataFrame(columns, pd.Index(STRIDES, name="stride")).fillna(np.inf)


def on_new_seeds(params: Parameters, run: Callable[..., pd.DataFrame], strides: pd.Series) -> Paths:
    """`run(case, method, stride, seed)` on seeds that played no part in choosing the strides."""
    seeds = range(params.seed + 1, params.seed + 1 + params.race_seeds)
    tasks = [(*key, stride, seed) for key, stride in strides.items() for seed in seeds]
    paths = in_parallel(run, tasks, params.workers, title="race")
    return {key: [paths[*key, stride, seed] for seed in seeds] for key, stride in strides.items()}


def with_clocks(paths: Paths, timed: Mapping[tuple[str, str], pd.DataFrame]) -> Paths:
    """An update takes equally long for any seed, so each path gets the seconds of a run that ran alone."""
    return {key: [path.assign(seconds=timed[key].seconds) for path in paths[key]] for key in paths}


def median(measure: Callable[..., float], paths: list[pd.DataFrame], *arguments: Any) -> float:
    """Over the seeds. The higher of two middle values is taken, as one of them may be infinite."""
    return median_high(measure(path, *arguments) for path in paths)


def final_error(path: pd.DataFrame) -> float:
    return float(path.error[path.epochs > LATE * path.epochs.iloc[-1]].median())


def arrival(path: pd.DataFrame, clock: str) -> float:
    """When the error fell below the tolerance for good; never, if that was in the last quarter."""
    within = path[path.error[::-1].cummax()[::-1] < TOLERANCE]
    return float(within[clock].iloc[0]) if within.epochs.min() < LATE * path.epochs.iloc[-1] else np.inf
