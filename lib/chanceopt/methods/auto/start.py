"""The phase that takes any start to a local optimum of the smoothed problem, on the first sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.smoothing import NEAR_RADIUS, needs_allocation, smoothed
from chanceopt.methods.auto.sqp.descent import Descent, descend
from chanceopt.methods.auto.sqp.termination import Tolerance
from chanceopt.methods.auto.stage import Context, Design, Stage
from chanceopt.methods.auto.surroundings import Surroundings
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.scales import Scales, measure

BALANCED = Tolerance(1.0)  # balancing only has to come near: to within a sampling error
BALANCING_STEPS, BALANCING_FAILURES = 30, 100  # the most steps, and the failures in its sample
NEAR_RISK = 2  # the factor within which a failure rate is near epsilon
RESCALINGS = 8  # the most times that a phase is run in new scales
ESCAPES = 10  # from saddles and plateaus
FAR_OUT = 1e8  # scales from the start, beyond which a design is suspected of having no bound
STILL_FALLING, ROUNDED = 0.5, 1e-4  # shares of the fall so far, and a violation's of the way so far

NO_SLOPE_IN_F = (
    "The objective has no slope here: it changes in steps as {} moves. Give a continuous f, such as a "
    "shortfall in place of a count, or one with more digits; a probability belongs in a FailureRate."
)
NO_SLOPE_IN_G = (
    "The steps end at a wall that has no slope to follow: just beyond this design a g jumps, or a function "
    "or gradient is not finite. Give a continuous g, and put the edge of a domain in the bounds."
)


def from_any_start(context: Context, rows: Rows, x: np.ndarray) -> Design:
    run = context.incumbent.run
    first = Stage(context, rows, measure(run, x, rows), x)
    design, scales = local_optimum(first, x)
    if falls_onwards(first, x, design.descent):
        return replace(design, descent=replace(design.descent, status=Status.UNBOUNDED))
    for escapes_left in range(ESCAPES, -1, -1):
        if design.status != Status.CONVERGED:
            return design
        around = Surroundings(design.descent, scales, context.rng)
        if not escapes_left or (better := around.better()) is None:
            break
        stage = Stage(context, rows, measure(run, better, rows, scales), better)
        escaped, scales = local_optimum(stage, better)
        gained = escaped.status == Status.CONVERGED and cost(escaped) < cost(design)
        if not (gained or escaped.status == Status.UNBOUNDED):
            break
        design = escaped
    if len(jumping := around.jumping()):
        return replace(design, doubt=NO_SLOPE_IN_F.format(f"x[{jumping[0]}]" if len(jumping) == 1 else "x"))
    return replace(design, doubt=NO_SLOPE_IN_G if design.descent.at_a_wall else "")


def falls_onwards(first: Stage, start: np.ndarray, descent: Descent) -> bool:
    """Far out, rounding may end a descent that nothing bounds. Then as far again is as much better."""
    problem, here, way = descent.problem, descent.point, descent.x - start
    if np.abs(way / first.scales.variables).max() < FAR_OUT:
        return False
    there, fall = problem.at(problem.region.project(here.x + way)), first.objective.value(start) - here.f
    holds = there.violations.max() < ROUNDED * np.abs(way / problem.scale).max()
    return bool(holds and here.f - there.f > STILL_FALLING * fall > 0)


def local_optimum(stage: Stage, x: np.ndarray) -> tuple[Design, Scales]:
    """Of the smoothed problem, with the scales there."""
    shared = stage.run.evaluator.shared
    if not any(shared):
        return in_fitting_scales(partial(smoothed, allocated=shared), stage, x)
    if needs_balancing(stage, x):
        stage, x = after_balancing(stage, x)
    allocated = needs_allocation(stage, x)
    if allocated != shared:
        design, scales = in_fitting_scales(
            partial(smoothed, allocated=allocated, radius=NEAR_RADIUS), stage, x, 1
        )
        if design.status == Status.UNBOUNDED or (
            design.status == Status.CONVERGED and stage.scales.suit(scales)
        ):
            return design, scales
        # The scales of a balanced design cease to suit where some member is losing its spread.
        stage, x = after_balancing(Stage(stage.context, stage.rows, stage.scales, design.x), design.x)
    return in_fitting_scales(partial(smoothed, allocated=shared, radius=NEAR_RADIUS), stage, x)


def needs_balancing(stage: Stage, x: np.ndarray) -> bool:
    """Not from a tight start whose failures will be allocated: that gives planes to each member too."""
    is_tight = is_near_its_risk(stage) and stage.is_tight_at(x)  # the first test costs no pass
    return not (is_tight and needs_allocation(stage, x) == stage.run.evaluator.shared)


def after_balancing(stage: Stage, x: np.ndarray) -> tuple[Stage, np.ndarray]:
    """A start nearer the solution, and a stage in its scales. From afar, few scenarios will do for that."""
    context, rows, first = stage.context, stage.rows, stage
    size = int(BALANCING_FAILURES / min(context.incumbent.goal.epsilons))
    if len(rows) > 2 * size and rows.weights is None and not is_near_its_risk(stage):
        first = Stage(context, stage.run.evaluator.hold(rows.sample(size, context.rng)), stage.scales, x)
    design, scales = in_fitting_scales(balanced, first, x)
    if design.status == Status.UNBOUNDED or (design.x is x and scales is stage.scales):
        return stage, x
    found = design.descent
    # The next choice of failures needs a design that holds.
    if design.status == Status.CONVERGED and not found.point.satisfied:
        exact = replace(BALANCED, exact=True)
        found = descend(found.problem, found.x, exact, found.state.curvature, steps=BALANCING_STEPS)
    return Stage(context, rows, scales, found.x), found.x


def is_near_its_risk(stage: Stage) -> bool:
    """Whether the start fails about as often as it may, as the solution of a similar problem does."""
    pairs = zip(stage.scales.chances, stage.context.incumbent.goal.epsilons, strict=True)
    return 1 / NEAR_RISK <= max(own.failure_rate / epsilon for own, epsilon in pairs) <= NEAR_RISK


def balanced(stage: Stage, x: np.ndarray) -> Design:
    """Far from a solution the worst member hides the others. With planes for each, all move at once."""
    choose = Kept.at if is_near_its_risk(stage) else Kept.without_outliers
    kept = [choose(screen, stage.scales.variables, x) for screen in stage.screens]
    return Design(stage, descend(stage.subproblem(kept), x, BALANCED, steps=BALANCING_STEPS))


def in_fitting_scales(
    phase: Callable[[Stage, np.ndarray], Design], stage: Stage, x: np.ndarray, rounds: int = RESCALINGS
) -> tuple[Design, Scales]:
    """The scales of a start may not suit the solution: repeat a phase until they do. Gives them too."""
    for _ in range(rounds):
        design = phase(stage, x)
        if design.status == Status.UNBOUNDED or (design.x is x and is_near_its_risk(stage)):
            return design, stage.scales
        x, scales = design.x, measure(stage.run, design.x, stage.rows, stage.scales)
        if stage.scales.suit(scales):
            break
        stage = Stage(stage.context, stage.rows, scales, x)
    return design, scales


def cost(design: Design) -> float:
    """The objective on all scenarios of its stage."""
    stage = design.stage
    if stage.objective.exact:
        return design.descent.point.f
    return stage.run.evaluator.objective(design.x, stage.rows)
