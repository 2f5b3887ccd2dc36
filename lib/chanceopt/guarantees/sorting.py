"""Whether failures cluster only because the rows were sorted, which leaves a sample as good as it was."""

from functools import partial

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.guarantees.failures import Counts, Event
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sorting import is_lexicographic, is_sorted

# Neighbouring residuals are correlated if their products sum to this number of standard errors.
STANDARD_ERRORS = 3


def is_only_sorted(evaluator: Evaluator, event: Event, x: np.ndarray, rows: Rows, clustered: Counts) -> bool:
    """By all columns, or by one or by g, if that key explains the clusters."""
    if is_lexicographic(rows):
        return True
    has_key = is_sorted(rows, partial(evaluator.direct, event.g, x))
    whole_bins = clustered.sums[: clustered.size // clustered.length]
    return has_key and all(map(is_independent_about_a_trend, whole_bins.T.astype(float)))


def is_independent_about_a_trend(sums: np.ndarray) -> bool:
    """Of the failures in each bin. The trend is monotone in each half of the rows, as both ends may fail."""
    residuals = np.concatenate([without_trend(half) for half in np.array_split(sums, 2)])
    while len(residuals) > STANDARD_ERRORS**2:  # Fewer products cannot sum to that many errors.
        # The variance follows the trend, so the products give their own standard error.
        products = residuals[1:] * residuals[:-1]
        if products.sum() > STANDARD_ERRORS * np.linalg.norm(products):
            return False
        residuals = residuals[:-1:2] + residuals[1::2]
    return True


def without_trend(sums: np.ndarray) -> np.ndarray:
    """The residuals of the better monotone fit, rising or falling."""
    from scipy.optimize import isotonic_regression  # slow to import, and a plain solve does without

    residuals = [sums - isotonic_regression(sums, increasing=rises).x for rises in (True, False)]
    return min(residuals, key=lambda each: each @ each)
