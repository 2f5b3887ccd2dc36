"""Chooses a set D of rows to drop from a matrix, so that the sum of the columns' maxima is small:

    minimise  sum_j max over i not in D of costs[i, j],  subject to  sum over i in D of weights[i] <= budget.

In reallocation.py, the rows are scenarios and the columns are members. The method is a heuristic: rank the
rows by what dropping them is worth, drop too many, and put back the cheapest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FRANK_WOLFE_ROUNDS = 100
# The rounds read at most this number of entries in all. With that many columns, the first few rank well.
FRANK_WOLFE_WORK = 2e7
LEAST_FRANK_WOLFE_ROUNDS = 10
# With k rows dropped, the ranking reads the DEPTH * k + 2 largest entries of each column. A maximum can fall
# by k places at most, unless lighter rows take the place of those k.
DEPTH = 1.25
# Each attempt first drops rows of weight (1 + surplus) * budget, with one of these.
SURPLUSES = (0, 0.03, 0.1, 0.2, 0.4)
# The costs of putting rows back are computed anew whenever the excess weight has fallen by 1 / BATCH_DIVISOR.
BATCH_DIVISOR = 6


class Table(NamedTuple):
    costs: np.ndarray
    weights: np.ndarray  # of the rows
    budget: float

    def leading(self, rows: np.ndarray, surplus: float) -> np.ndarray:
        """The first of these rows, up to a weight of (1 + surplus) * budget. The last is never among them."""
        rows = rows[:-1]
        return rows[np.cumsum(self.weights[rows]) <= (1 + surplus) * self.budget]


def rows_to_drop(table: Table, dropped: np.ndarray, check: Callable[[], None]) -> tuple[np.ndarray, float]:
    """Rows to drop in place of those that are `dropped` now, and how much less the sum is for them."""
    depth = min(int(DEPTH * len(dropped)) + 2, len(table.costs))
    if not 0 < len(dropped) < depth - 1:
        return dropped, 0.0
    top_rows, gaps = column_tops(table.costs, depth)

    # Only a row that is among the largest of some column can matter. The others are left out from here on.
    matters = np.zeros(len(table.costs), bool)
    matters[top_rows] = True
    matters[dropped] = True
    old_index = np.flatnonzero(matters)
    new_index = np.cumsum(matters) - 1
    table = Table(np.ascontiguousarray(table.costs[old_index]), table.weights[old_index], table.budget)

    rounds = min(FRANK_WOLFE_ROUNDS, max(int(FRANK_WOLFE_WORK / gaps.size), LEAST_FRANK_WOLFE_ROUNDS))
    worths = row_worths(new_index.take(top_rows[:, :-1]), gaps, table.weights, rounds, check)
    by_worth = np.argsort(-worths, kind="stable")
    starts = [new_index[dropped], *(table.leading(by_worth, surplus) for surplus in SURPLUSES)]
    options = [put_back_cheapest(table, start) for start in starts]
    _, sum_now = options[0]
    best, least_sum = min(options, key=lambda option: option[1])
    return old_index[best], sum_now - least_sum


def column_tops(costs: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the rows of its `depth` largest entries, descending; and the gaps between those."""
    columns = costs.T
    rows = np.argpartition(columns, -depth, axis=1)[:, -depth:]
    descending = np.argsort(-np.take_along_axis(columns, rows, axis=1), axis=1)
    rows = np.take_along_axis(rows, descending, axis=1)
    gaps = -np.diff(np.take_along_axis(columns, rows, axis=1), axis=1)
    return rows, gaps


def row_worths(
    top_rows: np.ndarray, gaps: np.ndarray, weights: np.ndarray, rounds: int, check: Callable[[], None]
) -> np.ndarray:
    """What each row adds to the sum, per weight. Rows that are only worth dropping together share it.

    A column's maximum falls by the gap below its l-th largest entry only if all l rows go. Each round
    credits every such gap to the row with the least credit so far among those l: the Frank-Wolfe method
    for densest subgraphs (Danisch, Chan and Sozio, 2017). `top_rows` has each column's rows, descending.
    """
    credit = np.bincount(top_rows.ravel(), gaps.ravel(), len(weights)) / weights
    for done in range(rounds):
        check()
        # Floats of one sign have the order of their bits, and a running minimum of integers is much quicker.
        credits = credit.view(np.int64).take(top_rows)
        # A row receives the gaps from its own down to the next row with no more credit. Of rows with equal
        # credit the last thus receives a gap, which converges sooner.
        receivers = np.flatnonzero(credits == np.minimum.accumulate(credits, axis=1))
        earned = np.bincount(top_rows.take(receivers), np.add.reduceat(gaps.ravel(), receivers), len(weights))
        # This step gives the mean over the rounds. In trials it mostly ranked better than 2 / (done + 2).
        credit += (earned / weights - credit) / (done + 2)
    return credit


def put_back_cheapest(table: Table, dropped: np.ndarray) -> tuple[np.ndarray, float]:
    """Put back the cheapest dropped rows until the rest fit the budget. Returns the rest, and the sum."""
    costs, weights, budget = table
    maxima = np.delete(costs, dropped, axis=0).max(axis=0)
    excess = weights[dropped].sum() - budget
    while excess > 0 and len(dropped):
        rises = costs[dropped]
        rises -= maxima
        cost_per_weight = np.maximum(rises, 0, out=rises).sum(axis=1) / weights[dropped]
        order = np.argsort(cost_per_weight, kind="stable")
        dropped = dropped[order]
        returned = weights[dropped].cumsum()
        # A batch removes its share of the excess, and goes on for as long as rows are free.
        for_batch = returned.searchsorted(excess / BATCH_DIVISOR) + 1
        free = len(dropped) - np.count_nonzero(cost_per_weight)
        for_all = returned.searchsorted(excess) + 1
        count = min(max(for_batch, free), for_all, len(dropped))
        maxima = np.maximum(maxima, costs[dropped[:count]].max(axis=0))
        excess -= returned[count - 1]
        dropped = dropped[count:]
    return dropped, float(maxima.sum())
