"""The problem on one sample of the scenarios, in one set of scales. It builds the subproblems of a phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.methods.auto.kept import Kept
from chanceopt.methods.auto.objective import Estimate
from chanceopt.methods.auto.screen import Screen
from chanceopt.methods.auto.sides import Sides
from chanceopt.methods.auto.smooth import Smooth
from chanceopt.methods.auto.sqp.descent import Descent
from chanceopt.methods.auto.sqp.planes import split_key
from chanceopt.methods.auto.sqp.subproblem import Block, Point, Subproblem
from chanceopt.results.result import Status
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Goal
from chanceopt.solving.scales import Scales

FEW = 1000  # scenarios that stand for an expectation, at first
TIGHT = 0.1  # in spreads, over the root of the number of failures: about a fifth of a standard error

Limit = Smooth | Kept  # what stands for a chance constraint, or for some of its members


@dataclass(frozen=True, eq=False)
class Context:
    """What all phases of one solve share."""

    incumbent: Incumbent
    history: History
    rng: np.random.Generator


class Stage:
    def __init__(self, context: Context, rows: Rows, scales: Scales, x: np.ndarray) -> None:
        self.context, self.rows, self.scales, self.run = context, rows, scales, context.incumbent.run
        goal, evaluator = context.incumbent.goal, self.run.evaluator
        self.is_last = len(rows) == len(goal.rows)
        self.screens = [
            Screen(evaluator, c, rows, scales.chances[c], allowed)
            for c, allowed in enumerate(Goal(rows, goal.epsilons).allowed)
        ]
        self.sides = Sides(self.run, scales, x)
        self.objective = self.estimate(FEW, x)

    def estimate(self, count: int, x: np.ndarray) -> Estimate:
        """The objective on about so many scenarios, with the right gradient at x."""
        evaluator, few = self.run.evaluator, self.rows
        if isinstance(evaluator.f, ScenarioFunction) and len(few) > 2 * count and few.weights is None:
            few = evaluator.hold(few.sample(count, self.context.rng))
        return Estimate(evaluator, self.scales, few, self.rows, x)

    def subproblem(self, limits: Sequence[Limit]) -> Subproblem:
        def report(point: Point) -> None:
            """It must not refer to the subproblem: that cycle would keep the stage's copies in memory."""
            *readings, sides = point.readings
            if sides.satisfied and all(reading.detail[0].holds for reading in readings):
                self.context.incumbent.propose(point.x, point.f, len(self.rows))
            self.context.history.record(point.x, point.f, largest_quantile(limits, point))

        blocks, run = [*limits, self.sides], self.run
        return Subproblem(self.objective, blocks, run.region, self.scales.variables, report, run.budget.check)

    def is_tight_at(self, x: np.ndarray) -> bool:
        """Whether the chance constraints hold, and one has no room to spare, as at a solution."""
        room = min(-screen.look(x).quantiles.max() * np.sqrt(screen.allowed + 1) for screen in self.screens)
        return bool(0 <= room <= TIGHT)

    def kept_at(self, x: np.ndarray) -> list[Kept]:
        return [Kept.at(screen, self.scales.variables, x) for screen in self.screens]


def largest_quantile(blocks: Sequence[Block], point: Point) -> float:
    """In the user's units. The members of a smoothed joint constraint have only a mean one."""
    largest = -np.inf
    for block, reading in zip(blocks, point.readings, strict=False):
        if isinstance(block, Limit):
            units = 1 / block.screen.units.factors
            largest = max(
                largest,
                (reading.values * (units if len(units) == len(reading.values) else units.mean())).max(),
            )
    return float(largest)


@dataclass(frozen=True, eq=False)
class Design:
    """What a phase takes and returns: a descent, and the stage that it was made on."""

    stage: Stage
    descent: Descent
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
        return np.array_equal(self.x, self.stage.run.region.start) and self.stage.is_tight_at(self.x)

    def pooled(self, stage: Stage) -> list[Screen]:
        """The screens of a stage that may skip scenarios: a member's own band may lie anywhere among them."""
        return [screen for screen in stage.screens if not self.allocated[screen.c]]


def binding(descent: Descent, c: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members of chance constraint c that hold a descent back, their tags, and their multipliers."""
    problem, (owners, tags) = descent.problem, split_key(descent.active.key)
    blocks = np.searchsorted(problem.firsts, owners, side="right") - 1
    is_mine = np.array([isinstance(block, Limit) and block.screen.c == c for block in problem.blocks])
    mine = is_mine[blocks]
    return (owners - problem.firsts[blocks])[mine], tags[mine], descent.multipliers[mine]
