"""Whether the rows were sorted, so that their order is not that of time."""

import math
from collections.abc import Callable

import numpy as np

from chanceopt.scenarios.rows import Rows

# This number of evenly spaced rows is enough to see how a sample is sorted.
CHECKED_ROWS = 1000
# Among them, this many ties in the right order are no accident.
MIN_TIES = 20


def evenly_spaced(rows: Rows) -> np.ndarray:
    count = min(CHECKED_ROWS, max(rows.source.block, 2))
    return rows.subset(np.arange(0, len(rows), math.ceil(len(rows) / count))).read()


def is_sorted(rows: Rows, function: Callable[[np.ndarray], np.ndarray] | None = None) -> bool:
    """Whether they are in the order of a column, of their sum, or of a column of the function's values."""
    xi = evenly_spaced(rows)
    table = xi.reshape(len(xi), -1)
    keys = monotone_columns(table)
    # A clock with long steps makes the sum monotone too, and that is then no key.
    keys = keys or monotone_columns(table.sum(axis=1, keepdims=True))
    is_sorted_by_function = function is not None and bool(monotone_columns(function(xi)))
    return is_sorted_by_function or not all(map(is_clock, keys))


def monotone_columns(table: np.ndarray) -> list[np.ndarray]:
    ascending = (table[1:] >= table[:-1]).all(axis=0)
    descending = (table[1:] <= table[:-1]).all(axis=0)
    return list(table.T[ascending ^ descending])  # A constant column is both.


def is_clock(column: np.ndarray) -> bool:
    """A time stamp holds each value for about as many rows, and its steps repeat. Those of draws do not."""
    distinct, counts = np.unique(column, return_counts=True)
    steps = np.unique(np.diff(distinct).astype(np.float32))  # without their rounding errors
    return counts.max() <= 2 * np.median(counts) and len(steps) <= len(distinct) / 2


def is_lexicographic(rows: Rows) -> bool:
    """Whether discrete rows are sorted by the first column, ties by the second, and so on to the last."""
    xi = evenly_spaced(rows)
    table = xi.reshape(len(xi), -1)
    ties = int((table[1:, :-1] == table[:-1, :-1]).all(axis=1).sum())
    return ties >= MIN_TIES and np.array_equal(table, table[np.lexsort(table.T[::-1])])
