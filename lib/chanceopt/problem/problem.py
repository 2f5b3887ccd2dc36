"""The problem: minimise E f(x, xi) subject to P(g(x, xi) <= 0) >= 1 - epsilon and x in X."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.arguments import check_callable, check_flag
from chanceopt.autodiff.library import library_named
from chanceopt.evaluation import mixing
from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.tally import Evaluation
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.bounds import check_bounds, is_scipy
from chanceopt.problem.designs import design_vector
from chanceopt.problem.failures import failure_table
from chanceopt.problem.integrality import check_integrality
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, Cost, CVaR, Expectation, Linear, Quantile, StatisticObjective
from chanceopt.problem.variables import Variables
from chanceopt.problem.weights import are_exact, check_likelihood_ratios, check_tail, check_weights
from chanceopt.problem.wrapping import Wrapper
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.named import row_index
from chanceopt.scenarios.rows import Rows
from chanceopt.scenarios.saved_index import row_number_columns
from chanceopt.scenarios.sources import Source

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Problem"]

Objective = Cost | Expectation | StatisticObjective
ScenarioConstraint = Chance | CVaR | Expectation


@dataclass(frozen=True, eq=False)
class Problem:
    """A chance-constrained problem on a finite set of scenarios.

    Parameters
    ----------
    objective : Cost, Expectation, Quantile, CVaR, FailureRate or callable
        What to minimise. A bare function ``f(x)`` means ``Cost(f)``.
    constraints : sequence
        Any of `Chance`, `CVaR`, `Expectation`, `Linear`, and SciPy's ``LinearConstraint`` and
        ``NonlinearConstraint``. One of them, or the objective, must use the scenarios.
    scenarios : array, memory map, DataFrame, dict of those, or Sampler
        The first axis is the scenario. Functions are given batches of them as float64 arrays, or as a dict
        of such arrays.
    bounds : (lower, upper), sequence of (low, high), scipy.optimize.Bounds, or dict, optional
        Scalars or vectors, or a pair for each variable; None or infinity where there is no bound. With two
        variables, a tuple of two lists or arrays is (lower, upper), and a list of two tuples is pairs. A
        dict has those of each block of variables, broadcast to it. A block that is left out is free.
    projection : callable, optional
        Maps x to the nearest point of a convex set in which x must lie.
    variables : dict of shapes, or sequence of str, optional
        A dict declares blocks, as ``{"capacity": 8, "charge": (8, 24), "fee": ()}`` does. Functions then
        get x as a dict of arrays, and bounds, integrality, starts and derivatives may be dicts too.
        A sequence is what summaries call the entries of a vector x. A Series or dict, given as bounds,
        integrality, start or design, is matched to them by name. Columns of the scenarios that have these
        names must have their order.
    weights : array_like, optional
        The scenarios' probabilities, up to a factor.
    normalize : bool, optional
        If False, the weights are the likelihood ratios of importance sampling: of S rows, row i has the
        probability ``weights[i] / S``, and these may sum to less than one.
    integrality : array_like or dict, optional
        1 where a variable must be a whole number, and 0 elsewhere; one value stands for all. The functions
        are called at fractional values too.
    autodiff : {"jax", "torch"}, optional
        The library in which all functions are written. They get its arrays, in double precision, and it
        gives the derivatives that are left out.
    """

    objective: Any
    constraints: Sequence[Any]
    scenarios: Any = field(repr=False)
    bounds: Any = None
    projection: Callable[..., Any] | None = None
    _: KW_ONLY
    variables: Mapping[Any, Any] | Sequence[str] | None = None
    weights: Any = field(default=None, repr=False)
    normalize: bool = True
    integrality: Any = None
    autodiff: str | None = None
    _source: Source = field(init=False, repr=False)
    _variables: Variables = field(init=False, repr=False)

    def __post_init__(self) -> None:
        objective = check_objective(self.objective)
        constraints = check_constraints(self.constraints)
        if isinstance(objective, Cost) and not any(
            isinstance(each, ScenarioConstraint) for each in constraints
        ):
            raise ValueError(
                "constraints: expected at least one Chance, CVaR or Expectation, got none, and the objective "
                "does not use the scenarios either"
            )
        check_callable(self.projection, "projection", "x", optional=True)
        library_named(self.autodiff)
        source = as_source(self.scenarios)
        variables = Variables.of(self.variables, source)
        bounds = check_bounds(self.bounds, variables)
        weights = check_weights(self.weights, row_index(self.scenarios), source.size)
        normalize = check_flag(self.normalize, "normalize")
        if not normalize:
            check_likelihood_ratios(weights)
        integrality = check_integrality(self.integrality, variables, self.projection)
        checked_fields = {
            "objective": objective,
            "constraints": constraints,
            "bounds": bounds,
            "variables": variables.names if variables.layout is None else dict(variables.layout.shapes),
            "_variables": variables,
            "_source": source,
            "weights": weights,
            "normalize": normalize,
            "integrality": integrality,
        }
        for name, value in checked_fields.items():
            object.__setattr__(self, name, value)  # the dataclass is frozen

    @property
    def _wrapper(self) -> Wrapper:
        return Wrapper(self._variables.layout, self._source, library_named(self.autodiff))

    @cached_property
    def _row_numbers(self) -> dict[int, str]:
        """The columns of the scenarios that no function should use."""
        return row_number_columns(self._source, self.weights is not None and are_exact(self.weights))

    def evaluate(self, x: Any) -> Evaluation:
        """Score any design by an exact pass: the answer has ``objective`` and ``failure_rates``."""
        x = as_design(self, x, "x")
        rows = rows_of(self)
        if isinstance(self.objective, Quantile | CVaR):
            check_tail("the objective", self.objective._statistic().share, rows)
        return checked_evaluator(self, x, rows, Workers()).evaluate(x, rows)

    def failures(self, x: Any) -> "DataFrame":
        """A row for each scenario and `Chance` that fails at x, under the scenarios' index or row numbers.

        The columns are the ``constraint``, its worst ``member``, and the ``amount`` of that member's g.
        """
        x = as_design(self, x, "x")
        rows = rows_of(self)
        evaluator = checked_evaluator(self, x, rows, Workers())
        names = [name for name, _ in named(self, Chance)]
        return failure_table(evaluator, names, x, rows, row_index(self.scenarios))


def check_objective(objective: Any) -> Objective:
    if isinstance(objective, Objective):
        return objective
    if callable(objective):
        return Cost(objective)
    kind = type(objective).__name__
    raise TypeError(
        f"objective: expected a Cost, Expectation, Quantile, CVaR, FailureRate or function, got {kind}"
    )


def check_constraints(given: Any) -> tuple[Any, ...]:
    """The constraints as a tuple. A single one may be given without a sequence around it."""
    is_sequence = isinstance(given, Iterable) and not isinstance(given, dict)
    constraints = tuple(given) if is_sequence else (given,)
    for i, constraint in enumerate(constraints):
        is_ours = isinstance(constraint, ScenarioConstraint | Linear)
        if not is_ours and not is_scipy(constraint, "LinearConstraint", "NonlinearConstraint"):
            raise TypeError(
                f"constraints[{i}]: expected a Chance, CVaR, Expectation, Linear, LinearConstraint or "
                f"NonlinearConstraint, got {type(constraint).__name__}"
            )
        if np.any(getattr(constraint, "keep_feasible", False)):
            raise ValueError(
                f"constraints[{i}]: keep_feasible cannot be honoured, as only bounds are kept at every call. "
                "Leave it out: the result still meets the constraint. Where a function is undefined, let it "
                "return NaN, and the step is taken back."
            )
    return constraints


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem: expected a Problem, got {type(problem).__name__}")


def named(problem: Problem, kind: type | None) -> list[tuple[str, Any]]:
    """The constraints of class `kind`, or the deterministic ones if that is None, each with its name."""
    selected = []
    for i, constraint in enumerate(problem.constraints):
        if kind is None:
            matches = not isinstance(constraint, ScenarioConstraint)
        else:
            matches = isinstance(constraint, kind)
        if matches:
            name = getattr(constraint, "name", None) or f"constraints[{i}]"
            selected.append((str(name), constraint))
    return selected


def rows_of(problem: Problem) -> Rows:
    """All the scenarios, except those of weight zero."""
    rows = Rows.all_of(problem._source)
    if problem.weights is None:
        return rows
    rows = (
        rows.weighted(problem.weights) if problem.normalize else rows.with_likelihood_ratios(problem.weights)
    )
    are_equal = np.all(rows.weights == 1)  # and so no weights
    return replace(rows, weights=None, normalized=True) if are_equal else rows


def checked_evaluator(problem: Problem, x: np.ndarray, rows: Rows, workers: Workers) -> Evaluator:
    """To score the one design x on these rows."""
    evaluator = problem._wrapper.evaluator(problem.objective, named(problem, Chance), x, rows, workers)
    check_dependence(problem, evaluator, x, rows)
    return evaluator


def check_dependence(
    problem: Problem,
    evaluator: Evaluator,
    x: np.ndarray,
    rows: Rows,
    optimised: Sequence[ScenarioFunction] | None = None,
) -> None:
    """Refuse a function whose value in a scenario, at x, depends on other scenarios or on its row number.

    The functions are the evaluator's, or those `optimised`. These must not be random either: that does no
    harm to the score of one design, but designs can then not be compared.
    """
    own = [each for each in (*evaluator.g, evaluator.f) if isinstance(each, ScenarioFunction)]
    xi = rows.sample(mixing.BATCH, np.random.default_rng(0)).read()
    with np.errstate(all="ignore"):
        for function in optimised or own:
            values = partial(evaluator.direct, function)
            fault = mixing.mixing(
                values,
                x,
                xi,
                lambda: Region.of(x, problem.bounds).differences(),
                function.precision,
                must_repeat=optimised is not None,
            )
            if fault:
                raise ValueError(f"{function.name} {fault}")
            if problem._row_numbers and mixing.depends_on(list(problem._row_numbers), values, x, xi):
                labels = list(problem._row_numbers.values())
                raise ValueError(
                    f"scenarios: the columns {labels} look like row numbers, and {function.name} takes them "
                    "for random variables. Drop them, as read_csv(..., index_col=0) does with a saved index, "
                    "or pass to_numpy() if they are meant."
                )


def as_start(problem: Problem, x0: Any) -> np.ndarray:
    """Zero stands for what is left out."""
    if x0 is None:
        x0 = np.zeros(variable_count(problem))
    return as_design(problem, x0, "x0", default=0.0)


def variable_count(problem: Problem) -> int:
    """From whatever has an entry for each variable. A single bound may stand for any number of them."""
    if problem._variables.size is not None:
        return problem._variables.size
    for vector in (problem.bounds[0], problem.integrality):
        if vector is not None and len(vector) > 1:
            return len(vector)
    for constraint in problem.constraints:
        if is_scipy(constraint, "LinearConstraint"):
            return constraint.A.shape[1]
    raise ValueError(
        "x0: expected a start, as nothing else tells the number of variables. Give one, or declare them with "
        "Problem(..., variables=...)."
    )


def as_design(problem: Problem, x: Any, name: str, default: float | None = None) -> np.ndarray:
    """The argument `name` as a new vector of floats, checked against the problem."""
    design = design_vector(x, problem._variables, name, default)
    for argument, vector in (("bounds", problem.bounds[0]), ("integrality", problem.integrality)):
        if vector is not None and len(vector) not in (1, len(design)):
            raise ValueError(f"{name}: expected {len(vector)} values, as in {argument}, got {len(design)}")
    return design
