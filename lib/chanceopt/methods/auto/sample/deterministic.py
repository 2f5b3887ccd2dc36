"""The deterministic constraints low <= c(x) <= high, linear or not, as a block of the SQP's subproblem.

Each finite side becomes one constraint, and an equality one in all. Each is divided by the norm of its
gradient, so that its value is about a distance in scales of x.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.matrices import Matrix
from chanceopt.methods.sqp.subproblem import ConstraintValues
from chanceopt.problem.region import TOLERANCE, Region
from chanceopt.scaling.scales import Scales

# A violation, in scales of x, that surely passes the final test of feasibility.
SURELY_FEASIBLE = 0.01 * TOLERANCE
# One that surely does not. Between the two, that test itself decides.
SURELY_INFEASIBLE = 1e-3
# A constraint's unit is |gradient| + VALUE_SHARE * |value|, so that it has one where its gradient is zero.
VALUE_SHARE = 1e-3
# The standard deviations of its noise by which a noisy inequality is made to hold.
NOISE_MARGIN = 3


class DeterministicConstraints:
    """Scaled at x. `check` is called between evaluations, and raises when the time is up."""

    always_linearised = True

    def __init__(self, region: Region, scales: Scales, x: np.ndarray, check: Callable[[], None]) -> None:
        self.region = region
        self.scale = scales.variables
        self.differences = [noise.differences for noise in scales.nonlinear]
        self.check = check

        low = region.low
        high = region.high
        upper_rows = np.flatnonzero(high < np.inf)
        lower_rows = np.flatnonzero((low > -np.inf) & (low < high))
        self.rows = np.append(upper_rows, lower_rows)
        self.bounds = np.append(high[upper_rows], low[lower_rows])
        self.equal = (low == high)[self.rows]
        self.keys = key_of(np.arange(len(self.rows)))

        # The factors are only signs while the units are measured.
        self.factors = np.repeat([1.0, -1.0], [len(upper_rows), len(lower_rows)])
        units = matrices.row_norms(self.gradients(x)) + VALUE_SHARE * np.abs(self.values(x))
        self.factors /= np.where(units > 0, units, 1.0)
        self.constant_gradients = None if region.nonlinear else self.gradients(x)

        noise = noise_levels(scales, len(low))
        self.margins = NOISE_MARGIN * noise[self.rows] * np.abs(self.factors)
        self.margins[self.equal] = 0.0

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.factors * (self.region.values(x)[self.rows] - self.bounds)

    def gradients(self, x: np.ndarray) -> Matrix:
        jacobian = matrices.stacked(self.region.jacobians(x, self.differences, self.check), len(x))
        return matrices.scaled(jacobian[self.rows], self.factors, self.scale)

    def read(self, x: np.ndarray) -> ConstraintValues:
        values = self.values(x)
        violation = np.where(self.equal, np.abs(values), values).max(initial=0)
        if SURELY_FEASIBLE < violation < SURELY_INFEASIBLE:
            satisfied = not self.region.violated(x, self.scale)
        else:
            satisfied = bool(violation <= SURELY_FEASIBLE)
        return ConstraintValues(values, np.zeros(len(values)), satisfied)

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, likely_active: set[int]
    ) -> Linearisations:
        gradients = self.gradients(x) if self.constant_gradients is None else self.constant_gradients
        return Linearisations(block_value.values, gradients, self.keys)


def noise_levels(scales: Scales, count: int) -> np.ndarray:
    """Of all `count` rows of c(x). The linear ones come first, and have none."""
    levels = [noise.level for noise in scales.nonlinear]
    linear_rows = count - sum(len(level) for level in levels)
    return np.concatenate([np.zeros(linear_rows), *levels])
