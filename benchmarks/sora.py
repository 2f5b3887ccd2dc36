"""Sequential optimisation and reliability assessment (SORA), the first-order method of Du and Chen (2004).

Each cycle solves a deterministic problem, in which member j of g must hold at one point u_j of the standard
normal space. It then moves u_j to where that member is largest on the sphere |u| = beta, by the advanced
mean value method. It is given the true distribution, and spared every call that it can be: one run gives all
members, no run is repeated, differences are forward ones, every search starts where its last one ended, and
its tolerances are no finer than a sample of 50 failures can tell.
"""

from functools import cache

import numpy as np
from scipy import optimize, stats

from benchmarks.models.designs import Design

STEP = 1e-6  # of the differences
TOLERANCE = 3e-3  # of g, which is a ratio less one, and of the cost relative to itself
MAX_CYCLES = 20
MAX_ITERATIONS = 20  # of the advanced mean value method


def sora(design: Design) -> tuple[np.ndarray, int]:
    """The design, and the number of calls of g."""

    @cache
    def run(x: tuple, u: tuple) -> np.ndarray:
        return design.g(np.array(x), design.inputs(np.array([u])))[0]

    def member(j: int, x: np.ndarray, u: np.ndarray) -> float:
        return run(tuple(x), tuple(u))[j]

    def most_probable_point(j: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        for _ in range(MAX_ITERATIONS):
            gradient = optimize.approx_fprime(u, lambda v: member(j, x, v), STEP)
            moved = beta * gradient / np.linalg.norm(gradient)
            rise = gradient @ (moved - u)
            is_slack = member(j, x, u) + 2 * rise < 0
            u = moved
            if rise <= TOLERANCE or is_slack:
                break
        return u

    beta = stats.norm.isf(design.epsilon)
    x = np.array(design.x0, float)
    points = np.zeros((len(run(tuple(x), (0.0,) * design.d)), design.d))
    width = design.bounds[1] - design.bounds[0]  # SLSQP works best on variables and a cost of about one
    for _ in range(MAX_CYCLES):
        cost = design.f(x)
        found = optimize.minimize(
            lambda y, cost=cost: design.f(width * y) / cost,
            x / width,
            method="SLSQP",
            bounds=[np.divide(design.bounds, width)] * len(x),
            constraints={
                "type": "ineq",
                "fun": lambda y: [-member(j, width * y, u) for j, u in enumerate(points)],
            },
            options={"ftol": TOLERANCE / 10, "eps": STEP},
        )
        x = width * found.x
        points[:] = [most_probable_point(j, x, u) for j, u in enumerate(points)]
        holds = all(member(j, x, u) <= TOLERANCE for j, u in enumerate(points))
        if holds and abs(design.f(x) - cost) <= TOLERANCE * cost:
            break
    return x, run.cache_info().currsize
