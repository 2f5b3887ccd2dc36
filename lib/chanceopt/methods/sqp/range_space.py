"""The quadratic programme for many variables and few rows, where no bound binds.

Without the box, the step is d = -B^-1 (c + A'y), and the multipliers y solve the small dual programme

    minimise  y'(A B^-1 A')y / 2 + y'(A B^-1 c + b),  with y >= 0 for the inequalities.

That is the range-space method: Nocedal and Wright (2006), section 16.2. It costs about as much as a single
iteration of the interior-point method. Where d leaves the trust region, B is replaced by B / t, with a t < 1
that brings d back to its boundary. That shortens d as a line search would, and the rows still hold.
"""

import daqp
import numpy as np

from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.methods.sqp.kkt import lu_solver
from chanceopt.methods.sqp.quadratic import PRIMAL_TOLERANCE, Quadratic, Solution

# A shortened step aims at max |d| = TARGET_LENGTH, and is taken within LENGTH_TOLERANCE of that.
TARGET_LENGTH = 0.96
LENGTH_TOLERANCE = 0.04
# The values of t that are tried. More are needed only if the rows alone fill most of the trust region.
MAX_TRIALS = 10
# Added to the dual's Hessian, whose diagonal is one, since rows may be linearly dependent.
DUAL_RIDGE = 1e-12
# The violation of a row that rounding in B^-1 may leave.
MAX_VIOLATION = 1e-9


def range_space(qp: Quadratic) -> Solution | None:
    """For a dense A. None if a bound binds, or no step was found that meets the rows."""
    if not ((qp.lower < 0) & (qp.upper > 0)).all():
        return None
    solved = inverse_times(qp.hessian, np.vstack([qp.c, qp.a]))
    solved_c = solved[0]
    solved_rows = solved[1:]
    dual_hessian = qp.a @ solved_rows.T
    t = 1.0
    for _ in range(MAX_TRIALS):
        y = dual_solution(dual_hessian, t * (qp.a @ solved_c) + qp.b, qp.equal)
        if y is None:
            return None
        d = -(t * solved_c + y @ solved_rows)
        length = np.abs(d).max()
        if (t == 1 and length <= 1) or abs(length - TARGET_LENGTH) <= LENGTH_TOLERANCE:
            within_bounds = ((qp.lower <= d) & (d <= qp.upper)).all()
            meets_rows = qp.max_violation(d) <= MAX_VIOLATION
            return Solution(d, y / t, feasible=True) if within_bounds and meets_rows else None
        t = min(t * TARGET_LENGTH / length, 1.0)
    return None


def inverse_times(hessian: Hessian, rows: np.ndarray) -> np.ndarray:
    """B^-1 times each row, by Woodbury's formula."""
    diagonal, vectors, signs = hessian
    root = np.sqrt(diagonal)
    scaled_rows = rows / root
    scaled_vectors = vectors / root
    capacitance = np.diag(signs) + scaled_vectors @ scaled_vectors.T
    coefficients = lu_solver(capacitance)(scaled_vectors @ scaled_rows.T)
    return (scaled_rows - coefficients.T @ scaled_vectors) / root


def dual_solution(hessian: np.ndarray, gradient: np.ndarray, equal: np.ndarray) -> np.ndarray | None:
    """The y that minimises y' hessian y / 2 + y' gradient, with y >= 0 unless `equal`. None if DAQP fails."""
    count = len(gradient)
    if not count:
        return np.empty(0)
    norms = np.sqrt(hessian.diagonal())
    scaled_hessian = hessian / np.outer(norms, norms) + DUAL_RIDGE * np.eye(count)
    if not np.isfinite(scaled_hessian).all():
        return None
    no_rows = np.empty((0, count))
    upper = np.full(count, np.inf)
    lower = np.where(equal, -np.inf, 0.0)
    y, _, flag, details = daqp.solve(
        scaled_hessian, gradient / norms, no_rows, upper, lower, primal_tol=PRIMAL_TOLERANCE
    )
    if flag <= 0:
        return None
    return np.where(details["lam"] == 0, y / norms, 0.0)  # DAQP leaves y at its bound only to rounding
