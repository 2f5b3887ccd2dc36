"""Warns of two plain signs that scenarios are not independent, singly or in blocks, as bounds assume.

One is rows that were copied, which must be told from the repeats that discrete data have by nature. The
other is failures that cluster in consecutive rows, as in a time series.
"""

import math
from collections.abc import Sequence

import numpy as np

from chanceopt.arguments import warn
from chanceopt.guarantees.blocks import block_sums
from chanceopt.scenarios.fingerprints import in_blocks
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

# The distances, in rows, within which one failure may make the next more likely. In daily data they are a
# day, a week and a month.
CLUSTER_LAGS = (1, 5, 20)
# A bound on the probability that independent failures are called clustered, over all constraints and lags.
CLUSTER_SIGNIFICANCE = 1e-3
# Close pairs of failures must also exceed their expected number by this factor. In a large sample, even a
# harmless excess is significant.
MIN_CLUSTER_RATIO = 1.25
# This number of evenly spaced rows is enough to see that a sample is sorted.
SORT_CHECK_ROWS = 1000


def warn_of_repeats(rows: Rows, name: str, block: int) -> list[str]:
    """Warn if the rows of the argument `name` were copied. Return the warning in a list, or an empty list."""
    if rows.source.shuffled:
        rows = rows.subset(range(min(len(rows), MAX_SAMPLER_ROWS)))
    # The rows are thinned by their hash and not by their position, so that a row's copies stay with it.
    thinning = math.ceil(len(rows) / MAX_COUNTED_ROWS)
    hashes = np.concatenate([part[part % thinning == 0] for part in in_blocks(rows)])
    counted = hashes
    if block > 1:
        # A series may keep a value for several rows. The test for clusters judges if blocks outlast that.
        counted = hashes[np.append(True, hashes[1:] != hashes[:-1])[: len(hashes)]]
    _, counts = np.unique(counted, return_counts=True)
    times = row_multiplicity(counts) or table_multiplicity(hashes)
    if times == 0:
        return []
    message = (
        f"{name}: rows repeat more than discrete data would explain: many come {times} times over. "
        "Copies count as independent scenarios, so the confidence is overstated. Give each observation once."
    )
    return [warn(message)]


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


def warn_of_clusters(failed: Sequence[np.ndarray], names: Sequence[str], rows: Rows, block: int) -> list[str]:
    """Warn of the first constraint whose failures cluster. Return the warning in a list, or an empty list.

    `failed` has, for each name, a mask of the rows that fail. The suggested length suits all constraints.
    """
    significance = CLUSTER_SIGNIFICANCE / len(names)
    clustered = [c for c, mask in enumerate(failed) if blocks_are_clustered(mask, block, significance)]
    if not clustered or is_sorted(rows):
        return []
    length = max(suggested_block(failed[c], block, significance) for c in clustered)
    if block == 1:
        finding = "rows, so the scenarios are not independent (unless they were merely sorted)"
    else:
        finding = f"blocks of {block:,} rows, so the blocks are not independent (unless seasons explain it)"
    message = (
        f"The failures of {names[clustered[0]]} come in clusters of consecutive {finding}, and the "
        f"confidence is overstated. Try block={length}, if there are rows enough."
    )
    return [warn(message)]


def suggested_block(failed: np.ndarray, block: int, significance: float) -> int:
    """The shortest of 2, 4, 8, ... times `block` from which on the failures of blocks do not cluster.

    Every length is tried, since weak dependence that lasts long shows in long blocks only.
    """
    suggested = 2 * block
    length = suggested
    while length < len(failed):
        if blocks_are_clustered(failed, length, significance):
            suggested = 2 * length
        length *= 2
    return suggested


def blocks_are_clustered(failed: np.ndarray, block: int, significance: float) -> bool:
    """Whether the whole blocks with more failures than the average cluster. A block may be a single row."""
    counts = block_sums(failed, block)[: len(failed) // block]
    return are_clustered(counts > counts.mean(), significance)


def are_clustered(failed: np.ndarray, significance: float) -> bool:
    """Whether more failures closely follow another than would in a random order of the rows.

    For each lag, a binomial test is made of the number of gaps between failures that are at most that long.
    It is conservative: the gaps have a fixed sum, so that number varies less than a binomial one.
    """
    from scipy.special import bdtrc  # slow to import, and a plain solve does without

    # If most rows fail, the test is on the successes: the rarer outcome is the more informative.
    rarer_outcome = failed if failed.mean() <= 0.5 else ~failed
    events = np.flatnonzero(rarer_outcome)
    gaps = np.diff(events)
    for lag in CLUSTER_LAGS:
        short_gaps = np.count_nonzero(gaps <= lag)
        if short_gaps == 0:
            continue
        event_rate = len(events) / max(len(failed) - lag, len(events))
        short_probability = 1 - (1 - event_rate) ** lag
        p_value = bdtrc(short_gaps - 1, len(gaps), short_probability)  # P(Binomial >= short_gaps)
        is_significant = p_value < significance / len(CLUSTER_LAGS)
        if is_significant and short_gaps > MIN_CLUSTER_RATIO * short_probability * len(gaps):
            return True
    return False


def is_sorted(rows: Rows) -> bool:
    """Whether every column is monotone. A time series is not, and a sorted sample is as good as any."""
    count = min(len(rows), SORT_CHECK_ROWS, max(rows.source.block, 2))
    evenly_spaced = np.linspace(0, len(rows) - 1, count).astype(int)
    xi = rows.subset(evenly_spaced).read()
    ascending = (xi[1:] >= xi[:-1]).all(axis=0)
    descending = (xi[1:] <= xi[:-1]).all(axis=0)
    return bool((ascending | descending).all())
