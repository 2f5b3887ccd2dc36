"""Whether rows were copied, which must be told from the repeats that discrete data have by nature."""

import math

import numpy as np

from chanceopt.scenarios.fingerprints import fingerprints, in_blocks
from chanceopt.scenarios.rows import Rows

# Only this number of a Sampler's rows is searched for copies, since its blocks are all drawn alike.
MAX_SAMPLER_ROWS = 10**5
# Of S rows, only one distinct row in ceil(S / MAX_COUNTED_ROWS) is counted.
MAX_COUNTED_ROWS = 10**6
# Copies are reported if they are at least this share of the rows. A smaller share hardly widens a bound.
MIN_COPY_SHARE = 0.05
# Three standard errors of the square root of a Poisson count, whose standard deviation is about 1 / 2.
SQRT_COUNT_MARGIN = 1.5
# A pattern that independent draws show with a smaller probability than this is put down to copying.
COPY_SIGNIFICANCE = 1e-6
# The search for a table that is repeated from end to end tries up to this number of copies.
MAX_TABLE_COPIES = 1000
# Such a table must change from one row to the next at least this often, or chance could repeat it.
MIN_ROW_CHANGES = 20

# A resample is looked for in at most this many bytes of the rows.
MAX_RESAMPLE_BYTES = 2**23
# It has at least this number of rows for each distinct one. One as long as its table has e / (e - 1) = 1.58.
MIN_RESAMPLE_RATIO = 1.2
# Fewer distinct values than this are a discrete distribution, whatever they are.
MIN_MEASURED_VALUES = 50
# Two gaps between values are alike if they differ by less than this share. Of random gaps, 2.5% are.
GAP_TOLERANCE = 0.05
# Values are discrete if more than this share of their gaps, or ratios, are regular.
MAX_REGULAR_SHARE = 0.1
# The ratios are those among this number of values.
MAX_PAIRED_VALUES = 200


def doubt_of_copies(rows: Rows, block: int) -> str:
    """Why the rows certify nothing, if they were copied. Otherwise ""."""
    if rows.source.shuffled:
        rows = rows.subset(range(min(len(rows), MAX_SAMPLER_ROWS)))
    # The rows are thinned by their hash and not by their position, so that a row's copies stay with it.
    thinning = math.ceil(len(rows) / MAX_COUNTED_ROWS)
    hashes = np.concatenate([part[part % thinning == 0] for part in in_blocks(rows)])
    # With blocks, a series may keep a value for several rows. Its clusters show if blocks outlast that.
    _, counts = np.unique(hashes[starts_of_runs(hashes)] if block > 1 else hashes, return_counts=True)
    if times := row_multiplicity(counts) or table_multiplicity(hashes):
        finding = f"many come {times} times over"
    elif counts.sum() >= MIN_RESAMPLE_RATIO * len(counts) and is_resample(rows):
        finding = "they look like a table of measurements that was resampled"
    else:
        return ""
    advice = "A copy tells nothing new, so give each observation once."
    if block == 1 and np.count_nonzero(starts_of_runs(hashes)) < counts.sum() / MIN_RESAMPLE_RATIO:
        advice += " If they are a time series that keeps each value for some rows, give that number as block."
    return f"The rows repeat more than discrete data would explain: {finding}. {advice}"


def starts_of_runs(hashes: np.ndarray) -> np.ndarray:
    """Marks the rows that differ from the row before."""
    return np.append(True, hashes[1:] != hashes[:-1])[: len(hashes)]


