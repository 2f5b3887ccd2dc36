"""Several starts on the first sample, and which of their optima are worth a larger one."""

import numpy as np

from chanceopt.methods.auto.sample.approximation import largest_quantile
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.first_sample import solve_from_start
from chanceopt.problem.region import Region
from chanceopt.results.result import Status

# Further starts that are tried unasked, when none so far has led to a feasible design.
RESCUE_STARTS = 4
# A variable that lacks a bound starts within START_RADIUS * max(scale, |x0|) of x0.
START_RADIUS = 3
# The standard errors by which a sample may misjudge a quantile, and so the objective, by chance.
ERRORS_BY_CHANCE = 5
# The most optima that go on to a larger sample.
SHORTLIST_SIZE = 3
# Two optima are distinct if some variable differs by more scales than this.
DISTINCT_DISTANCE = 0.1


def solve_from_starts(context: Context, size: int, x0: np.ndarray, starts: int) -> list[PhaseResult]:
    """Phases 1 to 3 on a sample of this size, from x0 and from `starts - 1` other designs."""
    evaluator = context.evaluator
    rows = evaluator.cached(context.all_rows.sample(size, context.rng))
    optima = [solve_from_start(context, rows, x0)]
    scale = optima[0].saa.scale

    def from_other_starts(count: int) -> list[PhaseResult]:
        designs = latin_hypercube(context.region, x0, scale, count, context.rng)
        return [solve_from_start(context, rows, x) for x in designs]

    if starts > 1:
        optima += from_other_starts(starts - 1)
    if all(optimum.status in (Status.INFEASIBLE, Status.STALLED) for optimum in optima):
        optima += from_other_starts(RESCUE_STARTS)
    return optima


def latin_hypercube(
    region: Region, x: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """`count` designs: between the bounds of a variable that has two, and around x otherwise."""
    has_two_bounds = np.isfinite(region.upper - region.lower)
    radius = START_RADIUS * np.maximum(scale, np.abs(x))
    low = np.where(has_two_bounds, region.lower, np.maximum(region.lower, x - radius))
    high = np.where(has_two_bounds, region.upper, np.minimum(region.upper, x + radius))
    strata = rng.permuted(np.tile(np.arange(count), (len(x), 1)), axis=1).T
    in_unit_cube = (strata + rng.random(strata.shape)) / count
    return [region.project(low + (high - low) * u) for u in in_unit_cube]


def sort_key(optimum: PhaseResult) -> tuple[int, float]:
    """Less is better. A grade, and then the objective if the constraints hold, or else their violation."""
    descent = optimum.descent
    if optimum.status == Status.UNBOUNDED:
        return 0, 0.0
    if optimum.status == Status.INFEASIBLE or not descent.point.finite:
        return 3, largest_quantile(descent.problem.blocks, descent.point)
    grade = 1 if optimum.status == Status.CONVERGED else 2
    return grade, optimum.objective_on_sample()


def shortlist(optima: list[PhaseResult]) -> list[PhaseResult]:
    """The best optimum first, and then a few distinct ones that may be behind it only by chance."""
    if len(optima) == 1:
        return optima
    keys = [sort_key(optimum) for optimum in optima]
    best_grade, best_value = min(keys)
    first, *others = sorted(range(len(optima)), key=keys.__getitem__)
    chosen = [optima[first]]
    for i in others:
        optimum = optima[i]
        grade, value = keys[i]
        is_close = grade == best_grade and value <= best_value + ERRORS_BY_CHANCE * optimum.sampling_error
        if is_close and len(chosen) < SHORTLIST_SIZE and is_distinct(optimum.x, chosen):
            chosen.append(optimum)
    return chosen


def is_distinct(x: np.ndarray, others: list[PhaseResult]) -> bool:
    distances = [np.abs((x - other.x) / other.saa.scale).max() for other in others]
    return bool(min(distances) > DISTINCT_DISTANCE)
