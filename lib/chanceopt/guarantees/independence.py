"""Warns of two plain signs that scenarios are not independent, as every binomial bound assumes."""

import math
from collections.abc import Sequence

import numpy as np

from chanceopt.arguments import warn
from chanceopt.scenarios.fingerprints import in_blocks
from chanceopt.scenarios.rows import Rows

DRAWN_ROWS = 10**5  # of a Sampler that are looked at; its blocks are all alike
COUNTED_ROWS = 10**6  # beyond so many, only a share of the distinct rows is counted
COPIES_MATTER = 0.05  # a smaller share of copies hardly widens a bound
ROOT_LUCK = 1.5  # three standard errors of the square root of a Poisson count
COINCIDENCE = 1e-6  # what is less likely than this did not happen by chance
MOST_TILES = 1000  # copies of a whole table that are looked for
CHANGES = 20  # from row to row, which independent draws would not happen to go through again

REACHES = (1, 5, 20)  # rows within which one failure may draw the next: of days, a day, a week and a month
FALSE_ALARMS = 1e-3  # the most that independent failures are called dependent, over all constraints
PLAINLY = 1.25  # times as many close failures as expected; a large sample would show up harmless ones too
SORTED_ROWS = 1000  # that are enough to see that a sample is sorted


def warn_of_repeats(rows: Rows, name: str) -> list[str]:
    """Returns the warning, if there is one."""
    if rows.source.shuffled:
        rows = rows.subset(range(min(len(rows), DRAWN_ROWS)))
    share = -(-len(rows) // COUNTED_ROWS)  # chosen by value, so that a row's copies stay with it
    prints = np.concatenate([block[block % share == 0] for block in in_blocks(rows)])
    times = repetition(np.unique(prints, return_counts=True)[1]) or tiling(prints)
    if not times:
        return []
    doubt = (
        f"{name}: rows repeat more than discrete data would explain: many come {times} times over. "
        "Copies count as independent scenarios, so the confidence is overstated. Give each observation once."
    )
    return [warn(doubt)]


def repetition(counts: np.ndarray) -> int:
    """How many times rows were copied, from how often each distinct one comes; 0 if chance explains it.

    In independent draws from any distribution these counts are a mixture of Poisson counts. So they have no
    common divisor, and the number f[j] of rows that come j times has no spike:
    j f[j]^2 <= (j + 1) f[j - 1] f[j + 1], by the Cauchy-Schwarz inequality.
    """
    if counts.max(initial=1) == 1:
        return 0
    divisor = int(np.gcd.reduce(counts))  # it divides a count with a chance under 1 / sqrt(divisor)
    if (len(counts) - 1) * math.log(divisor) / 2 > -math.log(COINCIDENCE):
        return divisor
    f = np.append(np.bincount(counts), 0)
    j = np.flatnonzero(f[2:]) + 2
    least = np.maximum(np.sqrt(f[j]) - ROOT_LUCK, 0) ** 2
    below, above = ((np.sqrt(f[near] + 1) + ROOT_LUCK) ** 2 for near in (j - 1, j + 1))
    copies = (j - 1) * f[j] * (j * least**2 > (j + 1) * below * above)
    return int(j[copies.argmax()]) if copies.sum() >= COPIES_MATTER * counts.sum() else 0


def tiling(prints: np.ndarray) -> int:
    """How many times the whole is one table over again, or 0. Coarse data show it in no other way."""
    for times in range(min(MOST_TILES, len(prints) // CHANGES), 1, -1):
        if len(prints) % times == 0:
            tiles = prints.reshape(times, -1)
            if (tiles == tiles[0]).all() and np.count_nonzero(np.diff(tiles[0])) >= CHANGES:
                return times
    return 0


def warn_of_clusters(failed: Sequence[np.ndarray], names: Sequence[str], rows: Rows) -> list[str]:
    """`failed` marks the failures among the rows, for each name. Returns the warning, if there is one."""
    for marks, name in zip(failed, names, strict=True):
        if are_clustered(marks, FALSE_ALARMS / len(names)) and not is_sorted(rows):
            doubt = (
                f"The failures of {name} come in clusters of consecutive rows, so the scenarios are not "
                "independent (unless they were merely sorted), and the confidence is overstated. Keep rows "
                "that lie far apart, or test on several later periods."
            )
            return [warn(doubt)]
    return []


def are_clustered(failed: np.ndarray, doubt: float) -> bool:
    """Whether more failures closely follow another than would in a random order of the rows.

    The gaps share a fixed total, so the number of short ones varies less than the binomial that tests it.
    """
    from scipy.special import bdtrc  # slow to import, and a plain solve does without

    places = np.flatnonzero(failed if failed.mean() <= 0.5 else ~failed)  # the rarer kind tells more
    gaps = np.diff(places)
    for reach in REACHES:
        if not (close := np.count_nonzero(gaps <= reach)):
            continue
        chance = 1 - (1 - len(places) / max(len(failed) - reach, len(places))) ** reach
        unlikely = bdtrc(close - 1, len(gaps), chance) < doubt / len(REACHES)
        if unlikely and close > PLAINLY * chance * len(gaps):
            return True
    return False


def is_sorted(rows: Rows) -> bool:
    """Whether every column is in order. A time series is not, and a sorted sample is as good as any."""
    count = min(len(rows), SORTED_ROWS, max(rows.source.block, 2))
    xi = rows.subset(np.linspace(0, len(rows) - 1, count).astype(int)).read()
    return bool(((xi[1:] >= xi[:-1]).all(axis=0) | (xi[1:] <= xi[:-1]).all(axis=0)).all())
