"""Whether scenarios that are given as fresh are the problem's own. Discrete data repeat by nature, too."""

import math

import numpy as np

from chanceopt.scenarios.fingerprints import doubled, fingerprints
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Source

MOST_ROWS, MOST_BYTES = 10**5, 8 * 10**7  # that are compared, of each set
STRETCHES = 32  # of consecutive rows, which stand for a larger set
LONGEST_RUN = 256  # rows; runs of this length differ even where only one row in twenty is not zero
DEVIATIONS = 5  # standard errors that luck is allowed
COINCIDENCE = 1e-6  # what is less likely than this did not happen by chance
# A copy is this much nearer to its row than to the next, even if it is rounded to a standard deviation.
CLOSE = 0.25
CHANGES = 20  # from one row to the next, that it takes to tell a copy from luck


def reused(own: Source, fresh: Source) -> bool:
    most, rng = max(STRETCHES, min(MOST_ROWS, MOST_BYTES // own.row_bytes)), np.random.default_rng(0)
    both = Rows.all_of(own), Rows.all_of(fresh)
    count = min(own.size, fresh.size, own.block)
    heads = (source.read(range(count)) for source in (own, fresh))
    tails = (source.read(range(source.size - count, source.size)) for source in (own, fresh))
    if row_for_row(*heads) or row_for_row(*tails):
        return True
    old, new = (fingerprints(rows.sample(most, rng)) for rows in both)
    if too_many_shared(old, new, 1, repeating(old)) or same_counts(old, new):
        return True
    if max(own.size, fresh.size) > most:
        old, new = (fingerprints(stretches(rows, most)) for rows in both)
    return share_runs(old, new)


def stretches(rows: Rows, most: int) -> Rows:
    if len(rows) <= most:
        return rows
    length = most // STRETCHES
    starts = np.linspace(0, len(rows) - length, STRETCHES).astype(int)
    return rows.subset((starts[:, None] + np.arange(length)).ravel())


def row_for_row(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether one is a copy of the other, perhaps rounded."""
    with np.errstate(all="ignore"):  # of infinite values
        beside, shifted = (np.abs(new[1:] - rows).reshape(-1, old[0].size) for rows in (old[1:], old[:-1]))
        varies = (new != new[0]).any(axis=0).ravel()
        close = beside.sum(axis=0) <= CLOSE * shifted.sum(axis=0)
    changes = min((rows[1:] != rows[:-1]).reshape(beside.shape).any(axis=1).sum() for rows in (old, new))
    return bool(changes >= CHANGES and close[varies].all())


def repeating(prints: np.ndarray) -> float:
    """The share that have an equal. A new draw repeats an old one about as often (Good and Turing)."""
    counts = np.unique(prints, return_counts=True)[1]
    return counts[counts > 1].sum() / len(prints)


def too_many_shared(old: np.ndarray, new: np.ndarray, length: int, expected: float) -> bool:
    """Runs of `length` rows overlap, so only one in so many is independent; and old ones repeat in pairs."""
    in_old, in_new = 2 * length / len(old), length / len(new)
    luck = DEVIATIONS * math.sqrt((expected + in_old) * (in_old + in_new))
    return bool(np.isin(new, old).mean() > expected + luck)


def same_counts(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether they hold each value equally often, and independent draws would hardly do so."""
    if not np.array_equal(np.sort(old), np.sort(new)):
        return False
    counts, size = np.unique(old, return_counts=True)[1].tolist(), len(old)
    log_chance = sum(n * math.log(n / size) for n in counts)
    if is_grouped(old) or not np.array_equal(old, new):  # then any order would have done
        log_chance += math.lgamma(size + 1) - sum(math.lgamma(n + 1) for n in counts)
    return log_chance < math.log(COINCIDENCE)


def share_runs(old: np.ndarray, new: np.ndarray) -> bool:
    """Single rows of discrete data repeat, but long runs of them do not, unless they were sorted."""
    if is_grouped(old) and is_grouped(new):
        return False
    length = 1
    while not too_many_shared(old, new, length, expected := max(repeating(old), repeating(new))):
        if not expected or length >= min(LONGEST_RUN, len(old), len(new)):
            return False
        old, new, length = doubled(old, length), doubled(new, length), 2 * length
    return True


def is_grouped(prints: np.ndarray) -> bool:
    """Whether equal rows all stand together."""
    return np.count_nonzero(prints[1:] != prints[:-1]) + 1 == len(np.unique(prints)) < len(prints)
