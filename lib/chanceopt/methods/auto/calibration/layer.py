"""The outermost layer of Auto. Where the sample's optimum would overfit, it returns a design for new data.

1. Solve on all scenarios, and forecast that design's failure rates on new ones (forecast.py).
2. If one is notably above its epsilon, solve again without each fold, from the user's own start. The held-out
   scenarios show the margins at which the rates come to epsilon (folds.py).
3. Solve on all scenarios with those margins (margins.py).
4. If g has no room for them, lower the violation budget instead, and repeat 2 and 3.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from chanceopt.methods.auto.calibration.folds import FOLDS, Fits, Validation, folds_of
from chanceopt.methods.auto.calibration.forecast import NOTABLE_RATE_RATIO, forecast
from chanceopt.methods.auto.calibration.margins import Tightening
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

# A design is expected to hold if no rate exceeds its epsilon by this factor, which folds cannot resolve.
RATE_TOLERANCE = 1.05
# The most solves with margins, for one violation budget.
MAX_SOLVES = 4
# The most violation budgets that are tried.
MAX_BUDGETS = 4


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
        rates = forecast(optimum, score)
        overfits = (rates >= NOTABLE_RATE_RATIO * np.array(goal.epsilons)).any()
        if len(goal.rows) == 1 or not (overfits if self.calibrate is None else self.calibrate):
            return optimum if optimum.is_flexible else replace(optimum, expected_rates=rates.tolist())

        tried = []
        for outcome in self.cautious_designs(optimum, incumbent, history):
            if outcome.status != Status.INFEASIBLE and excess(outcome, goal) <= RATE_TOLERANCE:
                cost = incumbent.score(outcome.x).objective - score.objective
                return replace(outcome, claim=claim(incumbent.run, outcome, cost, score.objective))
            tried.append(outcome)
        feasible = (each for each in tried if incumbent.score(each.x).feasible)
        safest = min(feasible, key=lambda each: excess(each, goal))
        return replace(safest, status=Status.UNCERTIFIED, message=advice(incumbent.run, safest))

    def cautious_designs(self, optimum: Outcome, incumbent: Incumbent, history: History) -> Iterator[Outcome]:
        """Steps 2 to 4. Each has its expected rates."""
        run = incumbent.run
        rows = run.goal.rows
        folds = folds_of(run, optimum.x)
        unchanged = Tightened(run.region.start, rows, run.goal.epsilons)
        budgets = np.array(run.goal.epsilons)
        for _ in range(MAX_BUDGETS):
            problem = replace(unchanged, epsilons=budgets.tolist())
            designs = []
            for fold, layer in zip(folds, self.for_folds, strict=False):
                # The outside check takes a third of the time. Folds need it only if the optimum did.
                minimise = layer.solve if self.for_sample.has_restarted else layer.minimise
                fitted = replace(problem, rows=run.evaluator.cached(fold.fitted))
                designs.append(Reduced(fitted, incumbent).solve(minimise, history).x)
            allowed = Goal(rows, tuple(budgets)).allowed
            fits = Fits(run, folds, designs, allowed, optimum.is_flexible)

            for outcome in with_margins(
                fits, Tightening(problem, optimum, self.cautious, incumbent, history)
            ):
                yield outcome

            too_many = np.maximum(np.subtract(outcome.expected_rates, run.goal.epsilons), 0)
            budgets = np.maximum(budgets - too_many, np.minimum(budgets, 0.5 / len(rows)))
            if Goal(rows, tuple(budgets)).allowed == allowed:
                return
            optimum = Tightening(problem, optimum, self.cautious, incumbent, history).lower_budgets(budgets)
            if optimum.status == Status.INFEASIBLE:
                return


def with_margins(fits: Fits, tightening: Tightening) -> Iterator[Outcome]:
    """Step 3. It is repeated where a member's spread has grown, or some members were stuck."""
    epsilons = fits.run.goal.epsilons
    for _ in range(MAX_SOLVES):
        validations = [Validation(fits, c, each) for c, each in enumerate(tightening.is_movable)]
        cautions = list(map(Validation.caution_for, validations, epsilons))
        solved = tightening.raise_margins(cautions)
        outcome = solved or tightening.outcome

        # A constraint that binds only since the others were tightened fails at least as on the sample.
        rates = tightening.incumbent.score(outcome.x).evaluation.failure_rates
        for c, validation in enumerate(validations):
            reached = np.clip(validation.caution_of(outcome.x), 0, cautions[c])
            rates[c] = max(rates[c], validation.rate_at(reached))
        LOG.debug("calibration: expect failure rates of %s", rates)
        yield replace(outcome, expected_rates=rates.tolist())
        if solved is None:
            return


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
        "No design was found that can be expected to hold on new scenarios. This is the most cautious: it "
        f"holds on these {len(run.goal.rows):,}, but on new ones, expect {worst_rate(run, outcome)}. Try "
        "more scenarios, a larger epsilon or wider bounds. Auto(calibrate=False) gives this sample's optimum."
    )
