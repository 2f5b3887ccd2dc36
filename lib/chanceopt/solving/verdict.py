"""Carries a run to its end, and judges the design by an exact pass rather than by the method's word."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chanceopt.arguments import allowed_failures
from chanceopt.evaluation.evaluator import Evaluation
from chanceopt.evaluation.workers import OutOfTime
from chanceopt.problem.problem import named
from chanceopt.results.result import Result, Status
from chanceopt.results.risk import Risk
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Outcome, Run, Stopped

GRACE = 0.6  # seconds that the exact pass may take after a stop


def exact_pass(run: Run, x: np.ndarray) -> Evaluation:
    known = run.exact
    if known is not None and np.array_equal(known.x, x) and len(known.tallies[0].worst) == len(run.rows):
        return known
    return run.evaluate(x, run.rows)


def violations(run: Run, exact: Evaluation) -> list[str]:
    found = []
    for name, epsilon, tally in zip(run.names, run.epsilons, exact.tallies, strict=True):
        size = len(tally.worst)
        if tally.failures > (allowed := allowed_failures(epsilon, size)):
            found.append(f"{name} fails in {tally.failures:,} of {size:,} scenarios, where {allowed:,} may")
    return found + [f"{name} does not hold" for name in run.region.broken(exact.x, run.differences)]


def conclude(run: Run, minimise: Callable[[], Outcome], method: str, progress: bool) -> Result:
    exact: Evaluation | None = None
    run.bar = ProgressBar(method.partition("(")[0], progress)
    try:
        with np.errstate(all="ignore"):
            outcome = minimise()
            run.best = outcome.x
            exact = exact_pass(run, outcome.x)
    except OutOfTime:
        advice = "The time limit passed; this is the best design so far. Allow more time, or restart from it."
        outcome = Outcome(run.best, Status.OUT_OF_BUDGET, advice)
    except (KeyboardInterrupt, Stopped):
        advice = "Stopped on request; this is the best design so far. Restart from it to carry on."
        outcome = Outcome(run.best, Status.INTERRUPTED, advice)
    finally:
        run.bar.close()
    status, message = outcome.status, outcome.message
    if exact is None:
        run.workers.extend(GRACE)
        try:
            exact = exact_pass(run, outcome.x)
        except (OutOfTime, KeyboardInterrupt):
            message += " No time was left to score it on all scenarios: problem.evaluate(result.x) does."
    broken = [] if exact is None else violations(run, exact)
    if broken:
        status = Status.INFEASIBLE if status == Status.CONVERGED else status
        message = f"The design is infeasible: {'; '.join(broken)}. {message}".strip()
    elif exact is not None and status in (Status.CONVERGED, Status.INFEASIBLE):
        settled = status == Status.CONVERGED and np.isfinite(exact.objective)
        status = Status.CONVERGED if settled else Status.STALLED
        message = "Every constraint holds on these scenarios, and no better design was found nearby."
        if not settled:
            message = (
                "The constraints hold, but the design may not be optimal. Check that f and g are finite."
            )
    return assemble(run, replace(outcome, status=status, message=message), exact, method)


def assemble(run: Run, outcome: Outcome, exact: Evaluation | None, method: str) -> Result:
    risks, size = [], len(run.rows)
    for c, (name, chance) in enumerate(named(run.problem, chance=True)):
        members = chance.members or tuple(f"g[{j}]" for j in range(run.g[c].size))
        rate, member_rates, values = np.nan, np.full(len(members), np.nan), np.empty(0)
        if exact is not None:
            tally = exact.tallies[c]
            rate, member_rates, values = tally.failures / size, tally.member_failures / size, tally.shown
        risks.append(Risk(name, run.epsilons[c], rate, members, member_rates, values))
    columns = np.array(run.steps).reshape(-1, 4).T.copy()
    return Result(
        x=outcome.x.copy(),
        objective=np.nan if exact is None else exact.objective,
        status=outcome.status,
        message=outcome.message,
        risks=tuple(risks),
        size=size,
        method=method,
        epochs=run.epochs,
        history=dict(zip(("epochs", "seconds", "objective", "quantile"), columns, strict=True)),
        timings={**run.seconds, "total": run.elapsed},
        variables=tuple(run.problem.variables or (f"x[{i}]" for i in range(len(outcome.x)))),
        certificate=outcome.certificate,
    )
