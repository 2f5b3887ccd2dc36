"""What is reported when the phases have ended: the design, its status, and advice for the user."""

import numpy as np

from chanceopt.methods.auto.contradiction import CONTRADICTORY, is_contradictory
from chanceopt.methods.auto.discarding.exact import ExactResult
from chanceopt.methods.auto.sample.context import Context
from chanceopt.results.result import Status
from chanceopt.scaling.gross_mismatch import gross_mismatch
from chanceopt.solving.verdict import Outcome

ADVICE = {
    Status.INFEASIBLE: "No feasible design was found near the starts. Try a larger epsilon, wider bounds, "
    "another x0, or Auto(starts=20).",
    Status.UNBOUNDED: "The objective falls without limit. Add bounds, or check the signs of f and g.",
    Status.STALLED: "No step could be taken, as f, g or a gradient is not finite here. Try another x0.",
    Status.OUT_OF_BUDGET: "The steps ran out before it converged. Restart from result.x.",
}
NO_CHANCE_ADVICE = (
    "No feasible design was found near the starts. Try looser limits, wider bounds, another x0, or "
    "Auto(starts=20)."
)
NOT_CONVERGED = "This design is feasible, but no descent from it converged: a g may jump or have no gradient."
JUMP_IN_G = (
    "The steps end at a wall that has no gradient to follow: just beyond this design a g jumps, or a "
    "function or gradient is not finite. Give a continuous g, and put the edge of a domain in the bounds."
)


def unbounded_outcome(context: Context, x: np.ndarray) -> Outcome:
    """With the best feasible design that is known, or else x, where the descent ended."""
    incumbent = context.incumbent
    incumbent.score(x)
    incumbent.consider(context.region.start)
    if incumbent.best is not None:
        x = incumbent.best.x
    return Outcome(x, Status.UNBOUNDED, ADVICE[Status.UNBOUNDED])


def exact_outcome(context: Context, result: ExactResult, check_gradients: bool) -> Outcome:
    """With the best feasible design that is known, or else the one at which the exact phases ended."""
    best = context.incumbent.best
    x = result.score.x if best is None else best.x
    status = result.status
    smoothed = result.smoothed
    scales = smoothed.saa.scales

    if check_gradients:
        mismatch = gross_mismatch(context.run, x, scales)
        if mismatch:
            return Outcome(x, Status.STALLED, f"{mismatch} Mend it, or leave it out.")
    if status == Status.INFEASIBLE:
        if best is not None:
            return Outcome(
                x, Status.STALLED, JUMP_IN_G if smoothed.descent.at_discontinuity else NOT_CONVERGED
            )
        if is_contradictory(context.run, scales, x):
            return Outcome(x, status, CONTRADICTORY)
        if not context.goal.epsilons:
            return Outcome(x, status, NO_CHANCE_ADVICE)
    # An enforced scenario may have a jump too. That matters only if no smoothed descent has converged.
    last = smoothed.descent if smoothed.status == Status.CONVERGED else result.descent
    if status == Status.CONVERGED and last.at_discontinuity:
        return Outcome(x, Status.STALLED, JUMP_IN_G)
    return Outcome(x, status, ADVICE.get(status, ""), support=result.support, is_flexible=result.is_flexible)
