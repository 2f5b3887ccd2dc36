"""The problem: minimise E f(x, xi) subject to P(g(x, xi) <= 0) >= 1 - epsilon and x in X."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, check_callable, check_names
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.exact import Evaluation
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.bounds import check_bounds, is_scipy
from chanceopt.problem.terms import Chance, Cost, Expectation
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Source

__all__ = ["Chance", "Cost", "Expectation", "Problem"]


@dataclass(frozen=True, eq=False)
class Problem:
    """A chance-constrained problem on a finite set of scenarios.

    Parameters
    ----------
    objective : Cost, Expectation or callable
        What to minimise. A bare function ``f(x)`` means ``Cost(f)``.
    constraints : sequence
        At least one `Chance`, and any of SciPy's ``LinearConstraint`` and ``NonlinearConstraint``.
    scenarios : array, memory map, DataFrame or Sampler
        The first axis is the scenario. Functions are given batches of them as float64 arrays.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Scalars or vectors; None or infinity where there is no bound.
    projection : callable, optional
        Maps x to the nearest point of a convex set in which x must lie.
    variables : sequence of str, optional
        What summaries call the entries of x.
    """

    objective: Any
    constraints: Sequence[Any]
    scenarios: Any = field(repr=False)
    bounds: Any = None
    projection: Callable[[np.ndarray], Any] | None = None
    _: KW_ONLY
    variables: Sequence[str] | None = None
    _source: Source = field(init=False, repr=False)

    def __post_init__(self) -> None:
        objective, constraints = self.objective, self.constraints
        if not isinstance(objective, Cost | Expectation):
            if not callable(objective):
                kind = type(objective).__name__
                raise TypeError(f"objective: expected a Cost, an Expectation or a function, got {kind}")
            objective = Cost(objective)
        several = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
        constraints = tuple(constraints) if several else (constraints,)
        for i, constraint in enumerate(constraints):
            if not isinstance(constraint, Chance) and not is_scipy(
                constraint, "LinearConstraint", "NonlinearConstraint"
            ):
                raise TypeError(
                    f"constraints[{i}]: expected a Chance, a LinearConstraint or a NonlinearConstraint, "
                    f"got {type(constraint).__name__}"
                )
        if not any(isinstance(constraint, Chance) for constraint in constraints):
            raise ValueError("constraints: expected at least one Chance, got none")
        check_callable(self.projection, "projection", "x", optional=True)
        settled = {
            "objective": objective,
            "constraints": constraints,
            "bounds": check_bounds(self.bounds),
            "variables": check_names(self.variables, "variables"),
            "_source": as_source(self.scenarios),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def evaluate(self, x: Any) -> Evaluation:
        """Score any design by an exact pass: the answer has ``objective`` and ``failure_rates``."""
        x, rows = as_design(self, x, "x"), Rows.all_of(self._source)
        return evaluator_for(self, x, rows, Workers()).evaluate(x, rows)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem: expected a Problem, got {type(problem).__name__}")


def named(problem: Problem, chance: bool) -> list[tuple[str, Any]]:
    """The chance constraints, or the others, each with the name that messages give it."""
    return [
        (str(getattr(constraint, "name", None) or f"constraints[{i}]"), constraint)
        for i, constraint in enumerate(problem.constraints)
        if isinstance(constraint, Chance) == chance
    ]


def as_design(problem: Problem, x: Any, name: str) -> np.ndarray:
    """A fresh vector of floats."""
    if hasattr(x, "failure_rates"):
        raise TypeError(f"{name}: expected a design, got a {type(x).__name__}; pass its attribute x")
    design = np.atleast_1d(as_numbers(x, name)).astype(float)
    if design.ndim != 1 or not len(design):
        raise ValueError(
            f"{name}: expected a vector with an entry for each variable, got shape {design.shape}"
        )
    if not np.isfinite(design).all():
        i = np.flatnonzero(~np.isfinite(design))[0]
        raise ValueError(f"{name}: expected finite numbers, got {design[i]} at index {i}")
    if problem.variables is not None and len(problem.variables) != len(design):
        raise ValueError(
            f"{name}: expected {len(problem.variables)} values, one a variable, got {len(design)}"
        )
    if len(problem.bounds[0]) not in (1, len(design)):
        raise ValueError(f"{name}: expected {len(problem.bounds[0])} values, as in bounds, got {len(design)}")
    return design


def first_few(rows: Rows, x: np.ndarray) -> np.ndarray:
    """A batch that shows the shape of an answer. Its size differs from x's, so that the axes can be told."""
    return rows.subset(range(min(len(rows), 11 if len(x) == 7 else 7))).read()


def evaluator_for(problem: Problem, x: np.ndarray, rows: Rows, workers: Workers) -> Evaluator:
    """Calls each function once, to learn its shape and to compile it before any clock starts."""
    objective, chances, few = problem.objective, named(problem, chance=True), first_few(rows, x)
    f: PlainFunction | ScenarioFunction
    if isinstance(objective, Cost):
        f = PlainFunction("the objective f", objective.f, objective.grad, x, size=1)
    else:
        f = ScenarioFunction("the objective f", objective.f, objective.grad, is_chance=False)
        f.learn_shape(x, few)
    functions = []
    for name, chance in chances:
        g = ScenarioFunction(f"g of {name}", chance.g, chance.grad, chance.vjp, is_chance=True)
        g.learn_shape(x, few)
        if chance.members is not None and len(chance.members) != g.size:
            raise ValueError(f"members of {name}: expected {g.size} names, got {len(chance.members)}")
        functions.append(g)
    joint = [chance.joint or g.size == 1 for (_, chance), g in zip(chances, functions, strict=True)]
    evaluator = Evaluator(f, functions, joint, x, workers)
    evaluator.meter.count += len(few) * len(functions)
    return evaluator