def is_resample(rows: Rows) -> bool:
    """Whether the rows were drawn, with replacement and about equally often, from continuous measurements."""
    rows = rows.subset(range(min(len(rows), max(MAX_RESAMPLE_BYTES // rows.source.row_bytes, 1))))
    hashes = fingerprints(rows)
    _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    # Equally likely rows have Poisson counts. This allows their probabilities to vary by 70%.
    if counts.var() > counts.mean() + counts.mean() ** 2 / 2:
        return False
    columns = rows.subset(np.sort(first)).read().reshape(len(first), -1).T
    # Copies that follow each other are a series that keeps its values, unless they were sorted.
    if np.count_nonzero(starts_of_runs(hashes)) < MIN_RESAMPLE_RATIO * len(counts):
        columns = columns[(columns[:, 1:] > columns[:, :-1]).all(axis=1)]
    return any(map(is_continuous, columns))


def is_continuous(values: np.ndarray) -> bool:
    """Whether the values are distinct, and spaced as irregularly as draws from a continuous distribution.

    On a grid, even a bent one, a gap is often like the next. Sums of counts have gaps that recur exactly, and
    products and quotients of counts have ratios that do.
    """
    distinct = np.unique(values[np.isfinite(values) & (values != 0)])
    if len(distinct) < max(MIN_MEASURED_VALUES, 0.9 * len(values)):
        return False
    log_gaps = np.log(np.diff(distinct))
    like_the_next = float(np.mean(np.abs(np.diff(log_gaps)) < GAP_TOLERANCE))
    logs = np.log(np.abs(distinct[-MAX_PAIRED_VALUES:]))
    log_ratios = np.subtract.outer(logs, logs)[np.tril_indices(len(logs), -1)]
    return bool(
        max(like_the_next, recurring_share(log_gaps), recurring_share(log_ratios)) <= MAX_REGULAR_SHARE
    )


def recurring_share(logarithms: np.ndarray) -> float:
    """The share of the values that equal another, up to rounding."""
    return float(np.mean(np.diff(np.sort(logarithms)) < 1e-10))


def row_multiplicity(counts: np.ndarray) -> int:
    """How many times rows were copied, from how often each distinct one occurs; 0 if chance explains it.

    In independent draws from any distribution these counts are a mixture of Poisson counts. So they have no
    common divisor, and their histogram has no spike.
    """
    if counts.max(initial=1) == 1:
        return 0
    # The divisor divides a count with a probability under 1 / sqrt(divisor). One count is left out of the
    # product, since the counts have a fixed sum.
    divisor = int(np.gcd.reduce(counts))
    log_probability = -(len(counts) - 1) * math.log(divisor) / 2
    if log_probability < math.log(COPY_SIGNIFICANCE):
        return divisor
    return histogram_spike(counts)


def histogram_spike(counts: np.ndarray) -> int:
    """The count j at the spike of the histogram of `counts` that holds the most copies, or 0.

    Let f[j] be the number of distinct rows that occur j times. For a mixture of Poisson counts, the
    Cauchy-Schwarz inequality gives, in expectation,

        j f[j]^2 <= (j + 1) f[j - 1] f[j + 1].

    A spike is a j that breaks this even with f[j] lowered, and its neighbours raised, by SQRT_COUNT_MARGIN
    on the scale of square roots.
    """
    f = np.append(np.bincount(counts), 0)
    j = np.flatnonzero(f[2:]) + 2
    f_lowered = np.maximum(np.sqrt(f[j]) - SQRT_COUNT_MARGIN, 0) ** 2
    previous_raised = (np.sqrt(f[j - 1] + 1) + SQRT_COUNT_MARGIN) ** 2
    next_raised = (np.sqrt(f[j + 1] + 1) + SQRT_COUNT_MARGIN) ** 2
    is_spike = j * f_lowered**2 > (j + 1) * previous_raised * next_raised
    copies = np.where(is_spike, (j - 1) * f[j], 0)
    if copies.sum() >= MIN_COPY_SHARE * counts.sum():
        return int(j[copies.argmax()])
    return 0


def table_multiplicity(hashes: np.ndarray) -> int:
    """How many times the rows are one table over again, or 0.

    In data with few distinct values, this is the only sign of copying.
    """
    max_times = min(MAX_TABLE_COPIES, len(hashes) // MIN_ROW_CHANGES)
    for times in range(max_times, 1, -1):
        if len(hashes) % times != 0:
            continue
        tables = hashes.reshape(times, -1)
        first = tables[0]
        if (tables == first).all() and np.count_nonzero(np.diff(first)) >= MIN_ROW_CHANGES:
            return times
    return 0
