"""The outermost layer of Auto. It solves again where there are signs that the values of g have misled it.

There are two signs:

- The outside check (solving/outside_check.py) finds a better design nearby. The solve restarts from there.
- Some g is far from linear near zero. The solve restarts with that g in normal scores
  (scaling/normal_scores.py).
"""

from collections.abc import Callable
from dataclasses import replace

from chanceopt.methods.auto.nested import solve_within
from chanceopt.results.result import Status
from chanceopt.scaling.normal_scores import in_normal_scores
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.outside_check import TARGET_GAIN, better_design
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome
from chanceopt.switches import Mechanism, is_on

# The most restarts. A disguised problem of the benchmarks seldom needs more than two.
RESTARTS = 8
# The most moves of the outside check in a row. It is repeated so that a restart has every member near zero.
MAX_CHECK_MOVES = 20

STILL_BETTER = (
    "Each time that the search converged, a plainly better design lay nearby; this is the last of them. "
    "Restart from it, and if you can, give a g that is about linear in x near zero."
)


class CheckedLayer:
    def __init__(self, run: Run, solver_for: Callable[[Run], Minimise]) -> None:
        self.run = run
        self.solver_for = solver_for
        self.minimise = solver_for(run)

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.minimise(incumbent, history)
        start: Score | None = None  # of the last restart
        for restarts_left in range(RESTARTS, -1, -1):
            score = incumbent.score(outcome.x)
            if outcome.status not in (Status.CONVERGED, Status.STALLED) or not score.feasible:
                break
            checked = follow_outside_check(incumbent, score)
            refuted = checked is not score
            if restarts_left == 0:
                if refuted:
                    return Outcome(checked.x, Status.STALLED, STILL_BETTER)
                break
            # A flexible model shapes the distribution of g itself, so that is then no sign.
            if not refuted and (outcome.is_flexible or not needs_new_normal_scores(score, start)):
                break

            start = checked
            run = in_normal_scores(self.run, incumbent.goal.rows, start)
            if run is None:  # no g is distorted
                if not refuted:
                    break
                run = self.run.for_changed_problem(start.x)
            restarted = self.restart(run, start, incumbent, history)
            if refuted or restarted.status in (Status.CONVERGED, Status.UNBOUNDED):
                outcome = restarted
            else:  # nothing has refuted the earlier status, so it stands
                outcome = replace(outcome, x=restarted.x)
        return outcome

    def restart(self, run: Run, start: Score, incumbent: Incumbent, history: History) -> Outcome:
        """Solve `run`. The outcome has the start's design if its own is worse or infeasible."""
        outcome = solve_within(incumbent, Incumbent(run, incumbent.goal), self.solver_for(run), history)
        score = incumbent.score(outcome.x)
        if score.feasible and score.objective <= start.objective:
            return outcome
        return replace(outcome, x=start.x)


def needs_new_normal_scores(score: Score, last_start: Score | None) -> bool:
    """Normal scores suit the design at which they were taken, so they are renewed after a large gain."""
    if last_start is None:
        return True
    return score.objective < last_start.objective - TARGET_GAIN * abs(last_start.objective)


def follow_outside_check(incumbent: Incumbent, score: Score) -> Score:
    """Move to each better design that the check finds. Returns `score` itself if there is none."""
    for _ in range(MAX_CHECK_MOVES):
        better = better_design(incumbent, score)
        if better is None or not is_on(Mechanism.OUTSIDE_CHECK_RESTART):
            break
        score = better
    return score
