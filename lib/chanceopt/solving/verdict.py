"""Carries a method to its end, and judges the design by an exact pass rather than by the method's word."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from chanceopt.problem.risk import overfitting
from chanceopt.results.certificate import Certificate
from chanceopt.results.result import Result, Status
from chanceopt.results.risk import Risk
from chanceopt.solving.budget import GRACE, OutOfTime
from chanceopt.solving.history import Callback, History, Stopped
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Goal, Run, pass_seconds

NO_PROOF = " That is no proof that other whole numbers would not do better."


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's own account of how it ended. The exact pass has the last word."""

    x: np.ndarray
    status: Status
    message: str = ""
    certificate: Certificate | None = None
    support: Sequence[int] = ()  # for each chance constraint, the number of scenarios that bind


Minimise = Callable[[Incumbent, History], Outcome]


@runtime_checkable
class Method(Protocol):
    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        """Solve `incumbent.goal` from the start of `incumbent.run`."""


def conclude(
    run: Run,
    goal: Goal,
    minimise: Minimise,
    method: str,
    *,
    keeps_best: bool,
    progress: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Unless the method `keeps_best`, a stop returns its last iterate."""
    incumbent, bar = Incumbent(run, goal), ProgressBar(method.partition("(")[0], progress)
    history = History(run.region.start, run.evaluator.meter, len(goal.rows), bar, callback)
    score: Score | None
    with closing(bar), np.errstate(all="ignore"):
        try:
            outcome = minimise(incumbent, history)
            score = incumbent.score(outcome.x)
        except (OutOfTime, KeyboardInterrupt, Stopped) as stop:
            run.budget.release()
            score = salvage(incumbent, latest := run.region.rounded(history.latest), keeps_best)
            outcome = stopped(stop, latest if score is None else score.x)
    return assemble(run, goal, judged(run, goal, outcome, score), score, history, method)


def stopped(stop: BaseException, x: np.ndarray) -> Outcome:
    if isinstance(stop, OutOfTime):
        advice = "The time limit passed; this is the best design so far. Allow more time, or restart from it."
        return Outcome(x, Status.OUT_OF_BUDGET, advice)
    advice = "Stopped on request; this is the best design so far. Restart from it to carry on."
    return Outcome(x, Status.INTERRUPTED, advice)


def salvage(incumbent: Incumbent, latest: np.ndarray, keeps_best: bool) -> Score | None:
    """After a stop: the best feasible design that can be scored in time, or else the latest iterate."""
    run = incumbent.run
    with suppress(OutOfTime, KeyboardInterrupt):
        if keeps_best:
            incumbent.consider(run.region.start)  # first, so that no lack of time can lose it
            candidates = incumbent.candidates()
            one_pass = pass_seconds(run.evaluator, incumbent.goal.rows)
            affordable = int(np.clip(GRACE / (one_pass + 1e-9), 1, len(candidates) or 1))
            # The boldest are the likeliest to fail. If not all can be scored, the choice is spread evenly.
            for i in ((np.arange(affordable) + 0.5) * len(candidates) / affordable).astype(int):
                if candidates and incumbent.score(candidates[i].x).feasible:
                    break
        if not keeps_best or incumbent.best is None:
            return incumbent.score(latest)
    return (incumbent.best or incumbent.last) if keeps_best else None


def judged(run: Run, goal: Goal, outcome: Outcome, score: Score | None) -> Outcome:
    status, message = outcome.status, outcome.message
    if score is None:
        message += " No time was left to score it on all scenarios: problem.evaluate(result.x) does."
    elif not score.feasible:
        status = Status.INFEASIBLE if status == Status.CONVERGED else status
        message = f"The design is infeasible: {'; '.join(score.violations)}. {message}".strip()
    elif status == Status.CONVERGED and np.isfinite(score.objective):
        message = "Every constraint holds on these scenarios, and no better design was found nearby."
        facts = zip(run.names, goal.epsilons, score.evaluation.tallies, outcome.support, strict=False)
        remarks = (
            overfitting(name, eps, tally.failures, support, len(goal.rows))
            for name, eps, tally, support in facts
        )
        message += NO_PROOF * bool(run.region.whole.any())
        message += next(filter(None, remarks), "") if goal.rows.weights is None else ""
    elif status in (Status.CONVERGED, Status.INFEASIBLE):
        status = Status.STALLED
        message = "The constraints hold, but the design may not be optimal. Check that f and g are finite."
    return replace(outcome, status=status, message=message)


def assemble(
    run: Run, goal: Goal, outcome: Outcome, score: Score | None, history: History, method: str
) -> Result:
    risks, size, meter = [], len(goal.rows), run.evaluator.meter
    for c, name in enumerate(run.names):
        members = tuple(run.members(c))
        rate, member_rates, values = np.nan, np.full(len(members), np.nan), np.empty(0)
        if score is not None:
            tally = score.evaluation.tallies[c]
            rate, member_rates, values = tally.failures / size, tally.member_failures / size, tally.shown
        risks.append(Risk(name, goal.epsilons[c], rate, members, member_rates, values))
    return Result(
        x=outcome.x.copy(),
        objective=np.nan if score is None else score.objective,
        status=outcome.status,
        message=outcome.message,
        risks=tuple(risks),
        size=goal.rows.source.size,
        method=method,
        epochs=history.epochs,
        history=history.columns(),
        timings={**meter.seconds, "total": meter.elapsed},
        variables=tuple(run.problem.variables or (f"x[{i}]" for i in range(len(outcome.x)))),
        certificate=outcome.certificate,
    )
