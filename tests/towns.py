"""A small model with several members, for the tests of `vjp` and of `joint=False`.

Three plants supply four towns, with diminishing returns and a yield that varies. The functions are at the
top of a module so that another process can import them.
"""

import numpy as np

from chanceopt import Chance, Cost, Problem

NAMES = ["north", "east", "south", "west"]
REACH = np.array([[1.0, 0.2, 0.0], [0.5, 1.0, 0.1], [0.0, 0.6, 1.0], [0.3, 0.0, 0.8]])
START, POINT = np.ones(3), np.array([2.0, 1.5, 2.5])


def draw(size=1000, seed=0):
    """Four demands, and the yield."""
    return np.random.default_rng(seed).gamma(50, 0.02, (size, 5))


def g(x, xi):
    return xi[:, :4] - xi[:, 4:] * np.log1p(REACH @ x)


def grad(x, xi):
    return -xi[:, 4, None, None] * (REACH / (1 + REACH @ x)[:, None])


def vjp(x, xi, w):
    return -((xi[:, 4:] * w).sum(axis=0) / (1 + REACH @ x)) @ REACH


def problem(size=1000, epsilon=0.1, g=g, **options):
    chance = Chance(g, epsilon, name="supply", members=NAMES, **options)
    return Problem(Cost(np.sum, np.ones_like), [chance], draw(size), bounds=(0, None))
