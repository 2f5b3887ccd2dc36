"""The separator with its electrodes out of reach, where every particle falls along a straight line."""

import numpy as np
from scipy import optimize

from chanceopt.applications import separator

BLOCK = 8192  # particles whose intermediate arrays stay in cache
ROUNDING = 1e-9  # metres
WEAKEST, STRONGEST = 0.01, 100.0  # the fields between which we search


def landings(particles: np.ndarray, field: float) -> np.ndarray:
    """In a field of so many 100 kV/m."""
    _, mass, charge, s_x, s_y = particles.T
    return s_x + charge * field * separator.VOLTS / (9.81 * mass) * (separator.HEIGHT - s_y)


def failure_rate(particles: np.ndarray, field: float) -> float:
    return float(np.mean(particles[:, 0] * landings(particles, field) < separator.BIN_EDGE))


def sorted_right(particles: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Where g <= 0. Only the particles whose fate the straight line leaves open are simulated.

    Drag does not turn the velocity, so no path is ever flatter than the straight one. A particle that bounces
    therefore lands no further from the electrode than its straight line would have overshot it.
    """
    voltage, left, right = design
    answer, unsure = np.empty(len(particles), bool), np.empty(len(particles), bool)
    for first in range(0, len(particles), BLOCK):
        block = slice(first, first + BLOCK)
        kind, straight = particles[block, 0], landings(particles[block], voltage / (right - left))
        mirrored = 2 * np.clip(straight, left, right) - straight  # the same point, unless there is a bounce
        answer[block] = np.minimum(kind * straight, kind * mirrored) > separator.BIN_EDGE + ROUNDING
        misses = np.maximum(kind * straight, kind * mirrored) < separator.BIN_EDGE - ROUNDING
        unsure[block] = ~answer[block] & ~misses
    g = separator.problem(particles[:1]).constraints[0].g
    answer[unsure] = g(design, particles[unsure]) <= 0
    return answer


def least_field(particles: np.ndarray, epsilon: float) -> float:
    """The field at which a share epsilon fails: zero if none is needed, and infinite if none will do."""
    if failure_rate(particles, WEAKEST) <= epsilon:
        return 0.0
    if failure_rate(particles, STRONGEST) > epsilon:
        return np.inf
    return optimize.brentq(
        lambda field: failure_rate(particles, field) - epsilon, WEAKEST, STRONGEST, xtol=1e-4
    )
