"""Restates a `Quantile`, `FailureRate` or `CVaR` objective f in epigraph form, in the variables y = (x, t):

    minimise    t
    subject to  P(f_j(x, xi) - t * t_coefficients[j] <= 0 for all members j) >= 1 - share,
                the problem's own constraints, which ignore t.

The new chance constraint comes after the problem's own, so that they keep their positions. The caller puts
its share into the `Goal`. For a `CVaR`, the new constraint is CVaR(f(x, xi) - t) <= 0 instead.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.problem.bounds import is_scipy
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, Cost, CVaR, Expectation
from chanceopt.solving.pilot import SAMPLE
from chanceopt.solving.run import Run

# The epsilon of a restated Chance. Methods read the true one from the Goal, and to copy a large one here
# would repeat the warning about it.
PLACEHOLDER_EPSILON = 0.5

Coefficients = Mapping[ScenarioFunction, np.ndarray]  # of t, in each member of some functions
Restated = tuple[Any, ScenarioFunction | None]  # a constraint in y, and the function of x that it wraps


@dataclass(frozen=True, eq=False)
class LiftedFunction:
    """function(x, xi) - t * t_coefficients, as a function of y. It can be sent to another process."""

    function: ScenarioFunction
    t_coefficients: np.ndarray  # one for each member

    def values(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        values = self.function.borrowed_values(y[:-1], xi) - y[-1] * self.t_coefficients
        return values.reshape(len(xi), *self.function.tail)

    def grad(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        in_x = self.function.given_gradients(y[:-1], xi)
        gradients = np.empty((*in_x.shape[:2], len(y)))
        gradients[..., :-1] = in_x
        gradients[..., -1] = -self.t_coefficients
        if len(gradients) < len(xi):  # the user gave only the gradient of the mean
            return gradients[0, 0]
        return gradients.reshape(len(xi), *self.function.tail, len(y))

    def vjp(self, y: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        in_t = -np.einsum("ij,j->", w.reshape(len(xi), -1), self.t_coefficients)
        in_x = self.function.given_vjp(y[:-1], xi, w)
        return np.append(in_x, in_t)

    def derivatives(self) -> dict[str, Any]:
        """The keywords `grad` and `vjp`, where the original function has them."""
        return {name: getattr(self, name) for name in ("grad", "vjp") if getattr(self.function, name)}


def lifted(run: Run, x: np.ndarray, t: float, t_coefficients: np.ndarray, min_t: float = -np.inf) -> Run:
    """The restated run, which starts from (x, t) and has the bound t >= min_t."""
    original = run.evaluator.f
    assert isinstance(original, ScenarioFunction)
    f = LiftedFunction(original, t_coefficients)
    objective = run.problem.objective
    epigraph: CVaR | Chance
    if isinstance(objective, CVaR):
        epigraph = CVaR(f.values, objective.level, name="the objective", **f.derivatives())
    else:
        epigraph = Chance(f.values, PLACEHOLDER_EPSILON, name="the objective", **f.derivatives())
    return minimising_t(run, np.append(x, t), [*lifted_constraints(run, {}), (epigraph, original)], min_t)


def with_slack(
    run: Run, x: np.ndarray, coefficients: Coefficients, left_out: Sequence[ScenarioFunction], min_t: float
) -> Run:
    """From (x, 0), minimise the t by which the functions with `coefficients` may exceed zero."""
    constraints = [pair for pair in lifted_constraints(run, coefficients) if pair[1] not in left_out]
    return minimising_t(run, np.append(x, 0.0), constraints, min_t)


def minimising_t(run: Run, start: np.ndarray, constraints: Sequence[Restated], min_t: float) -> Run:
    region = run.region
    lifted_run = run.for_changed_problem(
        start,
        objective=Cost(t_of, gradient_of_t),
        constraints=tuple(term for term, _ in constraints),
        bounds=(np.append(region.lower, min_t), np.append(region.upper, np.inf)),
        projection=region.projection and partial(lifted_projection, region),
        integrality=np.append(region.integer, False),
        variables=None,
    )
    originals = [f for kind in (Chance, CVaR) for term, f in constraints if isinstance(term, kind)]
    for new, original in zip(lifted_run.risk_functions, originals, strict=True):
        assert original is not None
        new.copy_settings_from(original)
    return lifted_run


def lifted_from_start(run: Run) -> Run:
    """For a `Quantile` or a `CVaR`. At first, t is the objective of the start on a pilot sample."""
    x = run.region.start
    t = run.evaluator.objective(x, run.goal.rows.sample(SAMPLE, np.random.default_rng(0)))
    if not np.isfinite(t):
        t = 0.0
    return lifted(run, x, t, t_coefficients=np.ones(1))


def lifted_constraints(run: Run, coefficients: Coefficients) -> Iterator[Restated]:
    """The problem's own constraints, as functions of y. Those without `coefficients` ignore t."""
    chances = iter(run.evaluator.g)
    means = iter(run.means)
    cvars = (cvar.f for cvar in run.cvars)

    def in_y(function: ScenarioFunction) -> LiftedFunction:
        return LiftedFunction(function, coefficients.get(function, np.zeros(function.size)))

    for given in run.problem.constraints:
        if isinstance(given, Chance):
            g = in_y(next(chances))
            term = replace(given, g=g.values, epsilon=PLACEHOLDER_EPSILON, vectorized=True, **g.derivatives())
            yield term, g.function
        elif isinstance(given, Expectation):
            h = in_y(next(means))
            yield Expectation(h.values, **h.derivatives()), h.function
        elif isinstance(given, CVaR):
            f = in_y(next(cvars))
            yield CVaR(f.values, given.level, name=given.name, **f.derivatives()), f.function
        elif is_scipy(given, "LinearConstraint"):
            yield type(given)(with_zero_column(given.A), given.lb, given.ub), None
        else:
            yield lifted_nonlinear_constraint(given), None


def lifted_nonlinear_constraint(given: Any) -> SimpleNamespace:
    fun = partial(call_without_t, given.fun)
    jac = partial(lifted_jacobian, given.jac) if callable(given.jac) else None
    return SimpleNamespace(fun=fun, jac=jac, lb=given.lb, ub=given.ub)


def t_of(y: np.ndarray) -> float:
    return y[-1]


def gradient_of_t(y: np.ndarray) -> np.ndarray:
    return np.append(np.zeros(len(y) - 1), 1.0)


def call_without_t(function: Callable, y: np.ndarray) -> Any:
    return function(y[:-1])


def lifted_jacobian(jacobian: Callable, y: np.ndarray) -> Any:
    return with_zero_column(jacobian(y[:-1]))


def lifted_projection(region: Region, y: np.ndarray) -> np.ndarray:
    return np.append(region.projected(y[:-1]), y[-1])


def with_zero_column(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 1))], format="csr")
    return np.pad(np.atleast_2d(matrix), ((0, 0), (0, 1)))
