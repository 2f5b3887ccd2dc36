"""The weights w in the KKT conditions: w @ gradients = 0 in each variable that is not at a bound.

The gradients are those of the objective and of what binds. One more equation says that the objective weighs
one. Gradients that estimate the same thing, as those of a band do, form a group, in which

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

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.explaining.neighbourhood import Neighbourhood

# The size of an equation is the sum of |its terms|, with each variable in its own length. A solver leaves an
# error of PRECISION * size, and does not care about sizes below PRECISION * the largest.
PRECISION = 5e-4
# The least number of gradients in a group of random ones: enough to show their spread.
MIN_GRADIENTS = 8
# The errors depend on the weights, and settle in this number of fits.
ROUNDS = 3
# The misfit is MISFIT_FACTOR times the root mean square of what the errors do not explain, since it is alike
# in many equations and does not average out. It loosens an equation by at most MAX_MISFIT times its error.
MISFIT_FACTOR = 2
MAX_MISFIT = 10
# The prior standard deviation of theta, over what its equations alone would leave. Its square stays far
# below 1 / the precision of a float.
WIDE_PRIOR = 1e6
# The number of draws, which gives their mean deviation to within a fifth.
DRAWS = 16
# A number is determined if that deviation <= max(MAX_DEVIATION * |number|, NEGLIGIBLE * its size).
MAX_DEVIATION = 0.2
NEGLIGIBLE = 2 * PRECISION
# It is zero if |number| <= ROUNDING * its size, which is the error of a finite difference.
ROUNDING = 1e-6
# A residual counts beyond MAX_ERRORS errors. The conditions hold if |those| <= MAX_RESIDUAL * |sizes|.
MAX_ERRORS = 8
MAX_RESIDUAL = 0.15
# The most numbers in one array, which take 128 MB.
MAX_ENTRIES = 2**24
# A matrix with a larger share of nonzero entries is quicker as a dense one.
DENSE_SHARE = 0.005


# A value for each scenario of the series, as a sum of parts: some positions, and what each of them adds.
Summands = Sequence[tuple[np.ndarray | slice, np.ndarray | float]]


class Unexplained(Exception):
    """The conditions for an optimum cannot be set up at this design, or do not hold."""


class Gradients(NamedTuple):
    """Those of one term of the Lagrangian. Every array has an entry for each."""

    matrix: sparse.csr_array
    members: np.ndarray  # of the term, or the rows of the region
    groups: np.ndarray
    priors: np.ndarray
    # The term is nu times the mean of its summands over the scenarios, where nu = to_nu @ weights.
    to_nu: np.ndarray  # NaN if it has no density
    summands: Summands  # empty if it is deterministic
    # Whether some mixture of them is the very gradient, as at a tie. Otherwise they are a sample about it.
    is_exact: bool = False

    def where(self, kept: np.ndarray) -> "Gradients":
        matrix, members, groups, priors, to_nu, summands, is_exact = self
        return Gradients(
            matrix[kept], members[kept], groups[kept], priors[kept], to_nu[kept], summands, is_exact
        )


class Estimate(NamedTuple):
    draws: np.ndarray  # a row for each number: its value, and then its draws
    sizes: np.ndarray  # at which each would make up a whole equation

    def sums(self, labels: np.ndarray, factors: np.ndarray | float = 1.0) -> "Estimate":
        """Of factor * number, for each distinct label."""
        labels = np.unique(labels, return_inverse=True)[1]
        draws = np.zeros((labels.max() + 1, 1 + DRAWS))
        np.add.at(draws, labels, self.draws * np.reshape(factors, (-1, 1)))
        return Estimate(draws, np.bincount(labels, np.abs(factors) * self.sizes) / np.bincount(labels))

    def known(self, signs: np.ndarray | int) -> np.ndarray:
        """The values, or NaN if they are not determined or have the wrong sign."""
        values = self.draws[:, 0]
        values = np.where(np.abs(values) <= ROUNDING * self.sizes, 0.0, values)
        deviations = np.abs(self.draws[:, 1:] - values[:, None]).mean(axis=1)
        is_determined = deviations <= np.maximum(MAX_DEVIATION * np.abs(values), NEGLIGIBLE * self.sizes)
        return np.where(is_determined & (signs * values >= 0), values, np.nan)


def solve_conditions(
    terms: Sequence[Gradients], to_objective: np.ndarray, near: Neighbourhood
) -> tuple[list[Estimate], np.ndarray, bool]:
    """The weights of each term, the multipliers of the bounds, and whether something holds each variable.

    The objective weighs to_objective @ weights, over as many of the first gradients as it has entries.
    """
    places = slices_of([len(term.members) for term in terms])
    groups = combined_labels([term.groups for term in terms])
    members = combined_labels([term.groups * (term.members.max() + 1) + term.members for term in terms])
    rows = sparse.vstack([term.matrix for term in terms], format="csr").multiply(near.lengths).tocsr()
    if not np.isfinite(rows.data).all():
        raise Unexplained

    # Squares of the user's numbers may overflow, so each member is divided by its largest entry.
    units = np.zeros(len(members))
    np.maximum.at(units, members, largest_entries(rows))
    units = np.where(units > 0, units, 1.0)[members]
    last_column = np.pad(to_objective, (0, len(units) - len(to_objective))) / units
    objective_unit = 1 / last_column.max()
    last_column *= objective_unit
    rows = sparse.hstack([rows.multiply(1 / units[:, None]), last_column[:, None]], format="csr")
    priors = np.concatenate([term.priors for term in terms]) * units
    is_exact = np.concatenate([np.full(len(term.members), term.is_exact) for term in terms])
    # An exact gradient is no estimate of another one, so it counts as a member of its own.
    members = combined_labels([np.where(is_exact, len(members) + np.arange(len(members)), members)])
    draws, sizes, errors = fit(rows, groups, members, priors, near)

    derivatives = (rows.T @ draws)[:-1]  # dL/dx, which at a bound is its multiplier
    derivatives[:, 1:] += errors[:-1, None] * np.random.default_rng(0).standard_normal(DRAWS)
    residuals = np.maximum(np.abs(derivatives[:, 0]) - MAX_ERRORS * errors[:-1], 0) * ~near.at_bound
    if not np.linalg.norm(residuals) <= MAX_RESIDUAL * np.linalg.norm(sizes):
        raise Unexplained
    magnitudes = np.abs(draws[:, 0]) @ abs(rows)
    is_complete = not (2 * residuals > magnitudes[:-1]).any()
    bounds = Estimate(derivatives, sizes[:-1]).known(near.bound_signs) * objective_unit / near.lengths

    weight_sizes = np.fmin(1 / largest_entries(rows.multiply(1 / sizes)), sizes.max())
    weight_sizes *= objective_unit / units
    draws *= objective_unit / units[:, None]
    weights = [Estimate(draws[place], weight_sizes[place]) for place in places]
    return weights, np.where(near.at_bound, bounds, 0.0), is_complete


def fit(
    rows: sparse.csr_array, groups: np.ndarray, members: np.ndarray, priors: np.ndarray, near: Neighbourhood
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of the w with w @ rows = (0, ..., 0, 1), and the size and the error of each equation."""
    means = averaging(groups, priors)
    weights = means.sum(axis=0)
    has_delta = np.bincount(groups)[groups] > 1
    deltas = sparse.diags_array(weights, format="csr")[has_delta]
    to_weights = sparse.vstack([means, deltas], format="csr")  # from theta and delta
    columns = dense_if_quicker(to_weights @ rows)
    member_means = averaging(members, priors) @ rows
    squared_deviations = (rows - member_means[members]).power(2)
    magnitudes = abs(rows)
    is_equation = np.append(~near.at_bound, True)
    rng = np.random.default_rng(0)
    residuals = least_residuals(member_means, is_equation)
    for _ in range(ROUNDS):
        near.evaluator.check()
        sizes = np.abs(weights) @ magnitudes
        sizes = np.maximum(sizes, PRECISION * sizes.max())
        errors = np.sqrt((PRECISION * sizes) ** 2 + weights**2 @ squared_deviations)
        excess = np.mean((residuals**2 - errors**2)[is_equation])
        misfit = MISFIT_FACTOR * np.sqrt(max(excess, 0))
        tolerances = np.hypot(errors, np.minimum(misfit, MAX_MISFIT * errors))
        noise = np.hypot(errors, np.minimum(misfit, np.abs(residuals)))  # none where an equation is met
        matrix = columns * (is_equation / tolerances)
        theta_priors = WIDE_PRIOR / (1 + np.sqrt((matrix**2).sum(axis=1)[: means.shape[0]]))
        delta_priors = np.abs(np.bincount(groups, weights))[groups[has_delta]]
        scales = np.append(theta_priors, delta_priors)[:, None]
        matrix = matrix * scales

        targets = rng.standard_normal((len(errors), 1 + DRAWS)) * (noise / tolerances)[:, None]
        starts = rng.standard_normal((len(scales), 1 + DRAWS))
        targets[:, 0] = starts[:, 0] = 0
        targets[-1] = 1 / errors[-1]
        draws = to_weights.T @ (scales * ridge_solution(matrix, matrix @ targets + starts))
        draws /= (rows.T @ draws)[-1]  # the other equations are homogeneous, so this makes the last exact
        weights = draws[:, 0]
    return draws, sizes, errors


