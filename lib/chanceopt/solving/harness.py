"""Carries a method to its end. Whatever ends it, the best design so far reaches the user."""

from contextlib import closing, suppress
from dataclasses import replace
from traceback import walk_tb

import numpy as np

from chanceopt.arguments import warn
from chanceopt.explaining.explanation import Explanation, explain
from chanceopt.explaining.kkt import Unexplained
from chanceopt.results.result import Result, Status
from chanceopt.solving.budget import GRACE, OutOfTime
from chanceopt.solving.effective_size import check_tails
from chanceopt.solving.history import Callback, History, Stopped
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.outside_check import better_design
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Goal, Run, pass_seconds
from chanceopt.solving.verdict import Minimise, Outcome, assemble, judged

STOPS = (OutOfTime, KeyboardInterrupt, Stopped)  # these end a solve with a result, and not with an error
# The packages through which the user's code is called.
CALLERS = ("chanceopt.evaluation", "chanceopt.problem", "chanceopt.scenarios")
NOTE = "The design so far is in the attribute `result` of this exception."


def run_method(
    run: Run,
    goal: Goal,
    minimise: Minimise,
    method: str,
    *,
    keeps_best: bool,
    checks_mixing: bool = True,
    progress: bool = False,
    callback: Callback | None = None,
) -> Result:
    """A method that `keeps_best` runs the outside check itself. Of any other, the last iterate counts."""
    incumbent = Incumbent(run, goal)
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
            if checks_mixing:
                run.check_mixing(run.region.start)
            finished = minimise(incumbent, history)
            score = incumbent.score(finished.x)
            if not keeps_best:
                finished = with_outside_check(incumbent, finished, score)
            if checks_mixing:
                run.check_mixing(finished.x)
            if finished.status == Status.CONVERGED and score.feasible:
                check_tails(run, goal, score)
            # A design for a `confidence` is no optimum of this goal, and a last iterate is only near one.
            is_optimum = keeps_best and finished.status == Status.CONVERGED and finished.certificate is None
            return result(finished, score, explained(run, goal, score) if is_optimum else None)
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
                salvaged = result(stopped(error, x, keeps_best), known)
            else:
                salvaged = result(stopped(error, latest, keeps_best), scored(incumbent, latest))
            if isinstance(error, STOPS):
                return salvaged
            attach(error, salvaged)
            raise


def with_outside_check(incumbent: Incumbent, outcome: Outcome, score: Score) -> Outcome:
    """For a method that does not go on from what the outside check finds. Its own design is kept."""
    if outcome.status != Status.CONVERGED:
        return outcome
    better = better_design(incumbent, score)
    if better is None:
        return outcome
    advice = (
        f"{outcome.claim.capitalize()}, but a feasible design nearby has the objective "
        f"{better.objective:.7g}. Try another step or more updates, or use Auto."
    )
    return Outcome(outcome.x, Status.STALLED, advice)


def explained(run: Run, goal: Goal, score: Score) -> Explanation | None:
    """None if it cannot be had. Neither the time limit nor a fault of our own undoes the solve's success."""
    if run.region.integer.any() or not (score.feasible and np.isfinite(score.objective)):
        return None
    try:
        return explain(
            run.region, run.evaluator, run.means, run.cvars, goal.rows, goal.epsilons, score.evaluation
        )
    except (Unexplained, OutOfTime):
        return None
    except Exception as error:
        if is_from_the_problem(error):
            raise
        warn(f"The design stands, but its multipliers and standard error are NaN, because of {error!r}.")
        return None


def is_from_the_problem(error: Exception) -> bool:
    """Whether it came from the user's functions, scenarios or executor. Those arrive as they are."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.startswith(CALLERS) for module in modules)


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
            return rounded, incumbent.score(rounded)
        # An iterate of a restated problem, such as that for a Quantile, may violate the constraint that was
        # added. It is then no candidate, and yet may be feasible here.
        if one_pass < GRACE:
            incumbent.consider(rounded)
    if incumbent.best is not None:
        return incumbent.best.x, incumbent.best
    if candidates := incumbent.candidates():
        # Of those that held on the largest sample, max returns the first, which is the best.
        return max(candidates, key=lambda candidate: candidate.size).x, None
    return (rounded, None) if incumbent.last is None else (incumbent.last.x, incumbent.last)
