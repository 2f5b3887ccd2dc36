"""A `CVaR` objective, restated as a constraint on one more variable t. Since CVaR(f - t) = CVaR(f) - t, it is

minimise    t  over x and t
subject to  CVaR(f(x, xi) - t) <= 0,  and the problem's own constraints.
"""

from collections.abc import Callable

from chanceopt.methods.auto.objectives.quantile import solve_lifted
from chanceopt.scaling.lifted import lifted_from_start
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome


class CVaRLayer:
    def __init__(self, run: Run, solver_for: Callable[[Run], Minimise]) -> None:
        self.lifted_run = lifted_from_start(run)
        self.minimise = solver_for(self.lifted_run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        self.lifted_run.cvars[-1].use_rows(incumbent.goal.rows)  # a `confidence` holds some scenarios out
        inner = Incumbent(self.lifted_run, incumbent.goal)
        return solve_lifted(incumbent, inner, self.minimise, history)
