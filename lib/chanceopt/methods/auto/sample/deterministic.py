"""The linear and nonlinear constraints of X, as a block of the subproblem."""

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.linearisations import Linearisations, key_of
from chanceopt.methods.sqp.matrices import Matrix
from chanceopt.methods.sqp.subproblem import ConstraintValues
from chanceopt.problem.region import TOLERANCE
from chanceopt.scaling.scales import Scales
from chanceopt.solving.run import Run

# Violations, in scales of x: one that surely passes the verdict's test, and one that surely does not.
SURELY_HOLDS, SURELY_BROKEN = 0.01 * TOLERANCE, 1e-3
VALUE_SHARE = 1e-3  # of a constraint's value, which stands for its unit where it has no slope
NOISE_MARGIN = 3  # standard deviations by which a noisy inequality is made to hold


class DeterministicConstraints:
    """One constraint for each finite side of low <= values(x) <= high; an equality has one in all."""

    always_near = True

    def __init__(self, run: Run, scales: Scales, x: np.ndarray) -> None:
        self.run, self.scales = run, scales
        low, high = run.region.low, run.region.high
        upper, lower = np.flatnonzero(high < np.inf), np.flatnonzero((low > -np.inf) & (low < high))
        self.rows, self.bounds = np.append(upper, lower), np.append(high[upper], low[lower])
        self.equal, self.keys = (low == high)[self.rows], key_of(np.arange(len(self.rows)))
        self.factors = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        norms = matrices.row_norms(self.gradients(x)) + VALUE_SHARE * np.abs(self.values(x))
        self.factors /= np.where(norms > 0, norms, 1.0)
        self.constant = None if run.region.nonlinear else self.gradients(x)
        noise = np.concatenate([np.zeros(len(low)), *(each.level for each in scales.nonlinear)])
        noise = noise[len(noise) - len(low) :]  # the linear constraints come first, and have none
        self.margins = NOISE_MARGIN * noise[self.rows] * np.abs(self.factors) * ~self.equal

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.factors * (self.run.region.values(x)[self.rows] - self.bounds)

    def gradients(self, x: np.ndarray) -> Matrix:
        differences = [noise.differences for noise in self.scales.nonlinear]
        jacobian = matrices.stacked(self.run.region.jacobians(x, differences, self.run.budget.check), len(x))
        return matrices.scaled(jacobian[self.rows], self.factors, self.scales.variables)

    def read(self, x: np.ndarray) -> ConstraintValues:
        values = self.values(x)
        worst = np.where(self.equal, np.abs(values), values).max(initial=0)
        satisfied = worst <= SURELY_HOLDS or (
            worst < SURELY_BROKEN and not self.run.region.broken(x, self.scales.variables)
        )
        return ConstraintValues(values, np.zeros(len(values)), bool(satisfied))

    def linearisations(
        self, x: np.ndarray, block_value: ConstraintValues, least: float, wanted: set[int]
    ) -> Linearisations:
        gradients = self.gradients(x) if self.constant is None else self.constant
        return Linearisations(block_value.values, gradients, self.keys)
