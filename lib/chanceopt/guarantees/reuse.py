"""Whether scenarios that are given as fresh are the problem's own.

Equal rows alone prove nothing, since discrete data repeat by nature. The scenarios count as reused if:

1. their first or last rows match the problem's row by row, perhaps up to a small error;
2. the two sets share more rows than independent draws would;
3. they hold each row equally often, which independent draws would hardly do; or
4. they share more runs of consecutive rows than independent draws would.

All tests but the first compare hashes of the rows, after rounding both sets as the coarser one is rounded.
`old` is the problem's set and `new` the fresh one.
"""

import math

import numpy as np

from chanceopt.scenarios.fingerprints import doubled, fingerprints
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Memory, Source

# At most this number of rows of each set is compared,
MAX_ROWS = 10**5
# and at most this number of bytes.
MAX_BYTES = 8 * 10**7
# In the test of runs, a larger set is represented by this number of segments of consecutive rows.
SEGMENTS = 32
# The longest run that is compared. Runs of this length differ even where only one row in twenty is not zero.
MAX_RUN_LENGTH = 256
# The share of common rows, or runs, must exceed its expectation by this number of standard errors.
STANDARD_ERRORS = 5
# A match that independent draws show with a smaller probability than this is put down to reuse.
SIGNIFICANCE = 1e-6
# A column is a copy if sum |new[i] - old[i]| <= MAX_DISTANCE_RATIO * sum |new[i] - old[i - 1]|. It is small,
# since two years of a series with strong seasons resemble each other too.
MAX_DISTANCE_RATIO = 0.02
# To tell a copy from chance, both sets must change from one row to the next at least this often.
MIN_ROW_CHANGES = 20
# Rounding is looked for up to this number of decimals, in this number of rows.
MAX_DECIMALS = 10
ROUNDING_ROWS = 200
# Fewer distinct rows than this may all come again by chance.
MIN_DISTINCT_ROWS = 10


