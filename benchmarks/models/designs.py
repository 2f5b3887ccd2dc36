"""Design problems whose g stands for a costly simulator. Their random inputs are maps of standard normals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds

from chanceopt import Chance, Problem, Sampler

FAILURES = 50  # that a sample allows: it has FAILURES / epsilon scenarios
MOST_STORED = 10**6  # scenarios. More come from a Sampler.


@dataclass(frozen=True)
class Design:
    """Each member of g has a limit of its own."""

    f: Callable
    g: Callable  # (b, m): one run gives every member
    inputs: Callable  # the scenarios, from standard normals of shape (b, d)
    d: int
    bounds: tuple[float, float]
    x0: list[float]
    epsilon: float

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.inputs(rng.standard_normal((count, self.d)))

    def problem(self, seed: int = 0) -> Problem:
        size = int(FAILURES / self.epsilon)
        is_stored = size <= MOST_STORED
        scenarios = (
            self.draw(np.random.default_rng(seed), size) if is_stored else Sampler(self.draw, size, seed)
        )
        return Problem(self.f, [Chance(self.g, self.epsilon, joint=False)], scenarios, Bounds(*self.bounds))


def two_means() -> Design:
    """After Youn and Choi (2004): the design is the mean of two random dimensions."""

    def g(x, xi):
        a, b = (x + xi).T
        second = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
        return 1 - np.column_stack([a * a * b / 20, second, 80 / (a * a + 8 * b + 5)])

    return Design(np.sum, g, lambda u: 0.3 * u, 2, (1, 10), [5, 5], 0.00135)


def cantilever() -> Design:
    """The least cross-section, under limits on stress and deflection."""

    def g(x, xi):
        width, height = x
        strength, modulus, side, down = xi.T
        stress = 600 * down / (width * height**2) + 600 * side / (width**2 * height)
        deflection = 4e6 / (modulus * width * height) * np.hypot(down / height**2, side / width**2)
        return np.column_stack([stress / strength - 1, deflection / 2.2535 - 1])

    def inputs(u):
        return np.array([4e4, 2.9e7, 500, 1000]) + np.array([2e3, 1.45e6, 100, 100]) * u

    return Design(np.prod, g, inputs, 4, (1, 4), [4, 4], 0.00135)


def ten_bars() -> Design:
    """The lightest truss whose tip sags by at most 2, with 13 random factors on areas, modulus and loads."""
    nodes = np.array([[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0.0]])
    bars = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
    along = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    length = np.hypot(*along.T)
    ends = np.eye(6)[bars[:, 1]] - np.eye(6)[bars[:, 0]]
    stretch = (ends[:, :4, None] * (along / length[:, None])[:, None]).reshape(10, 8)  # 4 and 5 are fixed
    deviations = np.array([0.03] * 10 + [0.05, 0.1, 0.1])  # of the factors' logarithms

    def g(x, xi):
        springs = 1e4 * x * xi[:, :10] * xi[:, 10:11] / length
        stiffness = (stretch.T * springs[:, None]) @ stretch
        load = np.zeros((len(xi), 8, 1))
        load[:, [3, 7], 0] = -100 * xi[:, 11:]
        return -np.linalg.solve(stiffness, load)[:, 3] / 2 - 1

    return Design(
        lambda x: 0.1 * length @ x, g, lambda u: np.exp(deviations * u), 13, (1, 60), [30] * 10, 0.001
    )


def stepped_shaft(inputs: int, power: int) -> Design:
    """The lightest shaft of inputs / 2 steps that twists by at most 1. Each has a random torque.

    A step's stiffness is this power of its diameter: 4 for a solid shaft. A power of 1 makes g mild.
    """
    steps = inputs // 2
    torques = np.linspace(1, 4, steps) ** (power / 4)

    def g(x, xi):
        return (xi * torques / x**power).mean(axis=1, keepdims=True) - 1

    return Design(lambda x: x @ x, g, lambda u: np.exp(0.2 * u), steps, (0.5, 3), [2] * steps, 0.001)
