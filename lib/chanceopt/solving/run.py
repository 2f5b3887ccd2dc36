"""What a method is given: a problem in standard form, made ready to evaluate within a budget."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from chanceopt.arguments import allowed_failures, allowed_weight, check_count
from chanceopt.evaluation import tasks
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.tally import Tally
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.problem.problem import Problem, check_dependence
from chanceopt.problem.region import Region
from chanceopt.problem.standard_form import StandardForm, call_again, standard_form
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
    """A problem in standard `form`, with the means to evaluate it.

    All else follows from the fields, so `replace(run, form=...)` is another problem on the same budget.
    """

    form: StandardForm
    problem: Problem  # as the user stated it, for the checks and the report of the whole solve
    seed: int
    budget: Budget
    workers: Workers
    meter: Meter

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
        problem._source.read(range(1))  # a Sampler keeps its first block, whose draw is no compilation
        meter.restart_clock()
        form = standard_form(problem, x0, meter)
        run = cls(form, problem, seed, budget, Workers(executor, budget.check), meter)
        check_differences(run)
        if (first := meter.elapsed) > SLOW_SETUP * budget.limit:
            # Each function has now been called once. What a second round takes less was compilation.
            meter.restart_clock()
            call_again(form, meter)
            meter.compile_seconds += max(first - meter.elapsed, 0)
        meter.restart_clock()
        budget.keep_back(partial(pass_seconds, run.evaluator, form.rows, len(form.means) + len(form.cvars)))
        return run

    @cached_property
    def evaluator(self) -> Evaluator:
        form = self.form
        g = [chance.g for chance in form.chances]
        joint = [chance.joint for chance in form.chances]
        return Evaluator(form.f, form.statistic, g, joint, self.workers, self.meter, form.rows)

    @cached_property
    def goal(self) -> Goal:
        return Goal(self.form.rows, tuple(chance.epsilon for chance in self.form.chances))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the chance constraints."""
        return tuple(chance.name for chance in self.form.chances)

    @property
    def means(self) -> list[ScenarioFunction]:
        """The f of each constraint that is an expectation."""
        return [mean.f for mean in self.form.means]

    @cached_property
    def region(self) -> Region:
        """The set X, and as its last rows the expectations: smooth constraints, whose values take a pass."""
        region = self.form.domain
        rows = self.form.rows
        for name, f in self.form.means:
            value = partial(self.evaluator.mean, f, rows=rows)
            gradient = partial(self.evaluator.mean_gradient, f, rows=rows, differences=region.differences())
            region = region.with_constraint(
                PlainFunction(name, value, gradient if f.differentiable else None)
            )
        return region

    @cached_property
    def cvars(self) -> list[CVaRConstraint]:
        form = self.form
        return [CVaRConstraint(limit, self.evaluator, form.rows, form.domain) for limit in form.cvars]

    @property
    def names_of_means_and_cvars(self) -> list[str]:
        """As `violated` has them."""
        return [*self.region.names[len(self.form.domain.names) :], *(cvar.name for cvar in self.cvars)]

    def violated(self, x: np.ndarray, scale: np.ndarray | None = None) -> dict[str, float]:
        """By how much x violates the constraints other than the chance constraints, under their names."""
        amounts = self.region.violated(x, scale)
        return amounts | {cvar.name: cvar.tail(x).mean for cvar in self.cvars if not cvar.holds(x, scale)}

    @property
    def risk_functions(self) -> list[ScenarioFunction]:
        """The g of each chance constraint, and then the f of each CVaR constraint."""
        return [*self.evaluator.g, *(cvar.f for cvar in self.cvars)]

    def members(self, c: int) -> Sequence[str]:
        """The names of the members of chance constraint c."""
        return self.evaluator.g[c].member_names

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

    def check_start(self, rows: Rows) -> None:
        """Refuse a function that is NaN at the start in one of these rows. Elsewhere, NaN is a failure."""
        x = self.region.start
        for function in self.scenario_functions:
            batches = self.evaluator.map_batches(rows, tasks.undefined, function, lambda _: (x,))
            for place, undefined in batches:
                if len(undefined):
                    position, member = undefined[0]
                    row = rows.subset(np.array([place.start + position])).numbers[0]
                    which = f" in {function.members[member]}" if function.members else ""
                    raise ValueError(
                        f"{function.name}: expected numbers at the start, got NaN{which} for the scenario "
                        f"in row {row}; start where it is defined"
                    )


def pass_seconds(evaluator: Evaluator, rows: Rows, other_functions: int = 0) -> float:
    """What an exact pass will take, by what the functions and the source have taken so far.

    The scenarios are read once for each of the evaluator's functions, and for each of the others.
    """
    readings = other_functions + isinstance(evaluator.f, ScenarioFunction) + len(evaluator.g)
    drawing = readings * len(rows) * rows.source.seconds_per_row
    return max(evaluator.meter.pass_seconds(len(rows)), drawing)


def check_differences(run: Run) -> None:
    """Refuse a problem that is too wide for finite differences."""
    count = np.count_nonzero(run.region.lower < run.region.upper)
    if count <= MAX_VARIABLES_WITHOUT_GRADIENT:
        return
    for function in (run.evaluator.f, *run.scenario_functions, *run.form.domain.nonlinear):
        if not function.differentiable:
            raise ValueError(
                f"{function.name}: expected a gradient, as finite differences take a call for each of the "
                f"{count:,} variables, and the limit is {MAX_VARIABLES_WITHOUT_GRADIENT:,}. Give grad, "
                "or jac for a NonlinearConstraint."
            )
