"""The sample average approximation (SAA) of the problem, on one sample and in one set of scales.

On the scenarios xi_1, ..., xi_S, and with k = floor(epsilon * S) for each chance constraint, it is

    minimise    (1 / S) sum_s f(x, xi_s)
    subject to  #{s : z_s(x) > 0} <= k,  where z_s(x) = max_j g_j(x, xi_s),
                x in X,

with X the bounds and the deterministic constraints. The count is at most k exactly if the (k + 1)-th largest
z_s(x), the sample quantile, is at most zero. With `joint=False`, each member g_j has a count of its own. With
weights, a scenario counts for its weight.

The SQP cannot take a count, so each phase passes `subproblem` a stand-in for it: a `SmoothedQuantile`, or
`Enforced` scenarios. A CVaR constraint needs none, and is a `CVaRBlock` in every phase.
"""

from collections.abc import Sequence

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.sample.context import Context
from chanceopt.methods.auto.sample.cvar import CVaRBlock
from chanceopt.methods.auto.sample.deterministic import DeterministicConstraints
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.objective import ObjectiveEstimate
from chanceopt.methods.auto.sample.order_constraint import OrderConstraint
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.sqp.subproblem import Block, Point, Subproblem
from chanceopt.scaling.scales import Scales
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.incumbent import Score
from chanceopt.solving.run import Goal

# The scenarios on which an expectation in the objective is estimated at first.
OBJECTIVE_SUBSAMPLE = 1000
# A failure rate is near epsilon if it lies within this factor of it.
NEAR_EPSILON_FACTOR = 2

# What stands for a chance constraint, or for some of its members.
ChanceBlock = OrderConstraint | Enforced


class SampleApproximation:
    """The SAA on `rows`. Its deterministic constraints are scaled, and its objective is corrected, at x."""

    def __init__(self, context: Context, rows: Rows, scales: Scales, x: np.ndarray) -> None:
        self.context = context
        self.run = context.run
        self.evaluator = context.evaluator
        self.region = scales.steep.narrowed(context.region, x)
        self.epsilons = context.goal.epsilons
        self.incumbent = context.incumbent
        self.history = context.history
        self.rng = context.rng

        self.rows = rows
        self.has_all_scenarios = len(rows) == len(context.all_rows)
        self.scales = scales
        self.scale = scales.variables
        cvars = self.run.cvars
        sharing = len(self.epsilons) + len(cvars)
        evaluator = self.evaluator
        chances = zip(
            evaluator.g, evaluator.joint, scales.chances, Goal(rows, self.epsilons).allowed, strict=True
        )
        self.screens = [
            Screen(evaluator, g, joint, members, rows, allowed, sharing)
            for g, joint, members, allowed in chances
        ]
        self.cvars = []
        for cvar, members in zip(cvars, scales.cvars, strict=True):
            screen = Screen(
                evaluator, cvar.f, False, members, rows, cvar.statistic.share * len(rows), sharing
            )
            self.cvars.append(CVaRBlock(screen, self.scale, is_final=len(rows) == len(cvar.rows)))
        self.deterministic = DeterministicConstraints(self.region, scales, x, self.run.budget.check)
        self.objective = self.estimate_objective(OBJECTIVE_SUBSAMPLE, x)

    def rebuilt(self, scales: Scales, x: np.ndarray) -> "SampleApproximation":
        """A fresh SAA on the same scenarios."""
        return SampleApproximation(self.context, self.rows, scales, x)

    @property
    def least_allowed(self) -> int:
        """The least k among the chance constraints."""
        return min((screen.allowed for screen in self.screens), default=0)

    @property
    def most_allowed(self) -> int:
        """The largest k among the chance constraints."""
        return max((screen.allowed for screen in self.screens), default=0)

    @property
    def failure_rate_is_near_epsilon(self) -> bool:
        """Whether the design at which the scales were measured fails about as often as it may, as the
        solution of a similar problem does. This evaluates nothing."""
        pairs = zip(self.scales.chances, self.epsilons, strict=True)
        ratio = max((members.failure_rate / epsilon for members, epsilon in pairs), default=0)
        return 1 / NEAR_EPSILON_FACTOR <= ratio <= NEAR_EPSILON_FACTOR

    def estimate_objective(self, size: int, x: np.ndarray) -> ObjectiveEstimate:
        """The objective on a subsample of about `size` scenarios, with the sample's own gradient at x."""
        subsample = self.rows
        is_expectation = isinstance(self.evaluator.f, ScenarioFunction)
        can_subsample = is_expectation and len(self.rows) > 2 * size and self.rows.weights is None
        if can_subsample:
            subsample = self.evaluator.cached(self.rows.sample(size, self.rng))
        return ObjectiveEstimate(self.evaluator, self.scales, subsample, self.rows, x)

    def subproblem(self, phase: str, chance_blocks: Sequence[ChanceBlock]) -> Subproblem:
        """The nonlinear programme in which these blocks stand for the chance constraints.

        The log and the history name the `phase`.
        """

        # This must not refer to the subproblem: that cycle would keep the copies of scenarios in memory.
        def report(point: Point) -> None:
            chance_values = point.block_values[: len(chance_blocks)]
            others_hold = all(each.satisfied for each in point.block_values[len(chance_blocks) :])
            if others_hold and all(each.detail.sampled.holds for each in chance_values):
                self.incumbent.propose(point.x, point.f, len(self.rows))
            quantile = largest_quantile(blocks, point) if chance_blocks or self.cvars else np.nan
            self.history.record(point.x, point.f, quantile, phase=phase)

        blocks = [*chance_blocks, *self.cvars, self.deterministic]
        check = self.run.budget.check
        name = f"{phase} on {len(self.rows):,} scenarios"
        return Subproblem(name, self.objective, blocks, self.region, self.scale, report, check)

    def discarding_worst(self, x: np.ndarray) -> list[Enforced]:
        """Each chance constraint without its k worst scenarios at x."""
        return [Enforced.discarding_worst(screen, self.scale, x) for screen in self.screens]

    def score(self, x: np.ndarray) -> Score:
        """An exact pass over all scenarios of the problem, with the members in this SAA's units."""
        return self.incumbent.score(x, self.scale, self.scales.units)


def largest_quantile(blocks: Sequence[Block], point: Point) -> float:
    """The largest value of a chance block or a CVaR at this point, in the user's own units."""
    largest = -np.inf
    for block, block_value in zip(blocks, point.block_values, strict=False):
        if not isinstance(block, ChanceBlock):
            continue
        units = 1 / block.screen.scales.factors
        if len(units) != len(block_value.values):  # a smoothed joint constraint has one value for all members
            units = units.mean()
        largest = max(largest, (block_value.values * units).max())
    return float(largest)
