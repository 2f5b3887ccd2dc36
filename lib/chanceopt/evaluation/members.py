"""Reductions of the values of a g with several members.

`values` has a row for each scenario s and a column for each member j. NaN counts as +inf. NumPy is slow along
a short last axis, so with few members these functions first bring the scenarios there.
"""

import numpy as np

# Up to this number of members, a row's maximum is quicker in the transposed matrix.
FEW_MEMBERS = 64
# `column_maxima` joins rows until they have about this length.
LONG_ROW = 1024
# Log-sum-exp leaves out terms with a smaller exponent: exp(MIN_EXPONENT) < 1e-10, and the largest term is 1.
MIN_EXPONENT = -25.0


def row_maxima(values: np.ndarray, factors: np.ndarray, deterministic: np.ndarray) -> np.ndarray:
    """max_j values[s, j] * factors[j] in each scenario. A `deterministic` member counts only if it fails."""
    scaled = np.multiply(values.T, factors[:, None], order="C" if len(factors) <= FEW_MEMBERS else "F")
    if deterministic.any():
        own = scaled[deterministic]
        scaled[deterministic] = np.where(own <= 0, -np.inf, own)
    return np.fmin(scaled.max(axis=0), np.inf)


def column_maxima(values: np.ndarray) -> np.ndarray:
    """The largest value of each member."""
    scenarios, members = values.shape
    joined = max(min(LONG_ROW // members, scenarios), 1)
    end = scenarios - scenarios % joined
    long_maxima = values[:end].reshape(-1, joined * members).max(axis=0)
    remaining = np.concatenate([long_maxima.reshape(joined, members), values[end:]])
    return np.fmin(remaining.max(axis=0), np.inf)


def count_failures(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Marks the scenarios in which any member fails, and counts those in which each does."""
    scenarios, members = np.divmod(np.flatnonzero(~(values <= 0)), values.shape[1])
    failed = np.zeros(len(values), bool)
    failed[scenarios] = True
    return failed, np.bincount(members, minlength=values.shape[1])


def scaled_columns(
    values: np.ndarray, members: np.ndarray, factors: np.ndarray, maxima: np.ndarray
) -> np.ndarray:
    """(values * factors)[:, members], transposed: a row for each of them. `maxima` are all members'."""
    rows = values.T[members]
    rows *= factors[members, None]
    may_have_nan = maxima.max() == np.inf
    return np.fmin(rows, np.inf) if may_have_nan else rows


def log_sum_exp(rows: np.ndarray, maxima: np.ndarray, temperature: float) -> np.ndarray:
    """The log-sum-exp, T log sum_j exp(rows[j, s] / T), in each scenario s, with T the `temperature`.

    `rows` has a row for each member. Their `maxima` are taken out of the sum, so that it cannot overflow.
    """
    entries = np.flatnonzero(rows > maxima + MIN_EXPONENT * temperature)
    scenarios = entries % len(maxima)
    gaps = np.fmin(rows.take(entries) - maxima[scenarios], 0)
    sums = np.bincount(scenarios, np.exp(gaps / temperature), len(maxima))
    return maxima + temperature * np.log(np.maximum(sums, 1))
