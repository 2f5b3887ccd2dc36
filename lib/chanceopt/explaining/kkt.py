"""The weights w in the KKT conditions, gradient + w @ rows = 0 in each variable that is not at a bound.

The rows are the gradients of what binds. Those of one band form a group, in which

    w_p = prior_p * (theta + theta_0 * delta_p).

theta is the group's multiplier, and theta_0 its last estimate. Whether a scenario falls into the band is
chance, so delta_p has mean 0 and variance 1. Any other row is a group of its own, with w = theta. Generalised
least squares minimises |residual / error|^2 + |delta|^2. So the weights follow the band where the conditions
say nothing, and are exact where they do, as for a member that alone depends on some variable.

The fit is repeated with random priors for delta and theta. Weights that then change much are not determined:
the band is too noisy, or the rows are linearly dependent.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chanceopt.explaining.boundary import Unexplained
from chanceopt.explaining.least_squares import normal_solver

# The size of an equation is the sum of |its terms|, and at least MIN_SIZE of the largest one's, with each
# variable in its own length. Below that, a solver does not care whether the equation holds.
MIN_SIZE = 1e-3
# Its error is EXACT_ERROR * size, and BAND_ERROR times the sampling error of the bands' mean gradients.
EXACT_ERROR = 5e-4
BAND_ERROR = 0.5
# It is dropped, as at a kink, if its terms jump by more than MAX_JUMP * size from one side of x to the other.
MAX_JUMP = 0.1
# The sizes and theta_0 settle in MIN_ROUNDS fits. Further ones drop weights of the wrong sign.
MIN_ROUNDS = 3
MAX_ROUNDS = 12
# The penalty on theta, for columns of unit length, which makes the fit unique. Its bias is refined away.
RIDGE = 1e-12
REFINEMENTS = 2
# The number of random priors. Those of theta are WIDE_PRIOR times as large as a theta can well be.
DRAWS = 16
WIDE_PRIOR = 100
# A number is determined if its spread over the draws <= MAX_SPREAD * max(|number|, MINOR * reference). The
# reference is the weight at which its term would be as large as an equation.
MAX_SPREAD = 0.35
MINOR = 0.1
# The conditions hold if |residual| <= MAX_RESIDUAL * size + MAX_ERRORS * error in each equation that has at
# least MAJOR of the largest size, and if |residuals| <= MAX_TOTAL_RESIDUAL * |sizes| over all of them.
MAX_RESIDUAL = 0.1
MAX_ERRORS = 8
MAJOR = 0.1
MAX_TOTAL_RESIDUAL = 0.15
# A solver stops short of a minimum. So a residual counts only beyond SAMPLING_ERRORS sampling errors of the
# gradient, and JUMPS times its jump: what a move of about 1% of x changes where the objective is curved.
SAMPLING_ERRORS = 3
JUMPS = 60
# An entry of the gradient above MIN_GRADIENT is not balanced if this share of it remains as a residual.
UNBALANCED = 0.9
MIN_GRADIENT = 1e-7


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each variable is in its own length, and each row has a largest entry of about one."""

    gradient: np.ndarray
    gradient_jumps: np.ndarray
    gradient_error: np.ndarray | float  # its sampling error
    rows: sparse.csr_array
    jumps: sparse.csr_array  # as the rows
    groups: np.ndarray  # for each row, from 0 on
    members: np.ndarray  # for each row, from 0 on: the same for the rows of one member in one band
    priors: np.ndarray  # for each row
    in_band: np.ndarray  # for each row
    signs: np.ndarray  # that theta must have in each group, or 0
    at_bound: np.ndarray  # for each variable
    bound_signs: np.ndarray  # that the weight of its bound must have, or 0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Numbers in the first column of `draws`, and their change under each random prior in the others."""

    draws: np.ndarray
    references: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.draws[:, 0]

    @property
    def determined(self) -> np.ndarray:
        spread = np.hypot.reduce(self.draws[:, 1:], axis=1) / np.sqrt(DRAWS)
        return spread <= MAX_SPREAD * np.maximum(np.abs(self.values), MINOR * self.references)

    def known(self) -> np.ndarray:
        """NaN where they are not determined."""
        return np.where(self.determined, self.values, np.nan)

    def summed(self, coefficients: sparse.csr_array) -> "Estimate":
        """coefficients @ numbers, for coefficients that are not negative."""
        counts = np.maximum(np.diff(coefficients.indptr), 1)
        return Estimate(coefficients @ self.draws, coefficients @ self.references / counts)


