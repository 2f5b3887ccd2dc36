"""Measures how failures cluster in consecutive rows, and finds the blocks that allow for it.

The measure is the inflation v(L): the variance of the number of failures in L consecutive rows, over the
L p (1 - p) of independent rows. It rises with L to the integrated autocorrelation time tau, and S rows then
tell as much about the rate p as S / tau independent ones.

Tau is measured on the failures, and on the near failures of nearness.py. Whether there are clusters, and how
far they reach, shows better still in the near rows minus the far ones, which follow a drift of g, and in
their sum, which follows its spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.guarantees.blocks import fewest_blocks
from chanceopt.guarantees.failures import Counts, Event, count_marks
from chanceopt.guarantees.nearness import Nearness
from chanceopt.guarantees.sorting import is_only_sorted
from chanceopt.scenarios.rows import Rows

# Rows are counted in about MAX_COUNTS bins in all, but each series in at least MIN_BINS, and in at least
# MIN_FAILING_BINS / epsilon.
MAX_COUNTS = 2**15
MIN_BINS = 2**11
MIN_FAILING_BINS = 20

# A bound on the probability that independent rows are called clustered, over all series and lengths.
SIGNIFICANCE = 1e-3
# Once they are, neighbouring bins count as correlated at this level.
REACH_SIGNIFICANCE = 0.05
# The correlation of neighbours is measured on at least this number of bins.
MIN_NEIGHBOURS = 12
# A smaller inflation is left alone. In a large sample, even a harmless one is significant.
MIN_INFLATION = 1.2
# Chance may put a few failures into one bin, but not this many pairs more than expected.
MIN_EXCESS_PAIRS = 10
# An estimate of tau from c clusters is raised by the factor 1 + ERROR_FACTOR / c, as a few may all be short.
# The value comes from simulations of series with a few storms.
ERROR_FACTOR = 8
# A series with fewer blocks than this hides the length of its clusters.
MIN_BLOCKS = 30
# Fewer given blocks than this cannot show that they depend on each other. Their rows are examined instead.
MIN_GIVEN_BLOCKS = 55
# The lengths that are tried rise in this ratio.
LENGTH_RATIO = 1.2


@dataclass(frozen=True, eq=False)
class Clusters:
    """The failures of one event along the rows, and their clusters."""

    event: Event
    failures: Counts
    clustered: Counts  # those columns of failures and near failures that do cluster
    times: np.ndarray  # tau, for each of them

    def __bool__(self) -> bool:
        return len(self.times) > 0

    def margin_covers(self, block: int, size: int, significance: float) -> bool:
        """Whether a test on `size` rows in such blocks has the margin that the clusters call for.

        That is z sqrt(tau p (1 - p) / size), with z the normal quantile of alpha. On n blocks whose shares of
        failures have the variance s^2, a bet b <= 1 of blocks.py has a margin of about

            log(1 / alpha) / (n b) + b s^2 / 2.
        """
        from scipy.special import ndtri  # slow to import, and a plain solve does without

        counts = self.clustered
        p = min(max(self.event.epsilon, self.failures.rates.max()), 0.5)
        needed = -ndtri(significance) * np.sqrt(self.times * p * (1 - p) / size)

        whole_blocks = counts.in_bins_of(block)[: counts.size // block]
        variance = inflation(whole_blocks.T, block) * p * (1 - p) / block
        log_target_per_block = -math.log(significance) * block / size
        bet = np.sqrt(2 * log_target_per_block / np.maximum(variance, 2 * log_target_per_block))
        return bool((log_target_per_block / bet + bet * variance / 2 >= needed).all())


def find_clusters(
    evaluator: Evaluator, events: Sequence[Event], x: np.ndarray, rows: Rows, block: int
) -> list[Clusters]:
    """For each event, the clusters that reach beyond blocks of `block` rows. It takes one exact pass."""
    marks = [Nearness.of(evaluator, event, x, rows) for event in events]
    series_count = sum(nearness.series_count for nearness in marks)
    bins = max(MAX_COUNTS // series_count, MIN_BINS, MIN_FAILING_BINS / min(each.epsilon for each in events))
    length = math.ceil(len(rows) / bins)
    while block > 1 and block % length:  # Whole bins must make up a given block.
        length -= 1
    unit = block if len(rows) // block >= MIN_GIVEN_BLOCKS else 1
    found = []
    for event, nearness in zip(events, marks, strict=True):
        counts = count_marks(evaluator, event.g, x, rows, nearness, length)
        times = autocorrelation_times(counts, unit, SIGNIFICANCE / series_count)
        clustered = np.flatnonzero(times > 0)
        # Whoever gives blocks says that the order is that of time.
        if (
            len(clustered)
            and block == 1
            and is_only_sorted(evaluator, event, x, rows, counts.columns(clustered))
        ):
            clustered = clustered[:0]
        failures = counts.columns(slice(event.rate_count))
        found.append(Clusters(event, failures, counts.columns(clustered), times[clustered]))
    return found


def inflation(sums: np.ndarray, length: int) -> np.ndarray:
    """v(length) from the sums over whole bins, on the last axis. It is 0 if all rows are marked, or none."""
    rates = sums.mean(axis=-1) / length
    independent = length * rates * (1 - rates)
    return sums.var(axis=-1) / np.where(independent > 0, independent, np.inf)


def autocorrelation_times(counts: Counts, block: int, significance: float) -> np.ndarray:
    """Tau of each column of failures and near failures, or 0 if it does not cluster beyond such blocks."""
    length = max(counts.length, block)
    whole_bins = counts.in_bins_of(length)[: counts.size // length]
    failed, near, far = np.split(whole_bins.T.astype(float), 3)
    measured = np.array([failed, near])  # by kind, series and bin
    if len(whole_bins) < MIN_NEIGHBOURS:
        return np.zeros(2 * len(failed))
    times, raised_times, p_values = blocking(measured, np.array([near - far, near + far]), length)

    is_significant = p_values < significance
    within_bins = inflation(measured, length)
    if length > block:  # A large sample is counted in bins, which may hold whole clusters.
        excess_pairs = (within_bins - 1) * measured.sum(axis=-1) / 2
        is_significant |= ((within_bins > MIN_INFLATION) & (excess_pairs > MIN_EXCESS_PAIRS)).any(axis=0)
    allowed_for = within_bins if block > 1 else 1
    return np.where(is_significant & (times > MIN_INFLATION * allowed_for), raised_times, 0).ravel()


def blocking(
    measured: np.ndarray, others: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flyvbjerg and Petersen's method: join bins in pairs, until neighbours are no longer correlated.

    With their correlation rho, v(L) (1 + 2 rho) estimates tau. This returns tau of the `measured` kinds of
    sums, the same raised for its error, and the p-value of each series, to which the `others` contribute.
    """
    kinds = len(measured)
    marked = measured.sum(axis=-1)
    rarer = np.minimum(marked, length * measured.shape[-1] - marked)
    sums = np.concatenate([measured, others])
    estimates = []
    p_values = []
    while (bins := sums.shape[-1]) >= MIN_NEIGHBOURS:
        correlations, p_value_by_kind = neighbour_correlation(sums)
        tau = inflation(sums[:kinds], length) * (1 + 2 * correlations[:kinds])
        cluster_count = np.clip(rarer / np.maximum(tau, 1), 1, bins)
        estimates.append((tau, tau * (1 + ERROR_FACTOR / cluster_count)))
        p_values.append(p_value_by_kind.min(axis=0) * len(sums))  # Bonferroni's correction
        sums = sums[..., :-1:2] + sums[..., 1::2]
        length *= 2

    # The largest estimate counts, up to the length after the last at which neighbours are correlated.
    steps = np.arange(len(estimates))
    is_correlated = np.transpose(p_values) < REACH_SIGNIFICANCE
    last_step = np.where(is_correlated, steps + 1, 0).max(axis=-1, keepdims=True)
    times, raised_times = np.where(steps <= last_step, np.stack(estimates, axis=-1), 0).max(axis=-1)
    return times, raised_times, np.min(p_values, axis=0) * len(steps)


