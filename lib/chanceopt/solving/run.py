"""What a method is given: the problem made ready to call, a goal, and a history to report to."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from chanceopt.arguments import allowed_failures, check_count
from chanceopt.evaluation import mixing
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.exact import Tally
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.workers import Workers, never
from chanceopt.problem.problem import Problem, evaluator_for, first_few, named
from chanceopt.problem.region import Region
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.budget import Budget, OutOfTime


@dataclass(frozen=True, eq=False)
class Goal:
    """The scenarios on which a design must hold, and the share that each chance constraint may fail."""

    rows: Rows
    epsilons: tuple[float, ...]

    @property
    def allowed(self) -> list[int]:
        return [allowed_failures(epsilon, len(self.rows)) for epsilon in self.epsilons]


@dataclass(frozen=True, eq=False)
class Run:
    """The parts of a solve that no method changes. `goal` is the problem's own."""

    problem: Problem
    region: Region
    evaluator: Evaluator
    budget: Budget
    goal: Goal
    names: tuple[str, ...]
    seed: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        x0: np.ndarray,
        seed: int = 0,
        executor: Executor | None = None,
        time_limit: float | None = None,
    ) -> "Run":
        seed, budget = check_count(seed, "seed", least=0), Budget(time_limit)
        workers, rows = Workers(executor, budget.check), Rows.all_of(problem._source)
        region = Region(x0, problem.bounds, problem.projection, named(problem, chance=False))
        evaluator = evaluator_for(problem, region.start, rows, workers)
        try_derivatives(evaluator, region, first_few(rows, x0))
        evaluator.meter.restart_clock()
        budget.keep_back(partial(pass_seconds, evaluator, rows))
        names, chances = zip(*named(problem, chance=True), strict=True)
        goal = Goal(rows, tuple(chance.epsilon for chance in chances))
        return cls(problem, region, evaluator, budget, goal, names, seed)

    def members(self, c: int) -> Sequence[str]:
        """The names of the members of chance constraint c."""
        given = named(self.problem, chance=True)[c][1].members
        return given or tuple(f"g[{j}]" for j in range(self.evaluator.g[c].size))

    def culprit(self, c: int, tally: Tally) -> str:
        """The name of what has the tally's failures."""
        name = self.names[c]
        return (
            name
            if self.evaluator.joint[c]
            else f"{self.members(c)[int(tally.member_failures.argmax())]} of {name}"
        )

    def warn_of_mixing(self, x: np.ndarray) -> bool:
        """Warn of the first function that mixes its scenarios at x. Returns whether there is one."""
        xi = self.goal.rows.sample(mixing.BATCH, np.random.default_rng(0)).read()
        moves = self.region.differences(np.where(x != 0, np.abs(x), self.region.differences().scale))
        functions = [
            each for each in (*self.evaluator.g, self.evaluator.f) if isinstance(each, ScenarioFunction)
        ]
        with np.errstate(all="ignore"), suppress(OutOfTime):
            for function in functions:
                if found := mixing.mixing(partial(self.evaluator.direct, function), x, xi, moves):
                    consequence = "The result then depends on the batches, and its rates mean little."
                    warnings.warn(f"{function.name} {found} {consequence}", stacklevel=3)
                    return True
        return False


def pass_seconds(evaluator: Evaluator, rows: Rows) -> float:
    """What an exact pass will take, by what the functions and the source have taken so far."""
    drawing = rows.source.seconds_per_row * sum(
        isinstance(f, ScenarioFunction) for f in (evaluator.f, *evaluator.g)
    )
    return max(evaluator.meter.pass_seconds(len(rows)), drawing * len(rows))


def try_derivatives(evaluator: Evaluator, region: Region, few: np.ndarray) -> None:
    """Call each once, to check its shape and to compile it before any clock starts."""
    x = region.start
    for function in (evaluator.f, *evaluator.g):
        if isinstance(function, PlainFunction):
            if function.grad is not None:
                function.jacobian(x, region.differences(), never)
        elif function.vjp is not None:
            function.given_product(x, few, np.ones((len(few), function.size)))
        elif function.grad is not None:
            function.given_gradients(x, few)
