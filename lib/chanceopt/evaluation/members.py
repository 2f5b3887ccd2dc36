"""Compiled loops over the members of a g with several. Each reads its matrix once, and counts NaN as +inf.

They are compiled when this module is imported, so a problem without such a g never waits for Numba.
"""

import numpy as np

from chanceopt.compiling import kernel

NEGLIGIBLE = -25.0  # exp of this is below 1e-10


@kernel("f8[::1](f8[:, ::1], f8[::1], b1[::1])")
def row_maxima(values: np.ndarray, factors: np.ndarray, deterministic: np.ndarray) -> np.ndarray:
    """The largest member in each scenario, each times its factor. A `certain` one counts only if it fails."""
    maxima, floors = np.empty(len(values)), np.where(deterministic, 0.0, -np.inf)
    for s in range(len(values)):
        largest, undefined = -np.inf, False
        for j in range(values.shape[1]):
            value = values[s, j] * factors[j]
            largest = max(largest, value if value > floors[j] else -np.inf)
            undefined |= value != value
        maxima[s] = np.inf if undefined else largest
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
        holds = True
        for j in range(values.shape[1]):
            holds &= values[s, j] <= 0
        failed[s] = not holds
        if not holds:
            for j in range(values.shape[1]):
                failures[j] += not values[s, j] <= 0
    return failures


@kernel("f8[:, ::1](f8[:, ::1], i8[::1], f8[::1])")
def columns(values: np.ndarray, members: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A row for each of these members, times its factor."""
    chosen = np.empty((len(members), len(values)))
    for first in range(0, len(values), 64):  # scenarios that stay in cache while all members are read
        block = values[first : first + 64]
        for k in range(len(members)):
            j, out = members[k], chosen[k, first : first + 64]
            for s in range(len(block)):
                out[s] = block[s, j] * factors[j] if block[s, j] == block[s, j] else np.inf
    return chosen


@kernel("f8[::1](f8[:, ::1], f8[::1], f8)")
def soft_maxima(rows: np.ndarray, maxima: np.ndarray, temperature: float) -> np.ndarray:
    """T log sum exp(member / T) in each scenario, from a row for each member and their `maxima`."""
    sums = np.zeros(len(maxima))
    for row in rows:
        for s in range(len(maxima)):
            gap = row[s] - maxima[s]
            if gap > NEGLIGIBLE * temperature:
                sums[s] += np.exp(gap / temperature) if gap < 0 else 1.0
    for s in range(len(maxima)):
        sums[s] = maxima[s] + temperature * np.log(sums[s]) if sums[s] > 1 else maxima[s]
    return sums
