"""Whole numbers: solve without them, and search around that optimum."""

from dataclasses import replace

from chanceopt.methods.auto.path import ADVICE, Effort, Path
from chanceopt.methods.layers.nested import at_its_best
from chanceopt.methods.layers.outer_approximation import Search
from chanceopt.results.result import Status
from chanceopt.solving.gradient_check import gross_mismatch
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome

NONE_FOUND = "No feasible design in whole numbers was found. Try a larger epsilon, or wider bounds."


class WholeNumbers:
    def __init__(self, run: Run, effort: Effort) -> None:
        self.run, self.effort = run, effort
        self.relaxed = run.instead(
            run.region.start, integrality=None, bounds=(run.region.lower, run.region.upper)
        )
        self.path = Path(self.relaxed, replace(effort, polish=False))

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
            return Outcome(search.latest, Status.INFEASIBLE, NONE_FOUND)
        if relaxed.status == Status.STALLED:  # planes without a slope have searched nothing
            return replace(relaxed, x=incumbent.best.x)
        return Outcome(incumbent.best.x, Status.CONVERGED, support=relaxed.support)