def solve_conditions(conditions: Conditions, check: Callable[[], None]) -> tuple[Estimate, np.ndarray, bool]:
    """The weights of the rows and of the bounds, and whether they balance every entry of the gradient."""
    rows = conditions.rows
    groups = conditions.groups
    gradient = conditions.gradient
    grouping = incidence(groups, conditions.priors)
    means = grouping @ rows
    variances = band_variances(conditions)
    theta = np.full(len(conditions.signs), np.abs(gradient).max())
    weights = theta @ grouping
    kept = np.ones(len(theta), bool)
    held = conditions.at_bound.copy()
    for rounds in range(1, MAX_ROUNDS + 1):
        check()
        sizes = np.abs(gradient) + np.abs(weights) @ abs(rows)
        sizes = np.maximum(sizes, MIN_SIZE * sizes.max())
        errors = np.sqrt((EXACT_ERROR * sizes) ** 2 + BAND_ERROR**2 * (theta**2 @ variances))
        is_kink = conditions.gradient_jumps + np.abs(weights) @ conditions.jumps > MAX_JUMP * sizes
        is_equation = ~held & ~is_kink
        deviations = conditions.in_band * conditions.priors * np.abs(theta * kept)[groups]

        theta_draws, delta_draws = fit(gradient, means, rows, kept, deviations, is_equation / errors)
        references = 1 / np.maximum(largest_entries(rows.multiply(1 / sizes)), np.finfo(float).tiny)
        estimate = Estimate(grouping.T @ theta_draws + deviations[:, None] * delta_draws, references)
        totals = estimate.summed(incidence(groups, 1.0))
        bounds = Estimate(-(rows.T @ estimate.draws), sizes)
        bounds.draws[:, 0] -= gradient
        weights = estimate.values
        theta = totals.values / grouping.sum(axis=1)

        if rounds < MIN_ROUNDS:
            continue
        wrong_groups = (conditions.signs * theta < 0) & totals.determined
        wrong_bounds = held & ~is_kink & (conditions.bound_signs * bounds.values < -MAX_ERRORS * errors)
        wrong_bounds &= bounds.determined
        if not (wrong_groups.any() or wrong_bounds.any()):
            excused = SAMPLING_ERRORS * conditions.gradient_error + JUMPS * conditions.gradient_jumps
            residuals = np.maximum(np.abs(bounds.values) - excused, 0) * is_equation
            check_residuals(residuals, sizes, errors, np.abs(weights) @ abs(rows) > 0)
            of_bounds = np.where(conditions.bound_signs * bounds.known() < 0, 0.0, bounds.known())
            of_bounds[is_kink] = np.nan
            is_unbalanced = (residuals > UNBALANCED * np.abs(gradient)) & (np.abs(gradient) > MIN_GRADIENT)
            is_unbalanced &= residuals > MAX_ERRORS * np.sqrt(theta**2 @ variances)
            return estimate, np.where(held, of_bounds, 0.0), not is_unbalanced.any()
        kept &= ~wrong_groups
        held &= ~wrong_bounds
    raise Unexplained


def incidence(labels: np.ndarray, entries: np.ndarray | float) -> sparse.csr_array:
    """The matrix that sums by label: it has entries[i] in column i of row labels[i]."""
    columns = np.arange(len(labels))
    shape = (labels.max(initial=-1) + 1, len(labels))
    return sparse.csr_array((np.broadcast_to(entries, len(labels)), (labels, columns)), shape, copy=True)


def largest_entries(matrix: sparse.sparray) -> np.ndarray:
    """The largest magnitude in each row."""
    return abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[0] else np.empty(0)


def band_variances(conditions: Conditions) -> sparse.csr_array:
    """The variance of each entry of each group's mean row, from the spread within each of its members."""
    priors = conditions.priors * conditions.in_band
    rows = conditions.rows
    by_member = incidence(conditions.members, priors)
    totals = np.maximum(by_member.sum(axis=1), np.finfo(float).tiny)
    second_moments = (by_member @ rows.power(2)).multiply(1 / totals[:, None])
    means = (by_member @ rows).multiply(1 / totals[:, None])
    variances = sparse.csr_array(second_moments - means.power(2)).maximum(0)
    return incidence(conditions.groups, priors**2) @ incidence(conditions.members, 1.0).T @ variances


def fit(
    gradient: np.ndarray,
    means: sparse.csr_array,
    rows: sparse.csr_array,
    kept: np.ndarray,
    deviations: np.ndarray,
    precisions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """theta and delta, each as the `draws` of an estimate. `precisions` is 1 / error, or 0 to drop one."""
    noisy = deviations > 0
    count = np.count_nonzero(kept)
    theta = np.zeros((len(kept), 1 + DRAWS))
    delta = np.zeros((len(deviations), 1 + DRAWS))
    if not count:
        return theta, delta
    theta_columns = means[kept].multiply(precisions).tocsr()
    norms = np.sqrt(theta_columns.power(2).sum(axis=1))
    norms = np.where(norms > 0, norms, 1 / np.abs(gradient).max())
    delta_columns = rows[noisy].multiply(deviations[noisy, None]).multiply(precisions)
    matrix = sparse.vstack([theta_columns.multiply(1 / norms[:, None]), delta_columns]).T.tocsr()
    matrix.eliminate_zeros()
    penalties = np.append(np.full(count, RIDGE), np.ones(np.count_nonzero(noisy)))
    solve = normal_solver(matrix, penalties)

    targets = -gradient * precisions
    priors = np.random.default_rng(0).standard_normal((len(penalties), 1 + DRAWS))
    priors[:count] *= WIDE_PRIOR * max(float(np.linalg.norm(targets)), 1 / EXACT_ERROR)
    priors[:, 0] = 0
    for _ in range(1 + REFINEMENTS):
        right_sides = penalties[:, None] * priors
        right_sides[:, 0] += matrix.T @ targets
        solution = solve(right_sides)
        priors[:count] = solution[:count]
    theta[kept] = solution[:count] / norms[:, None]
    delta[noisy] = solution[count:]
    return theta, delta


def check_residuals(
    residuals: np.ndarray, sizes: np.ndarray, errors: np.ndarray, has_rows: np.ndarray
) -> None:
    """An equation without rows says nothing against their weights, so it counts only in the total."""
    is_large = residuals > MAX_RESIDUAL * sizes + MAX_ERRORS * errors
    is_major = sizes >= MAJOR * sizes.max()
    is_small_overall = np.linalg.norm(residuals) <= MAX_TOTAL_RESIDUAL * np.linalg.norm(sizes)
    if (is_large & is_major & has_rows).any() or not is_small_overall:
        raise Unexplained
