"""The outermost layer of Auto: where the outside check finds a better design, it goes on from there."""

from collections.abc import Callable
from dataclasses import replace

from chanceopt.methods.layers.nested import solve_within
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.outside_check import better_design
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

RESTARTS = 10  # the most; on the disguised problems of the benchmarks, few solves need more than two
STILL_BETTER = (
    "Each time that the search converged, a plainly better design lay nearby; this is the last of them. "
    "Restart from it, and if you can, give a g that is about linear in x near zero."
)


class Checked:
    def __init__(self, run: Run, below: Callable[[Run], Minimise]) -> None:
        self.run = run
        self.below = below
        self.minimise = below(run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.minimise(incumbent, history)
        restarts = 0
        while (better := improvement(incumbent, outcome)) is not None:
            if restarts == RESTARTS:
                return Outcome(better.x, Status.STALLED, STILL_BETTER)
            restarts += 1
            run = self.run.instead(better.x)
            outcome = solve_within(incumbent, Incumbent(run, incumbent.goal), self.below(run), history)
            found = incumbent.score(outcome.x)
            if not (found.feasible and found.objective <= better.objective):
                outcome = replace(outcome, x=better.x)
        return outcome


def improvement(incumbent: Incumbent, outcome: Outcome) -> Score | None:
    """A search that has stalled may have been misled too."""
    if outcome.status not in (Status.CONVERGED, Status.STALLED):
        return None
    return better_design(incumbent, incumbent.score(outcome.x))
