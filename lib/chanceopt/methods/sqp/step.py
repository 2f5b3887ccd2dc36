"""The step within the trust region: towards the optimum if the planes allow, and else towards feasibility."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.interior import interior_point
from chanceopt.methods.sqp.quadratic import Quadratic, Solution, dual_active_set
from chanceopt.methods.sqp.splitting import split
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.subproblem import Subproblem

FINEST, COARSEST = 1e-12, 1e-5  # duality gaps, relative to the objective's range in the trust region
CURVED_SHARE = 1e-3  # of the curvature's range, which stands for the objective's where that has no slope
CLEARANCE = 1e-9  # in scales: the least that a margin may be, as the programme is not solved more finely
SHORTNESS = 1e-3  # what restoration pays for a long step, where all the progress it can make gains one


class Step(NamedTuple):
    x: np.ndarray
    d: np.ndarray
    length: float
    multipliers: np.ndarray  # one for each plane
    restoring: bool  # no step in the trust region meets the planes, so this one only nears them


def propose(problem: Subproblem, state: State, accuracy: float) -> Step:
    """`accuracy` is in units of the objective. The programme is posed with unit rows, in a unit box."""
    x, linearisations, radius, region = state.point.x, state.linearisations, state.radius, problem.region
    unit, equal = problem.scale * radius, problem.equal[linearisations.constraint_index]
    room = (region.lower - x) / unit, (region.upper - x) / unit
    norms, margins = (
        matrices.row_norms(linearisations.gradient),
        problem.margins[linearisations.constraint_index],
    )
    aimed = (linearisations.value + np.maximum(margins, CLEARANCE * norms * (margins > 0))) / radius
    used = (norms > 0) & (equal | (aimed + linearisations.reach > 0))  # the others cannot bind
    norms = norms[used]
    size = float(np.abs(state.gradient).max() + CURVED_SHARE * state.curvature.size * radius)
    qp = Quadratic(
        c=state.gradient / size,
        curvature=state.curvature,
        weight=radius / size,
        a=matrices.scaled(linearisations.gradient[used], 1 / norms),
        b=-aimed[used] / norms,
        equal=equal[used],
        lower=np.maximum(room[0], -1),
        upper=np.minimum(room[1], 1),
    )
    solve = partial(solved, problem, x, unit, min(max(accuracy / (size * radius), FINEST), COARSEST))
    with one_thread():
        found, restoring = best_effort(qp, (linearisations.value[used] <= 0) & ~qp.equal, solve)
    d, multipliers = found.d[: len(x)], np.zeros(len(linearisations))
    multipliers[used] = size * found.multipliers / norms
    at_bounds = np.where(d <= room[0], region.lower, np.where(d >= room[1], region.upper, x + unit * d))
    moved = region.project(at_bounds)
    d = (moved - x) / problem.scale
    return Step(moved, d, float(np.abs(d).max()), multipliers, restoring)


def best_effort(
    qp: Quadratic, holds: np.ndarray, solve: Callable[[Quadratic], Solution]
) -> tuple[Solution, bool]:
    """The solution, and whether it is only that of the restoration problem."""
    b = np.where(holds, np.maximum(qp.b, 0), qp.b)  # without the margins of the rows that hold
    violations = np.where(qp.equal, np.abs(b), -b)
    attainable = float((matrices.row_sums(qp.a) / violations)[violations > 0].min(initial=1))
    if attainable == 1:  # or else no step in the box can remove more than this share of every violation
        if (found := solve(qp)).feasible:
            return found, False
        if (b != qp.b).any() and (found := solve(replace(qp, b=b))).feasible:  # there was no room for them
            return found, False
    found = solve(restoration(replace(qp, b=b), attainable))
    return found._replace(multipliers=found.multipliers[: len(b)]), True


def restoration(qp: Quadratic, attainable: float) -> Quadratic:
    """Powell's relaxation. A last variable, t from 0 to 1, is maximised so that every violated row falls by
    at least the same share, t * attainable, and no other row comes to be violated.

    A violated equality may fall further, as far as zero, which takes a second row after all the others. Held
    to that very share, it could leave no room to move at all.
    """
    n = len(qp.c)
    loosened = qp.equal & (np.abs(qp.b) > CLEARANCE)
    sign = np.where(loosened & (qp.b > 0), -1.0, 1.0)  # which turns it into a violated a d <= b
    a = matrices.scaled(qp.a, sign)
    b = sign * qp.b
    violated = qp.equal | (b < 0)
    added = int(loosened.sum())
    column = np.pad(np.where(violated, -b * attainable, 0), (0, added))
    return replace(
        qp,
        c=np.append(np.zeros(n), -1),
        curvature=Curvature(SHORTNESS / n),
        weight=1.0,
        a=matrices.side_by_side(matrices.stacked([a, -a[loosened]], n), column[:, None]),
        b=np.append(np.where(violated, 0, b), -b[loosened]),
        equal=np.pad(qp.equal & ~loosened, (0, added)),
        lower=np.append(qp.lower, 0),
        upper=np.append(qp.upper, 1),
    )


def solved(problem: Subproblem, x: np.ndarray, unit: np.ndarray, accuracy: float, qp: Quadratic) -> Solution:
    if problem.region.projection is None:
        found = dual_active_set(qp) if isinstance(qp.a, np.ndarray) else None
        return found or interior_point(qp, accuracy, problem.check)
    n, typical = len(x), np.median(unit)

    def project(move: np.ndarray) -> np.ndarray:
        problem.check()
        return np.append((problem.region.projected(x + typical * move[:n]) - x) / typical, move[n:])

    return split(qp, np.append(unit / typical, np.ones(len(qp.c) - n)), project, accuracy)
