"""From the outcome of the continuous relaxation to that of the problem with integer variables."""

from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.contradiction import CONTRADICTORY, NO_INTEGER_POINT
from chanceopt.methods.auto.integer.master import LARGE_NODE_LIMIT
from chanceopt.methods.auto.integer.outer_approximation import OuterApproximation
from chanceopt.methods.auto.integer.search import search
from chanceopt.methods.auto.outcome import ADVICE
from chanceopt.methods.auto.phases import Effort
from chanceopt.methods.auto.reductions.reduction import with_best_design
from chanceopt.problem.region import Region
from chanceopt.results.result import Status
from chanceopt.scaling.gross_mismatch import gross_mismatch
from chanceopt.solving.budget import Budget
from chanceopt.solving.highs import is_infeasible, normalised_rows, solve_milp
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.verdict import Outcome

NONE_FOUND = "No feasible design in whole numbers was found. Try a larger epsilon, or wider bounds."


def search_around_relaxation(
    relaxed: Outcome, incumbent: Incumbent, history: History, effort: Effort
) -> Outcome:
    run = incumbent.run
    rounded = run.region.rounded(relaxed.x)
    if relaxed.status == Status.UNBOUNDED:
        return Outcome(rounded, Status.UNBOUNDED, ADVICE[Status.UNBOUNDED])

    approximation = OuterApproximation(incumbent, history, effort, relaxed.x)
    if relaxed.status == Status.STALLED and gross_mismatch(run, relaxed.x, approximation.scales):
        return with_best_design(incumbent, replace(relaxed, x=rounded))
    incumbent.consider(run.region.start)
    search(approximation)

    best = incumbent.best
    if best is None:
        message = infeasibility_message(run.region, run.budget, relaxed)
        return Outcome(approximation.latest_x, Status.INFEASIBLE, message)
    if relaxed.status == Status.STALLED:  # the cuts had no useful gradients, so the search shows nothing
        return replace(relaxed, x=best.x)
    return Outcome(best.x, Status.CONVERGED, support=relaxed.support, is_flexible=relaxed.is_flexible)


def infeasibility_message(region: Region, budget: Budget, relaxed: Outcome) -> str:
    """Why no feasible design was found. HiGHS tells whether the linear constraints have an integer point."""
    from scipy.optimize import LinearConstraint  # slow to import

    if relaxed.message == CONTRADICTORY:
        return CONTRADICTORY
    count = region.linear_rows.shape[0]
    rows = normalised_rows(region.linear_rows, region.low[:count], region.high[:count])
    found = solve_milp(
        np.zeros(region.size),
        integrality=region.integer,
        bounds=(region.lower, region.upper),
        constraints=LinearConstraint(*rows),
        options={"node_limit": LARGE_NODE_LIMIT, "time_limit": budget.seconds_left},
    )
    return NO_INTEGER_POINT if is_infeasible(found) else NONE_FOUND
