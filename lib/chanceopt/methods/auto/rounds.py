"""Lowers failure rates by a sequence of quantile problems, as in Dinkelbach's method for a ratio.

A rate is P(g_j(x, xi) > 0 for some member j): a `FailureRate` objective, or that of a broken `Chance`. At a
design x_k, the quantile of g that leaves the share rate(x_k) above it is zero. A design that lowers this
quantile fails less often. So round k solves (reductions/slack.py)

    minimise    t
    subject to  P(g_j(x, xi) <= t * s_j for all j) >= 1 - share  for each rate that is lowered,

while the other chance constraints get no worse. The share is rate(x_k) less half the probability of one
scenario, so that a solution with t <= 0 has at least one failure fewer. Its rate sets the next share.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.reductions.reduction import Reduced, with_best_design
from chanceopt.methods.auto.reductions.slack import Slack, pilot_values
from chanceopt.problem.standard_form import ChanceLimit
from chanceopt.results.result import Status
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.verdict import Minimise, Outcome

MAX_ROUNDS = 30
# The first share, where the start fails more often than this, or breaks a constraint that must hold.
MAX_FIRST_SHARE = 0.5
# While every scenario fails, each round divides the share that must hold, 1 - share, by HOLDING_DIVISOR.
HOLDING_DIVISOR = 10
# A round that gains at most MIN_GAIN standard errors of the rate is the last: the next would gain far less.
MIN_GAIN = 0.3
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


class Rounds:
    """Lowers the rates of the chance constraints at these positions, each as far as its epsilon."""

    def __init__(
        self, incumbent: Incumbent, history: History, minimise: Minimise, positions: Sequence[int]
    ) -> None:
        self.incumbent = incumbent
        self.history = history
        self.minimise = minimise
        self.run = incumbent.run
        self.positions = list(positions)
        self.chances = list(self.run.form.chances)

        rows = incumbent.goal.rows
        weights = np.ones(1) if rows.weights is None else rows.weights
        self.max_rate = min(rows.total_probability, 1)  # likelihood ratios may sum to less, or to more
        self.min_probability = max(weights.min() / len(rows), MIN_PROBABILITY * self.max_rate)
        self.median_probability = np.median(weights) / len(rows)

    def all_rates(self, score: Score) -> np.ndarray:
        """Of each of the `chances`."""
        return score.evaluation.failure_rates

    def is_admissible(self, score: Score) -> bool:
        """Whether the design meets the constraints that must hold. If not, its rates say nothing."""
        return not score.shortfall.deterministic

    def rates(self, score: Score) -> np.ndarray:
        """Those that are lowered, or inf."""
        return np.where(self.is_admissible(score), self.all_rates(score)[self.positions], np.inf)

    def lower_from(self, score: Score, min_gain: float = MIN_GAIN) -> Outcome:
        """Each round starts from the best design so far. Returns the outcome of the last."""
        epsilons = np.array([self.chances[c].epsilon for c in self.positions])
        max_share = self.max_rate - self.min_probability

        def excess(rates: np.ndarray) -> float:
            return np.maximum(rates - epsilons, 0).sum()

        outcome = Outcome(score.x, Status.CONVERGED)
        rates = self.rates(score)
        shares = np.minimum(rates, MAX_FIRST_SHARE * self.max_rate)
        for _ in range(MAX_ROUNDS):
            if not excess(rates):
                break
            slack = self.slack(score, shares)
            outcome = Reduced(slack, self.incumbent).solve(self.minimise, self.history, score.objective)
            previous = rates
            score = better_of(self.incumbent, outcome.x)
            rates = self.rates(score)

            improved = excess(rates) < excess(np.minimum(previous, self.max_rate))
            if not (self.is_admissible(score) and (improved or outcome.status == Status.CONVERGED)):
                break
            always_fails = rates >= self.max_rate
            if always_fails.any():
                if (shares[always_fails] >= max_share).all():
                    return replace(outcome, status=Status.STALLED, message=ALL_FAIL)
                larger = np.minimum(self.max_rate - (self.max_rate - shares) / HOLDING_DIVISOR, max_share)
                shares = np.where(always_fails, larger, rates)
                continue
            # A small gain says little if the round aimed at other shares than the rates that it began with.
            if np.array_equal(shares, previous):
                standard_error = np.sqrt(np.sum(rates * (1 - rates)) * self.median_probability)
                if excess(previous) - excess(rates) <= min_gain * standard_error:
                    break
            shares = rates
        return outcome

    def slack(self, start: Score, shares: np.ndarray) -> Slack:
        """The problem of one round."""
        rates = self.all_rates(start)
        epsilons = np.array([chance.epsilon for chance in self.chances])
        allowed = np.maximum(epsilons, rates) if self.is_admissible(start) else epsilons.copy()
        values = {}
        for c, rate, share in zip(self.positions, self.rates(start), shares, strict=True):
            if rate > epsilons[c]:
                g = self.chances[c].g
                values[g] = pilot_values(self.run, g, start.x)
                allowed[c] = max(self.strict_share(share, rates[c], values[g]), epsilons[c])
        pairs = zip(self.chances, allowed.tolist(), strict=True)
        chances = [chance._replace(epsilon=share) for chance, share in pairs if share < self.max_rate]
        return Slack(start.x, values, chances)

    def strict_share(self, share: float, rate: float, values: np.ndarray) -> float:
        """A little less than `share`, for a g with these pilot values and this rate."""
        least = self.min_probability
        if not self.run.goal.rows.normalized:  # the rates may be of any size
            least = MIN_RELATIVE_PROBABILITY * share
        share = max(share, least) - least / 2
        floored_at_zero = values.min() == 0 and values.max() > 0 and rate > 0
        return FLOORED_SHARE_FACTOR * min(share, rate) if floored_at_zero else share


class ObjectiveRounds(Rounds):
    """A `FailureRate` objective is lowered as one more chance constraint would be, whose epsilon is zero."""

    def __init__(self, incumbent: Incumbent, history: History, minimise: Minimise) -> None:
        form = incumbent.run.form
        assert isinstance(form.f, ScenarioFunction)
        super().__init__(incumbent, history, minimise, [len(form.chances)])
        self.chances.append(ChanceLimit("the objective", form.f, epsilon=0.0))

    def all_rates(self, score: Score) -> np.ndarray:
        return np.append(score.evaluation.failure_rates, score.objective)

    def is_admissible(self, score: Score) -> bool:
        return score.feasible

    def solve(self, x0: np.ndarray, thorough: bool) -> Outcome:
        """If `thorough`, the rounds go on for as long as the rate falls at all."""
        outcome = self.lower_from(self.incumbent.score(x0), 0 if thorough else MIN_GAIN)
        best = self.incumbent.best
        if best is not None and best.objective == 0:  # which is optimal, however the last round ended
            outcome = Outcome(best.x, Status.CONVERGED)
        return with_best_design(self.incumbent, outcome)


def better_of(incumbent: Incumbent, x: np.ndarray) -> Score:
    """The score of x, unless the incumbent has a better design.

    On discrete data, an optimum may meet a budget and many scenarios exactly, and rounding errors in x spoil
    that. So if x is very near a design with few digits, that one is scored too.
    """
    score = incumbent.score(x)
    magnitude = np.abs(x).max() or 1.0
    decimals = ROUNDED_DIGITS - int(np.ceil(np.log10(magnitude)))
    rounded = incumbent.run.region.project(np.round(x, decimals))
    if np.abs(rounded - x).max() < ROUNDING_TOLERANCE * magnitude:
        incumbent.score(rounded)
    return min(score, incumbent.closest or score, key=lambda each: (each.shortfall, each.objective))
