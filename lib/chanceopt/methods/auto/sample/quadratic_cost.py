"""The Hessian of a convex quadratic cost, from its gradient. BFGS would take about a step for each variable
to learn it, and each step takes a pass over the scenarios."""

from collections.abc import Callable

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, PlainFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Hessian
from chanceopt.methods.sqp.matrices import DENSE

EXACT = 1e-7  # the relative error within which a gradient counts as linear in x
ROUNDING = 1e-13  # of the largest eigenvalue: a smaller one is zero


def hessian_of(f: PlainFunction, x: np.ndarray, moves: Differences, check: Check) -> Hessian | None:
    """With respect to x / scale. None unless f is such a cost, and is separable or has few variables."""
    movable = moves.lower < moves.upper

    def slope(y: np.ndarray) -> np.ndarray:
        check()
        return f.jacobian(np.clip(y, moves.lower, moves.upper), moves, check)[0] * moves.scale * movable

    here, move = slope(x), inward_direction(moves, x)

    def bend(shares: np.ndarray | float) -> np.ndarray:
        """The change of the slope, when each variable makes its share of the move."""
        return slope(x + shares * move) - here

    d, change, shares = move / moves.scale, bend(1), np.random.default_rng(1).random(len(x))
    if not EXACT * np.abs(here).max() < np.abs(change).max() < np.inf:  # it is linear
        return None
    if agree(bend(shares), shares * change):
        return separable(d, change)
    if len(x) <= DENSE and agree(bend(0.5), 0.5 * change):
        return dense(d, change, bend)
    return None


def separable(d: np.ndarray, change: np.ndarray) -> Hessian | None:
    """From the change of the slope over the move d."""
    diagonal = np.divide(change, d, out=np.zeros(len(d)), where=d != 0)
    return Hessian(np.maximum(diagonal, 0), np.empty((0, len(d))), np.empty(0)) if convex(diagonal) else None


def dense(d: np.ndarray, change: np.ndarray, bend: Callable[[np.ndarray], np.ndarray]) -> Hessian | None:
    """By a move of each variable alone. Their changes must add up to that over the whole move d."""
    matrix, alone = np.zeros((len(d), len(d))), np.eye(len(d))
    for i in np.flatnonzero(d).tolist():
        matrix[i] = bend(alone[i]) / d[i]
    with one_thread():
        if not agree(d @ matrix, change):
            return None
        values, vectors = np.linalg.eigh(matrix)
    curved = values > ROUNDING * values[-1]
    rows = (vectors[:, curved] * np.sqrt(values[curved])).T
    return Hessian(0.0, rows, np.ones(len(rows))) if convex(values) else None


def agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= EXACT * np.abs(expected).max())


def convex(eigenvalues: np.ndarray) -> bool:
    return bool(eigenvalues.min() >= -EXACT * eigenvalues.max())
