"""The outermost layer of Auto: where the outside check finds a better design, it goes on from there."""

from collections.abc import Callable
from dataclasses import replace

from chanceopt.methods.layers.nested import solve_within
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.normal_scores import in_normal_scores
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
        while outcome.status in (Status.CONVERGED, Status.STALLED):  # either may come of being misled
            score = incumbent.score(outcome.x)
            better = better_design(incumbent, score)
            if better is None and (restarts or not score.feasible):
                break
            if better is not None and restarts == RESTARTS:
                return Outcome(better.x, Status.STALLED, STILL_BETTER)
            start = better or score
            restated = in_normal_scores(self.run, incumbent.goal, start)
            if better is None and restated is None:
                break
            again = self.solve_again(restated or self.run.instead(start.x), start, incumbent, history)
            if better is not None or again.status == Status.CONVERGED:
                outcome = again
            restarts += 1
        return outcome

    def solve_again(self, run: Run, start: Score, incumbent: Incumbent, history: History) -> Outcome:
        """Its design is no worse than the start."""
        outcome = solve_within(incumbent, Incumbent(run, incumbent.goal), self.below(run), history)
        found = incumbent.score(outcome.x)
        if found.feasible and found.objective <= start.objective:
            return outcome
        return replace(outcome, x=start.x)
