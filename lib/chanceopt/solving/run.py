"""What a method is given: the problem made ready to call, and the goal that a design must meet."""

import copy
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight, check_count
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.tally import Tally
from chanceopt.evaluation.workers import Workers, never
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.problem.evaluators import evaluator_for, function_of, probe_batch, upper_share
from chanceopt.problem.means import MeanConstraint
from chanceopt.problem.problem import Problem, check_dependence, named, rows_of
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, CVaR, Expectation
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.budget import Budget

SLOW_SETUP = 0.05  # of the time limit: a shorter setup is not worth telling from compilation
# A gradient by differences takes n calls, each of which reads n variables. docs/reference.md has timings.
MAX_VARIABLES_WITHOUT_GRADIENT = 10_000


@dataclass(frozen=True, eq=False)
class Goal:
    """The scenarios on which a design must hold, and the share that each chance constraint may fail."""

    rows: Rows
    epsilons: tuple[float, ...]

    @property
    def allowed(self) -> list[float]:
        """The number of failures, or their weight."""
        allow = allowed_failures if self.rows.weights is None else allowed_weight
        return [allow(epsilon, len(self.rows)) for epsilon in self.epsilons]

    def excess(self, c: int, failures: float) -> str:
        """Too many failures of chance constraint c, in words."""
        size = len(self.rows)
        if self.rows.weights is None:
            return f"{failures:,.0f} of {size:,} scenarios, where {self.allowed[c]:,} may"
        if not self.rows.normalized:
            return f"scenarios of probability {failures / size:.6g}, where epsilon is {self.epsilons[c]:g}"
        return f"a share {failures / size:.6g} of the weight, where {self.epsilons[c]:g} may"


@dataclass(frozen=True, eq=False)
class Run:
    """The parts of a solve that no method changes. `goal` is the problem's own."""

    problem: Problem
    region: Region
    evaluator: Evaluator
    means: Sequence[ScenarioFunction]  # of the constraints that are expectations
    budget: Budget
    goal: Goal
    names: tuple[str, ...]
    seed: int
    cvars: Sequence[CVaRConstraint]  # these are the last rows of `region`
    region_without_cvars: Region  # for whatever must not take a pass

    @classmethod
    def of(
        cls,
        problem: Problem,
        x0: np.ndarray,
        seed: int = 0,
        executor: Executor | None = None,
        time_limit: float | None = None,
    ) -> "Run":
        seed = check_count(seed, "seed", least=0)
        meter = Meter()
        budget = Budget(time_limit, meter)
        assemble = partial(cls.assembled, problem, x0, seed, budget, Workers(executor, budget.check), meter)
        problem._source.read(range(1))  # a Sampler keeps its first block, whose draw is no compilation
        meter.restart_clock()
        run = assemble()
        check_differences(run)
        if (first := meter.elapsed) > SLOW_SETUP * budget.limit:
            # Each function has now been called once. What a second round takes less was compilation.
            meter.restart_clock()
            assemble()
            meter.compile_seconds += max(first - meter.elapsed, 0)
        meter.restart_clock()
        budget.keep_back(partial(pass_seconds, run.evaluator, run.goal.rows, len(run.means) + len(run.cvars)))
        return run

    def for_changed_problem(self, x0: np.ndarray, **changes: Any) -> "Run":
        """A changed problem that is solved on the way, at this run's cost. The changes are not checked."""
        problem = copy.copy(self.problem)
        for name, value in changes.items():
            object.__setattr__(problem, name, value)
        evaluator = self.evaluator
        run = self.assembled(problem, x0, self.seed, self.budget, evaluator.workers, evaluator.meter)
        if not np.array_equal(x0[: self.region.size], evaluator.start):
            run.evaluator.allow_nan_at_the_start()  # it is an error only at the user's own start
        return run

    @classmethod
    def assembled(
        cls, problem: Problem, x0: np.ndarray, seed: int, budget: Budget, workers: Workers, meter: Meter
    ) -> "Run":
        """Calls each function and derivative once, on a few scenarios."""
        rows = rows_of(problem)
        chances = named(problem, Chance)
        # The constraints are first called at the start, which the bounds and the projection alone give.
        region = Region(x0, problem.bounds, problem.projection, [], problem.integrality)
        few = probe_batch(rows, x0)
        evaluator = evaluator_for(problem.objective, chances, region.start, rows, workers, meter)
        means = {}
        for name, term in named(problem, Expectation):
            means[name] = function_of(term, f"f of {name}", region.start, few, rows.source.labels)
        cvars = []
        for name, term in named(problem, CVaR):
            f = function_of(term, f"f of {name}", region.start, few, rows.source.labels)
            differences = region.differences(precision=f.precision)
            cvars.append((name, CVaRConstraint(f, upper_share(term.level), evaluator, rows, differences)))
        losses = [cvar.f for _, cvar in cvars]
        try_derivatives([evaluator.f, *evaluator.g, *means.values(), *losses], region, few)
        mean_limits = [
            (name, MeanConstraint(h, evaluator, rows, region.differences())) for name, h in means.items()
        ]
        constraints = named(problem, None) + mean_limits
        if constraints:
            region = Region(x0, problem.bounds, problem.projection, constraints, problem.integrality)
        region_without_cvars = region
        if cvars:
            region = Region(x0, problem.bounds, problem.projection, constraints + cvars, problem.integrality)
        for _, mean_limit in mean_limits:
            mean_limit.is_in_region = True
        for _, cvar in cvars:
            cvar.is_in_region = True
        goal = Goal(rows, tuple(chance.epsilon for _, chance in chances))
        names = tuple(name for name, _ in chances)
        return cls(
            problem,
            region,
            evaluator,
            list(means.values()),
            budget,
            goal,
            names,
            seed,
            cvars=[cvar for _, cvar in cvars],
            region_without_cvars=region_without_cvars,
        )

    @property
    def risk_functions(self) -> list[ScenarioFunction]:
        """The g of each chance constraint, and then the f of each CVaR constraint."""
        return [*self.evaluator.g, *(cvar.f for cvar in self.cvars)]

    def members(self, c: int) -> Sequence[str]:
        """The names of the members of chance constraint c."""
        given = named(self.problem, Chance)[c][1].members
        return given or tuple(f"g[{j}]" for j in range(self.evaluator.g[c].size))

    def name_of_failing(self, c: int, tally: Tally) -> str:
        """Of chance constraint c, or of its worst member if they are not joint."""
        if self.evaluator.joint[c]:
            return self.names[c]
        worst = int(tally.member_failures.argmax())
        return f"{self.members(c)[worst]} of {self.names[c]}"

    @property
    def scenario_functions(self) -> list[ScenarioFunction]:
        """Every function that a design is scored by, and that takes scenarios."""
        functions = (*self.risk_functions, self.evaluator.f, *self.means)
        return [each for each in functions if isinstance(each, ScenarioFunction)]

    def check_mixing(self, x: np.ndarray) -> None:
        """Refuse a function whose value in a scenario comes from anything but that scenario's data."""
        check_dependence(self.problem, self.evaluator, x, self.goal.rows, self.scenario_functions)


