"""The standard error of a mean over rows that may be a time series.

It is sqrt(V / S), where the long-run variance V is the spectrum of the series at frequency zero. The squares
of the first B cosine coefficients each estimate V, and so does their mean (Lazarus, Lewis, Stock and Watson,
"HAR inference: recommendations for practice", 2018). B doubles for as long as the spectrum stays flat, as in
Lepski's method. For independent rows it reaches them all, and by Parseval's identity V is their variance.
"""

import math

import numpy as np

from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sorting import is_sorted

# The transform is that of sums over at most this number of batches of consecutive rows.
MAX_BATCHES = 4096
# The fewest coefficients whose mean is compared with that of the later ones.
FIRST_COUNT = 8
# The spectrum is flat while such means differ by at most this number of standard errors.
FLAT_ERRORS = 3.5
# Where the spectrum is seen to bend, that has already biased the mean. So V takes only this share
# of the flat coefficients.
KEPT_SHARE = 0.5
# With fewer coefficients than this, V is uncertain by over a third: the series is too short for its memory.
MIN_COUNT = 16
# So it is if events such as failures come in runs of over MIN_RUN rows, and fewer than MIN_EPISODES runs.
MIN_RUN = 2
MIN_EPISODES = 10
# A square over this multiple of the median, or 4.3 standard deviations, is a season. It ends the flat part.
SEASON_RATIO = 40


def error_of_the_mean(values: np.ndarray, rows: Rows, size: int) -> float:
    """Over `size` scenarios, from the values in these consecutive `rows` of them."""
    if size < 2:
        return np.nan
    deviations = values - values.mean()
    unit = max(deviations.max(), -deviations.min())  # whose square may overflow
    if not unit > 0:
        return float(unit)
    deviations /= unit
    # Likelihood ratios belong to draws, which may come one part of a mixture after another.
    variance = long_run_variance(deviations) if rows.normalized else None
    if variance is None or is_sorted(rows):
        variance = sum_of_squares(deviations) / len(deviations)
    return float(unit * math.sqrt(variance / size))


def sum_of_squares(vector: np.ndarray) -> float:
    return float(np.einsum("i,i", vector, vector))  # not BLAS, whose rounding depends on its threads


def long_run_variance(deviations: np.ndarray) -> float | None:
    """None if the spectrum is flat throughout, and NaN if it is so at too few frequencies."""
    squares = cosine_coefficients(deviations) ** 2
    doublings = FIRST_COUNT * 2 ** np.arange(MAX_BATCHES.bit_length())
    counts = doublings[(doublings <= len(squares)) & (2 * doublings <= len(deviations))]
    sums = np.append(np.cumsum(squares)[counts - 1], sum_of_squares(deviations))
    counts = np.append(counts, len(deviations) - 1)
    for last in range(1, len(counts)):
        first_counts = counts[:last]
        later_counts = counts[last] - first_counts
        ratios = (sums[:last] / first_counts) / ((sums[last] - sums[:last]) / later_counts)
        if (np.abs(normal_score_of_f(ratios, first_counts, later_counts)) > FLAT_ERRORS).any():
            return level_of(squares[: counts[last - 1]], deviations)
    return None


def level_of(squares: np.ndarray, deviations: np.ndarray) -> float:
    """From the part of the spectrum that seems flat. NaN if the series is too short for its memory."""
    peaks = np.flatnonzero(squares > SEASON_RATIO * np.median(squares))
    count = int(KEPT_SHARE * peaks.min(initial=len(squares)))
    if count < MIN_COUNT:
        return np.nan
    level = float(squares[:count].mean())
    run = level / np.mean(deviations**2)  # the number of rows that are worth one independent row
    events = min(np.count_nonzero(deviations > 0), np.count_nonzero(deviations < 0))
    return np.nan if run > MIN_RUN and events < MIN_EPISODES * run else level


def cosine_coefficients(deviations: np.ndarray) -> np.ndarray:
    """The orthonormal discrete cosine transform of the batches, from the first frequency above zero."""
    count = min(len(deviations), MAX_BATCHES)
    edges = np.arange(count + 1) * len(deviations) // count
    batches = np.add.reduceat(deviations, edges[:-1]) / np.sqrt(np.diff(edges))
    frequencies = np.arange(1, count)
    shifted = np.fft.rfft(batches, 2 * count)[frequencies] * np.exp(-0.5j * np.pi * frequencies / count)
    return math.sqrt(2 / count) * shifted.real


def normal_score_of_f(ratios: np.ndarray, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Of an F statistic with these degrees of freedom, by Paulson's approximation."""
    a = 2 / (9 * numerator)
    b = 2 / (9 * denominator)
    roots = np.cbrt(ratios)
    return ((1 - b) * roots - (1 - a)) / np.sqrt(a + b * roots**2)
