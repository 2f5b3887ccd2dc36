"""The outermost layer of Auto. Where the sample's optimum would overfit, it returns a design for new data.

1. Solve on all scenarios, and forecast that design's failure rates on new ones (forecast.py).
2. If one is notably above its epsilon, solve again without each fold, from the user's own start. The held-out
   scenarios show the margins at which the rates come to epsilon (folds.py).
3. Solve on all scenarios with those margins (margins.py).
4. If they have reshaped the design, repeat 2 and 3 with them in place. If g has no room for them, do so with
   a lower violation budget.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.calibration.folds import FOLDS, Fits, Fold, Validation, folds_of
from chanceopt.methods.auto.calibration.forecast import NOTABLE_RATE_RATIO, forecast
from chanceopt.methods.auto.calibration.margins import Margins, Tightening
from chanceopt.methods.auto.checked import CheckedLayer
from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.methods.auto.reductions.tightened import Tightened
from chanceopt.results.explanation import rounded
from chanceopt.results.result import Status
from chanceopt.results.text import percent
from chanceopt.solving.history import LOG, History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Outcome

# A design is expected to hold if no rate exceeds its epsilon by this factor.
RATE_TOLERANCE = 1.05
# If the search finds none such, this factor will do. It is still well within the error of the folds.
LAST_RATE_TOLERANCE = 1.1
# The most solves with margins, for one fit of the folds.
MAX_SOLVES = 7
# The most times that the folds are solved again.
MAX_REFITS = 3

NOT_CALIBRATED = "It is not calibrated yet, and may fail well over epsilon on new scenarios."


class CalibratedLayer:
    """Like the layers within, it may solve for one set of epsilons after another, and builds on the last."""

    def __init__(self, new_layer: Callable[[bool], CheckedLayer], calibrate: bool | None) -> None:
        self.calibrate = calibrate
        self.for_sample = new_layer(False)
        self.for_folds = [new_layer(True) for _ in range(FOLDS)]
        self.cautious = new_layer(True).solve

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        goal = incumbent.goal
        optimum = self.for_sample.solve(incumbent, history)
        if optimum.status != Status.CONVERGED or goal.rows.weights is not None or not goal.epsilons:
            return optimum
        score = incumbent.score(optimum.x)
        if not (score.feasible and np.isfinite(score.objective)):
            return optimum
        rates = forecast(incumbent.run, optimum, score)
        overfits = (rates >= NOTABLE_RATE_RATIO * np.array(goal.epsilons)).any()
        if not optimum.is_flexible:
            optimum = replace(optimum, expected_rates=rates.tolist())
        if len(goal.rows) == 1 or not (overfits if self.calibrate is None else self.calibrate):
            return optimum

        incumbent.caveat = NOT_CALIBRATED
        tried = self.cautious_designs(optimum, incumbent, history)
        for ratio in (RATE_TOLERANCE, LAST_RATE_TOLERANCE):
            if safe := [each for each in tried if is_expected_to_hold(each, goal, ratio)]:
                cost = incumbent.score(safe[-1].x).objective - score.objective
                return replace(safe[-1], claim=claim(incumbent.run, safe[-1], cost, score.objective))
        feasible = [each for each in tried if incumbent.score(each.x).feasible] or tried
        safest = min(feasible, key=lambda each: excess(each, goal))
        return replace(safest, status=Status.UNCERTIFIED, message=advice(incumbent.run, safest))

    def cautious_designs(self, optimum: Outcome, incumbent: Incumbent, history: History) -> list[Outcome]:
        """Steps 2 to 4. Each has its expected rates."""
        run = incumbent.run
        goal = run.goal
        folds = folds_of(run, optimum.x)
        unchanged = Tightened(run.region.start, goal.rows, goal.epsilons)
        tightening = Tightening(unchanged, optimum, self.cautious, incumbent, history)
        tried: list[Outcome] = []
        for is_first in (True, *[False] * MAX_REFITS):
            problem = tightening.problem
            designs = self.fit(problem, folds, incumbent, history)
            fits = Fits(run, problem, folds, designs, optimum.is_flexible)
            outcomes = list(with_margins(fits, tightening))
            holds = any(is_expected_to_hold(each, goal) for each in outcomes)
            if is_first and holds and len(outcomes) > 1:
                continue  # the margins have not merely shifted the design, so it may overfit anew
            tried += outcomes
            if holds:
                break

            too_many = np.maximum(np.subtract(tried[-1].expected_rates, goal.epsilons), 0)
            no_failure = np.minimum(problem.epsilons, 0.5 / len(goal.rows))
            budgets = np.maximum(problem.epsilons - too_many, no_failure)
            lower = replace(tightening.problem, epsilons=budgets.tolist())
            if lower.allowed == problem.allowed or tightening.solve(lower).status == Status.INFEASIBLE:
                break
            tightening.forget()
        return tried

    def fit(
        self, problem: Tightened, folds: list[Fold], incumbent: Incumbent, history: History
    ) -> list[np.ndarray]:
        """The design of each fold. A start from the sample's optimum would tell it of the held-out rows."""
        designs = []
        for fold, layer in zip(folds, self.for_folds, strict=False):
            # The outside check takes a third of the time. Folds need it only if the optimum did.
            minimise = layer.solve if self.for_sample.has_restarted else layer.minimise
            fitted = replace(problem, rows=incumbent.run.evaluator.cached(fold.fitted))
            designs.append(Reduced(fitted, incumbent).solve(minimise, history).x)
        return designs


