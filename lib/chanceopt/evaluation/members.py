"""Compiled loops over the values of a g with several members. Each reads its matrix once.

`values` has a row for each scenario s and a column for each member j. NaN counts as +inf, and is found by
`value != value`. The loops are compiled when this module is imported, so a problem without such a g never
waits for Numba.
"""

import numpy as np

from chanceopt.compiling import kernel

# Log-sum-exp leaves out terms with a smaller exponent: exp(MIN_EXPONENT) < 1e-10, and the largest term is 1.
MIN_EXPONENT = -25.0
# Scenarios that are transposed together: few enough to stay in cache while all members are read.
TRANSPOSE_BLOCK = 64


@kernel("f8[::1](f8[:, ::1], f8[::1], b1[::1])")
def row_maxima(values: np.ndarray, factors: np.ndarray, deterministic: np.ndarray) -> np.ndarray:
    """max_j values[s, j] * factors[j] in each scenario. A `deterministic` member counts only if it fails."""
    maxima = np.empty(len(values))
    counts_above = np.where(deterministic, 0.0, -np.inf)
    for s in range(len(values)):
        largest = -np.inf
        has_nan = False
        for j in range(values.shape[1]):
            value = values[s, j] * factors[j]
            largest = max(largest, value if value > counts_above[j] else -np.inf)
            has_nan |= value != value
        maxima[s] = np.inf if has_nan else largest
    return maxima


@kernel("f8[::1](f8[:, ::1])")
def column_maxima(values: np.ndarray) -> np.ndarray:
    """The largest value of each member."""
    maxima = np.full(values.shape[1], -np.inf)
    for s in range(len(values)):
        for j in range(values.shape[1]):
            value = values[s, j] if values[s, j] == values[s, j] else np.inf
            maxima[j] = value if value > maxima[j] else maxima[j]
    return maxima


@kernel("i8[::1](f8[:, ::1], b1[::1])")
def count_failures(values: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The number of scenarios in which each member fails. Marks in `failed` those in which any does."""
    failures = np.zeros(values.shape[1], np.int64)
    for s in range(len(values)):
        all_hold = True
        for j in range(values.shape[1]):
            all_hold &= values[s, j] <= 0
        failed[s] = not all_hold
        if not all_hold:
            for j in range(values.shape[1]):
                failures[j] += 0 if values[s, j] <= 0 else 1
    return failures


@kernel("f8[:, ::1](f8[:, ::1], i8[::1], f8[::1])")
def scaled_columns(values: np.ndarray, members: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(values * factors)[:, members], transposed: a row for each of these members."""
    result = np.empty((len(members), len(values)))
    for start in range(0, len(values), TRANSPOSE_BLOCK):
        stop = start + TRANSPOSE_BLOCK
        block = values[start:stop]
        for k in range(len(members)):
            j = members[k]
            out = result[k, start:stop]
            for s in range(len(block)):
                out[s] = block[s, j] * factors[j] if block[s, j] == block[s, j] else np.inf
    return result


@kernel("f8[::1](f8[:, ::1], f8[::1], f8)")
def log_sum_exp(rows: np.ndarray, maxima: np.ndarray, temperature: float) -> np.ndarray:
    """The log-sum-exp, T log sum_j exp(rows[j, s] / T), in each scenario s, with T the `temperature`.

    `rows` has a row for each member. Their `maxima` are taken out of the sum, so that it cannot overflow.
    """
    sums = np.zeros(len(maxima))
    for row in rows:
        for s in range(len(maxima)):
            gap = row[s] - maxima[s]
            if gap > MIN_EXPONENT * temperature:
                sums[s] += np.exp(gap / temperature) if gap < 0 else 1.0
    for s in range(len(maxima)):
        sums[s] = maxima[s] + temperature * np.log(sums[s]) if sums[s] > 1 else maxima[s]
    return sums