def neighbour_correlation(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of neighbouring bins, on the last axis, and the chance of as much in a random order.

    For n bins of skewness gamma, sqrt(n) times the correlation has a variance of 1 and a skewness of
    gamma^2 / sqrt(n). That matters where few bins have a failure, so a gamma distribution is matched to it.
    """
    from scipy.special import gammaincc  # slow to import, and a plain solve does without

    n = sums.shape[-1]
    centred = sums - sums.mean(axis=-1, keepdims=True)
    variance = np.vecdot(centred, centred) / n
    variance[variance == 0] = 1
    correlation = np.vecdot(centred[..., 1:], centred[..., :-1]) / (n * variance)
    skewness = np.vecdot(centred * centred, centred) / (n * variance**1.5)
    shape = 4 * n / np.maximum(skewness**4, 1e-3)
    return correlation, gammaincc(shape, np.maximum(shape + correlation * np.sqrt(n * shape), 0))


def block_for(found: Sequence[Clusters], least: int, size: int, significance: float) -> int:
    """The shortest block, of at least `least` rows, for a test on `size` rows."""
    clustered = [clusters for clusters in found if clusters]
    if not clustered:
        return least
    length = clustered[0].failures.length
    bins = math.ceil(max(least, 2) / length)
    while bins * length < size // 2:
        if all(clusters.margin_covers(bins * length, size, significance) for clusters in clustered):
            break
        bins = math.ceil(LENGTH_RATIO * bins)
    return bins * length


def too_few_rows(found: Sequence[Clusters], block: int, size: int, significance: float, parts: int) -> str:
    """Why `size` rows, of which one in `parts` is tested, are too few for this longer `block`, or ""."""
    name = next(clusters.event.name for clusters in found if clusters)
    epsilon = min(clusters.event.epsilon for clusters in found)
    needed = parts * block * max(fewest_blocks(epsilon, math.log(significance)), MIN_BLOCKS)
    if size >= needed:
        return ""
    return (
        f"The failures of {name}, or the rows nearest to failing, come in clusters that call for blocks "
        f"of at least {block:,} consecutive rows. That takes {needed:,} rows, and there are {size:,}. Give a "
        "longer series. If the rows are independent draws that were only sorted, shuffle them."
    )
