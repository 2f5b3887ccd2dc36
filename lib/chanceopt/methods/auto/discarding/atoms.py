"""Finds atoms: values that a member takes in many scenarios, as with discrete data.

A quantile then moves in jumps, and has no sampling error to go by.
"""

import numpy as np

from chanceopt.evaluation.noise import perturbed
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE

# A value is an atom if more than ATOM_SHARE of a subsample of SUBSAMPLE_SIZE scenarios have it.
ATOM_SHARE = 0.025
SUBSAMPLE_SIZE = 256
# Ties within this many standard deviations of its noise above a member's least value do not count. They come
# of rounding, or of the floor of max(shortfall, 0).
FLOOR_IN_NOISES = 100


def has_atoms(screen: Screen, x: np.ndarray) -> bool:
    """Whether a joint constraint has one, in the upper half of a member that is near binding."""
    rows = screen.rows.sample(SUBSAMPLE_SIZE, np.random.default_rng(0))
    nearby = perturbed(screen.scales.differences, x)  # at x itself, all scenarios that bind tie
    ordered = np.sort(screen.evaluator.values(screen.g, nearby, rows), axis=0)
    upper_half = ordered[len(rows) // 2 :]
    ranks_apart = max(2, int(ATOM_SHARE * len(rows)))
    is_tied = upper_half[ranks_apart:] == upper_half[:-ranks_apart]
    above_floor = upper_half[ranks_apart:] > ordered[0] + FLOOR_IN_NOISES * screen.scales.noise.level
    near_binding = ordered[-1] * screen.scales.factors > -NEAR_ACTIVE_RANGE
    return screen.joint and bool((is_tied & above_floor & near_binding).any())
