"""Chooses which rows of a matrix to drop so that the sum of the columns' maxima is small.

This is the choice of failures for a joint constraint whose members each have a price, and whose scenarios
differ only in how much they ask of each member.
"""

from collections.abc import Callable

import numpy as np

ROUNDS, THOROUGH_ROUNDS = 40, 200  # of the Frank-Wolfe method
SURPLUSES = (0, 0.03, 0.1, 0.2, 0.4, 0.7, 1)  # shares more are dropped by their worth, and then taken back
BULK = 16  # one in so many of the surplus is taken back at a time
KICKS, KICK_ENTRIES = 200, 2_000_000  # the most random changes in a thorough choice, and entries in them all


def worth(
    order: np.ndarray, gaps: np.ndarray, size: int, rounds: int, check: Callable[[], None]
) -> np.ndarray:
    """What each row adds to the sum, when rows that are only worth dropping together share their gain.

    A column's maximum falls by the gap below its l-th largest entry only if all l rows go. Each round
    credits every such gap to the row with the least credit so far among those l: the Frank-Wolfe method
    for densest subgraphs (Danisch, Chan and Sozio, 2017). `order` has each column's rows, from its largest.
    """
    credit, rank = np.zeros(size), np.empty(size, dtype=np.int32)
    by_rank = np.argsort(np.bincount(order.ravel(), gaps.ravel(), size), kind="stable")
    for k in range(rounds):
        check()
        rank[by_rank] = np.arange(size)
        poorest = np.minimum.accumulate(rank[order], axis=1)
        credit[by_rank] += 2 / (k + 2) * (np.bincount(poorest.ravel(), gaps.ravel(), size) - credit[by_rank])
        by_rank = by_rank[np.argsort(credit[by_rank], kind="stable")]
    return credit


def restored(costs: np.ndarray, dropped: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Take back the cheapest dropped rows until `count` are left; returns those, and the sum."""
    level, out = np.delete(costs, dropped, axis=0).max(axis=0), costs[dropped]
    while (surplus := len(dropped) - count) > 0:
        price = np.maximum(out - level, 0).sum(axis=1)
        taken = min(surplus, max(1 + surplus // BULK, int(np.count_nonzero(price == 0))))
        back, left = np.split(np.argsort(price), [taken])
        level, out, dropped = np.maximum(level, out[back].max(axis=0)), out[left], dropped[left]
    return dropped, float(level.sum())


def choose(
    costs: np.ndarray,
    dropped: np.ndarray,
    thorough: bool,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> tuple[np.ndarray, float]:
    """As many rows to drop as are `dropped` now, and how much less the sum is for them."""
    count = len(dropped)
    spare = min(count, len(costs) - count - 1)
    if spare <= 0:
        return dropped, 0.0
    # Only a row that is among the largest of some column can matter.
    depth = count + spare + 1
    tops = np.argpartition(costs.T, -depth, axis=1)[:, -depth:]
    tops = np.take_along_axis(tops, np.argsort(-np.take_along_axis(costs.T, tops, axis=1), axis=1), axis=1)
    gaps = -np.diff(np.take_along_axis(costs.T, tops, axis=1), axis=1)
    rows = np.union1d(tops, dropped)
    costs, order = np.ascontiguousarray(costs[rows]), np.searchsorted(rows, tops)
    credit = worth(order[:, :-1], gaps, len(rows), THOROUGH_ROUNDS if thorough else ROUNDS, check)
    by_worth, sizes = np.argsort(-credit, kind="stable"), {count + int(share * spare) for share in SURPLUSES}
    starts = [np.searchsorted(rows, dropped), *(by_worth[:size] for size in sorted(sizes))]
    options = [restored(costs, start, count) for start in starts]
    best, least = min(options, key=lambda option: option[1])
    for _ in range(min(KICKS, KICK_ENTRIES // costs.size) if thorough else 0):
        check()  # drop the top of one column too, and take some back
        column = costs[:, rng.integers(costs.shape[1])].copy()
        column[best] = np.inf
        more = min(spare, int(np.exp(rng.uniform(0, np.log(count + 1)))))
        option, total = restored(costs, np.argsort(-column)[: count + more], count)
        if total < least:
            best, least = option, total
    return rows[best], options[0][1] - least
