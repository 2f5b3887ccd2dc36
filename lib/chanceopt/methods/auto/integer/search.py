"""From the optimum of the continuous relaxation to a design in whole numbers. Read this first.

The local search (local_search.py) is quick and measures true unit moves, but stays near one design and holds
the continuous variables fixed. Outer approximation (outer_approximation.py) sees further, but HiGHS takes
ever longer as the variables grow, and its cuts may be far from the functions.
"""

from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.contradiction import CONTRADICTORY, NO_INTEGER_POINT
from chanceopt.methods.auto.integer.local_search import LocalSearch
from chanceopt.methods.auto.integer.master import LARGE_NODE_LIMIT
from chanceopt.methods.auto.integer.outer_approximation import OuterApproximation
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

# Up to this number of integer variables, outer approximation is quick and needs no help.
FEW_INTEGERS = 10
# With more, n, it follows up the local search, with min(MAX_SHARE, FOLLOW_UP_INTEGERS / n) of its patience.
MAX_SHARE = 0.5
FOLLOW_UP_INTEGERS = 15
# Beside continuous variables, which only it can move, that share is min(1, MIXED_INTEGERS / n).
MIXED_INTEGERS = 100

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


def search(approximation: OuterApproximation) -> None:
    """The incumbent keeps the best design."""
    run = approximation.run
    incumbent = approximation.incumbent
    linearity = approximation.linearity
    rounded = run.region.rounded(approximation.relaxed_x)
    integers = int(np.count_nonzero(run.region.integer))
    is_mixed = integers < run.region.size
    # A linear problem whose scenarios are in the right-hand sides. Unless a constraint is joint, it is a
    # plain mixed-integer programme, and the cuts are its rows.
    is_linear = linearity.objective and linearity.scenarios_only_shift
    is_milp = is_linear and not any(run.evaluator.has_joint_members)

    local_search = None
    if integers > FEW_INTEGERS and (is_mixed or not is_milp):
        local_search = LocalSearch(
            incumbent, approximation.history, approximation.scales, linearity, approximation.polish
        )
        local_search.search_from(rounded)
        if is_mixed:
            approximation.share_of_patience = min(1, MIXED_INTEGERS / integers)
        else:
            approximation.share_of_patience = min(MAX_SHARE, FOLLOW_UP_INTEGERS / integers)

    approximation.visit(rounded)
    # The local search does the work of the boxes, unless it has found nothing, or holds some variables fixed.
    if local_search is None or incumbent.best is None or is_mixed:
        approximation.search_growing_boxes()
    if local_search is not None:
        local_search.improve_best()
    # The cuts of a linear problem exclude few good designs, so the neighbours would have little to add.
    if approximation.polish or not is_linear or incumbent.best is None:
        approximation.search_neighbours()
    if local_search is not None:
        local_search.improve_best()
        approximation.visit_best()  # which solves for any continuous variables again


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
