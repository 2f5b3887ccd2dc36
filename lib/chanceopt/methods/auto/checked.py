"""The outermost layer of Auto. It solves again where there are signs that the values of g have misled it."""

from collections.abc import Callable
from dataclasses import replace

from chanceopt.methods.auto.nested import solve_within
from chanceopt.results.result import Status
from chanceopt.scaling.normal_scores import in_normal_scores
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.outside_check import AIM, better_design
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

RESTARTS = 8  # the most; a disguised problem of the benchmarks seldom needs more than two
MOVES = 20  # the most that the check makes in a row, so that a restart has every member near zero
STILL_BETTER = (
    "Each time that the search converged, a plainly better design lay nearby; this is the last of them. "
    "Restart from it, and if you can, give a g that is about linear in x near zero."
)


class Checked:
    """The signs are a better design that the outside check finds, and a g that is far from linear."""

    def __init__(self, run: Run, below: Callable[[Run], Minimise]) -> None:
        self.run = run
        self.below = below
        self.minimise = below(run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.minimise(incumbent, history)
        start: Score | None = None  # of the last restart
        for restarts_left in range(RESTARTS, -1, -1):
            score = incumbent.score(outcome.x)
            if outcome.status not in (Status.CONVERGED, Status.STALLED) or not score.feasible:
                break
            better = as_far_as_the_check_goes(incumbent, score)
            refuted = better is not score
            if refuted and not restarts_left:
                return Outcome(better.x, Status.STALLED, STILL_BETTER)
            # Normal scores suit the design at which they were taken, so they are renewed after a long way.
            came_far = start is None or score.objective < start.objective - AIM * abs(start.objective)
            if not (refuted or (came_far and restarts_left)):
                break
            start = better
            restated = in_normal_scores(self.run, incumbent.goal.rows, start)
            if restated is None and not refuted:
                break
            again = self.solve_again(restated or self.run.instead(start.x), start, incumbent, history)
            if refuted or again.status in (Status.CONVERGED, Status.UNBOUNDED):
                outcome = again
            else:
                outcome = replace(outcome, x=again.x)
        return outcome

    def solve_again(self, run: Run, start: Score, incumbent: Incumbent, history: History) -> Outcome:
        """Its design is no worse than the start."""
        outcome = solve_within(incumbent, Incumbent(run, incumbent.goal), self.below(run), history)
        found = incumbent.score(outcome.x)
        if found.feasible and found.objective <= start.objective:
            return outcome
        return replace(outcome, x=start.x)


def as_far_as_the_check_goes(incumbent: Incumbent, score: Score) -> Score:
    for _ in range(MOVES):
        better = better_design(incumbent, score)
        if better is None:
            break
        score = better
    return score
