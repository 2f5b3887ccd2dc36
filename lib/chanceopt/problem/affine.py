"""Reads the sparse matrix A off an affine function h(x) = A x + c, and finds a row that is not affine.

Column j is (h(t e_j) - c) / t for any step t. The step is a huge power of two, beside which c is lost in
rounding, so the coefficients are exact whatever the units. Columns that share no row are read in one call
(Curtis, Powell and Reid, 1974). A call for each of sqrt(n) groups of variables shows which those are, so a
banded A takes a few times sqrt(n) calls, and a dense one n.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from chanceopt.scenarios.sources import spans

# Affinity is tested at a random x of each of these sizes, and at -x. A kink shows at any size beyond it, and
# a bounded term at the first.
TEST_SIZES = (1.0, 1e3, 1e6, 1e12, 1e18)
# h may miss A x + c by TERM_ROUNDING * sqrt(machine epsilon) * |A| |x|, as terms within it may cancel,
TERM_ROUNDING = 10
# and by CONSTANT_ROUNDING * machine epsilon * |c|.
CONSTANT_ROUNDING = 1000
UNREAD = -1

VectorFunction = Callable[[np.ndarray], np.ndarray]


def matrix_of(h: VectorFunction, constant: np.ndarray, n: int, floats: np.finfo) -> sparse.csr_array:
    """`constant` is h(0), and `floats` is the type in which h computes."""
    step = 2.0 ** (floats.maxexp // 2)

    def slopes(direction: np.ndarray) -> np.ndarray:
        change = h(step * direction) - constant
        # A smaller change is a constant that was lost within h, as the 5 is in (x + 5) - x.
        return np.where(np.abs(change) < math.sqrt(step), 0.0, change / step)

    width = math.isqrt(n)
    rows, columns, entries = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for first_columns in disjoint_groups(slopes, n, width, len(constant)):
        is_read = first_columns != UNREAD
        starts = np.unique(first_columns[is_read])
        for offset in range(width):
            direction = np.zeros(n + width)  # the last group may be short
            direction[starts + offset] = 1.0
            found = slopes(direction[:n])
            nonzero = np.flatnonzero((found != 0) & is_read & (first_columns + offset < n))
            rows.append(nonzero)
            columns.append(first_columns[nonzero] + offset)
            entries.append(found[nonzero])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(entries), places), shape=(len(constant), n))


def disjoint_groups(slopes: VectorFunction, n: int, width: int, row_count: int) -> list[np.ndarray]:
    """Sorts the groups of `width` variables into sets in which no two affect the same row.

    A set is given by the first column of the group that affects each row, or UNREAD if none does.
    """
    rng = np.random.default_rng(0)
    sets: list[np.ndarray] = []
    for group in spans(n, width):
        direction = np.zeros(n)
        direction[group.start : group.stop] = rng.uniform(1, 2, len(group))  # equal ones could cancel
        affected = np.flatnonzero(slopes(direction))
        if not len(affected):
            continue
        chosen = next((each for each in sets if (each[affected] == UNREAD).all()), None)
        if chosen is None:
            chosen = np.full(row_count, UNREAD)
            sets.append(chosen)
        chosen[affected] = group.start
    return sets


def row_not_affine(
    h: VectorFunction, matrix: sparse.csr_array, constant: np.ndarray, floats: np.finfo
) -> int | None:
    """The first that is found in which h(x) is not A x + c, if there is one."""
    rng = np.random.default_rng(0)
    n = matrix.shape[1]
    magnitudes = abs(matrix)
    for size in TEST_SIZES:
        x = size * rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)
        tolerance = TERM_ROUNDING * math.sqrt(floats.eps) * (magnitudes @ np.abs(x))
        tolerance += CONSTANT_ROUNDING * floats.eps * np.abs(constant)
        for point in (x, -x):
            error = np.abs(h(point) - (matrix @ point + constant))
            is_affine = np.isfinite(error) & (error <= tolerance)
            if not is_affine.all():
                return int(is_affine.argmin())
    return None
