"""The violation budget where scenarios differ in weight: those that fail may weigh epsilon * S together.

It must sort the values, where counting only selects among them.
"""

from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.statistics import largest_first
from chanceopt.methods.auto.sample.band import Band, finite_or_zero, half_width
from chanceopt.methods.auto.sample.violation_budget import ViolationBudget
from chanceopt.scenarios.rows import Rows

# The budget is filled greedily. Each round passes over what is too heavy, and goes on with lighter scenarios.
FILLING_ROUNDS = 8
# Of a large sample, only the largest values are sorted, up to this multiple of the budget. A band needs two.
SORTED_BUDGETS = 3


@dataclass(frozen=True, eq=False)
class WeightedViolationBudget(ViolationBudget):
    weights: np.ndarray  # probabilities times the size, so that `amount` still is epsilon times the size

    def scenario_weights(self, count: int) -> np.ndarray:
        return self.weights

    def used(self, failing: np.ndarray) -> np.ndarray:
        return np.einsum("...i,i", failing, self.weights)

    def descending(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The order of the largest values, the cumulative weight in it, and how many fit the budget."""
        order = largest_first(values, self.weights, SORTED_BUDGETS * self.amount)
        cumulative = np.cumsum(self.weights[order])
        fitting = int(np.searchsorted(cumulative, self.amount, side="right"))
        return order, cumulative, min(fitting, len(order) - 1)

    def worst(self, values: np.ndarray) -> np.ndarray:
        candidates = self.descending(values)[0][:-1]  # one scenario must remain
        room = self.amount
        taken = []
        for _ in range(FILLING_ROUNDS):
            candidates = candidates[self.weights[candidates] <= room]
            fits = np.cumsum(self.weights[candidates]) <= room
            taken.append(candidates[fits])
            room = room - self.weights[taken[-1]].sum()
            candidates = candidates[~fits]
        return np.concatenate(taken)

    def quantile(self, values: np.ndarray) -> float:
        order, _, count = self.descending(values)
        return float(values[order[count]])

    def fixed_band(self, z: np.ndarray, narrowing: int, ranking: np.ndarray) -> Band:
        """Each scenario gets the area under Epanechnikov's kernel over its own stretch of the weight."""
        order, cumulative, count = self.descending(ranking)
        total = self.weights.sum()

        # The band covers the same share of the tail's weight as it would of its scenarios.
        tail_weight = min(self.amount, total - self.amount)
        tail_count = min(count, len(z) - 1 - count)
        half = tail_weight * (half_width(count, len(z)) // narrowing + 0.5) / (tail_count + 1)

        edges = np.clip((np.append(0, cumulative) - self.amount) / half, -1, 1)
        areas = np.diff(3 * edges - edges**3) / 4  # the integral of the kernel 3 (1 - u^2) / 4
        in_band = areas > 0
        columns = order[in_band][::-1]
        weights = areas[in_band][::-1]

        failing_weight_deviation = np.linalg.norm(self.weights[order[:count]]) * np.sqrt(
            1 - self.amount / total
        )
        rise_per_weight = (z[columns[-1]] - z[columns[0]]) / (2 * half)
        error = finite_or_zero(rise_per_weight * failing_weight_deviation)
        return Band(columns, weights, float(weights @ z[columns]), error)


def violation_budget_of(rows: Rows, amount: float, skipped: int = 0) -> ViolationBudget:
    """For a sample in which `amount` may fail, of which `skipped` failures are taken for granted."""
    if rows.weights is None:
        return ViolationBudget(int(amount) - skipped, skipped, len(rows))
    return WeightedViolationBudget(amount, 0, len(rows), rows.weights)
