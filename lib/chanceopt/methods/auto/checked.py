"""A layer of Auto that doubts the verdict of those within, and solves again where it has a lead.

- No design was feasible. The closest one is searched for (closest.py), and may be feasible after all.
- The outside check (solving/checking/) finds a better design nearby. The solve restarts from there.
- Some g is far from linear near zero. The solve restarts with that g in normal scores
  (reductions/normal_scores.py).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from chanceopt.methods.auto.closest import search_closest
from chanceopt.methods.auto.contradiction import CONTRADICTORY, NO_INTEGER_POINT
from chanceopt.methods.auto.outcome import ADVICE
from chanceopt.methods.auto.reductions.normal_scores import NormalScores
from chanceopt.methods.auto.reductions.reduction import Reduced, Reduction, Restart
from chanceopt.results.result import Status
from chanceopt.solving.checking.check import PLAIN_GAIN, Descend, better_design
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.verdict import Minimise, Outcome

# The most restarts. A disguised problem of the benchmarks seldom needs more than two.
RESTARTS = 8
# The most moves of the outside check in a row. It is repeated so that a restart has every member near zero.
MAX_CHECK_MOVES = 20
# A restart that ends within this share above its start has only stepped back by its margins.
SAME_OBJECTIVE = 1e-5

STILL_BETTER = (
    "Each time that the search converged, a plainly better design lay nearby; this is the last of them. "
    "Restart from it, and if you can, give a g that is about linear in x near zero."
)
LOST_ITS_WAY = (
    "This is the best feasible design that was found, but no search ended at it. Restart from it, and check "
    "that f and g are finite and smooth within the bounds."
)


class CheckedLayer:
    def __init__(self, minimise: Minimise, minimise_afresh: Minimise) -> None:
        self.minimise = minimise
        self.minimise_afresh = minimise_afresh
        self.has_restarted = False

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.within_the_box(self.minimise(incumbent, history), incumbent)
        if outcome.status != Status.UNBOUNDED and not incumbent.score(outcome.x).feasible:
            outcome = self.closest_or_feasible(outcome, incumbent, history)
        start: Score | None = None  # of the last restart
        for restarts_left in range(RESTARTS, -1, -1):
            score = incumbent.score(outcome.x)
            if outcome.status not in (Status.CONVERGED, Status.STALLED) or not score.feasible:
                break
            checked = follow_outside_check(incumbent, score, partial(self.solved_from, incumbent, history))
            refuted = checked is not score
            if checked.objective == -np.inf:
                return Outcome(checked.x, Status.STALLED, ADVICE[Status.STALLED])
            if restarts_left == 0:
                if refuted:
                    return Outcome(checked.x, Status.STALLED, STILL_BETTER)
                break
            # A flexible model shapes the distribution of g itself, so that is then no sign.
            if not refuted and (outcome.is_flexible or not needs_new_normal_scores(score, start)):
                break

            start = checked
            reduction: Reduction = NormalScores.at(incumbent.run, start)
            if not reduction.accepts(incumbent.run):  # no g is distorted
                if not refuted:
                    break
                reduction = Restart(start.x)
            restarted = self.restart(reduction, start, incumbent, history)
            # If nothing has refuted the earlier verdict, it stands for its own design.
            if refuted or restarted.status in (Status.CONVERGED, Status.UNBOUNDED):
                outcome = restarted
        return outcome

    def restart(self, reduction: Reduction, start: Score, incumbent: Incumbent, history: History) -> Outcome:
        """If the design is worse than the start or infeasible, its status is void too."""
        self.has_restarted = True
        outcome = Reduced(reduction, incumbent).solve(self.minimise_afresh, history)
        outcome = self.within_the_box(outcome, incumbent)
        score = incumbent.score(outcome.x)
        if outcome.status == Status.UNBOUNDED or (score.feasible and score.objective <= start.objective):
            return outcome
        if score.feasible and score.objective <= start.objective + SAME_OBJECTIVE * abs(start.objective):
            return replace(outcome, x=start.x)
        return Outcome(start.x, Status.STALLED, LOST_ITS_WAY)

    def solved_from(self, incumbent: Incumbent, history: History, x: np.ndarray) -> np.ndarray:
        return Reduced(Restart(x), incumbent).solve(self.minimise_afresh, history).x

    def within_the_box(self, outcome: Outcome, incumbent: Incumbent) -> Outcome:
        """If every variable has two bounds, only one that a restatement has added can have run away."""
        region = incumbent.run.region
        if outcome.status != Status.UNBOUNDED or not np.isfinite(region.upper - region.lower).all():
            return outcome
        score = incumbent.score(outcome.x)
        return Outcome((incumbent.best or score).x, Status.STALLED, LOST_ITS_WAY)

    def closest_or_feasible(self, outcome: Outcome, incumbent: Incumbent, history: History) -> Outcome:
        """For an outcome whose design is infeasible."""
        incumbent.score(incumbent.run.region.start)
        is_hopeless = outcome.message in (CONTRADICTORY, NO_INTEGER_POINT) and not incumbent.run.means
        if incumbent.best is None and not is_hopeless:
            search_closest(incumbent, history, self.minimise_afresh)
        closest = incumbent.closest
        assert closest is not None
        if closest.feasible and np.isfinite(closest.objective):
            return self.restart(Restart(closest.x), closest, incumbent, history)
        return replace(outcome, x=closest.x)


def needs_new_normal_scores(score: Score, last_start: Score | None) -> bool:
    """Normal scores suit the design at which they were taken, so they are renewed after a large gain."""
    if last_start is None:
        return True
    return score.objective < last_start.objective - 2 * PLAIN_GAIN * abs(last_start.objective)


def follow_outside_check(incumbent: Incumbent, score: Score, descend: Descend) -> Score:
    """Move to each better design that the check finds. Returns `score` itself if there is none."""
    for _ in range(MAX_CHECK_MOVES):
        better = better_design(incumbent, score, descend)
        if better is None:
            break
        score = better
    return score
