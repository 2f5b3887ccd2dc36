"""The weights w in the KKT conditions: w @ gradients = 0 in each variable that is not at a bound.

The gradients are those of the objective and of what binds. One more equation says that the objective weighs
one. Gradients that share a multiplier, as those of a band do, form a group, in which

    w_p = prior_p * (theta + delta_p).

theta is the group's multiplier. Whether a scenario falls into a band is chance, so delta_p has mean 0 and
standard deviation |theta|. Generalised least squares minimises |residual / error|^2 + |delta / theta|^2. So
the weights follow the band where the conditions say nothing, and are exact where they do, as for a member
that alone depends on some variable.

Where the optimum is flat, a solver stops well short of these conditions, and no multipliers meet them all.
That misfit is added to every error. Otherwise the few equations with the least noise would decide alone.

The fit is repeated with random errors and priors, which draws from its posterior. A number that then changes
much is not determined: a band is too noisy, a function has a kink, or gradients are linearly dependent.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.explaining.estimate import DRAWS, Estimate
from chanceopt.local.gradients import MAX_ENTRIES, Gradients, Unexplained, averaging
from chanceopt.local.neighbourhood import Neighbourhood

# The size of an equation is the sum of |its terms|, with each variable in its own length. A solver leaves an
# error of PRECISION * size, and does not care about sizes below PRECISION * the largest.
PRECISION = 5e-4
# The errors depend on the weights, and settle in this number of fits.
ROUNDS = 3
# The misfit is MISFIT_FACTOR times the root mean square of what the errors do not explain, since it is alike
# in many equations and does not average out. It loosens an equation by at most MAX_MISFIT times its error.
MISFIT_FACTOR = 2
MAX_MISFIT = 10
# The prior standard deviation of each theta, over what its equations alone would leave, has this norm over
# all of them. Under a wider one, a fit of thousands of dependent gradients turns on their rounding errors.
WIDE_PRIOR = 1e6
# A residual counts beyond MAX_ERRORS errors. The conditions hold if |those| <= MAX_RESIDUAL * |sizes|.
MAX_ERRORS = 8
MAX_RESIDUAL = 0.15
# matrix @ matrix.T is dense up to this order, or if it takes DENSE_SHARE products for each of its entries.
SMALL_ORDER = 300
DENSE_SHARE = 0.05


class Solution(NamedTuple):
    weights: Estimate
    bounds: np.ndarray  # their multipliers
    is_complete: bool  # whether something was found to hold back each variable


def solve_conditions(gradients: Gradients, to_objective: np.ndarray, near: Neighbourhood) -> Solution:
    """The objective weighs to_objective @ weights."""
    rows = gradients.matrix.multiply(near.lengths).tocsr()
    if not np.isfinite(rows.data).all():
        raise Unexplained

    # Squares of the user's numbers may overflow, so each estimand is divided by its largest entry.
    estimands = gradients.estimands
    units = np.zeros(len(estimands))
    np.maximum.at(units, estimands, largest_entries(rows))
    units = np.where(units > 0, units, 1.0)[estimands]
    objective_unit = 1 / (to_objective / units).max()
    last_column = objective_unit * to_objective / units
    rows = sparse.hstack([rows.multiply(1 / units[:, None]), last_column[:, None]], format="csr")

    equations = Equations(rows, np.append(~near.at_bound, True), gradients, gradients.priors * units)
    weights = equations.prior_weights
    for _ in range(ROUNDS):
        near.evaluator.check()
        sizes, errors = equations.sizes_and_errors(weights)
        draws = equations.posterior_draws(weights, errors)
        weights = draws[:, 0]

    derivatives = (rows.T @ draws)[:-1]  # dL/dx, which at a bound is its multiplier
    derivatives[:, 1:] += errors[:-1, None] * np.random.default_rng(0).standard_normal(DRAWS)
    residuals = np.maximum(np.abs(derivatives[:, 0]) - MAX_ERRORS * errors[:-1], 0) * ~near.at_bound
    if not np.linalg.norm(residuals) <= MAX_RESIDUAL * np.linalg.norm(sizes):
        raise Unexplained
    magnitudes = np.abs(weights) @ abs(rows)
    bounds = Estimate(derivatives, sizes[:-1]).known(near.bound_signs) * objective_unit / near.lengths
    weight_sizes = np.fmin(1 / largest_entries(rows.multiply(1 / sizes)), sizes.max())
    return Solution(
        weights=Estimate(draws, weight_sizes).times(objective_unit / units),
        bounds=np.where(near.at_bound, bounds, 0.0),
        is_complete=bool((2 * residuals <= magnitudes[:-1]).all()),
    )


class Equations:
    """w @ rows = (0, ..., 0, 1), in the columns that are `in_force`. The unknowns are theta and delta."""

    def __init__(
        self, rows: sparse.csr_array, in_force: np.ndarray, gradients: Gradients, priors: np.ndarray
    ) -> None:
        self.rows = rows
        self.in_force = in_force
        self.rng = np.random.default_rng(0)
        self.groups = groups = gradients.groups

        from_theta = averaging(groups, priors)
        self.prior_weights = from_theta.sum(axis=0)
        self.has_delta = np.bincount(groups)[groups] > 1
        from_delta = sparse.diags_array(self.prior_weights, format="csr")[self.has_delta]
        self.to_weights = sparse.vstack([from_theta, from_delta], format="csr")
        self.coefficients = dense_if_quicker(self.to_weights @ rows, in_force)  # of the unknowns

        means = averaging(gradients.estimands, priors) @ rows
        self.squared_deviations = (rows - means[gradients.estimands]).power(2)
        self.residuals = least_residuals(means, in_force)

    def sizes_and_errors(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each equation. An error has a part from the solver, and one from the spread of the gradients."""
        sizes = np.abs(weights) @ abs(self.rows)
        sizes = np.maximum(sizes, PRECISION * sizes.max())
        return sizes, np.sqrt((PRECISION * sizes) ** 2 + weights**2 @ self.squared_deviations)

    def posterior_draws(self, weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The new weights in the first column, and then their draws. `weights` are from the last fit."""
        excess = np.mean((self.residuals**2 - errors**2)[self.in_force])
        misfit = MISFIT_FACTOR * np.sqrt(max(excess, 0))
        tolerances = np.hypot(errors, np.minimum(misfit, MAX_MISFIT * errors))
        noise = np.hypot(errors, np.minimum(misfit, np.abs(self.residuals)))  # none where an equation is met

        # Each equation is divided by its tolerance, and each unknown by its prior standard deviation.
        matrix = self.coefficients * (self.in_force / tolerances)
        thetas = np.bincount(self.groups, weights)
        width = WIDE_PRIOR / np.sqrt(len(thetas))
        of_thetas = width / (1 + np.sqrt((matrix**2).sum(axis=1)[: len(thetas)]))
        of_deltas = np.abs(thetas)[self.groups[self.has_delta]]
        deviations = np.append(of_thetas, of_deltas)[:, None]
        matrix = matrix * deviations

        # A draw has random right-hand sides and prior means.
        sides = self.rng.standard_normal((len(errors), 1 + DRAWS)) * (noise / tolerances)[:, None]
        prior_means = self.rng.standard_normal((len(deviations), 1 + DRAWS))
        sides[:, 0] = prior_means[:, 0] = 0
        sides[-1] = 1 / errors[-1]
        draws = self.to_weights.T @ (deviations * ridge_solution(matrix, matrix @ sides + prior_means))
        return draws / (self.rows.T @ draws)[-1]  # the other equations are homogeneous, so the last is exact


def least_residuals(rows: sparse.csr_array, in_force: np.ndarray) -> np.ndarray:
    """Those of w @ rows = (0, ..., 0, 1) by ordinary least squares, with the last equation exact."""
    matrix = dense_if_quicker(rows, in_force) * (in_force / PRECISION)
    sides = matrix.T @ ridge_solution(matrix, matrix @ np.eye(1, len(in_force), len(in_force) - 1)[0])
    return np.append(sides[:-1] / sides[-1], 0)


def dense_if_quicker(matrix: sparse.csr_array, in_force: np.ndarray) -> Any:
    """For `ridge_solution`, once the columns that are not in force are zero."""
    unknowns = np.count_nonzero(abs(matrix) @ in_force)
    products = np.bincount(matrix.indices, minlength=len(in_force)) ** 2 @ in_force  # in matrix @ matrix.T
    is_dense = unknowns <= SMALL_ORDER or products >= DENSE_SHARE * unknowns**2
    if is_dense and matrix.shape[0] * max(unknowns, len(in_force)) <= MAX_ENTRIES:
        return matrix.toarray()
    if products > MAX_ENTRIES:
        raise Unexplained
    return matrix


def ridge_solution(matrix: Any, right_sides: np.ndarray) -> np.ndarray:
    """(matrix @ matrix.T + I)^-1 right_sides. Where most variables are at bounds, most rows are zero."""
    is_used = abs(matrix).sum(axis=1) > 0
    used = (matrix.tocsr() if sparse.issparse(matrix) else matrix)[is_used]
    normal = used @ used.T
    solution = right_sides.copy()
    if isinstance(normal, np.ndarray):
        solution[is_used] = np.linalg.solve(normal + np.eye(len(normal)), right_sides[is_used])
    else:
        from scipy.sparse.linalg import splu  # slow to import

        factors = splu(sparse.csc_array(normal + sparse.eye_array(normal.shape[0])))
        solution[is_used] = factors.solve(right_sides[is_used])
    return solution


def largest_entries(matrix: sparse.sparray) -> np.ndarray:
    """The largest magnitude in each row."""
    return abs(matrix).max(axis=1).toarray().ravel()