def with_margins(fits: Fits, tightening: Tightening) -> Iterator[Outcome]:
    """Step 3. It is repeated where a member's spread has changed, or some members were stuck."""
    goal = fits.run.goal
    for _ in range(MAX_SOLVES):
        validations = [Validation(fits, c, each.is_movable) for c, each in enumerate(tightening.margins)]
        cautions = list(map(Validation.caution_for, validations, goal.epsilons))
        solved = tightening.aim_at(cautions)
        outcome = solved or tightening.outcome

        # A constraint that binds only since the others were tightened fails at least as on the sample.
        rates = tightening.incumbent.score(outcome.x).evaluation.failure_rates
        for c, validation in enumerate(validations):
            # What a design keeps beyond its margins, as one in whole numbers does, the folds' have too.
            reached = np.clip(validation.caution_of(outcome.x), 0, cautions[c])
            rates[c] = max(rates[c], validation.rate_at(reached))
        LOG.debug("calibration: expect failure rates of %s", rates)
        outcome = replace(outcome, expected_rates=rates.tolist())
        yield outcome

        overshoots = any(map(Margins.overshoot, tightening.margins, cautions))
        if solved is None or (is_expected_to_hold(outcome, goal) and not overshoots):
            return


def is_expected_to_hold(outcome: Outcome, goal: Goal, ratio: float = RATE_TOLERANCE) -> bool:
    return outcome.status != Status.INFEASIBLE and excess(outcome, goal) <= ratio


def excess(outcome: Outcome, goal: Goal) -> float:
    """The largest ratio of an expected rate to its epsilon."""
    return float(np.max(np.divide(outcome.expected_rates, goal.epsilons)))


def worst_rate(run: Run, outcome: Outcome) -> str:
    """In words, of the chance constraint that is furthest above its epsilon, or nearest to it."""
    c = int(np.argmax(np.divide(outcome.expected_rates, run.goal.epsilons)))
    return f"{run.names[c]} to fail in about {rounded(100 * outcome.expected_rates[c], 2)}%"


def claim(run: Run, outcome: Outcome, cost: float, optimum: float) -> str:
    share = f" ({percent(float(rounded(cost / abs(optimum), 2)))})" if optimum else ""
    if cost <= 0:
        return f"{outcome.claim}. On new ones, expect {worst_rate(run, outcome)}, at no cost in caution"
    return (
        f"the design is calibrated for new ones: there, expect {worst_rate(run, outcome)}. That caution "
        f"costs {rounded(cost, 3)}{share} against this sample's optimum, which Auto(calibrate=False) gives"
    )


def advice(run: Run, outcome: Outcome) -> str:
    return (
        "No design was found that keeps the margins which new scenarios call for. This is the most cautious: "
        f"on new ones, expect {worst_rate(run, outcome)}. Try more scenarios, a larger epsilon or wider "
        "bounds. Auto(calibrate=False) gives this sample's optimum."
    )
