"""Phase 4: from the optima on the first sample to optima on all scenarios, by ever larger samples."""

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.descents import resume_descent
from chanceopt.methods.auto.smoothing.first_sample import solve_from_start
from chanceopt.methods.auto.smoothing.multistart import shortlist
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows

# The factor from one sample's size to the next.
GROWTH = 10
# A step on fewer scenarios is hardly cheaper.
LEAST_SAMPLE = 1000
# The first sample is sized for clip(FAILURES_PER_VARIABLE * n, LEAST_FAILURES, MOST_FAILURES) failures.
FAILURES_PER_VARIABLE = 10
LEAST_FAILURES = 100
MOST_FAILURES = 500


def sample_sizes(rows: Rows, shares: list[float], variables: int, joint: bool) -> list[int]:
    """Ascending, up to the number of all `rows`.

    `shares` has each epsilon, and the tail of each CVaR. `joint` says whether some chance constraint is.
    """
    sizes = [len(rows)]
    if rows.weights is not None:  # a subsample may miss most of the weight
        return sizes
    if joint:
        failures = min(max(FAILURES_PER_VARIABLE * variables, LEAST_FAILURES), MOST_FAILURES)
    else:  # each member has failures of its own, so more variables need no more
        failures = LEAST_FAILURES
    least_size = max(LEAST_SAMPLE, failures / min(shares, default=1))
    while sizes[0] >= 2 * least_size:
        sizes.insert(0, int(max(sizes[0] // GROWTH, least_size)))
    return sizes


def grow_sample(
    context: Context, optima: list[PhaseResult], sizes: list[int], x0: np.ndarray
) -> list[PhaseResult]:
    """Local optima of the smoothed problem on the last of these samples, the best first."""
    for size in sizes:
        rows = context.all_rows.sample(size, context.rng)
        optima = [carried_over(context, optimum, rows, x0) for optimum in shortlist(optima)]
    return shortlist(optima)


def carried_over(context: Context, optimum: PhaseResult, rows: Rows, x0: np.ndarray) -> PhaseResult:
    if optimum.status in (Status.UNBOUNDED, Status.STALLED):
        # A small sample may miss what bounds the problem, and then the design that it gave is of no use.
        return solve_from_start(context, rows, x0)
    saa = SampleApproximation(context, rows, optimum.saa.scales, optimum.x)
    return resume_descent(optimum, saa, optimum.x)
