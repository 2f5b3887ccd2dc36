"""Finds discrete data, on which a quantile moves in jumps and has no sampling error to go by."""

import numpy as np

from chanceopt.evaluation.noise import nudged
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.subproblem import REACH

ATOM, SAMPLE = 0.025, 256  # a larger share of equal values, among so many, is an atom
NOISES = 100  # ties within so many of a member's least value are its rounding, or those of max(shortfall, 0)


def has_atoms(screen: Screen, x: np.ndarray) -> bool:
    """In a member that is near binding. It is not taken at x itself: there, all scenarios that bind tie."""
    noise, rows = screen.scales.noise, screen.rows.sample(SAMPLE, np.random.default_rng(0))
    ordered = np.sort(screen.evaluator.values(screen.g, nudged(noise.differences, x), rows), axis=0)
    upper, run = ordered[len(rows) // 2 :], max(2, int(ATOM * len(rows)))
    ties = (upper[run:] == upper[:-run]) & (upper[run:] > ordered[0] + NOISES * noise.level)
    return screen.joint and bool((ties & (ordered[-1] * screen.units.factors > -REACH)).any())
