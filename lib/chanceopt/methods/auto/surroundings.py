"""A zero gradient is no proof. This looks around a converged design, at a finite distance."""

from collections.abc import Iterator

import numpy as np

from chanceopt.methods.auto.sqp import matrices
from chanceopt.methods.auto.sqp.blas import one_thread
from chanceopt.methods.auto.sqp.descent import Descent
from chanceopt.methods.auto.sqp.subproblem import Point

# A variable is idle if the slopes that pull at it are below these shares of the greatest pull, or of f.
IDLE, IDLE_BESIDE_F = 1e-6, 1e-12
ALONG, ALONG_DISTANCE = 2, 0.3  # random directions along the binding constraints, and how far, in scales
# Idle variables are moved together in random directions, and some of them alone, each by these distances.
TOGETHER, ALONE, IDLE_DISTANCES = 8, 8, (0.01, 0.1, 0.3, 1.0, 3.0, 10.0)
CHECKED = 6  # of the probes at which f is lower, those at which the constraints are evaluated too
OF_ERROR, OF_TOLERANCE = 0.5, 10  # a gain counts above this share of the sampling error, and these tolerances
BISECTIONS, JUMP = 30, 1e-4  # f jumps if this share of a change is left after the interval is so often halved
JUMP_IN_NOISES = 20  # and if the jump is not one of the last digit


def idle_variables(descent: Descent) -> np.ndarray:
    problem, slope = descent.problem, descent.state.slope
    pull = np.abs(slope) + matrices.times(abs(descent.active.gradient).T, np.abs(descent.multipliers))
    least = max(IDLE * pull.max(), IDLE_BESIDE_F * abs(descent.point.f), problem.objective.noise)
    return (pull <= least) & (problem.region.lower < problem.region.upper)


def moved(descent: Descent, d: np.ndarray) -> np.ndarray:
    return descent.problem.region.project(descent.x + descent.problem.scale * d)


def inward(descent: Descent, d: np.ndarray) -> np.ndarray:
    region = descent.problem.region
    return np.where(descent.x <= region.lower, np.abs(d), np.where(descent.x >= region.upper, -np.abs(d), d))


def idle_probes(descent: Descent, rng: np.random.Generator) -> list[np.ndarray]:
    """Designs that differ only in variables on which nothing seems to depend, the nearest first."""
    idle, directions = idle_variables(descent), []
    for i in rng.permutation(np.flatnonzero(idle))[:ALONE]:
        directions += [sign * (np.arange(len(idle)) == i) for sign in (1.0, -1.0)]
    if idle.sum() > 1:
        directions += [inward(descent, rng.uniform(-1, 1, len(idle))) * idle for _ in range(TOGETHER)]
    return [moved(descent, distance * d) for distance in IDLE_DISTANCES for d in directions]


def probes_along(descent: Descent, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Designs at which the binding constraints and bounds still bind, to first order."""
    region, x = descent.problem.region, descent.x
    free = np.flatnonzero(((region.lower < x) & (x < region.upper)) | idle_variables(descent))
    for _ in range(min(ALONG, 2 * (len(free) - len(descent.active)))):
        d = np.zeros(len(x))
        with one_thread():
            random = inward(descent, rng.normal(size=len(x)))[free]
            d[free] = matrices.in_null_space(descent.active.gradient[:, free], random)
        if d.any():
            yield moved(descent, ALONG_DISTANCE * d / np.abs(d).max())


def lagrangian(descent: Descent, point: Point) -> float:
    """Unlike the merit function, it credits the room that a probe gains in a binding constraint."""
    priced = descent.prices != 0
    others = descent.state.penalties[~priced] @ descent.problem.violations(point.values)[~priced]
    return float(point.f + descent.prices[priced] @ point.values[priced] + others)


def better_nearby(descent: Descent, rng: np.random.Generator) -> np.ndarray | None:
    problem, here = descent.problem, descent.point
    notable = max(OF_ERROR * descent.error, OF_TOLERANCE * descent.least_gain)
    idle, along = idle_probes(descent, rng), list(probes_along(descent, rng))
    priced = descent.prices.any()
    # Only the constraints cost a pass, so f alone sifts the probes wherever it can.
    sifted = [(problem.objective.value(x), x) for x in idle + ([] if priced else along)]
    lower = [x for f, x in sifted if f < here.f - notable]
    lower = lower[:: -(-len(lower) // CHECKED) or 1]
    points = [problem.at(x) for x in lower + (along if priced else [])]
    gains = [
        lagrangian(descent, here) - lagrangian(descent, point) if point.finite else 0.0 for point in points
    ]
    return points[int(np.argmax(gains))].x if max(gains, default=0) > notable else None


def jumping_variables(descent: Descent, rng: np.random.Generator) -> np.ndarray:
    """Idle variables in which f is a step function, so that its zero slope means nothing."""
    objective, here = descent.problem.objective, descent.point
    least = max(JUMP_IN_NOISES * objective.noise, OF_TOLERANCE * descent.least_gain)
    for probe in idle_probes(descent, rng):
        near, far = (here.x, here.f), (probe, objective.value(probe))
        if least < (change := abs(far[1] - near[1])) < np.inf:
            for _ in range(BISECTIONS):
                middle = (x := 0.5 * (near[0] + far[0])), objective.value(x)
                near, far = (
                    (near, middle) if abs(middle[1] - near[1]) > abs(far[1] - middle[1]) else (middle, far)
                )
            return np.flatnonzero((probe != here.x) & (abs(far[1] - near[1]) > max(JUMP * change, least)))
    return np.arange(0)
