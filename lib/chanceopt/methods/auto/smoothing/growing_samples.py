"""The order of work: several starts on a small sample, then the best of them on ever larger ones."""

import numpy as np

from chanceopt.methods.auto.sample.approximation import (
    Context,
    PhaseResult,
    SampleApproximation,
    largest_quantile,
)
from chanceopt.methods.auto.smoothing.descents import resumed
from chanceopt.methods.auto.smoothing.first_sample import cost, from_any_start
from chanceopt.methods.auto.smoothing.warm_start import from_the_start, is_as_good
from chanceopt.problem.region import Region
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.run import Goal

GROWTH = 10  # from one sample to the next
LEAST_SAMPLE = 1000  # a step on fewer scenarios is hardly cheaper
FAILURES_PER_VARIABLE, FAILURES = 10, (100, 500)  # in the first sample, and the limits on their number
RESCUES = 4  # further starts, when none so far has led to a feasible design
SCATTER = 3  # how far starts lie from x0 where there are no bounds, in scales or in sizes of x0
CONTENDERS = 3  # the most designs that go on to a larger sample
CLOSE, APART = 5, 0.1  # they are within so many sampling errors of the best, and so many scales apart


def sample_sizes(goal: Goal, variables: int, joint: bool) -> list[int]:
    """Members that are not `joint` each have that many failures, and so need no more for more variables."""
    failures = np.clip(FAILURES_PER_VARIABLE * variables, *FAILURES) if joint else min(FAILURES)
    least, sizes = max(LEAST_SAMPLE, failures / min(goal.epsilons)), [len(goal.rows)]
    while sizes[0] >= 2 * least and goal.rows.weights is None:  # a part may miss most of the weight
        sizes.insert(0, int(max(sizes[0] // GROWTH, least)))
    return sizes


def scattered(
    region: Region, x: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """A Latin hypercube: over the bounds of a variable that has two, and around x otherwise."""
    boxed, reach = np.isfinite(region.upper - region.lower), SCATTER * np.maximum(scale, np.abs(x))
    low = np.where(boxed, region.lower, np.maximum(region.lower, x - reach))
    high = np.where(boxed, region.upper, np.minimum(region.upper, x + reach))
    strata = rng.permuted(np.tile(np.arange(count), (len(x), 1)), axis=1).T
    return [
        region.project(low + (high - low) * u) for u in (strata + rng.random(strata.shape)) / max(count, 1)
    ]


def standing(design: PhaseResult) -> tuple[int, float]:
    """Less is better: by the objective where the constraints hold, and by their violation otherwise."""
    point = design.descent.point
    if design.status == Status.UNBOUNDED:
        return 0, 0.0
    if design.status == Status.INFEASIBLE or not point.finite:
        return 3, largest_quantile(design.descent.problem.blocks, point)
    return 1 + (design.status != Status.CONVERGED), cost(design)


def contenders(designs: list[PhaseResult]) -> list[PhaseResult]:
    """The best design, and a few others, elsewhere, that the luck of the sample may have held back."""
    if len(designs) == 1:
        return designs
    marks = [standing(design) for design in designs]
    (grade, least), chosen = min(marks), list[PhaseResult]()
    for i in sorted(range(len(designs)), key=marks.__getitem__):
        design = designs[i]
        close = marks[i][0] == grade and marks[i][1] <= least + CLOSE * design.descent.error
        distances = (np.abs((design.x - other.x) / other.saa.scales.variables).max() for other in chosen)
        if not chosen or (close and min(distances) > APART and len(chosen) < CONTENDERS):
            chosen.append(design)
    return chosen


def on_more_scenarios(design: PhaseResult, rows: Rows) -> PhaseResult:
    saa = SampleApproximation(design.saa.context, rows, design.saa.scales, design.x)
    for screen in design.pooled(saa):
        screen.measure(design.x)
    return resumed(design, saa, design.x)


def search(context: Context, x: np.ndarray, starts: int) -> list[PhaseResult]:
    """Local optima of the smoothed problem on all scenarios, the best first."""
    run, goal, rng = context.incumbent.run, context.incumbent.goal, context.rng
    first, *later = sample_sizes(goal, len(x), any(run.evaluator.joint))
    rows = run.evaluator.hold(goal.rows.sample(first, rng))
    designs = [from_any_start(context, rows, x)]
    for count in (starts - 1, RESCUES):
        others = scattered(run.region, x, designs[0].saa.scales.variables, count, rng) if count else []
        designs += [from_any_start(context, rows, other) for other in others]
        if any(design.status not in (Status.INFEASIBLE, Status.STALLED) for design in designs):
            break
    run.evaluator.allow_nan_at_the_start()  # in scenarios so rare that the first sample had none
    restarting = len(designs) == 1
    for size in later:
        rows = goal.rows.sample(size, rng)
        if restarting := restarting and is_as_good(x, designs[0]):
            designs = [from_the_start(designs[0], rows, x)]
            continue
        # A small sample may miss what bounds the problem; then the design that it gave is of no use.
        designs = [
            from_any_start(context, rows, x)
            if design.status in (Status.UNBOUNDED, Status.STALLED)
            else on_more_scenarios(design, rows)
            for design in contenders(designs)
        ]
    return contenders(designs)
