"""The problem as every method sees it, with the user's functions checked and their shapes known:

    minimise    f(x), or E f(x, xi), or statistic(f(x, xi))
    subject to  P(g(x, xi) <= 0) >= 1 - epsilon  for each of the chances,
                E f(x, xi) <= 0                  for each of the means,
                CVaR f(x, xi) <= 0               for each of the cvars,
                x in the domain,

where xi runs over the rows. It never changes. A reduction makes another one, by `dataclasses.replace`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.statistics import Statistic, TailMean
from chanceopt.problem.deterministic import is_linear, rule_of
from chanceopt.problem.problem import Problem, named, rows_of
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, CVaR, Expectation, statistic_of
from chanceopt.problem.wrapping import probe_batch
from chanceopt.scenarios.rows import Rows


class ChanceLimit(NamedTuple):
    name: str
    g: ScenarioFunction
    epsilon: float
    joint: bool = True


class MeanLimit(NamedTuple):
    name: str
    f: ScenarioFunction


class CVaRLimit(NamedTuple):
    name: str
    f: ScenarioFunction
    statistic: TailMean


@dataclass(frozen=True, eq=False)
class StandardForm:
    f: PlainFunction | ScenarioFunction
    statistic: Statistic | None  # None if the objective is a cost or a mean
    chances: tuple[ChanceLimit, ...]
    means: tuple[MeanLimit, ...]
    cvars: tuple[CVaRLimit, ...]
    domain: Region  # the bounds, the deterministic constraints, the whole numbers, and the start
    rows: Rows

    @property
    def functions(self) -> list[PlainFunction | ScenarioFunction]:
        """All but those of the domain."""
        return [self.f, *(each.g for each in self.chances), *(each.f for each in self.means + self.cvars)]

    def starting_at(self, x: np.ndarray) -> "StandardForm":
        return replace(self, domain=self.domain.starting_at(x))

    def with_epsilons(self, epsilons: Sequence[float]) -> "StandardForm":
        pairs = zip(self.chances, epsilons, strict=True)
        return replace(self, chances=tuple(chance._replace(epsilon=epsilon) for chance, epsilon in pairs))


def standard_form(problem: Problem, x0: np.ndarray, meter: Meter) -> StandardForm:
    """Calls each function and derivative once, to check its shape and compile it before any clock starts."""
    rows = rows_of(problem)
    wrapper = problem._wrapper
    domain = domain_of(problem, x0)
    x = domain.start
    few = probe_batch(rows, x)

    f = wrapper.objective_function(problem.objective, x, few)
    chances = tuple(
        ChanceLimit(name, wrapper.chance_function(term, name, x, few), term.epsilon, term.joint)
        for name, term in named(problem, Chance)
    )
    means = tuple(
        MeanLimit(name, wrapper.scenario_function(term, f"f of {name}", x, few))
        for name, term in named(problem, Expectation)
    )
    cvars = tuple(
        CVaRLimit(name, wrapper.scenario_function(term, f"f of {name}", x, few), term._statistic())
        for name, term in named(problem, CVaR)
    )
    form = StandardForm(f, statistic_of(problem.objective), chances, means, cvars, domain, rows)
    try_derivatives(form, few, meter)
    return form


def call_again(form: StandardForm, meter: Meter) -> None:
    """Repeat the calls of `standard_form`."""
    x = form.domain.project(form.domain.start)
    few = probe_batch(form.rows, x)
    form.domain.values(x)
    for function in form.functions:
        if isinstance(function, PlainFunction):
            function.values(x)
        else:
            function.values(x, few)
    try_derivatives(form, few, meter)


def try_derivatives(form: StandardForm, few: np.ndarray, meter: Meter) -> None:
    for function in form.functions:
        try_derivative(function, form.domain.start, few)
        if isinstance(function, ScenarioFunction) and function.is_chance:
            meter.count += len(few)


def domain_of(problem: Problem, x0: np.ndarray) -> Region:
    projection = problem._wrapper.projection(problem.projection)
    names = problem._variables.names or ()
    box = Region.of(x0, problem.bounds, projection, names, problem.integrality)
    constraints = sorted(named(problem, None), key=lambda pair: rank_of_rows(pair[1]))
    return box.with_rules([rule_of(given, name, problem, box.start) for name, given in constraints])


def rank_of_rows(constraint: Any) -> int:
    """A solve stacks the rows of all but the chance constraints: linear, nonlinear, means, and then CVaRs."""
    if isinstance(constraint, Expectation | CVaR):
        return 2 if isinstance(constraint, Expectation) else 3
    return 0 if is_linear(constraint) else 1


def rows_by_constraint(problem: Problem, region: Region) -> dict[int, slice]:
    """The place in that stack of each constraint, by its position. The `region` has the means as rows."""
    constraints = problem.constraints
    stacked = [i for i, constraint in enumerate(constraints) if not isinstance(constraint, Chance)]
    stacked.sort(key=lambda i: rank_of_rows(constraints[i]))
    counts = [matrix.shape[0] for matrix in region.matrices]
    counts += [function.size for function in region.nonlinear]
    counts += [1] * len(named(problem, CVaR))
    ends = accumulate(counts)
    return {i: slice(end - count, end) for i, count, end in zip(stacked, counts, ends, strict=True)}


def try_derivative(function: PlainFunction | ScenarioFunction, x: np.ndarray, few: np.ndarray) -> None:
    if isinstance(function, PlainFunction):
        if function.grad is not None:
            function.given_jacobian(x)
    elif function.vjp is not None:
        function.given_vjp(x, few, np.ones((len(few), function.size)))
    elif function.grad is not None:
        function.given_gradients(x, few)
