"""Chooses which rows of a matrix to drop so that the sum of the columns' maxima is small.

This is the choice of failures for a joint constraint whose members each have a price, and whose scenarios
differ only in how much they ask of each member. Each row has a mass, and those dropped have a budget.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanceopt.compiling import kernel

ROUNDS, THOROUGH_ROUNDS = 100, 400  # of the Frank-Wolfe method
SURPLUSES = (0, 0.03, 0.1, 0.2, 0.4, 0.7, 1)  # shares more are dropped by their worth, and then taken back
BULK = 16  # one in so many of the surplus is taken back at a time
KICKS, KICK_ENTRIES = 200, 2_000_000  # the most random changes in a thorough choice, and entries in them all


class Table(NamedTuple):
    costs: np.ndarray
    masses: np.ndarray
    budget: float

    def first(self, rows: np.ndarray, surplus: float) -> np.ndarray:
        """As many of these rows, in their order, as exceed the budget by no more than this share."""
        return rows[:-1][np.cumsum(self.masses[rows[:-1]]) <= (1 + surplus) * self.budget]


@kernel("void(f8[::1], f8[::1])")
def raise_to(level: np.ndarray, row: np.ndarray) -> None:
    for j in range(len(level)):
        level[j] = max(level[j], row[j])


@kernel("f8(f8[::1], f8[::1])", fastmath={"reassoc"})
def excess_over(level: np.ndarray, row: np.ndarray) -> float:
    """What `raise_to` would add to the sum."""
    total = 0.0
    for j in range(len(level)):
        total += max(row[j] - level[j], 0.0)
    return total


@kernel("Tuple((i8[::1], f8))(f8[:, ::1], f8[::1], f8, i8[::1])")
def restored(
    costs: np.ndarray, masses: np.ndarray, budget: float, dropped: np.ndarray
) -> tuple[np.ndarray, float]:
    """Take back the cheapest dropped rows until the rest fit the budget; returns those, and the sum."""
    level, kept, surplus = np.full(costs.shape[1], -np.inf), np.ones(len(costs), np.bool_), -budget
    for row in dropped:
        kept[row], surplus = False, surplus + masses[row]
    for row in range(len(costs)):
        if kept[row]:
            raise_to(level, costs[row])
    while surplus > 0 and len(dropped):
        prices, left = np.zeros(len(dropped)), surplus - surplus / BULK
        for i, row in enumerate(dropped):
            prices[i] = excess_over(level, costs[row]) / masses[row]
        order, count = np.argsort(prices), 0
        for i in order:
            if surplus <= 0 or (surplus <= left and prices[i] > 0):
                break
            raise_to(level, costs[dropped[i]])
            count, surplus = count + 1, surplus - masses[dropped[i]]
        dropped = dropped[order[count:]].copy()
    return dropped, level.sum()


@kernel("void(i8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8)")
def credit_the_poorest(
    order: np.ndarray, gaps: np.ndarray, masses: np.ndarray, credit: np.ndarray, step: float
) -> None:
    """One round of `worth`. Of rows with equal credit, the last is the poorest: that converges sooner."""
    earned = np.zeros(len(credit))
    for j in range(len(order)):
        poorest, least, total = order[j, 0], np.inf, 0.0
        for rank, row in enumerate(order[j]):
            if credit[row] <= least:
                earned[poorest] += total
                poorest, least, total = row, credit[row], 0.0
            total += gaps[j, rank]
        earned[poorest] += total
    for row in range(len(credit)):
        credit[row] += step * (earned[row] / masses[row] - credit[row])


def worth(
    order: np.ndarray, gaps: np.ndarray, masses: np.ndarray, rounds: int, check: Callable
) -> np.ndarray:
    """What each row adds to the sum for its mass, when rows that are only worth dropping together share that.

    A column's maximum falls by the gap below its l-th largest entry only if all l rows go. Each round
    credits every such gap to the row with the least credit so far among those l: the Frank-Wolfe method
    for densest subgraphs (Danisch, Chan and Sozio, 2017). `order` has each column's rows, from its largest.
    """
    credit = np.bincount(order.ravel(), gaps.ravel(), len(masses)) / masses
    for k in range(rounds):
        check()
        credit_the_poorest(order, gaps, masses, credit, 2 / (k + 2))
    return credit


def choose(
    table: Table, dropped: np.ndarray, thorough: bool, rng: np.random.Generator, check: Callable[[], None]
) -> tuple[np.ndarray, float]:
    """Rows to drop in place of those that are `dropped` now, and how much less the sum is for them."""
    columns, depth = table.costs.T, min(2 * len(dropped) + 1, len(table.costs))
    if not 0 < len(dropped) < depth - 1:
        return dropped, 0.0
    # Only a row that is among the largest of some column can matter.
    tops = np.argpartition(columns, -depth, axis=1)[:, -depth:]
    tops = np.take_along_axis(tops, np.argsort(-np.take_along_axis(columns, tops, axis=1), axis=1), axis=1)
    gaps = -np.diff(np.take_along_axis(columns, tops, axis=1), axis=1)
    matters = np.zeros(len(table.costs), bool)
    matters[tops] = matters[dropped] = True
    rows, places = np.flatnonzero(matters), np.cumsum(matters) - 1
    table = Table(np.ascontiguousarray(table.costs[rows]), table.masses[rows], table.budget)
    rounds, order = THOROUGH_ROUNDS if thorough else ROUNDS, places.take(tops[:, :-1])
    by_worth = np.argsort(-worth(order, gaps, table.masses, rounds, check), kind="stable")
    starts = [places[dropped], *(table.first(by_worth, surplus) for surplus in SURPLUSES)]
    options = [restored(*table, start) for start in starts]
    best, least = min(options, key=lambda option: option[1])
    for _ in range(min(KICKS, KICK_ENTRIES // table.costs.size) if thorough else 0):
        check()  # drop the top of one column too, and take some back
        column = table.costs[:, rng.integers(len(columns))].copy()
        column[best] = np.inf
        surplus = np.exp(rng.uniform(0, np.log(len(dropped) + 1))) / len(dropped)
        option, total = restored(*table, table.first(np.argsort(-column), surplus))
        if total < least:
            best, least = option, total
    return rows[best], options[0][1] - least
