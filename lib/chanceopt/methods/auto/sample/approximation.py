"""The problem on one sample of the scenarios, in one set of scales. It builds the subproblems of a phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.sample.deterministic import DeterministicConstraints
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.objective import ObjectiveEstimate
from chanceopt.methods.auto.sample.screen import Screen
from chanceopt.methods.auto.sample.smoothed_quantile import SmoothedQuantile
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import split_key
from chanceopt.methods.sqp.subproblem import Block, Point, Subproblem
from chanceopt.results.result import Status
from chanceopt.scaling.scales import Scales
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Goal

FEW = 1000  # scenarios that stand for an expectation, at first
TIGHT = 0.1  # in spreads, over the root of the number of failures: about a fifth of a standard error

ChanceBlock = SmoothedQuantile | Enforced  # what stands for a chance constraint, or for some of its members


@dataclass(frozen=True, eq=False)
class Context:
    """What all phases of one solve share."""

    incumbent: Incumbent
    history: History
    rng: np.random.Generator


class SampleApproximation:
    def __init__(self, context: Context, rows: Rows, scales: Scales, x: np.ndarray) -> None:
        self.context, self.rows, self.scales, self.run = context, rows, scales, context.incumbent.run
        goal, evaluator = context.incumbent.goal, self.run.evaluator
        self.is_last = len(rows) == len(goal.rows)
        self.screens = [
            Screen(evaluator, c, rows, scales.chances[c], allowed)
            for c, allowed in enumerate(Goal(rows, goal.epsilons).allowed)
        ]
        self.deterministic = DeterministicConstraints(self.run, scales, x)
        self.objective = self.estimate(FEW, x)

    def estimate(self, count: int, x: np.ndarray) -> ObjectiveEstimate:
        """The objective on about so many scenarios, with the right gradient at x."""
        evaluator, few = self.run.evaluator, self.rows
        if isinstance(evaluator.f, ScenarioFunction) and len(few) > 2 * count and few.weights is None:
            few = evaluator.hold(few.sample(count, self.context.rng))
        return ObjectiveEstimate(evaluator, self.scales, few, self.rows, x)

    def subproblem(self, limits: Sequence[ChanceBlock]) -> Subproblem:
        def report(point: Point) -> None:
            """It must not refer to the subproblem: that cycle would keep the stage's copies in memory."""
            *block_values, deterministic = point.block_values
            if deterministic.satisfied and all(block_value.detail[0].holds for block_value in block_values):
                self.context.incumbent.propose(point.x, point.f, len(self.rows))
            self.context.history.record(point.x, point.f, largest_quantile(limits, point))

        blocks, run = [*limits, self.deterministic], self.run
        return Subproblem(self.objective, blocks, run.region, self.scales.variables, report, run.budget.check)

    def is_tight_at(self, x: np.ndarray) -> bool:
        """Whether the chance constraints hold, and one has no room to spare, as at a solution."""
        room = min(
            -screen.values_at(x).quantiles.max() * np.sqrt(screen.allowed + 1) for screen in self.screens
        )
        return bool(0 <= room <= TIGHT)

    def enforced_at(self, x: np.ndarray) -> list[Enforced]:
        return [Enforced.at(screen, self.scales.variables, x) for screen in self.screens]


def largest_quantile(blocks: Sequence[Block], point: Point) -> float:
    """In the user's units. The members of a smoothed joint constraint have only a mean one."""
    largest = -np.inf
    for block, block_value in zip(blocks, point.block_values, strict=False):
        if isinstance(block, ChanceBlock):
            units = 1 / block.screen.units.factors
            largest = max(
                largest,
                (
                    block_value.values * (units if len(units) == len(block_value.values) else units.mean())
                ).max(),
            )
    return float(largest)


@dataclass(frozen=True, eq=False)
class PhaseResult:
    """What a phase takes and returns: a descent, and the stage that it was made on."""

    saa: SampleApproximation
    descent: SqpResult
    allocated: Sequence[bool] = ()  # which chance constraints share out their failures among their members
    doubt: str = ""  # why it may not be a local optimum, even if the descent converged

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def status(self) -> Status:
        return self.descent.status

    @property
    def was_solved(self) -> bool:
        """Whether this is the start itself, and that seems to be a solution already."""
        return np.array_equal(self.x, self.saa.run.region.start) and self.saa.is_tight_at(self.x)

    def pooled(self, saa: SampleApproximation) -> list[Screen]:
        """The screens of a stage that may skip scenarios: a member's own band may lie anywhere among them."""
        return [screen for screen in saa.screens if not self.allocated[screen.c]]


def binding(descent: SqpResult, c: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members of chance constraint c that hold a descent back, their tags, and their multipliers."""
    problem, (constraint_indices, tags) = descent.problem, split_key(descent.active.key)
    blocks = np.searchsorted(problem.offsets, constraint_indices, side="right") - 1
    is_mine = np.array([isinstance(block, ChanceBlock) and block.screen.c == c for block in problem.blocks])
    mine = is_mine[blocks]
    return (constraint_indices - problem.offsets[blocks])[mine], tags[mine], descent.multipliers[mine]
