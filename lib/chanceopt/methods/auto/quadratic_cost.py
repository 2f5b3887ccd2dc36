"""The Hessian of a convex quadratic cost, from its gradient. BFGS would take about a step for each variable
to learn it, and each step takes a pass over the scenarios."""

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import Check, PlainFunction
from chanceopt.evaluation.noise import inward_direction
from chanceopt.methods.auto.sqp.blas import one_thread
from chanceopt.methods.auto.sqp.matrices import DENSE

EXACT = 1e-7  # the relative error within which a gradient counts as linear in x
ROUNDING = 1e-13  # of the largest eigenvalue: a smaller one is zero


def root_of_hessian(f: PlainFunction, x: np.ndarray, moves: Differences, check: Check) -> np.ndarray | None:
    """R, with R'R the Hessian with respect to x / scale. None if f is not such a cost, or has no gradient."""
    if not f.differentiable or len(x) > DENSE:
        return None
    movable = moves.lower < moves.upper

    def slope(y: np.ndarray) -> np.ndarray:
        check()
        return f.jacobian(y, moves, check)[0] * moves.scale * movable

    here, move = slope(x), inward_direction(moves, x, np.random.default_rng(0))
    change = slope(np.clip(x + move, moves.lower, moves.upper)) - here
    bends = EXACT * np.abs(here).max() < np.abs(change).max() < np.inf
    if not (bends and agree(2 * (slope(x + move / 2) - here), change)):
        return None
    hessian = np.zeros((len(x), len(x)))
    for i in np.flatnonzero(movable).tolist():
        y = moves.moved(x, i, moves.scale[i])
        hessian[i] = (slope(y) - here) * moves.scale[i] / (y[i] - x[i])
    with one_thread():
        if not agree(move / moves.scale @ hessian, change):
            return None
        values, vectors = np.linalg.eigh(hessian)
    if values[0] < -EXACT * values[-1]:
        return None
    curved = values > ROUNDING * values[-1]
    return (vectors[:, curved] * np.sqrt(values[curved])).T


def agree(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= EXACT * np.abs(expected).max())
