"""Whether the rows were sorted, so that their order is not that of time."""

from collections.abc import Callable

import numpy as np

from chanceopt.scenarios.rows import Rows

# This number of evenly spaced rows is enough to see how a sample is sorted.
CHECKED_ROWS = 1000
# Among them, this many ties in the right order are no accident.
MIN_TIES = 20


def evenly_spaced(rows: Rows) -> np.ndarray:
    count = min(len(rows), CHECKED_ROWS, max(rows.source.block, 2))
    return rows.subset(np.linspace(0, len(rows) - 1, count).astype(int)).read()


def has_sort_key(rows: Rows, function: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Whether they are sorted by a column, or by a column of the function's values.

    A column of times is monotone too. So a key must not tick like a clock.
    """
    xi = evenly_spaced(rows)
    table = xi.reshape(len(xi), -1)
    first_rows = rows.subset(range(len(xi))).read().reshape(len(xi), -1)
    keys = np.hstack([table[:, ~are_clocks(first_rows)], function(xi)])
    ascending = (keys[1:] >= keys[:-1]).all(axis=0)
    descending = (keys[1:] <= keys[:-1]).all(axis=0)
    return bool((ascending ^ descending).any())  # A constant column is both.


def are_clocks(table: np.ndarray) -> np.ndarray:
    """Marks the columns whose least step is near their usual one. A sorted sample has far smaller ones."""
    with np.errstate(invalid="ignore"):  # The values may be infinite.
        steps = np.abs(np.diff(table, axis=0))
    return steps.min(axis=0) > np.median(steps, axis=0) / 2


def is_lexicographic(rows: Rows) -> bool:
    """Whether discrete rows are sorted by the first column, ties by the second, and so on to the last."""
    xi = evenly_spaced(rows)
    table = xi.reshape(len(xi), -1)
    ties = int((table[1:, :-1] == table[:-1, :-1]).all(axis=1).sum())
    return ties >= MIN_TIES and np.array_equal(table, table[np.lexsort(table.T[::-1])])
