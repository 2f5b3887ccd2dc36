"""Chooses a set D of rows to drop from a matrix, so that the sum of the columns' maxima is small:

    minimise  sum_j max over i not in D of costs[i, j],  subject to  sum over i in D of weights[i] <= budget.

In reallocation.py, the rows are scenarios and the columns are members. The method is a heuristic: rank the
rows by what dropping them is worth, drop too many, and put back the cheapest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanceopt.compiling import kernel

FRANK_WOLFE_ROUNDS = 100
THOROUGH_FRANK_WOLFE_ROUNDS = 400
# Each attempt first drops rows of weight (1 + surplus) * budget, with one of these.
SURPLUSES = (0, 0.03, 0.1, 0.2, 0.4, 0.7, 1)
# The costs of putting rows back are computed anew whenever the excess weight has fallen by 1 / BATCH_DIVISOR.
BATCH_DIVISOR = 16
# A thorough choice also tries min(MAX_PERTURBATIONS, PERTURBATION_WORK // costs.size) random changes.
MAX_PERTURBATIONS = 200
PERTURBATION_WORK = 2_000_000


class Table(NamedTuple):
    costs: np.ndarray
    weights: np.ndarray  # of the rows
    budget: float

    def leading(self, rows: np.ndarray, surplus: float) -> np.ndarray:
        """The first of these rows, up to a weight of (1 + surplus) * budget. The last is never among them."""
        rows = rows[:-1]
        return rows[np.cumsum(self.weights[rows]) <= (1 + surplus) * self.budget]


def rows_to_drop(
    table: Table, dropped: np.ndarray, thorough: bool, rng: np.random.Generator, check: Callable[[], None]
) -> tuple[np.ndarray, float]:
    """Rows to drop in place of those that are `dropped` now, and how much less the sum is for them."""
    depth = min(2 * len(dropped) + 1, len(table.costs))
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

    rounds = THOROUGH_FRANK_WOLFE_ROUNDS if thorough else FRANK_WOLFE_ROUNDS
    worths = row_worths(new_index.take(top_rows[:, :-1]), gaps, table.weights, rounds, check)
    by_worth = np.argsort(-worths, kind="stable")
    starts = [new_index[dropped], *(table.leading(by_worth, surplus) for surplus in SURPLUSES)]
    options = [put_back_cheapest(*table, start) for start in starts]
    _, sum_now = options[0]
    best, least_sum = min(options, key=lambda option: option[1])

    if thorough:
        for _ in range(min(MAX_PERTURBATIONS, PERTURBATION_WORK // table.costs.size)):
            check()
            option, option_sum = put_back_cheapest(*table, perturbed(table, best, len(dropped), rng))
            if option_sum < least_sum:
                best = option
                least_sum = option_sum
    return old_index[best], sum_now - least_sum


def column_tops(costs: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the rows of its `depth` largest entries, descending; and the gaps between those."""
    columns = costs.T
    rows = np.argpartition(columns, -depth, axis=1)[:, -depth:]
    descending = np.argsort(-np.take_along_axis(columns, rows, axis=1), axis=1)
    rows = np.take_along_axis(rows, descending, axis=1)
    gaps = -np.diff(np.take_along_axis(columns, rows, axis=1), axis=1)
    return rows, gaps


def perturbed(table: Table, dropped: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The dropped rows, and the top of a random column: from 1 to about `count` more rows, log-uniformly."""
    column = table.costs[:, rng.integers(table.costs.shape[1])].copy()
    column[dropped] = np.inf
    surplus = np.exp(rng.uniform(0, np.log(count + 1))) / count
    return table.leading(np.argsort(-column), surplus)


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
        frank_wolfe_round(top_rows, gaps, weights, credit, 2 / (done + 2))
    return credit


@kernel("void(i8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8)")
def frank_wolfe_round(
    top_rows: np.ndarray, gaps: np.ndarray, weights: np.ndarray, credit: np.ndarray, step: float
) -> None:
    """Updates `credit`. Of rows with equal credit, the last receives a gap: that converges sooner."""
    earned = np.zeros(len(credit))
    for j in range(len(top_rows)):
        receiver = top_rows[j, 0]
        least_credit = np.inf
        total = 0.0
        for rank, row in enumerate(top_rows[j]):
            if credit[row] <= least_credit:
                earned[receiver] += total
                receiver = row
                least_credit = credit[row]
                total = 0.0
            total += gaps[j, rank]
        earned[receiver] += total
    for row in range(len(credit)):
        credit[row] += step * (earned[row] / weights[row] - credit[row])


@kernel("void(f8[::1], f8[::1])")
def include_row(maxima: np.ndarray, row: np.ndarray) -> None:
    for j in range(len(maxima)):
        maxima[j] = max(maxima[j], row[j])


@kernel("f8(f8[::1], f8[::1])", fastmath={"reassoc"})
def cost_of_including(maxima: np.ndarray, row: np.ndarray) -> float:
    """What `include_row` would add to the sum of the maxima."""
    total = 0.0
    for j in range(len(maxima)):
        total += max(row[j] - maxima[j], 0.0)
    return total


@kernel("Tuple((i8[::1], f8))(f8[:, ::1], f8[::1], f8, i8[::1])")
def put_back_cheapest(
    costs: np.ndarray, weights: np.ndarray, budget: float, dropped: np.ndarray
) -> tuple[np.ndarray, float]:
    """Put back the cheapest dropped rows until the rest fit the budget. Returns the rest, and the sum."""
    is_included = np.ones(len(costs), np.bool_)
    excess = -budget
    for row in dropped:
        is_included[row] = False
        excess = excess + weights[row]
    maxima = np.full(costs.shape[1], -np.inf)
    for row in range(len(costs)):
        if is_included[row]:
            include_row(maxima, costs[row])

    while excess > 0 and len(dropped):
        cost_per_weight = np.zeros(len(dropped))
        for i, row in enumerate(dropped):
            cost_per_weight[i] = cost_of_including(maxima, costs[row]) / weights[row]
        order = np.argsort(cost_per_weight)
        end_of_batch = excess - excess / BATCH_DIVISOR
        count = 0
        for i in order:
            if excess <= 0 or (excess <= end_of_batch and cost_per_weight[i] > 0):
                break
            include_row(maxima, costs[dropped[i]])
            excess = excess - weights[dropped[i]]
            count += 1
        dropped = dropped[order[count:]].copy()
    return dropped, maxima.sum()
