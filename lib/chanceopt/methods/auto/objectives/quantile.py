"""A `Quantile` objective, restated as a chance constraint on one more variable t.

The quantile of f(x, xi) at the level 1 - share is the least t that f exceeds with a probability of at most
`share`. So minimising it over x is the problem

    minimise    t  over x and t
    subject to  P(f(x, xi) - t <= 0) >= 1 - share,  and the problem's own constraints.
"""

from collections.abc import Callable

from chanceopt.evaluation.statistics import UpperQuantile
from chanceopt.methods.auto.nested import solve_within, with_best_design
from chanceopt.scaling.lifted import lifted_from_start
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise, Outcome


class QuantileLayer:
    def __init__(self, run: Run, quantile: UpperQuantile, solver_for: Callable[[Run], Minimise]) -> None:
        self.share = quantile.share
        self.lifted_run = lifted_from_start(run)
        self.minimise = solver_for(self.lifted_run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        goal = incumbent.goal
        inner = Incumbent(self.lifted_run, Goal(goal.rows, (*goal.epsilons, self.share)))
        return solve_lifted(incumbent, inner, self.minimise, history)


def solve_lifted(outer: Incumbent, inner: Incumbent, minimise: Minimise, history: History) -> Outcome:
    """Solve for x and t. Like any design, x is then judged in the scales that were measured on the way."""
    outcome = solve_within(outer, inner, minimise, history)
    if inner.best is not None and inner.best.scale is not None:
        outer.score(outcome.x, inner.best.scale[:-1])
    return with_best_design(outer, outcome)
