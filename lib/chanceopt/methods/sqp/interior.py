"""The quadratic programme by Mehrotra's predictor-corrector method, for many variables and few dense rows.

With M from `kkt`, and v = (d, y) in the box low <= v <= high, the optimality conditions are

    M v + (c, b) = z_low - z_high,    slack >= 0,    z >= 0,    slack * z = 0,

where slack = (v - low, high - v) and z = (z_low, z_high). Nocedal and Wright (2006), sections 14.2 and 16.6.

An iteration factorises one small matrix, which BLAS forms. PIQP has no such way: on 1,000 variables it takes
4 to 7 times as long, whether for 5 rows and a Hessian of rank 60, or for 300 dense rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp.kkt import Kkt
from chanceopt.methods.sqp.quadratic import Quadratic, Solution, is_at_bound

MAX_ITERATIONS = 60
# The share of the way to the nearest bound of slack or z that a step may go.
FRACTION_TO_BOUNDARY = 0.995
# The start is at least min(1, START_INSET * (high - low)) from each bound.
START_INSET = 0.25
# high - low >= MIN_WIDTH even for a fixed variable, as the method needs an interior.
MIN_WIDTH = 1e-12
# The error is measured relative to max(1, RELATIVE_ERROR_SCALE * max |v|), as multipliers can be large.
RELATIVE_ERROR_SCALE = 1e-3
# The iteration also ends, whatever its residual, once the duality gap <= MIN_GAP_SHARE * accuracy.
MIN_GAP_SHARE = 1e-3


class Iterate(NamedTuple):
    v: np.ndarray
    slack: np.ndarray
    z: np.ndarray


def interior_point(qp: Quadratic, accuracy: float, check: Callable[[], None]) -> Solution:
    """To a duality gap and a residual of `accuracy`, or else the iterate that came nearest."""
    kkt = Kkt(qp)
    q = np.append(qp.c, qp.b)
    size = len(q)
    low = np.append(qp.lower, kkt.y_lower)
    high = np.append(np.maximum(qp.upper, qp.lower + MIN_WIDTH), kkt.y_upper)
    iterate = starting_point(kkt, q, low, high, qp.equal)
    best = iterate
    best_error = np.inf
    for _ in range(MAX_ITERATIONS):
        check()
        v, slack, z = iterate
        residual = kkt.times(v) + q
        gap = slack @ z
        infeasibility = np.abs(residual - z[:size] + z[size:]).max()
        error = max(gap, infeasibility) / max(1.0, RELATIVE_ERROR_SCALE * np.abs(v).max())
        if error < best_error:
            best = iterate
            best_error = error
        if error <= accuracy or not gap > MIN_GAP_SHARE * accuracy:
            break
        iterate = mehrotra_step(kkt, iterate, residual)

    d, multipliers = rounded_to_bounds(best, low, high, kkt.n, accuracy)
    # A row that cannot be met drives its multiplier to the bound.
    feasible = bool((np.abs(multipliers) < 0.5 * kkt.y_upper).all())
    return Solution(d, multipliers, feasible)


def starting_point(kkt: Kkt, q: np.ndarray, low: np.ndarray, high: np.ndarray, equal: np.ndarray) -> Iterate:
    """v is near zero, and z absorbs what it can of the residual M v + q.

    It cannot at the bounds +-MAX_MULTIPLIER, where the slack is so large that z must be small.
    """
    n = kkt.n
    size = len(q)
    inset = np.minimum(1.0, START_INSET * (high - low))
    v = np.clip(0.0, low + inset, high - inset)
    slack = np.append(v - low, high - v)
    residual = kkt.times(v) + q
    z = np.minimum(1.0, 1 / slack)
    z[:n] += np.maximum(residual[:n], 0)
    z[size : size + n] += np.maximum(-residual[:n], 0)
    z[n:size] += np.where(equal, 0.0, np.maximum(residual[n:], 0))
    return Iterate(v, slack, z)


def mehrotra_step(kkt: Kkt, iterate: Iterate, residual: np.ndarray) -> Iterate:
    """The next iterate, given residual = M v + (c, b)."""
    v, slack, z = iterate
    size = len(v)
    gap = slack @ z
    z_over_slack = z / slack
    solve = kkt.factorised(z_over_slack[:size] + z_over_slack[size:])

    def newton_direction(target: np.ndarray) -> Iterate:
        """Towards the optimality conditions, but with slack * z = slack * target."""
        dv = solve(target[:size] - target[size:] - residual)
        dslack = np.append(dv, -dv)
        dz = target - z - z_over_slack * dslack
        return Iterate(dv, dslack, dz)

    def step_length(direction: Iterate, fraction_to_boundary: float) -> float:
        fastest_decrease = max(-(direction.slack / slack).min(), -(direction.z / z).min())
        return 1 / max(1.0, fastest_decrease / fraction_to_boundary)

    predictor = newton_direction(np.zeros_like(z))
    length = step_length(predictor, 1.0)
    predicted_gap = (slack + length * predictor.slack) @ (z + length * predictor.z)
    centring = (predicted_gap / gap) ** 3
    second_order_term = length * predictor.slack * predictor.z

    corrector = newton_direction((centring * gap / len(z) - second_order_term) / slack)
    length = step_length(corrector, FRACTION_TO_BOUNDARY)
    return Iterate(v + length * corrector.v, slack + length * corrector.slack, z + length * corrector.z)


def rounded_to_bounds(
    iterate: Iterate, low: np.ndarray, high: np.ndarray, n: int, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """d and y, with each entry put on its bound if only the method's own duality gap keeps it off."""
    v, slack, z = iterate
    size = len(v)
    at_bound = is_at_bound(slack, z, accuracy)
    v = np.where(at_bound[size:], high, v)
    v = np.where(at_bound[:size], low, v)
    y = v[n:]
    return v[:n], np.where(is_at_bound(np.abs(y), z[n:size]), 0.0, y)
