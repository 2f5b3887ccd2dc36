"""The Hessian H of a convex quadratic cost, from its gradient: grad f(x + d) - grad f(x) = H d.

BFGS would take about a step for each variable to learn H, and each step takes a pass over the scenarios.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, PlainFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.methods.sqp.matrices import MAX_DENSE_VARIABLES

# The relative error within which a gradient counts as linear in x.
LINEARITY_TOLERANCE = 1e-7
# An eigenvalue below this share of the largest is zero.
EIGENVALUE_ROUNDING = 1e-13


def hessian_of(f: PlainFunction, x: np.ndarray, moves: Differences, check: Check) -> Hessian | None:
    """With respect to x / scale. None unless f is such a cost, and is separable or has few variables."""
    movable = moves.lower < moves.upper

    def scaled_gradient(y: np.ndarray) -> np.ndarray:
        check()
        return f.jacobian(np.clip(y, moves.lower, moves.upper), moves, check)[0] * moves.scale * movable

    gradient = scaled_gradient(x)
    move = inward_direction(moves, x)

    def gradient_change(shares: np.ndarray | float) -> np.ndarray:
        """When each variable makes its share of the move."""
        return scaled_gradient(x + shares * move) - gradient

    d = move / moves.scale
    change = gradient_change(1)
    if not LINEARITY_TOLERANCE * np.abs(gradient).max() < np.abs(change).max() < np.inf:
        return None  # f is linear, or its gradient is not finite
    shares = np.random.default_rng(1).random(len(x))
    if agree(gradient_change(shares), shares * change):
        return diagonal_hessian(d, change)
    if len(x) <= MAX_DENSE_VARIABLES and agree(gradient_change(0.5), 0.5 * change):
        return dense_hessian(d, change, gradient_change)
    return None


def diagonal_hessian(d: np.ndarray, change: np.ndarray) -> Hessian | None:
    """From the change of the gradient over the move d."""
    diagonal = np.divide(change, d, out=np.zeros(len(d)), where=d != 0)
    if not is_convex(diagonal):
        return None
    return Hessian(np.maximum(diagonal, 0), np.empty((0, len(d))), np.empty(0))


def dense_hessian(
    d: np.ndarray, change: np.ndarray, gradient_change: Callable[[np.ndarray], np.ndarray]
) -> Hessian | None:
    """By a move of each variable alone. Their changes must add up to that over the entire move d."""
    matrix = np.zeros((len(d), len(d)))
    identity = np.eye(len(d))
    for i in np.flatnonzero(d).tolist():
        matrix[i] = gradient_change(identity[i]) / d[i]
    with one_thread():
        if not agree(d @ matrix, change):
            return None
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if not is_convex(eigenvalues):
        return None
    positive = eigenvalues > EIGENVALUE_ROUNDING * eigenvalues[-1]
    factor = (eigenvectors[:, positive] * np.sqrt(eigenvalues[positive])).T  # H = factor.T @ factor
    return Hessian(0.0, factor, np.ones(len(factor)))


def agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= LINEARITY_TOLERANCE * np.abs(expected).max())


def is_convex(eigenvalues: np.ndarray) -> bool:
    return bool(eigenvalues.min() >= -LINEARITY_TOLERANCE * eigenvalues.max())
