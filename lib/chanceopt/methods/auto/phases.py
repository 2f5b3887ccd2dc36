"""The order of Auto's phases. Read this first; docs/method.md describes each phase at length.

Phases 1 to 5 find a local optimum of the problem in which each sample quantile is smoothed. Phases 6 to 8
choose the scenarios that may fail, and make all the others hold exactly. The problem on one sample, which
all of them solve in some form, is in sample/approximation.py.
"""

from dataclasses import dataclass

import numpy as np

from chanceopt.methods.auto.discarding.exact import ExactResult, better_known_design, solve_exactly
from chanceopt.methods.auto.discarding.swaps import PATIENCE
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.auto.smoothing.descents import narrow_band
from chanceopt.methods.auto.smoothing.growing_samples import grow_sample, sample_sizes
from chanceopt.methods.auto.smoothing.multistart import solve_from_starts
from chanceopt.results.result import Status

# Where a solve continues from another epsilon, its swaps have PATIENCE // CONTINUED_PATIENCE_DIVISOR.
CONTINUED_PATIENCE_DIVISOR = 10


@dataclass(frozen=True)
class Effort:
    starts: int = 1
    polish: bool = False
    fits_closely: bool = True  # whether to narrow the band and to swap, which gain on this sample alone


@dataclass(frozen=True, eq=False)
class Unbounded:
    """The smoothed problem has no optimum, and its descent ran as far as x."""

    x: np.ndarray


def run_phases(
    context: Context, x0: np.ndarray, effort: Effort, continued: PhaseResult | None = None
) -> ExactResult | Unbounded:
    """Solve from x0. A smoothed optimum that was `continued` from another epsilon replaces phases 1 to 5."""
    patience = PATIENCE if effort.fits_closely else 0
    if continued is None:
        shares = [*context.goal.epsilons, *(cvar.statistic.share for cvar in context.run.cvars)]
        first_size, *later_sizes = sample_sizes(
            context.all_rows, shares, len(x0), any(context.evaluator.joint)
        )
        # 1-3. From each start, on the first sample: scale, balance, smooth and descend.
        optima = solve_from_starts(context, first_size, x0, effort.starts)
        # 4. Grow the sample until it has all scenarios, and carry on with the best few optima.
        optima = grow_sample(context, optima, later_sizes, x0)
        # 5. Narrow the band of order statistics that smooths each quantile.
        if effort.fits_closely:
            optima = [narrow_band(optimum) for optimum in optima]
    else:
        optima = [continued]
        patience //= CONTINUED_PATIENCE_DIVISOR
    if optima[0].status == Status.UNBOUNDED:
        return Unbounded(optima[0].x)

    # 6-8. Discard the worst scenarios and enforce the others, exchange some, and confirm by a full pass.
    results = (solve_exactly(optimum, effort.polish, patience) for optimum in optima)
    best = min(results, key=ExactResult.sort_key)

    # Repeat 6-8 from the start or an earlier iterate, if that is feasible and clearly better.
    better = better_known_design(context, best)
    if better is not None:
        best = solve_exactly(best.smoothed, effort.polish, patience, elsewhere=better)
    return best
