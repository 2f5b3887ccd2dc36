"""Carries a method to its end. Whatever ends it, the best design so far reaches the user."""

from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from chanceopt.explaining.explanation import Explanation
from chanceopt.results.result import Result, Status
from chanceopt.solving.budget import GRACE, OutOfTime
from chanceopt.solving.checking.check import checked_outcome
from chanceopt.solving.effective_size import check_tails
from chanceopt.solving.history import Callback, History, Stopped
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Run, pass_seconds
from chanceopt.solving.verdict import Minimise, Outcome, assemble, judged

STOPS = (OutOfTime, KeyboardInterrupt, Stopped)  # these end a solve with a result, and not with an error
NOTE = "The design so far is in the attribute `result` of this exception."


def run_method(
    run: Run,
    minimise: Minimise,
    method: str,
    *,
    keeps_best: bool,
    checks_functions: bool = True,
    progress: bool = False,
    callback: Callback | None = None,
) -> Result:
    """A method that `keeps_best` runs the outside check itself. Of any other, the last iterate counts."""
    goal = run.goal
    incumbent = Incumbent(run)
    bar = ProgressBar(method.partition("(")[0], progress)
    history = History(run.region.start, run.evaluator.meter, len(goal.rows), bar, callback)
    finished: Outcome | None = None

    def result(outcome: Outcome, score: Score | None, explanation: Explanation | None = None) -> Result:
        verdict = judged(run, goal, outcome, score)
        return assemble(run, goal, verdict, score, history, method, explanation)

    with closing(bar), np.errstate(all="ignore"):
        try:
            # That one scenario's value depends on the others may show only at the start, or only at the
            # solution: at x = 0, say, most terms vanish.
            if checks_functions:
                run.check_mixing(run.region.start)
                run.check_start(goal.rows.sample(SAMPLE, np.random.default_rng(0)))
            finished = minimise(incumbent, history)
            score = incumbent.score(finished.x)
            if checks_functions and has_found_nothing(finished, score):
                run.check_start(goal.rows)  # the cause may be a NaN too rare for that sample
            finished = checked_outcome(incumbent, finished, score, was_checked=keeps_best)
            if checks_functions:
                run.check_mixing(finished.x)
            if finished.status == Status.CONVERGED and score.feasible:
                check_tails(run, score)
            # A design for a `confidence` is no optimum of this goal, and a last iterate is only near one.
            is_optimum = keeps_best and finished.status == Status.CONVERGED and finished.certificate is None
            solved = finished.solves or incumbent
            return result(
                finished, score, solved.explanation(solved.score(finished.x)) if is_optimum else None
            )
        except BaseException as error:
            run.budget.release()
            latest = run.region.rounded(history.latest)
            if finished is not None:  # only the closing checks were cut short
                outcome = replace(stopped(error, finished.x, keeps_best), certificate=finished.certificate)
                salvaged = result(outcome, scored(incumbent, finished.x))
            elif not isinstance(error, STOPS) and history.latest is run.region.start and not incumbent.best:
                salvaged = result(
                    stopped(error, latest, keeps_best), None
                )  # a refusal need not wait for a pass
            elif keeps_best:
                x, known = best_so_far(incumbent, history.latest)
                outcome = stopped(error, x, keeps_best)
                salvaged = result(
                    replace(outcome, message=f"{outcome.message} {incumbent.caveat}".strip()), known
                )
            else:
                salvaged = result(stopped(error, latest, keeps_best), scored(incumbent, latest))
            if isinstance(error, STOPS):
                return salvaged
            attach(error, salvaged)
            raise


def has_found_nothing(outcome: Outcome, score: Score) -> bool:
    has_given_up = outcome.status in (Status.INFEASIBLE, Status.STALLED, Status.DIVERGED)
    return not score.objective < np.inf or (has_given_up and not score.feasible)


def attach(error: BaseException, result: object) -> None:
    with suppress(AttributeError):  # an exception may be frozen
        vars(error)["result"] = result
        if NOTE not in getattr(error, "__notes__", ()):
            error.add_note(NOTE)


def stopped(cause: BaseException, x: np.ndarray, is_best: bool) -> Outcome:
    which = "the best design so far" if is_best else "the last iterate"
    if isinstance(cause, OutOfTime):
        advice = f"The time limit passed; this is {which}. Allow more time, or restart from it."
        return Outcome(x, Status.OUT_OF_BUDGET, advice)
    how = "on request" if isinstance(cause, STOPS) else f"by an exception, {type(cause).__name__}"
    return Outcome(x, Status.INTERRUPTED, f"Stopped {how}; this is {which}. Restart from it to carry on.")


def scored(incumbent: Incumbent, x: np.ndarray) -> Score | None:
    """None if the time is up, or the pass meets another stop or fault."""
    with suppress(BaseException):
        return incumbent.score(x)
    return None


def best_so_far(incumbent: Incumbent, latest: np.ndarray) -> tuple[np.ndarray, Score | None]:
    """The best feasible design that can still be scored, or else the likeliest one."""
    run = incumbent.run
    rounded = run.region.rounded(latest)
    with suppress(BaseException):  # the time may be up, or the functions or workers broken for good
        incumbent.consider(run.region.start)  # first, so that no lack of time can lose it
        for rounding in run.region.roundings(latest):
            incumbent.consider(rounding)
        candidates = incumbent.candidates()
        one_pass = pass_seconds(run.evaluator, incumbent.goal.rows)
        affordable = min(max(int(GRACE / (one_pass + 1e-9)), 1), len(candidates))
        # The boldest are the likeliest to fail. If not all can be scored, the choice is spread evenly.
        for i in range(affordable):
            candidate = candidates[int((i + 0.5) * len(candidates) / affordable)]
            if incumbent.score(candidate.x).feasible:
                break
        if incumbent.best is None:
            incumbent.score(rounded)
            assert incumbent.closest is not None
            return incumbent.closest.x, incumbent.closest
        # An iterate of a restated problem, such as that for a Quantile, may violate the constraint that was
        # added. It is then no candidate, and yet may be feasible here.
        if one_pass < GRACE:
            incumbent.consider(rounded)
    if incumbent.best is not None:
        return incumbent.best.x, incumbent.best
    if candidates := incumbent.candidates():
        # Of those that held on the largest sample, max returns the first, which is the best.
        return max(candidates, key=lambda candidate: candidate.size).x, None
    closest = incumbent.closest
    return (rounded, None) if closest is None else (closest.x, closest)