def pass_seconds(evaluator: Evaluator, rows: Rows, other_functions: int = 0) -> float:
    """What an exact pass will take, by what the functions and the source have taken so far.

    The scenarios are read once for each of the evaluator's functions, and for each of the others.
    """
    readings = other_functions + sum(
        isinstance(each, ScenarioFunction) for each in (evaluator.f, *evaluator.g)
    )
    drawing = readings * len(rows) * rows.source.seconds_per_row
    return max(evaluator.meter.pass_seconds(len(rows)), drawing)


def check_differences(run: Run) -> None:
    """Refuse a problem that is too wide for finite differences."""
    count = np.count_nonzero(run.region.lower < run.region.upper)
    if count <= MAX_VARIABLES_WITHOUT_GRADIENT:
        return
    # The means and CVaRs are in the region too, but come first under the names of their functions.
    for function in (run.evaluator.f, *run.scenario_functions, *run.region.nonlinear):
        if not function.differentiable:
            raise ValueError(
                f"{function.name}: expected a gradient, as finite differences take a call for each of the "
                f"{count:,} variables, and the limit is {MAX_VARIABLES_WITHOUT_GRADIENT:,}. Give grad, "
                "or jac for a NonlinearConstraint."
            )


def try_derivatives(
    functions: Sequence[PlainFunction | ScenarioFunction], region: Region, few: np.ndarray
) -> None:
    """Call each once, to check its shape and to compile it before any clock starts."""
    x = region.start
    for function in functions:
        if isinstance(function, PlainFunction):
            if function.grad is not None:
                function.jacobian(x, region.differences(), never)
        elif function.vjp is not None:
            function.given_vjp(x, few, np.ones((len(few), function.size)))
        elif function.grad is not None:
            function.given_gradients(x, few)
