"""Scores every design on new particles, and separates its overfit from the luck of its sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from support.separator.free_fall import sorted_right
from support.shared.runs import in_parallel

Runs = dict[tuple[int, int, int], Result]  # by size, minibatch and the number of the sample


def failure_rate(particles: np.ndarray, design: np.ndarray) -> float:
    return float(np.mean(~sorted_right(particles, design)))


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
        voltage, left, right = result.x
        on_data, on_new = result.failure_rates[0], failure_rate(unseen, result.x)
        luck = reference_rate - failure_rate(build(size, sample).scenarios, reference)
        design = {"U": voltage, "gap": right - left, "field": voltage / (right - left)}
        return design | {"data": on_data, "new": on_new, "overfit": on_new - on_data - luck}

    rows = in_parallel(row, sorted(results), workers, threads=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["S", "minibatch", "sample"])


def means(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby(["S", "minibatch"]).mean()


def standard_errors(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby(["S", "minibatch"]).sem()
