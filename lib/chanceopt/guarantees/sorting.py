"""Whether failures cluster only because the rows were sorted, which leaves a sample as good as it was."""

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.guarantees.failures import Counts, Event
from chanceopt.scenarios.rows import Rows

# This number of evenly spaced rows is enough to see how a sample is sorted.
CHECKED_ROWS = 1000
# Among them, this many ties in the right order are no accident.
MIN_TIES = 20
# Neighbouring residuals are correlated if their products sum to this number of standard errors.
STANDARD_ERRORS = 3


def is_sorted(evaluator: Evaluator, event: Event, x: np.ndarray, rows: Rows, clustered: Counts) -> bool:
    """By all columns, by one, or by g.

    A column of times is monotone too. So a key must not tick like a clock, and must explain the clusters.
    """
    count = min(len(rows), CHECKED_ROWS, max(rows.source.block, 2))
    xi = rows.subset(np.linspace(0, len(rows) - 1, count).astype(int)).read()
    table = xi.reshape(count, -1)
    if is_lexicographic(table):
        return True
    first_rows = rows.subset(range(count)).read().reshape(count, -1)
    keys = np.hstack([table[:, ~are_clocks(first_rows)], evaluator.direct(event.g, x, xi)])
    ascending = (keys[1:] >= keys[:-1]).all(axis=0)
    descending = (keys[1:] <= keys[:-1]).all(axis=0)
    has_key = (ascending ^ descending).any()  # A constant column is both.
    whole_bins = clustered.sums[: clustered.size // clustered.length]
    return bool(has_key) and all(map(is_independent_about_a_trend, whole_bins.T.astype(float)))


def are_clocks(table: np.ndarray) -> np.ndarray:
    """Marks the columns whose least step is near their usual one. A sorted sample has far smaller ones."""
    with np.errstate(invalid="ignore"):  # The values may be infinite.
        steps = np.abs(np.diff(table, axis=0))
    return steps.min(axis=0) > np.median(steps, axis=0) / 2


def is_lexicographic(table: np.ndarray) -> bool:
    """Whether discrete rows are sorted by the first column, ties by the second, and so on to the last."""
    ties = int((table[1:, :-1] == table[:-1, :-1]).all(axis=1).sum())
    return ties >= MIN_TIES and np.array_equal(table, table[np.lexsort(table.T[::-1])])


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
