"""What a method returns, and the result that an exact pass makes of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from chanceopt.evaluation.statistics import FailingShare
from chanceopt.explaining.explanation import Explanation
from chanceopt.problem.standard_form import rows_by_constraint
from chanceopt.problem.terms import Chance
from chanceopt.results.certificate import Certificate
from chanceopt.results.limits import Limits
from chanceopt.results.result import Result, Status
from chanceopt.results.risk import Risk
from chanceopt.solving.features import Feature
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.run import Goal, Run

NO_PROOF = " That is no proof that other whole numbers would not do better."
NO_RANKING = (
    " No scenario fails, so this sample cannot rank such designs, and their true rates may differ widely. "
    "Draw more scenarios, or minimise a high Quantile or CVaR of g."
)
# A message lists at most this number of violated constraints.
MAX_LISTED = 5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's own account of how it ended. The exact pass has the last word."""

    x: np.ndarray
    status: Status
    message: str = ""
    certificate: Certificate | None = None
    support: Sequence[int] = ()  # for each chance constraint, the number of enforced scenarios that bind
    is_flexible: bool = False  # whether the model was too flexible for any to be enforced, as a network is
    claim: str = "no better design was found nearby"  # what it means if it has converged
    expected_rates: Sequence[float] = ()  # on new data, of each chance constraint, if they are known
    solves: Incumbent | None = None  # the tightened problem of which x is the optimum, if there is one


Minimise = Callable[[Incumbent, History], Outcome]


@runtime_checkable
class Method(Protocol):
    _supports: ClassVar[Feature]
    # Whether it ends with the best design that it has seen, and runs the outside check itself. If not, its
    # last iterate counts.
    _keeps_best: ClassVar[bool]

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        """Solve `incumbent.goal` from the start of `incumbent.run`."""


@runtime_checkable
class ContinuableMethod(Method, Protocol):
    """One that can solve for a sequence of goals, as a `confidence` and a frontier need."""

    def _minimiser(self, run: Run, *, for_new_data: bool = False) -> Minimise:
        """Each call of it builds on the last. `for_new_data` leaves out what only fits the sample's luck."""


def judged(run: Run, goal: Goal, outcome: Outcome, score: Score | None) -> Outcome:
    """The method's status and message, corrected by the exact pass."""
    status = outcome.status
    message = outcome.message
    if score is None:
        message += " It could not be scored on all scenarios: problem.evaluate(result.x) does that."
    elif not score.feasible:
        if status == Status.CONVERGED:
            status = Status.INFEASIBLE
        message = f"{what_is_missed(run, goal, score)} {message}".strip()
    elif status == Status.CONVERGED and np.isfinite(score.objective):
        message = f"Every constraint holds on these scenarios, and {outcome.claim}."
        if never_fails(run, score):
            message += NO_RANKING
        elif run.region.integer.any():
            message += NO_PROOF
    elif status in (Status.CONVERGED, Status.INFEASIBLE):
        status = Status.STALLED
        message = "The constraints hold, but the design may not be optimal. Check that f and g are finite."
    return replace(outcome, status=status, message=message)


def never_fails(run: Run, score: Score) -> bool:
    """Whether the objective is a failure rate, and zero."""
    return isinstance(run.evaluator.statistic, FailingShare) and score.objective == 0


def what_is_missed(run: Run, goal: Goal, score: Score) -> str:
    """The violated constraints, and what would have to change for each chance constraint to hold."""
    violations = list(score.violations[:MAX_LISTED])
    if len(score.violations) > MAX_LISTED:
        violations.append(f"and {len(score.violations) - MAX_LISTED} more")
    sentences = [f"The design is infeasible: {'; '.join(violations)}."]
    tallies = score.evaluation.tallies
    broken = [c for c, allowed in enumerate(goal.allowed) if tallies[c].failures > allowed]
    for c in broken[:MAX_LISTED]:
        remedies = []
        rate = tallies[c].failures / len(goal.rows)
        if rate < 1:
            remedies.append(f"an epsilon of {rounded_up(rate)}")
        miss = np.quantile(tallies[c].shown, 1 - goal.epsilons[c], method="inverted_cdf")
        if 0 < miss < np.inf and goal.rows.normalized:  # with likelihood ratios, `shown` is unweighted
            remedies.append(f"a limit on g that is higher by about {miss:.3g}")
        if remedies:
            sentences.append(f"Here {run.names[c]} would need {', or '.join(remedies)}.")
    return " ".join(sentences)


def rounded_up(rate: float) -> str:
    """To four significant digits, so that it can be given as an epsilon."""
    return f"{Context(prec=4, rounding=ROUND_CEILING).create_decimal(f'{rate:.12g}'):g}"


def names_of_rows(run: Run) -> tuple[tuple[str, ...], ...]:
    """For each of the problem's constraints that is no `Chance`."""
    names = (*run.region.names, *(cvar.name for cvar in run.cvars))
    places = rows_by_constraint(run.problem, run.region)
    return tuple(names[places[position]] for position in sorted(places))


def assemble(
    run: Run,
    goal: Goal,
    outcome: Outcome,
    score: Score | None,
    history: History,
    method: str,
    explanation: Explanation | None = None,
) -> Result:
    region = run.region
    explanation = explanation or Explanation.unknown(region, run.evaluator, len(run.cvars))
    chances = tuple(i for i, term in enumerate(run.problem.constraints) if isinstance(term, Chance))
    layout = run.problem._variables.layout
    meter = run.evaluator.meter
    risks = []
    for c, name in enumerate(run.names):
        members = tuple(run.members(c))
        if score is None:
            risks.append(
                Risk(name, goal.epsilons[c], np.nan, members, np.full(len(members), np.nan), np.empty(0))
            )
            continue
        tally = score.evaluation.tallies[c]
        rate = tally.failures / len(goal.rows)
        member_rates = tally.member_failures / len(goal.rows)
        if not goal.rows.normalized:  # likelihood ratios may sum to more than any rate that is saved
            rate = min(rate, 1.0)
            member_rates = np.minimum(member_rates, 1)
        sensitivity = float(explanation.sensitivities[c])
        risk = Risk(name, goal.epsilons[c], rate, members, member_rates, tally.shown, sensitivity=sensitivity)
        risks.append(
            replace(risk, expected_rate=outcome.expected_rates[c]) if outcome.expected_rates else risk
        )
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
        variables=tuple(map(region.variable_name, range(len(outcome.x)))),
        certificate=outcome.certificate,
        standard_error=explanation.standard_error,
        multipliers=explanation.multipliers(run.problem, region),
        _limits=Limits(
            region.lower.copy(), region.upper.copy(), explanation.bounds, chances, names_of_rows(run)
        ),
        _blocks={} if layout is None else {str(key): shape for key, shape in layout.shapes.items()},
    )