def is_reused(own: Source, fresh: Source) -> bool:
    """Whether `fresh` repeats `own`, by any of the four tests."""
    if own is fresh or ends_match(own, fresh):
        return True

    max_rows = max(SEGMENTS, min(MAX_ROWS, MAX_BYTES // own.row_bytes))
    both = Rows.all_of(own), Rows.all_of(fresh)
    rng = np.random.default_rng(0)
    old, new = rounded_fingerprints([rows.sample(max_rows, rng) for rows in both])
    if repeated_share(new) > 0.5 and own.size <= max_rows and is_grid(both[0].read()):
        return (
            False  # The problem lists the outcomes of a discrete distribution, and the fresh rows are draws.
        )
    if too_many_shared(old, new, run_length=1, expected_share=repeated_share(old)) or same_counts(old, new):
        return True
    distinct = np.unique(old)  # A small set may lie within a large one, of which it is no large share.
    if len(distinct) >= MIN_DISTINCT_ROWS and too_many_shared(new, distinct, 1, repeated_share(new)):
        return True

    if max(own.size, fresh.size) > max_rows:  # Sampling has broken up the runs.
        old, new = rounded_fingerprints([segments(rows, max_rows) for rows in both])
    return too_many_shared_runs(old, new)


def is_grid(xi: np.ndarray) -> bool:
    """Whether the rows are all combinations of evenly spaced values, each once."""
    table = xi.reshape(len(xi), -1)
    axes = [np.unique(column) for column in table.T]
    if math.prod(map(len, axes)) != len(table) or len(np.unique(table, axis=0)) != len(table):
        return False
    return all(np.allclose(np.diff(axis), np.diff(axis)[:1], atol=0) for axis in axes)


def rounded_fingerprints(both: list[Rows]) -> list[np.ndarray]:
    """The hashes of each set, with each column rounded to the decimals, or the precision, of the coarser."""
    tables = [rows.read().reshape(len(rows), -1) for rows in both]
    firsts = [table[:ROUNDING_ROWS] for table in tables]
    with np.errstate(all="ignore"):
        decimals = [decimals_of(first) for first in firsts]
        coarser = np.minimum(*decimals)
        for places in np.unique(coarser[decimals[0] != decimals[1]]):
            tables = [np.where(coarser == places, table.round(places), table) for table in tables]
        if sum(np.array_equal(first, first.astype(np.float32)) for first in firsts) == 1:
            tables = [table.astype(np.float32) for table in tables]
    return [fingerprints(Rows.all_of(Memory(table))) for table in tables]


def decimals_of(table: np.ndarray) -> np.ndarray:
    """The fewest decimals that give each column, or MAX_DECIMALS + 1. One of few values tells nothing."""
    decimals = np.full(table.shape[1], MAX_DECIMALS + 1)
    varies = (table != np.median(table, axis=0)).sum(axis=0) >= MIN_DISTINCT_ROWS
    for places in range(MAX_DECIMALS, -1, -1):
        decimals[varies & (table.round(places) == table).all(axis=0)] = places
    return decimals


def ends_match(own: Source, fresh: Source) -> bool:
    """Whether the first rows of one set, or its last rows, are a copy of the other's."""
    count = min(own.size, fresh.size, own.block)
    if is_copy(own.read(range(count)), fresh.read(range(count))):
        return True
    own_tail = own.read(range(own.size - count, own.size))
    fresh_tail = fresh.read(range(fresh.size - count, fresh.size))
    return is_copy(own_tail, fresh_tail)


def is_copy(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether one array of scenarios is a copy of the other, row by row and up to a small error."""
    columns = old[0].size
    with np.errstate(all="ignore"):  # The values may be infinite.
        to_same_row = np.abs(new[1:] - old[1:]).reshape(-1, columns).sum(axis=0)
        to_previous_row = np.abs(new[1:] - old[:-1]).reshape(-1, columns).sum(axis=0)
        column_is_copy = to_same_row <= MAX_DISTANCE_RATIO * to_previous_row
        column_varies = (new != new[0]).any(axis=0).ravel()
    changes = min(count_row_changes(old), count_row_changes(new))
    return bool(changes >= MIN_ROW_CHANGES and column_is_copy[column_varies].all())


def count_row_changes(xi: np.ndarray) -> int:
    """The number of rows that differ from the row before."""
    differs = (xi[1:] != xi[:-1]).reshape(-1, xi[0].size)
    return int(differs.any(axis=1).sum())


def segments(rows: Rows, max_rows: int) -> Rows:
    """All rows if there are at most `max_rows`, or else evenly spaced segments with that many in total."""
    if len(rows) <= max_rows:
        return rows
    length = max_rows // SEGMENTS
    starts = np.linspace(0, len(rows) - length, SEGMENTS).astype(int)
    return rows.subset((starts[:, None] + np.arange(length)).ravel())


def repeated_share(hashes: np.ndarray) -> float:
    """The share of the hashes that occur more than once.

    It is Good and Turing's estimate of the probability that a new draw equals one of them.
    """
    _, counts = np.unique(hashes, return_counts=True)
    return counts[counts > 1].sum() / len(hashes)


def too_many_shared(old: np.ndarray, new: np.ndarray, run_length: int, expected_share: float) -> bool:
    """Whether the share of the `new` hashes that are among the `old` is significantly above its expectation.

    Each hash is that of a run of `run_length` rows. The runs overlap, so only one in `run_length` is
    independent; and the old ones repeat in pairs, which halves their effective number again.
    """
    # One over the effective number of hashes in each set.
    old_weight = 2 * run_length / len(old)
    new_weight = run_length / len(new)
    standard_error = math.sqrt((expected_share + old_weight) * (old_weight + new_weight))
    shared = np.isin(new, old).mean()
    return bool(shared > expected_share + STANDARD_ERRORS * standard_error)


def same_counts(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether the sets hold each hash equally often, and independent draws would hardly do so."""
    if not np.array_equal(np.sort(old), np.sort(new)):
        return False
    size = len(old)
    counts = np.unique(old, return_counts=True)[1].tolist()
    # The probability of drawing this very sequence from its own empirical distribution.
    log_probability = sum(n * math.log(n / size) for n in counts)
    if is_grouped(old) or not np.array_equal(old, new):
        # The order is no evidence, since any would have matched: multiply by the number of orders.
        log_probability += math.lgamma(size + 1) - sum(math.lgamma(n + 1) for n in counts)
    return log_probability < math.log(SIGNIFICANCE)


def too_many_shared_runs(old: np.ndarray, new: np.ndarray) -> bool:
    """`too_many_shared` for runs of 1, 2, 4, ... consecutive rows, until no run repeats within a set.

    Single rows of discrete data repeat, but long runs of them do not, unless they were sorted.
    """
    if is_grouped(old) and is_grouped(new):
        return False
    run_length = 1
    while True:
        expected_share = max(repeated_share(old), repeated_share(new))
        if too_many_shared(old, new, run_length, expected_share):
            return True
        if expected_share == 0 or run_length >= min(MAX_RUN_LENGTH, len(old), len(new)):
            return False
        old = doubled(old, run_length)
        new = doubled(new, run_length)
        run_length *= 2


def is_grouped(hashes: np.ndarray) -> bool:
    """Whether some rows are equal, and equal rows are always consecutive, as after sorting."""
    groups = np.count_nonzero(hashes[1:] != hashes[:-1]) + 1
    distinct = len(np.unique(hashes))
    return groups == distinct and distinct < len(hashes)
