"""Predictive control of a point mass."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from benchmarks.models.backoff import Solution, backed_off
from benchmarks.problems import Case
from chanceopt import Chance, Cost, Problem

EPSILON = 0.05
HORIZON = 10.0
CORNER = (10.0, 2.0)
GUSTS = 0.02  # the intensity of the noise in the acceleration
SLSQP_TOLERANCE = 1e-7


def steering(steps: int, size: int, seed: int = 0, position: tuple[float, float] = (0.0, 0.0)) -> Case:
    """Steer into the corner of two walls, touching neither at any step. The reference backs off the walls."""
    dt, k = HORIZON / steps, np.arange(steps)
    reach = np.kron(np.tril(k[:, None] - k + 0.5) * dt**2, np.eye(2))  # from accelerations to positions
    wall, root = np.tile(np.subtract(CORNER, position), steps), GUSTS / dt**0.5 * reach
    drifts, x0 = np.random.default_rng(seed + 1).normal(size=(size, 2 * steps)) @ root.T, np.zeros(2 * steps)

    def f(u: np.ndarray) -> float:
        return dt * (0.05 * ((reach @ u - wall) ** 2).sum() + 0.5 * u @ u)

    def df(u: np.ndarray) -> np.ndarray:
        return dt * (0.1 * reach.T @ (reach @ u - wall) + u)

    def at(z: float) -> Solution:
        room = LinearConstraint(reach, ub=wall - z * np.linalg.norm(root, axis=1))
        found = minimize(f, x0, jac=df, bounds=[(-1, 1)] * len(x0), constraints=room, method="SLSQP")
        return found.fun, found.x

    chance = Chance(
        lambda u, xi: xi + (reach @ u - wall), EPSILON, vjp=lambda u, xi, w: w.sum(axis=0) @ reach
    )
    problem = Problem(Cost(f, df), [chance], drifts, bounds=(-1, 1))
    return Case(problem, x0, reference=lambda: backed_off(at, chance, drifts, len(wall), SLSQP_TOLERANCE))
