"""Scores every design on new particles, and separates its overfit from the luck of its sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from chanceopt.applications.separator import VOLTS
from support.separator.free_fall import sorted_right
from support.shared.runs import in_parallel

Runs = dict[tuple[int, int, int], Result]  # by size, minibatch and the number of the sample


def failure_rate(particles: np.ndarray, design: np.ndarray) -> float:
    return float(np.mean(~sorted_right(particles, design)))


def dimensions(design: np.ndarray) -> dict[str, float]:
    """In the units of Table 5: volts, metres and 100 kV/m."""
    voltage, left, right = design
    return {"U": VOLTS * voltage, "gap": right - left, "field": voltage / (right - left)}


def score(
    results: Runs,
    reference: np.ndarray,
    build: Callable[[int, int], Problem],
    unseen: np.ndarray,
    workers: int | None,
) -> pd.DataFrame:
    """A row for each run. A sample's luck is how much less the reference fails on it than on new data."""
    reference_rate = failure_rate(unseen, reference)

    def row(size: int, minibatch: int, sample: int) -> dict[str, float]:
        result = results[size, minibatch, sample]
        on_data, on_new = result.failure_rates[0], failure_rate(unseen, result.x)
        luck = reference_rate - failure_rate(build(size, sample).scenarios, reference)
        return dimensions(result.x) | {"data": on_data, "new": on_new, "overfit": on_new - on_data - luck}

    return by_run(row, results, workers)


def score_plainly(results: Runs, unseen: Problem, workers: int | None) -> pd.DataFrame:
    """The same without the overfit, for a problem on which the straight line is of no help."""

    def row(size: int, minibatch: int, sample: int) -> dict[str, float]:
        result = results[size, minibatch, sample]
        on_new = unseen.evaluate(result.x).failure_rates[0]
        return dimensions(result.x) | {"data": result.failure_rates[0], "new": on_new}

    return by_run(row, results, workers)


def by_run(row: Callable[..., dict[str, float]], results: Runs, workers: int | None) -> pd.DataFrame:
    rows = in_parallel(row, sorted(results), workers, threads=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["S", "minibatch", "sample"])


def means(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby(["S", "minibatch"]).mean()


def standard_errors(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby(["S", "minibatch"]).sem()
