"""Runs an inner solve for an outer one, which gets its iterates and its best design even if it is stopped.

The inner problem may have more variables than the outer. They come last, and are dropped on the way out.
"""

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


class ForwardingHistory(History):
    """Records the inner iterates in the outer history. A `shown_objective` replaces their own."""

    def __init__(self, outer: History, shown_objective: float | None) -> None:
        super().__init__(outer.latest, outer.meter, outer.size, outer.bar, None)
        self.outer = outer
        self.shown_objective = shown_objective

    def record(self, x: np.ndarray, objective: float, quantile: float, updates: int = 1) -> None:
        if self.shown_objective is not None:
            objective = self.shown_objective
        self.outer.record(x[: len(self.latest)], objective, quantile, updates)


def solve_within(
    outer: Incumbent,
    inner: Incumbent,
    minimise: Minimise,
    history: History,
    objective: float | None = None,
) -> Outcome:
    """Solve the inner problem. If its objective is not the outer one, the history shows `objective`."""
    region = outer.run.region
    try:
        outcome = minimise(inner, ForwardingHistory(history, objective))
    finally:
        # The outer solve may end before it has scored these designs.
        for candidate in candidates_of(inner, same_objective=objective is None):
            outer.propose(candidate.x[: region.size], candidate.objective, candidate.size)
    return replace(outcome, x=outcome.x[: region.size])


def candidates_of(inner: Incumbent, same_objective: bool) -> list[Candidate]:
    """The inner solve's unscored candidates, and its best design."""
    candidates = inner.candidates()
    best = inner.best
    if best is not None:
        # Where its outer objective is unknown, -inf has it scored first.
        objective = best.objective if same_objective else -np.inf
        candidates.append(Candidate(objective, len(inner.goal.rows), best.x))
    return candidates


def with_best_design(incumbent: Incumbent, outcome: Outcome) -> Outcome:
    """The outcome with the best design that is known, which may be the start.

    If it claims convergence at a design that fails its exact pass, and another passes, it has stalled.
    """
    region = incumbent.run.region
    score = incumbent.score(outcome.x)
    incumbent.consider(region.start)
    best = incumbent.best
    if best is None:
        return outcome
    confirmed = score.feasible and score.objective < np.inf
    if outcome.status == Status.CONVERGED and not confirmed:
        return Outcome(best.x, Status.STALLED, NOT_REPEATED)
    return replace(outcome, x=best.x)
