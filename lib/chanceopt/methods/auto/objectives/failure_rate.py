"""A `FailureRate` objective, by a sequence of quantile problems, as in Dinkelbach's method for a ratio.

The objective is rate(x) = P(g_j(x, xi) > 0 for some member j). At a design x_k, the quantile of g that leaves
the share rate(x_k) above it is zero. A design that lowers this quantile fails less often. So round k solves

    minimise    t  over x and t >= MIN_T
    subject to  P(g_j(x, xi) <= t * s_j for all j) >= 1 - share,  and the problem's own constraints,

where s_j is the standard deviation of member j at x_k. The share is rate(x_k) less half the probability of
one scenario, so that a solution with t <= 0 has at least one failure fewer. Its rate sets the next share.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.nested import solve_within, with_best_design
from chanceopt.problem.region import Region
from chanceopt.results.result import Status
from chanceopt.scaling.lifted import lifted
from chanceopt.scaling.scales import MemberStatistics
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Goal, Run
from chanceopt.solving.verdict import Minimise, Outcome

MAX_ROUNDS = 30
# The first share, where the start is infeasible or fails more often than this.
MAX_FIRST_SHARE = 0.5
# While every scenario fails, each round divides the share that must hold, 1 - share, by HOLDING_DIVISOR.
HOLDING_DIVISOR = 10
# A round that gains at most MIN_GAIN standard errors of the rate is the last: the next would gain far less.
MIN_GAIN = 0.3
# The lower bound of t, in standard deviations. Nothing else may bound the quantile.
MIN_T = -3
# s_j = DETERMINISTIC_COEFFICIENT * (its size) for a deterministic member: it gains nothing below zero.
DETERMINISTIC_COEFFICIENT = 1e-3
# The share is multiplied by this for a g such as max(shortfall, 0), whose quantile is flat once it is zero.
FLOORED_SHARE_FACTOR = 0.7
# The least probability that a scenario is taken to have, as a smaller one is lost to rounding in 1 - share.
MIN_PROBABILITY = 1e-12
# With likelihood ratios, a round takes this part of its share for that probability.
MIN_RELATIVE_PROBABILITY = 1e-6
# A design is also tried rounded to ROUNDED_DIGITS significant digits of max |x|,
ROUNDED_DIGITS = 4
# if that moves no variable by as much as ROUNDING_TOLERANCE * max |x|.
ROUNDING_TOLERANCE = 1e-6

ALL_FAIL = "Every scenario fails at every design that was found. Check the sign of g, or try another x0."


class FailureRateLayer:
    """If `thorough`, the rounds go on for as long as the rate falls at all."""

    def __init__(self, run: Run, thorough: bool, solver_for: Callable[[Run], Minimise]) -> None:
        self.run = run
        self.min_gain = 0 if thorough else MIN_GAIN
        self.solver_for = solver_for
        self.start = run.region.start  # of the next solve

    def solve(self, incumbent: Incumbent, history: History) -> Outcome:
        outcome = self.solve_rounds(incumbent, history)
        best = incumbent.best
        if best is not None and best.objective == 0:  # which is optimal, however the last round ended
            outcome = Outcome(best.x, Status.CONVERGED)
        outcome = with_best_design(incumbent, outcome)
        self.start = outcome.x
        return outcome

    def solve_rounds(self, incumbent: Incumbent, history: History) -> Outcome:
        """Each round starts from the best design so far."""
        outcome = Outcome(self.start, Status.CONVERGED)
        score = incumbent.score(self.start)
        rows = incumbent.goal.rows
        min_probability, median_probability = scenario_probabilities(rows)
        max_rate = min(rows.total_probability, 1)  # likelihood ratios may sum to less, or to more
        max_share = max_rate - min_probability
        rate = score.objective if score.feasible else np.inf
        share = min(rate, MAX_FIRST_SHARE * max_rate)
        for _ in range(MAX_ROUNDS):
            if rate == 0:
                break
            if not rows.normalized:  # the rates may be of any size
                min_probability = MIN_RELATIVE_PROBABILITY * share
            strict_share = max(share, min_probability) - min_probability / 2
            outcome = self.minimise_quantile(incumbent, history, score, strict_share)
            previous_rate = rate
            score = score_or_best(incumbent, self.run.region, outcome.x)
            rate = score.objective

            improved = score.feasible and rate < min(previous_rate, max_rate)
            if outcome.status != Status.CONVERGED and not improved:
                break
            if rate >= max_rate:
                if share >= max_share:
                    return replace(outcome, status=Status.STALLED, message=ALL_FAIL)
                share = min(max_rate - (max_rate - share) / HOLDING_DIVISOR, max_share)
                continue
            # A small gain says little if the round aimed at another share than the rate that it began with.
            if share == previous_rate:
                standard_error = np.sqrt(rate * (1 - rate) * median_probability)
                if previous_rate - rate <= self.min_gain * standard_error:
                    break
            share = rate
        return outcome

    def minimise_quantile(
        self, incumbent: Incumbent, history: History, start: Score, share: float
    ) -> Outcome:
        """One round: minimise the quantile of g that leaves `share` above it."""
        evaluator = self.run.evaluator
        goal = incumbent.goal
        rate = start.objective
        assert isinstance(evaluator.f, ScenarioFunction)
        pilot_rows = goal.rows.sample(SAMPLE, np.random.default_rng(0))
        values = evaluator.values(evaluator.f, start.x, pilot_rows)

        floored_at_zero = values.min() == 0
        if floored_at_zero and min(values.max(), rate) > 0:
            share = FLOORED_SHARE_FACTOR * min(share, rate)
        run = lifted(self.run, start.x, 0.0, t_coefficients(values), min_t=MIN_T)
        inner = Incumbent(run, Goal(goal.rows, (*goal.epsilons, share)))
        return solve_within(incumbent, inner, self.solver_for(run), history, objective=rate)


def scenario_probabilities(rows: Rows) -> tuple[float, float]:
    """The least and the median probability of a scenario."""
    weights = np.ones(1) if rows.weights is None else rows.weights
    total = rows.total_probability
    least = max(weights.min() / len(rows), MIN_PROBABILITY * min(total, 1))
    median = np.median(weights) / len(rows)
    return least, median


def t_coefficients(values: np.ndarray) -> np.ndarray:
    """s_j for each member, from its values on the pilot sample. If none varies, their sizes take over."""
    spread = MemberStatistics.of(values, None)
    if not spread.random.any():
        return spread.sizes
    return np.where(spread.random, spread.deviation, spread.sizes * DETERMINISTIC_COEFFICIENT)


def score_or_best(incumbent: Incumbent, region: Region, x: np.ndarray) -> Score:
    """The score of x, or that of the best design if x is worse or infeasible.

    On discrete data, an optimum may meet a budget and many scenarios exactly, and rounding errors in x spoil
    that. So if x is very near a design with few digits, that one is scored too.
    """
    score = incumbent.score(x)
    magnitude = np.abs(x).max() or 1.0
    decimals = ROUNDED_DIGITS - int(np.ceil(np.log10(magnitude)))
    rounded = region.project(np.round(x, decimals))
    if np.abs(rounded - x).max() < ROUNDING_TOLERANCE * magnitude:
        incumbent.score(rounded)

    best = incumbent.best
    if best is not None and (best.objective < score.objective or not score.feasible):
        return best
    return score
