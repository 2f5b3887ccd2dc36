"""The rounds of the search. In each, Auto solves the model in a trust region, and calls of g test the model.

Once the design has settled, it must pass three tests, or the rounds go on:

1. Near the limit of every member, the model's errors are small, and the design holds in spite of them.
2. No call fails far from the limits, where the model expects none to.
3. The model that is fitted to those calls too is still sure of the design.
"""

import math
from dataclasses import replace
from statistics import mode
from typing import NamedTuple

import numpy as np

from chanceopt.arguments import allowed_failures
from chanceopt.results.result import Result, Status
from chanceopt.solving.history import History
from chanceopt.surrogate import messages
from chanceopt.surrogate.forecast import RATE_TOLERANCE, Forecast, Limit
from chanceopt.surrogate.look import look, unexpected_failures
from chanceopt.surrogate.model import Model, fitted, joined
from chanceopt.surrogate.pool import Pool
from chanceopt.surrogate.simulator import OutOfCalls, Simulator
from chanceopt.surrogate.start import make_first_calls
from chanceopt.surrogate.subproblem import Subproblems
from chanceopt.surrogate.trial import Trial, ratios
from chanceopt.surrogate.trust_region import TrustRegion

INPUTS_PER_RANDOM_CALL = 4  # in each round
# Auto gets each member's worst scenarios, up to this multiple of its tail. If others come near the limit at
# its design, it gets those too, and solves again.
SCREENED_TAILS = 12
MOST_SCREENINGS = 3
# A design has settled if its step changed the cost by less than this share of the most that a step can.
SETTLED_GAIN = 0.02
# Up to MOST_REFINEMENTS rounds are added while its margins cost more than this share of the objective.
MARGIN_COST = 0.005
MOST_REFINEMENTS = 3
# A model is sure of a design if its rates rise by at most twice their tolerance when g is raised by this
# number of the model's standard deviations. It is large, as a Gaussian process that smooths over a jump
# understates its error. It doubles after each failed look, since more calls make only a smooth g much surer.
DEVIATIONS = 5
# The search gives up after PATIENCE + n + d setbacks, for the commonest reason. Two kinds count for more.
PATIENCE = 40
LOOK_SETBACKS = 20  # the second or third test has failed, at the cost of many calls
STUCK_SETBACKS = 10  # an accurate model has no feasible design, and leads nowhere else


class Ending(NamedTuple):
    status: Status
    reason: str


class Estimate(NamedTuple):
    """A design, the model that chose it, and each member's error near its limit in the calls made there."""

    x: np.ndarray
    objective: float
    model: Model
    errors: np.ndarray
    binding: np.ndarray  # whether each member is
    calls: int  # in which the errors were measured


