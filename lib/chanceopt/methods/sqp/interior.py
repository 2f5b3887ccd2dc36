"""The quadratic programme by Mehrotra's predictor-corrector method, for many variables.

With v = (d, y) in its box, optimality is M v + (c, b) = z_low - z_high, where z >= 0 and each z is zero
unless v is at that side of the box. General sparse solvers cannot use the low rank in B, and are far slower.
"""

from collections.abc import Callable

import numpy as np

from chanceopt.methods.sqp.kkt import Kkt
from chanceopt.methods.sqp.quadratic import Quadratic, Solution

ITERATIONS = 60
TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go
INSET = 0.25  # the share of its box by which the start keeps from a bound
NARROWEST = 1e-12  # a fixed variable is given this much room, as the method needs an interior
CLEAR = 1e-3  # a slack or a multiplier is zero if it is this small beside its partner


def interior_point(qp: Quadratic, accuracy: float, check: Callable[[], None]) -> Solution:
    """To a duality gap of `accuracy`."""
    kkt, n, q = Kkt(qp), len(qp.c), np.append(qp.c, qp.b)
    low = np.append(qp.lower, kkt.least)
    high = np.append(np.maximum(qp.upper, qp.lower + NARROWEST), kkt.most)
    size, inset = len(q), np.minimum(1.0, INSET * (high - low))
    v = np.clip(0.0, low + inset, high - inset)
    slack, residual = np.append(v - low, high - v), kkt.times(v) + q
    z = np.minimum(1.0, 1 / slack)
    z[:n] += np.maximum(residual[:n], 0)
    z[size : size + n] += np.maximum(-residual[:n], 0)
    z[n:size] += np.maximum(residual[n:], 0) * ~qp.equal
    best, least_error = (v, slack, z), np.inf
    for _ in range(ITERATIONS):
        check()
        residual, gap = kkt.times(v) + q, slack @ z
        error = max(gap, np.abs(residual - z[:size] + z[size:]).max()) / max(1.0, CLEAR * np.abs(v).max())
        if error < least_error:
            best, least_error = (v, slack, z), error
        if error <= accuracy or not gap > CLEAR * accuracy:
            break
        v, slack, z = mehrotra_step(kkt, v, slack, z, residual)
    v, slack, z = best
    resting = slack < np.minimum(CLEAR * z, accuracy / CLEAR)  # on the bound, but for the method's own gap
    v = np.where(resting[:size], low, np.where(resting[size:], high, v))
    multipliers = np.where(np.abs(v[n:]) < CLEAR * z[n:size], 0.0, v[n:])
    return Solution(v[:n], multipliers, feasible=bool((np.abs(multipliers) < 0.5 * kkt.most).all()))


def mehrotra_step(
    kkt: Kkt, v: np.ndarray, slack: np.ndarray, z: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, gap, ratio = len(v), slack @ z, z / slack
    solved = kkt.factorised(ratio[:size] + ratio[size:])

    def direction(target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Newton's, towards slack * z = slack * target, with one over the length that reaches a bound."""
        dv = solved(target[:size] - target[size:] - residual)
        ds = np.append(dv, -dv)
        dz = target - z - ratio * ds
        return dv, ds, dz, max(-(ds / slack).min(), -(dz / z).min())

    _, ds, dz, overshoot = direction(np.zeros_like(z))
    length = 1 / max(1.0, overshoot)
    centring = ((slack + length * ds) @ (z + length * dz) / gap) ** 3
    dv, ds, dz, overshoot = direction((centring * gap / len(z) - length * ds * dz) / slack)
    length = 1 / max(1.0, overshoot / TO_BOUNDARY)
    return v + length * dv, slack + length * ds, z + length * dz
