"""The phase that takes any start to a local optimum of the smoothed problem, on the first sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.methods.auto.sample.approximation import Context, PhaseResult, SampleApproximation
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.smoothing.descents import NEAR_RADIUS, needs_allocation, smoothed
from chanceopt.methods.auto.smoothing.saddles import Surroundings
from chanceopt.methods.sqp.descent import SqpResult, descend
from chanceopt.methods.sqp.termination import Tolerance
from chanceopt.results.result import Status
from chanceopt.scaling.scales import Scales, measure
from chanceopt.scenarios.rows import Rows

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


def from_any_start(context: Context, rows: Rows, x: np.ndarray) -> PhaseResult:
    run = context.incumbent.run
    first = SampleApproximation(context, rows, measure(run, x, rows), x)
    design, scales = local_optimum(first, x)
    if falls_onwards(first, x, design.descent):
        return replace(design, descent=replace(design.descent, status=Status.UNBOUNDED))
    for escapes_left in range(ESCAPES, -1, -1):
        if design.status != Status.CONVERGED:
            return design
        around = Surroundings(design.descent, scales, context.rng)
        if not escapes_left or (better := around.better()) is None:
            break
        saa = SampleApproximation(context, rows, measure(run, better, rows, scales), better)
        escaped, scales = local_optimum(saa, better)
        gained = escaped.status == Status.CONVERGED and cost(escaped) < cost(design)
        if not (gained or escaped.status == Status.UNBOUNDED):
            break
        design = escaped
    if len(jumping := around.jumping()):
        return replace(design, doubt=NO_SLOPE_IN_F.format(f"x[{jumping[0]}]" if len(jumping) == 1 else "x"))
    return replace(design, doubt=NO_SLOPE_IN_G if design.descent.at_discontinuity else "")


def falls_onwards(first: SampleApproximation, start: np.ndarray, descent: SqpResult) -> bool:
    """Far out, rounding may end a descent that nothing bounds. Then as far again is as much better."""
    problem, here, way = descent.problem, descent.point, descent.x - start
    if np.abs(way / first.scales.variables).max() < FAR_OUT:
        return False
    there, fall = problem.at(problem.region.project(here.x + way)), first.objective.value(start) - here.f
    holds = there.violations.max() < ROUNDED * np.abs(way / problem.scale).max()
    return bool(holds and here.f - there.f > STILL_FALLING * fall > 0)


def local_optimum(saa: SampleApproximation, x: np.ndarray) -> tuple[PhaseResult, Scales]:
    """Of the smoothed problem, with the scales there."""
    shared = saa.run.evaluator.shared
    if not any(shared):
        return in_fitting_scales(partial(smoothed, allocated=shared), saa, x)
    if needs_balancing(saa, x):
        saa, x = after_balancing(saa, x)
    allocated = needs_allocation(saa, x)
    if allocated != shared:
        design, scales = in_fitting_scales(
            partial(smoothed, allocated=allocated, radius=NEAR_RADIUS), saa, x, 1
        )
        if design.status == Status.UNBOUNDED or (
            design.status == Status.CONVERGED and saa.scales.suit(scales)
        ):
            return design, scales
        # The scales of a balanced design cease to suit where some member is losing its spread.
        saa, x = after_balancing(SampleApproximation(saa.context, saa.rows, saa.scales, design.x), design.x)
    return in_fitting_scales(partial(smoothed, allocated=shared, radius=NEAR_RADIUS), saa, x)


def needs_balancing(saa: SampleApproximation, x: np.ndarray) -> bool:
    """Not from a tight start whose failures will be allocated: that gives planes to each member too."""
    is_tight = is_near_its_risk(saa) and saa.is_tight_at(x)  # the first test costs no pass
    return not (is_tight and needs_allocation(saa, x) == saa.run.evaluator.shared)


def after_balancing(saa: SampleApproximation, x: np.ndarray) -> tuple[SampleApproximation, np.ndarray]:
    """A start nearer the solution, and a stage in its scales. From afar, few scenarios will do for that."""
    context, rows, first = saa.context, saa.rows, saa
    size = int(BALANCING_FAILURES / min(context.incumbent.goal.epsilons))
    if len(rows) > 2 * size and rows.weights is None and not is_near_its_risk(saa):
        first = SampleApproximation(
            context, saa.run.evaluator.hold(rows.sample(size, context.rng)), saa.scales, x
        )
    design, scales = in_fitting_scales(balanced, first, x)
    if design.status == Status.UNBOUNDED or (design.x is x and scales is saa.scales):
        return saa, x
    found = design.descent
    # The next choice of failures needs a design that holds.
    if design.status == Status.CONVERGED and not found.point.satisfied:
        exact = replace(BALANCED, exact=True)
        found = descend(found.problem, found.x, exact, found.state.curvature, steps=BALANCING_STEPS)
    return SampleApproximation(context, rows, scales, found.x), found.x


def is_near_its_risk(saa: SampleApproximation) -> bool:
    """Whether the start fails about as often as it may, as the solution of a similar problem does."""
    pairs = zip(saa.scales.chances, saa.context.incumbent.goal.epsilons, strict=True)
    return 1 / NEAR_RISK <= max(own.failure_rate / epsilon for own, epsilon in pairs) <= NEAR_RISK


def balanced(saa: SampleApproximation, x: np.ndarray) -> PhaseResult:
    """Far from a solution the worst member hides the others. With planes for each, all move at once."""
    choose = Enforced.at if is_near_its_risk(saa) else Enforced.without_outliers
    enforced = [choose(screen, saa.scales.variables, x) for screen in saa.screens]
    return PhaseResult(saa, descend(saa.subproblem(enforced), x, BALANCED, steps=BALANCING_STEPS))


def in_fitting_scales(
    phase: Callable[[SampleApproximation, np.ndarray], PhaseResult],
    saa: SampleApproximation,
    x: np.ndarray,
    rounds: int = RESCALINGS,
) -> tuple[PhaseResult, Scales]:
    """The scales of a start may not suit the solution: repeat a phase until they do. Gives them too."""
    for _ in range(rounds):
        design = phase(saa, x)
        if design.status == Status.UNBOUNDED or (design.x is x and is_near_its_risk(saa)):
            return design, saa.scales
        x, scales = design.x, measure(saa.run, design.x, saa.rows, saa.scales)
        if saa.scales.suit(scales):
            break
        saa = SampleApproximation(saa.context, saa.rows, scales, x)
    return design, scales


def cost(design: PhaseResult) -> float:
    """The objective on all scenarios of its stage."""
    saa = design.saa
    if saa.objective.exact:
        return design.descent.point.f
    return saa.run.evaluator.objective(design.x, saa.rows)
