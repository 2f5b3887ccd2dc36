"""The smooth model of a random function: weighted means over fixed pairs of a scenario and a member.

They are those of the tail at x for a CVaR, and those next to the quantile for a quantile. That is right to
first order.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.order_statistics import Tail, WeightedMean
from chanceopt.local.gradients import zero_if_not_finite
from chanceopt.local.neighbourhood import Neighbourhood
from chanceopt.scenarios.rows import Rows

# The scenarios next to a quantile that model it. The members of a chance constraint share them.
BAND = 64


class Pairs:
    """weights @ g_j(y, xi_s), where the scenarios s are at `positions` in the rows, and j in `members`."""

    def __init__(
        self,
        near: Neighbourhood,
        g: ScenarioFunction,
        rows: Rows,
        positions: np.ndarray,
        members: np.ndarray,
        weights: Any,
    ) -> None:
        self.near = near
        self.g = g
        order = np.argsort(positions, kind="stable")  # scenarios are read in ascending order
        self.members = members[order]
        self.weights = sparse.csc_array(weights)[:, order]
        # Members may share a scenario, which is then evaluated once.
        distinct, self.scenarios = np.unique(positions[order], return_inverse=True)
        self.rows = near.evaluator.cached(rows.subset(distinct))

    def values(self, y: np.ndarray) -> np.ndarray:
        return self.near.evaluator.values(self.g, y, self.rows)[self.scenarios, self.members]

    @cached_property
    def at_x(self) -> np.ndarray:
        return self.values(self.near.x)

    def changes(self, y: np.ndarray) -> np.ndarray:
        return self.weights @ np.where(np.isfinite(self.at_x), self.values(y) - self.at_x, 0)

    def jacobian(self, y: np.ndarray) -> Any:
        """Dense if it has one row."""
        evaluator = self.near.evaluator
        arguments = (self.g, y, self.rows.subset(self.scenarios), self.near.differences(self.g))
        if self.g.size == 1:  # one sum, which a vjp gives in one call
            return evaluator.summed_gradient(*arguments, self.members[:1], self.weights.T.toarray())[None]
        gradients = np.concatenate(list(evaluator.gradients(*arguments, self.members)))
        means = self.weights @ sparse.csr_array(zero_if_not_finite(gradients))
        return means if means.shape[0] > 1 else means.toarray()


def band_at(z: np.ndarray, level: float, size: int) -> WeightedMean:
    """About `size` values around the largest that is at most `level`, but only half of those above it."""
    above = int(np.count_nonzero(z > level))
    return Tail(above, len(z)).band(z, min(size, above) // 2)
