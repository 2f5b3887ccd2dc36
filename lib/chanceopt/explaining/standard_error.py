"""The standard error of the Lagrangian, which is a mean over independent scenarios."""

from collections.abc import Sequence

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.scenarios.rows import Rows

# An expectation may have a heavy tail, so its variance is taken on up to this number of scenarios.
VARIANCE_SAMPLE = 2**20


def standard_error(
    failures: np.ndarray,
    means: Sequence[tuple[float, ScenarioFunction]] | None,
    evaluator: Evaluator,
    x: np.ndarray,
    rows: Rows,
    sample: np.ndarray,
) -> float:
    """Of the mean over the `rows` of failures + sum(weight * function for weight, function in means).

    `failures` is known at the positions `sample`, which therefore give the correlation of the two parts.
    """
    if means is None or np.isnan(failures).any() or len(rows) < 2:
        return np.nan
    is_normalised = rows.normalized
    weights = rows.subset(sample).weights
    total = deviations(failures, weights, is_normalised)
    if means:
        positions = np.arange(len(rows)) if len(rows) <= VARIANCE_SAMPLE else sample
        wider = rows.subset(positions)
        values = np.sum([weight * evaluator.values(f, x, wider)[:, 0] for weight, f in means], axis=0)
        overall = root_mean_square(deviations(values, wider.weights, is_normalised))
        in_sample = deviations(values[np.searchsorted(positions, sample)], weights, is_normalised)
        if not in_sample.any():
            return float(np.hypot(root_mean_square(total), overall) / np.sqrt(len(rows)))
        total += in_sample * (overall / root_mean_square(in_sample))
    return root_mean_square(total) / float(np.sqrt(len(rows)))


def deviations(values: np.ndarray, weights: np.ndarray | None, is_normalised: bool) -> np.ndarray:
    """What each scenario adds to the error of the mean. With normalised weights, that is a ratio of sums."""
    if weights is not None and not is_normalised:
        return weights * values - (weights * values).mean()
    shifted = values - values[0]  # so that a constant has no rounding error
    centred = shifted - np.average(shifted, weights=weights)
    return centred if weights is None else weights * centred


def root_mean_square(values: np.ndarray) -> float:
    largest = np.abs(values).max()  # whose square may overflow
    return float(largest * np.sqrt(((values / largest) ** 2).mean())) if largest else 0.0
