"""The step d, in x / scale. With H the model's Hessian, it solves the quadratic programme

    minimise    gradient @ d + d'Hd / 2
    subject to  value + margin + row @ d <= 0, or = 0, for each linearisation,
                |d| <= radius, and x + scale * d within the bounds and the projection's set.

A linearisation with kinks adds rows and variables of its own (kinks.py).

If no d satisfies the linearisations, the step is a restoration step, which only reduces their violations.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.interior import interior_point
from chanceopt.methods.sqp.kinks import with_kinks
from chanceopt.methods.sqp.proximal import proximal_interior_point
from chanceopt.methods.sqp.quadratic import Quadratic, Solution, dual_active_set
from chanceopt.methods.sqp.range_space import range_space
from chanceopt.methods.sqp.splitting import admm
from chanceopt.methods.sqp.state import State
from chanceopt.methods.sqp.subproblem import Subproblem
from chanceopt.problem.region import Region

# The programme's objective is divided by its range in the trust region, taken to be radius * gradient_size:
#     gradient_size = max |gradient| + CURVATURE_SHARE * curvature.typical * radius.
# The second term keeps that positive where the gradient is zero.
CURVATURE_SHARE = 1e-3
# The duality gap that is asked for, relative to that range, is clipped to [MIN_GAP, MAX_GAP].
MIN_GAP = 1e-12
MAX_GAP = 1e-5
# The programme is not solved more finely than this, in a row of unit norm. So a positive margin is raised to
# RESOLUTION * |row| * max(radius, 1), and restoration takes an equality with |b| <= RESOLUTION to hold.
RESOLUTION = 1e-9
# Restoration minimises -t + RESTORATION_REGULARISATION * |(d, t)|^2 / (2 n), and so prefers a short step.
RESTORATION_REGULARISATION = 1e-3
# A step with length >= AT_RADIUS * radius counts as limited by the trust region.
AT_RADIUS = 0.9
# From this number of variables for each row on, a dense programme is quicker in interior.py than in PIQP.
WIDE = 1.7


class Step(NamedTuple):
    x: np.ndarray  # the trial point
    d: np.ndarray  # the move to it, in x / scale
    length: float  # max |d|
    multipliers: np.ndarray  # one for each linearisation
    restoring: bool  # whether it is a restoration step

    @property
    def is_active(self) -> np.ndarray:
        """Which linearisations have a multiplier."""
        return self.multipliers != 0


def propose(problem: Subproblem, state: State, accuracy: float) -> Step:
    """The step from `state`, with the programme solved to `accuracy`, in units of the objective.

    The programme is posed in d / radius, so that the trust region is a unit box, and with rows of unit norm.
    """
    x = state.point.x
    model = state.linearisations
    radius = state.radius
    region = problem.region
    unit = problem.scale * radius  # of the programme's variables, in x
    lower = (region.lower - x) / unit
    upper = (region.upper - x) / unit

    equal = problem.equal[model.constraint_index]
    norms = matrices.row_norms(model.gradient)
    margins = problem.margins[model.constraint_index]
    min_margins = np.where(margins > 0, RESOLUTION * max(radius, 1.0), 0.0) * norms
    offsets = (model.value + np.maximum(margins, min_margins)) / radius
    can_bind = (norms > 0) & (equal | (offsets + model.l1_norms > 0))
    norms = norms[can_bind]

    gradient_size = float(np.abs(state.gradient).max() + CURVATURE_SHARE * state.curvature.typical * radius)
    qp = Quadratic(
        c=state.gradient / gradient_size,
        curvature=state.curvature,
        weight=radius / gradient_size,
        a=matrices.scaled(model.gradient[can_bind], 1 / norms),
        b=-offsets[can_bind] / norms,
        equal=equal[can_bind],
        lower=np.maximum(lower, -1),
        upper=np.minimum(upper, 1),
    )
    holds = (model.value[can_bind] <= 0) & ~qp.equal
    qp = with_kinks(qp, model[can_bind].kinks_by_row, norms, radius)
    holds = np.append(holds, np.ones(len(qp.b) - len(holds), bool))
    gap = min(max(accuracy / (gradient_size * radius), MIN_GAP), MAX_GAP)
    solve = partial(solve_qp, gap=gap, region=region, x=x, unit=unit, check=problem.check)
    with one_thread():
        solution, restoring = solve_or_restore(qp, holds, solve)

    multipliers = np.zeros(len(model))
    multipliers[can_bind] = gradient_size * solution.multipliers[: len(norms)] / norms
    move = solution.d[: len(x)]
    # A variable that reaches a bound is set to it exactly, which x + unit * d would miss by rounding.
    trial = np.where(move >= upper, region.upper, x + unit * move)
    trial = np.where(move <= lower, region.lower, trial)
    trial = region.project(trial)
    d = (trial - x) / problem.scale
    return Step(trial, d, float(np.abs(d).max()), multipliers, restoring)


def solve_or_restore(
    qp: Quadratic, holds: np.ndarray, solve: Callable[[Quadratic], Solution]
) -> tuple[Solution, bool]:
    """The solution, and whether it is only that of the restoration problem.

    `holds` marks the inequalities that hold at d = 0 but for their margins. Before restoration, the programme
    is tried again with these margins reduced so that d = 0 meets them.
    """
    relaxed_b = np.where(holds, np.maximum(qp.b, 0), qp.b)
    attainable = attainable_share(qp.a, relaxed_b, qp.equal)
    if attainable == 1:
        solution = solve(qp)
        if not solution.feasible and (relaxed_b != qp.b).any():
            solution = solve(replace(qp, b=relaxed_b))
        if solution.feasible:
            return solution, False
    solution = solve(restoration_problem(replace(qp, b=relaxed_b), attainable))
    return Solution(solution.d[: len(qp.c)], solution.multipliers[: len(qp.b)], solution.feasible), True


def attainable_share(a: matrices.Matrix, b: np.ndarray, equal: np.ndarray) -> float:
    """An upper bound, at most 1, on the share of every violation that a step in the unit box can remove."""
    violations = np.where(equal, np.abs(b), -b)
    violated = violations > 0
    shares = matrices.row_l1_norms(a)[violated] / violations[violated]
    return float(shares.min(initial=1))


def restoration_problem(qp: Quadratic, attainable: float) -> Quadratic:
    """Powell's relaxation: every violation falls by at least the same share, t * attainable.

    It maximises t, which is appended to the variables, subject to the box, 0 <= t <= 1, and

        a d <= b                        for an inequality that holds,
        a d <= t * attainable * b       for a violated one, where b < 0,
        b <= a d <= t * attainable * b  for a violated equality, with the sign that makes b < 0,
        a d = t * attainable * b        for an equality that holds, where b is about 0.

    The rows b <= a d come after all the others. A violated equality that had to fall by exactly the common
    share could leave no room to move at all.
    """
    n = len(qp.c)
    is_violated_equality = qp.equal & (np.abs(qp.b) > RESOLUTION)
    sign = np.where(is_violated_equality & (qp.b > 0), -1.0, 1.0)
    a = matrices.scaled(qp.a, sign)
    b = sign * qp.b
    depends_on_t = qp.equal | (b < 0)
    extra_rows = int(is_violated_equality.sum())
    d_columns = matrices.stacked([a, -a[is_violated_equality]], n)
    t_column = np.pad(np.where(depends_on_t, -b * attainable, 0), (0, extra_rows))
    return Quadratic(
        c=np.append(np.zeros(n), -1),
        curvature=Curvature(RESTORATION_REGULARISATION / n),
        weight=1.0,
        a=matrices.beside(d_columns, t_column[:, None]),
        b=np.append(np.where(depends_on_t, 0, b), -b[is_violated_equality]),
        equal=np.pad(qp.equal & ~is_violated_equality, (0, extra_rows)),
        lower=np.append(qp.lower, 0),
        upper=np.append(qp.upper, 1),
    )


def solve_qp(
    qp: Quadratic, gap: float, region: Region, x: np.ndarray, unit: np.ndarray, check: Callable[[], None]
) -> Solution:
    """By the method that suits the programme, whose solution d stands for the point x + unit * d."""
    if region.projection is not None:
        return solve_with_projection(qp, gap, region, x, unit, check)
    solution = None
    if isinstance(qp.a, np.ndarray):
        solution = dual_active_set(qp) if len(x) <= matrices.MAX_DENSE_VARIABLES else range_space(qp)
    if solution is not None:
        return solution
    if len(qp.c) >= WIDE * len(qp.b) and not qp.is_sparse:
        return interior_point(qp, gap, check)
    return proximal_interior_point(qp, gap)


def solve_with_projection(
    qp: Quadratic, gap: float, region: Region, x: np.ndarray, unit: np.ndarray, check: Callable[[], None]
) -> Solution:
    """The projection is Euclidean in x, so it is applied to moves that have one unit for all variables.

    The variables of restoration and of kinks, if there are any, are left as they are.
    """
    n = len(x)
    common_unit = np.median(unit)

    def project(move: np.ndarray) -> np.ndarray:
        check()
        projected = region.projected(x + common_unit * move[:n])
        return np.append((projected - x) / common_unit, move[n:])

    metric = np.append(unit / common_unit, np.ones(len(qp.c) - n))
    return admm(qp, metric, project, gap)
