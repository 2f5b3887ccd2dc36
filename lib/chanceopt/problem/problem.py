"""The problem: minimise E f(x, xi) subject to P(g(x, xi) <= 0) >= 1 - epsilon and x in X."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from chanceopt.arguments import as_numbers, check_callable, check_names, warn
from chanceopt.evaluation.exact import Evaluation
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.bounds import check_bounds, is_scipy
from chanceopt.problem.integrality import check_integrality
from chanceopt.problem.ready import evaluator_for
from chanceopt.problem.terms import Chance, Cost, Expectation, FailureRate, Quantile
from chanceopt.problem.variables import Variables
from chanceopt.problem.weights import check_weights
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.sources import Source

__all__ = ["Problem"]


@dataclass(frozen=True, eq=False)
class Problem:
    """A chance-constrained problem on a finite set of scenarios.

    Parameters
    ----------
    objective : Cost, Expectation, Quantile, FailureRate or callable
        What to minimise. A bare function ``f(x)`` means ``Cost(f)``.
    constraints : sequence
        Any of `Chance`, `Expectation`, and SciPy's ``LinearConstraint`` and ``NonlinearConstraint``. There
        must be a `Chance`, unless the objective is a `Quantile` or a `FailureRate`.
    scenarios : array, memory map, DataFrame or Sampler
        The first axis is the scenario. Functions are given batches of them as float64 arrays.
    bounds : (lower, upper), sequence of (low, high), or scipy.optimize.Bounds, optional
        Scalars or vectors, or a pair for each variable; None or infinity where there is no bound. With two
        variables, a tuple of two lists or arrays is (lower, upper), and a list of two tuples is pairs.
    projection : callable, optional
        Maps x to the nearest point of a convex set in which x must lie.
    variables : sequence of str, optional
        What summaries call the entries of x. A Series or dict, given as bounds, integrality, start or
        design, is matched to them by name.
    weights : array_like, optional
        The scenarios' probabilities, up to a factor.
    integrality : array_like, optional
        1 where a variable must be a whole number, and 0 elsewhere; one value stands for all. The functions
        are called at fractional values too.
    """

    objective: Any
    constraints: Sequence[Any]
    scenarios: Any = field(repr=False)
    bounds: Any = None
    projection: Callable[[np.ndarray], Any] | None = None
    _: KW_ONLY
    variables: Sequence[str] | None = None
    weights: Any = field(default=None, repr=False)
    integrality: Any = None
    _source: Source = field(init=False, repr=False)
    _variables: Variables = field(init=False, repr=False)

    def __post_init__(self) -> None:
        objective, constraints = self.objective, self.constraints
        if not isinstance(objective, Cost | Expectation | Quantile | FailureRate):
            if not callable(objective):
                kind = type(objective).__name__
                raise TypeError(
                    f"objective: expected a Cost, Expectation, Quantile, FailureRate or function, got {kind}"
                )
            objective = Cost(objective)
        several = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
        constraints = tuple(constraints) if several else (constraints,)
        for i, constraint in enumerate(constraints):
            if not isinstance(constraint, Chance | Expectation) and not is_scipy(
                constraint, "LinearConstraint", "NonlinearConstraint"
            ):
                raise TypeError(
                    f"constraints[{i}]: expected a Chance, Expectation, LinearConstraint or "
                    f"NonlinearConstraint, got {type(constraint).__name__}"
                )
            if np.any(getattr(constraint, "keep_feasible", False)):
                warn(
                    f"constraints[{i}]: keep_feasible is not honoured: the functions may be called where "
                    "this constraint is broken. Only bounds are kept at every call."
                )
        risky = isinstance(objective, Quantile | FailureRate)
        if not risky and not any(isinstance(constraint, Chance) for constraint in constraints):
            raise ValueError("constraints: expected at least one Chance, got none")
        check_callable(self.projection, "projection", "x", optional=True)
        source, variables = as_source(self.scenarios), Variables(check_names(self.variables, "variables"))
        if source.labels is not None:
            variables.seen[source.labels] = "scenarios"
        settled = {
            "objective": objective,
            "constraints": constraints,
            "bounds": check_bounds(self.bounds, variables),
            "variables": variables.names,
            "_variables": variables,
            "_source": source,
            "weights": check_weights(self.weights, self.scenarios, source.size),
            "integrality": check_integrality(
                variables.arranged(self.integrality, "integrality"), self.projection
            ),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def evaluate(self, x: Any) -> Evaluation:
        """Score any design by an exact pass: the answer has ``objective`` and ``failure_rates``."""
        x, rows = as_design(self, x, "x"), rows_of(self)
        return evaluator_for(self.objective, named(self, Chance), x, rows, Workers()).evaluate(x, rows)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem: expected a Problem, got {type(problem).__name__}")


def named(problem: Problem, kind: type | None) -> list[tuple[str, Any]]:
    """The constraints of one kind, or with None SciPy's, each with the name that messages give it."""
    return [
        (str(getattr(constraint, "name", None) or f"constraints[{i}]"), constraint)
        for i, constraint in enumerate(problem.constraints)
        if (isinstance(constraint, kind) if kind else not isinstance(constraint, Chance | Expectation))
    ]


def rows_of(problem: Problem) -> Rows:
    rows = Rows.all_of(problem._source)
    return rows if problem.weights is None else rows.weighted(problem.weights)


def as_design(problem: Problem, x: Any, name: str) -> np.ndarray:
    """A fresh vector of floats."""
    if hasattr(x, "failure_rates"):
        raise TypeError(f"{name}: expected a design, got a {type(x).__name__}; pass its attribute x")
    x = Variables(problem._variables.names, dict(problem._variables.seen)).arranged(x, name)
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
    if problem.integrality is not None and len(problem.integrality) not in (1, len(design)):
        raise ValueError(
            f"{name}: expected {len(problem.integrality)} values, as in integrality, got {len(design)}"
        )
    return design