class Search:
    model: Model
    limits: list[Limit]
    margins: np.ndarray  # by which the next design steps to the safe side

    def __init__(
        self, simulator: Simulator, pool: Pool, subproblems: Subproblems, history: History, seed: int
    ) -> None:
        self.simulator = simulator
        self.pool = pool
        self.subproblems = subproblems
        self.history = history
        self.rng = np.random.default_rng(seed)
        self.region = TrustRegion(subproblems.domain, subproblems.domain.start)
        self.input_count = simulator.n + pool.scenarios.shape[1]
        self.refinements = 0
        self.deviations = DEVIATIONS
        self.was_accurate = False
        self.last_gain = 1.0
        self.setbacks: list[Ending] = []
        self.latest: Estimate | None = None
        self.best: Estimate | None = None  # the latest whose design held, within its tolerances

    def run(self) -> Ending:
        try:
            ending = self.begin()
            while ending is None and len(self.setbacks) < PATIENCE + self.input_count:
                ending = self.round()
        except OutOfCalls:
            reasons = [messages.OUT_OF_CALLS]
            if len(self.setbacks) >= PATIENCE:  # more than a smooth g causes
                reasons.append(mode(self.setbacks).reason)
            return Ending(Status.OUT_OF_BUDGET, " ".join(reasons))
        return ending or mode(self.setbacks)

    def begin(self) -> Ending | None:
        simulator = self.simulator
        self.region = replace(self.region, x=self.subproblems.nearest_start())
        if self.region.domain.violated(self.region.x):
            return Ending(Status.INFEASIBLE, messages.CONTRADICTION)
        region = make_first_calls(simulator, self.pool, self.region, self.rng)
        if region is None:
            return Ending(Status.STALLED, messages.NEVER_DEFINED)
        self.region = region
        self.limits = []
        for (_, chance), members in zip(simulator.chances, simulator.members, strict=True):
            allowed = allowed_failures(chance.epsilon, len(self.pool.rows))
            groups = [members] if chance.joint else members[:, None]
            self.limits += [Limit(group, allowed) for group in groups]
        self.margins = np.zeros(simulator.values.shape[1])
        self.refit(None)
        self.renew_pool()
        return None

    def round(self) -> Ending | None:
        last = self.region
        result, forecast = self.step()
        self.region = replace(last, x=result.x)
        gain = self.subproblems.gain(last, result.x)
        # A step to a side may gain little by chance, if it also mends the last design.
        has_settled = max(gain, self.last_gain if last.is_on_a_side(result.x) else 0) <= SETTLED_GAIN
        self.last_gain = gain
        if not (result.success or self.was_accurate):  # which says nothing of the true g
            self.set_back(messages.INACCURATE)
        elif not result.success:
            is_stuck = not last.is_on_a_side(result.x)
            self.set_back(messages.of_auto(result), result.status, STUCK_SETBACKS if is_stuck else 1)
        elif self.was_accurate and has_settled and not self.is_worth_refining(result):
            self.renew_pool()
            forecast = self.forecast(result.x)
            if forecast.holds():
                return self.test(self.trial(forecast))
        self.learn(self.trial(forecast), last, gain)
        return None

    def is_worth_refining(self, result: Result) -> bool:
        """Whether the margins cost much, so that one more round should make the errors smaller first."""
        pairs = zip(result.multipliers, self.limits, strict=False)  # the deterministic constraints come last
        cost = sum(np.abs(multipliers) @ self.margins[limit.members] for multipliers, limit in pairs)
        is_worth = cost > MARGIN_COST * abs(result.objective) and self.refinements < MOST_REFINEMENTS
        self.refinements += is_worth
        return is_worth

    def step(self) -> tuple[Result, Forecast]:
        model = replace(self.model, margins=self.margins)
        forecast = self.forecast(self.region.x)
        screened = np.arange(0)
        for _ in range(MOST_SCREENINGS):
            screened = np.union1d(screened, forecast.worst(SCREENED_TAILS))
            result = self.subproblems.step(model, self.limits, self.pool.scenarios[screened], self.region)
            forecast = self.forecast(result.x)
            if np.isin(forecast.worst(2), screened).all():
                break
        return result, forecast

    def learn(self, trial: Trial, last: TrustRegion, gain: float) -> None:
        """Call g near the limits, at the new design and at random ones around it, and resize the region."""
        forecast = trial.forecast
        x = self.region.x
        near = trial.near_limits(is_final=False)
        count = math.ceil(self.input_count / INPUTS_PER_RANDOM_CALL)
        others = self.rng.choice(np.concatenate([forecast.bands[j] for j in forecast.watched]), count)
        designs = np.vstack([np.tile(x, (len(near), 1)), self.region.random_designs(count, self.rng)])
        scenarios = self.pool.scenarios[np.append(near, others)]
        values = self.simulator.run(designs, scenarios)

        at_x = values[: len(near)]
        errors = trial.errors_near_limits(near, at_x)
        self.margins = trial.margins(errors)
        # Where g is undefined at a design that should hold, the step is taken back.
        is_taken_back = forecast.holds() and (~np.isfinite(at_x)).all(axis=0).any()
        self.was_accurate = not is_taken_back and (errors <= 2 * forecast.tolerances).all()
        if is_taken_back:
            self.region = replace(last, radius=last.radius / 2)
            self.set_back(messages.UNDEFINED)
        else:
            self.region = last.moved(x, trial.misfit(designs, scenarios, values, gain), trial.span)
            self.record(trial, errors, len(near), "search")
        self.refit(self.model)

    def test(self, trial: Trial) -> Ending | None:
        """The three tests. The reported design is the very one at which their calls were made."""
        forecast = trial.forecast
        x = self.region.x
        near = trial.near_limits(is_final=True)
        errors = trial.errors_near_limits(near, self.simulator.run(x, self.pool.scenarios[near]))
        self.was_accurate = bool((errors <= forecast.tolerances).all())
        self.margins = trial.margins(errors)
        self.record(trial, errors, len(near), "test")
        if not (self.was_accurate and forecast.holds(errors)):
            self.refit(self.model)
            return None

        before = self.simulator.meter.count
        look(trial)
        unexpected = unexpected_failures(trial)
        self.refit(self.model)
        doubts = self.deviations * self.model.deviations(x, self.pool.scenarios)
        is_sure = self.forecast(x).holds(doubts - 2 * RATE_TOLERANCE * forecast.lengths)
        self.record(trial, errors, len(near), "look")
        if not np.isfinite(unexpected).all():
            return Ending(Status.STALLED, messages.UNDEFINED)
        if is_sure and not len(unexpected):
            return Ending(Status.CONVERGED, messages.success(self.simulator.meter.count - before))
        self.set_back(messages.HIDDEN if len(unexpected) else messages.UNSURE, count=LOOK_SETBACKS)
        self.deviations *= 2
        self.was_accurate = False
        return None

    def record(self, trial: Trial, errors: np.ndarray, calls: int, phase: str) -> None:
        forecast = trial.forecast
        x = trial.region.x
        self.latest = Estimate(x, self.subproblems.cost(x), trial.model, errors, forecast.binding, calls)
        if forecast.holds(errors - forecast.tolerances) and not self.region.domain.violated(x):
            self.best = self.latest
        error = ratios(errors, forecast.tolerances).max()
        if error > 1 or phase == "test":
            self.set_back(messages.INACCURATE if np.isfinite(errors).all() else messages.UNDEFINED)
        self.history.add_columns({"calls": self.simulator.meter.count, "error": error})
        self.history.record(x, self.latest.objective, forecast.quantiles.max(), phase=phase)

    def set_back(self, reason: str, status: Status = Status.STALLED, count: int = 1) -> None:
        self.setbacks += count * [Ending(status, reason)]

    def forecast(self, x: np.ndarray) -> Forecast:
        return Forecast(self.model, x, self.pool.scenarios, self.limits)

    def trial(self, forecast: Forecast) -> Trial:
        return Trial(self.model, self.region, forecast, self.pool, self.simulator, self.rng)

    def refit(self, last: Model | None) -> None:
        designs = self.simulator.designs
        inputs = joined(designs, self.simulator.scenarios)
        self.model = fitted(inputs, self.simulator.values, self.region.distances(designs), last)

    def renew_pool(self) -> None:
        count = SCREENED_TAILS * max(limit.tail for limit in self.limits)
        self.pool.renew(lambda scenarios: self.model.g(self.region.x, scenarios), count)
