"""Whole numbers: solve without them, and search around that optimum."""

from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.continuation import ADVICE, Continuation, Effort
from chanceopt.methods.auto.contradiction import CONTRADICTORY
from chanceopt.methods.auto.integer.highs import solve_milp
from chanceopt.methods.auto.integer.master import INFEASIBLE, MOST_NODES
from chanceopt.methods.auto.integer.outer_approximation import Search
from chanceopt.methods.auto.nested import at_its_best
from chanceopt.results.result import Status
from chanceopt.scaling.gradient_check import gross_mismatch
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

NONE_FOUND = "No feasible design in whole numbers was found. Try a larger epsilon, or wider bounds."
NO_INTEGER_POINT = (
    "No whole numbers meet the bounds and the linear constraints together, so no epsilon can help. Check "
    "them against each other."
)


class IntegerLayer:
    def __init__(self, run: Run, effort: Effort) -> None:
        self.run, self.effort = run, effort
        self.relaxed = run.instead(
            run.region.start, integrality=None, bounds=(run.region.lower, run.region.upper)
        )
        self.path = Continuation(self.relaxed, replace(effort, polish=False))

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        relaxed = self.path.solve(Incumbent(self.relaxed, incumbent.goal), history)
        rounded = self.run.region.rounded(relaxed.x)
        if relaxed.status == Status.UNBOUNDED:
            return Outcome(rounded, Status.UNBOUNDED, ADVICE[Status.UNBOUNDED])
        search = Search(incumbent, history, self.effort, relaxed.x)
        if relaxed.status == Status.STALLED and gross_mismatch(self.run, relaxed.x, search.scales):
            return at_its_best(incumbent, replace(relaxed, x=rounded))
        incumbent.consider(self.run.region.start)
        search.everywhere()
        if incumbent.best is None:
            return Outcome(search.latest, Status.INFEASIBLE, advice(self.run, relaxed))
        if relaxed.status == Status.STALLED:  # planes without a slope have searched nothing
            return replace(relaxed, x=incumbent.best.x)
        return Outcome(incumbent.best.x, Status.CONVERGED, support=relaxed.support)


def advice(run: Run, relaxed: Outcome) -> str:
    """Where no feasible design was found."""
    from scipy.optimize import LinearConstraint  # slow to import

    if relaxed.message == CONTRADICTORY:
        return CONTRADICTORY
    region = run.region
    count = region.linear_rows.shape[0]
    found = solve_milp(
        np.zeros(region.size),
        integrality=region.integer,
        bounds=(region.lower, region.upper),
        constraints=LinearConstraint(region.linear_rows, region.low[:count], region.high[:count]),
        options={"node_limit": MOST_NODES, "time_limit": run.budget.seconds_left},
    )
    return NO_INTEGER_POINT if found.status == INFEASIBLE else NONE_FOUND
