"""The allowance of failures where scenarios differ in weight. It must sort, where counting only selects."""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.sample.band import Band, half_width
from chanceopt.methods.auto.sample.violation_budget import ViolationBudget
from chanceopt.scenarios.rows import Rows

FILLINGS = 8  # scenarios that may be passed over as too heavy, in filling the allowance with lighter ones


@dataclass(frozen=True, eq=False)
class WeightedViolationBudget(ViolationBudget):
    weights: np.ndarray  # with a mean of one, so that `amount` still is epsilon times the size

    def masses(self, count: int) -> np.ndarray:
        return self.weights

    def used(self, failing: np.ndarray) -> np.ndarray:
        return np.einsum("...i,i", failing, self.weights)

    def from_the_top(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The order, the weight up to and with each scenario, and how many of them fit the allowance."""
        order = np.argsort(-values)
        above = np.cumsum(self.weights[order])
        return order, above, min(int(np.searchsorted(above, self.amount, side="right")), len(order) - 1)

    def worst(self, values: np.ndarray) -> np.ndarray:
        order, room, taken = np.argsort(-values)[:-1], self.amount, []
        for _ in range(FILLINGS):
            order = order[self.weights[order] <= room]
            fitting = np.cumsum(self.weights[order]) <= room
            taken.append(order[fitting])
            order, room = order[~fitting], room - self.weights[taken[-1]].sum()
        return np.concatenate(taken)

    def quantile(self, values: np.ndarray) -> float:
        order, _, count = self.from_the_top(values)
        return float(values[order[count]])

    def band_at(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        """Each scenario gets the area under Epanechnikov's kernel over its own stretch of the weight."""
        order, above, count = self.from_the_top(ranking)
        tail = min(self.amount, above[-1] - self.amount)
        half = tail * (half_width(count, len(z)) // narrowing + 0.5) / (min(count, len(z) - 1 - count) + 1)
        ends = np.clip((np.append(0, above) - self.amount) / half, -1, 1)
        areas = np.diff(3 * ends - ends**3) / 4
        columns, weights = order[areas > 0][::-1], areas[areas > 0][::-1]
        deviation = np.linalg.norm(self.weights[order[:count]]) * np.sqrt(1 - self.amount / above[-1])
        error = (z[columns[-1]] - z[columns[0]]) / (2 * half) * deviation
        return Band(columns, weights, float(weights @ z[columns]), float(error) if error < np.inf else 0.0)


def violation_budget_of(rows: Rows, amount: float, skipped: int = 0) -> ViolationBudget:
    """For a sample in which `amount` may fail, of which so many failures are taken for granted."""
    if rows.weights is None:
        return ViolationBudget(int(amount) - skipped, skipped, len(rows))
    return WeightedViolationBudget(amount, 0, len(rows), rows.weights)
