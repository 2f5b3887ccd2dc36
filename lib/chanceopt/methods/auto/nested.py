"""A solve within a solve, whose iterates and best design must reach the outer one even if it is stopped."""

from dataclasses import replace

import numpy as np

from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Candidate, Incumbent
from chanceopt.solving.verdict import Minimise, Outcome

NOT_REPEATED = (
    "The design that the search converged to did not hold when it was scored again; this is the best that "
    "did. Check that f and g give the same finite values at every call."
)


class Forwarded(History):
    """Passes iterates on without the variable that was added; if there is an `objective`, with that."""

    def __init__(self, outer: History, objective: float | None) -> None:
        super().__init__(outer.latest, outer.meter, outer.size, outer.bar, None)
        self.outer, self.objective = outer, objective

    def record(self, x: np.ndarray, objective: float, quantile: float, updates: int = 1) -> None:
        shown = objective if self.objective is None else self.objective
        self.outer.record(x[: len(self.latest)], shown, quantile, updates)


def solve_within(
    outer: Incumbent, inner: Incumbent, minimise: Minimise, history: History, objective: float | None = None
) -> Outcome:
    try:
        outcome = minimise(inner, Forwarded(history, objective))
    finally:
        hand_up(outer, inner, same_objective=objective is None)
    return replace(outcome, x=outcome.x[: outer.run.region.size])


def hand_up(outer: Incumbent, inner: Incumbent, same_objective: bool) -> None:
    """Make the inner solve's designs candidates of the outer, in case it ends before they are scored."""
    candidates = inner.candidates()
    if inner.best is not None:
        objective = inner.best.objective if same_objective else -np.inf  # so that it is scored first
        candidates.append(Candidate(objective, len(inner.goal.rows), inner.best.x))
    for candidate in candidates:
        outer.propose(candidate.x[: outer.run.region.size], candidate.objective, candidate.size)


def at_its_best(incumbent: Incumbent, outcome: Outcome) -> Outcome:
    """With the best design that is known, which may be the start."""
    score = incumbent.score(outcome.x)
    incumbent.consider(incumbent.run.region.start)
    if incumbent.best is None:
        return outcome
    if outcome.status == Status.CONVERGED and not (score.feasible and score.objective < np.inf):
        return Outcome(incumbent.best.x, Status.STALLED, NOT_REPEATED)
    return replace(outcome, x=incumbent.best.x)