def least_residuals(rows: sparse.csr_array, is_equation: np.ndarray) -> np.ndarray:
    """Those of w @ rows = (0, ..., 0, 1) by ordinary least squares, with the last equation exact."""
    matrix = dense_if_quicker(rows) * (is_equation / PRECISION)
    sides = matrix.T @ ridge_solution(matrix, matrix @ np.eye(1, len(is_equation), len(is_equation) - 1)[0])
    return np.append(sides[:-1] / sides[-1], 0)


def dense_if_quicker(matrix: sparse.csr_array) -> Any:
    unknowns, equations = matrix.shape
    if DENSE_SHARE * unknowns * equations <= matrix.nnz and unknowns * max(matrix.shape) <= MAX_ENTRIES:
        return matrix.toarray()
    if (np.bincount(matrix.indices) ** 2).sum() > MAX_ENTRIES:  # the products in matrix @ matrix.T
        raise Unexplained
    return matrix


def ridge_solution(matrix: Any, right_sides: np.ndarray) -> np.ndarray:
    """(matrix @ matrix.T + I)^-1 right_sides."""
    normal = matrix @ matrix.T
    if isinstance(normal, np.ndarray):
        return np.linalg.solve(normal + np.eye(len(normal)), right_sides)
    from scipy.sparse.linalg import splu  # slow to import

    return splu(sparse.csc_array(normal + sparse.eye_array(len(right_sides)))).solve(right_sides)


def averaging(labels: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """The matrix that takes the weighted mean for each label."""
    shares = weights / np.bincount(labels, weights)[labels]
    return sparse.csr_array((shares, (labels, np.arange(len(labels)))))


def combined_labels(labels: Sequence[np.ndarray]) -> np.ndarray:
    """The labels of several terms, numbered from zero on so that no two terms share one."""
    distinct = [own * len(labels) + term for term, own in enumerate(labels)]
    return np.unique(np.concatenate(distinct), return_inverse=True)[1]


def largest_entries(matrix: sparse.sparray) -> np.ndarray:
    """The largest magnitude in each row."""
    return abs(matrix).max(axis=1).toarray().ravel()


def slices_of(lengths: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *lengths]))]
